"""Solvers side by side on one linear system, under one tolerance and one limit of steps."""

import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from .._runtime.threads import serial_blas
from .._typing import Array, Operator
from ..preconditioners import sgs
from ..solvers._result import SolveResult, SolverState
from ..solvers.regularized._irfgmres import irfgmres
from .published import Solve

TOLERANCE = 1e-6

# About twice what the slowest method takes in the paper.
MOST_STEPS = 500

DEFAULTS = "pq.solve, defaults"

Method = Callable[..., SolveResult]


class Run(NamedTuple):
    """What a method did here, and in the paper if it is there."""

    result: SolveResult
    seconds: float
    published: Solve | None

    @property
    def solved(self) -> bool:
        """Whether the true residual meets the tolerance, whatever rule ended the method."""
        return self.result.relres <= TOLERANCE


def compare(
    Op: Operator, b: Array, methods: Mapping[str, Method], published: Mapping[str, Solve]
) -> dict[str, Run]:
    """Run each method from zero. Its time includes its set-up, and leaves out compilation."""
    runs = {}
    for name, method in methods.items():
        method(Op, b, rtol=TOLERANCE, maxiter=2)
        start = time.perf_counter()
        result = method(Op, b, rtol=TOLERANCE, maxiter=MOST_STEPS)
        runs[name] = Run(result, time.perf_counter() - start, published.get(name))
    return runs


def preconditioned(solver: Method, build: Callable[[Operator], Any] = sgs, **fixed: Any) -> Method:
    """Return `solver` with the preconditioner that `build` makes for the operator."""
    return lambda Op, b, **options: solver(Op, b, M=build(Op), **fixed, **options)


def unregularised_irfgmres(Op: Operator, b: Array, *, rtol: float, maxiter: int) -> SolveResult:
    """Run IRFGMRES until its residual is small. Any penalty would keep that residual larger."""

    def stop_when_solved(state: SolverState) -> None:
        if state.relres <= rtol:
            raise StopIteration

    with serial_blas():  # Its many small factorisations are slower on threads.
        return irfgmres(Op, b, lam=0, rtol=0, maxiter=maxiter, callback=stop_when_solved)
