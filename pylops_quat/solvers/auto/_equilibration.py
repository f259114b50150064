"""Iterative refinement until the tolerance also holds for the equilibrated rows.

Where some rows are far larger than the rest, as with boundary values imposed by a penalty, they
alone make up the norm of `b`. A small relative residual then says nothing of the other rows.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._typing import Array
from .._base import Callback
from .._result import Reason, SolveResult, SolverState, Stop, out_of_steps
from .._system import System
from ._driver import in_turn

# Rows whose sizes are within this factor count as alike.
_SPREAD = 100
_PASSES = 8

_UNMET = Stop(Reason.STALLED, "the rows differ greatly in size, and the small ones are not solved")

#: Solves a system with these options and this callback.
Run = Callable[[System, dict[str, Any], Callback | None], SolveResult]


def row_weights(system: System, sizes: Array | None) -> Array | None:
    """Return about the inverse 2-norm of each row, or None if the rows are alike.

    Unless their `sizes` are known, two products with random vectors estimate them. A zero row gets
    weight zero.
    """
    if sizes is None:
        # A part of a product has a mean modulus of 0.23 times the norm of its row.
        moduli = sum(abs(system.apply(probe)) for probe in system.probes(2))
        sizes = np.reshape(moduli, (-1, 4)) @ np.full(4, 1 / (8 * 0.23))
    least = -system.reductions.max(-sizes.min(where=sizes > 0, initial=math.inf))
    if system.reductions.largest(sizes) <= _SPREAD * least:
        return None
    return np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 1e-300).repeat(4)


def refine(
    result: SolveResult,
    system: System,
    weights: Array,
    run: Run,
    options: dict[str, Any],
    callback: Callback | None,
) -> SolveResult:
    """Correct a converged `result` until its weighted residual is within the tolerance too."""
    tolerance = system.tolerance(options["rtol"], options["atol"])
    x, data = system.flat(result.x, "x"), system.norm(weights * system.b)
    goal, maxiter = system.relative(tolerance) * data, system.maxiter(options["maxiter"])
    stop, r = _UNMET, system.residual(x)
    for _ in range(_PASSES):
        scaled, rounding = weights * r, 10 * system.eps * (system.norm(x) + data)
        error = system.norm(scaled)
        if error <= max(goal, rounding) and result.relres <= system.relative(tolerance):
            return result
        if result.niter == maxiter or stop.reason is Reason.CALLBACK:
            break
        # The rounding errors of the large rows would drown the residual of the small ones.
        r[abs(scaled) <= rounding / 2 / math.sqrt(system.Op.shape[0])] = 0
        # A solver sees the plain residual, so the goal goes over to the rows that hold the error.
        weight = system.norm(weights * (scaled / (error or 1))) or 1
        atol = min(max(goal, rounding) / weight, tolerance) / 4
        limits = {"rtol": system.eps**0.6, "atol": atol, "maxiter": maxiter - result.niter}
        part = system.with_data(r)
        scale = system.relative(part.bnorm)
        watch = callback and _translated(callback, system, x, result.niter, scale)
        correction = run(part, options | limits, watch)
        x = x + system.flat(correction.x, "x")
        r = system.residual(x)
        result = _joined(result, correction, scale)
        relres = system.relative(system.finite_norm(r))
        result = dataclasses.replace(result, x=system.shaped(x), relres=relres)
        if correction.reason is Reason.CALLBACK:
            stop = Stop(Reason.CALLBACK)
        elif correction.relres > 0.5:
            break
    if result.niter == maxiter and stop is _UNMET:
        stop = out_of_steps(maxiter)
    return dataclasses.replace(result, converged=False, status=str(stop), reason=stop.reason)


def _translated(callback: Callback, system: System, x: Array, done: int, scale: float) -> Callback:
    """Return a callback for a correction to `x`, which shows `callback` the whole iterate."""

    def translated(state: SolverState) -> None:
        whole = SolverState(
            done + state.iteration,
            scale * state.relres,
            lambda: system.shaped(x + system.flat(state.x, "x")),
            lambda x: system.shaped_data(system.residual(system.flat(x, "state.x"))),
        )
        callback(whole)

    return translated


def _joined(first: SolveResult, second: SolveResult, scale: float) -> SolveResult:
    """Return `first` with the steps of `second` added."""
    later = np.minimum(scale * second.residuals[1:], first.residuals[-1])
    names = [result.preconditioner or "none" for result in (first, second)]
    return dataclasses.replace(
        first,
        niter=first.niter + second.niter,
        residuals=np.concatenate([first.residuals, later]),
        method=in_turn(first.method, second.method),
        preconditioner=in_turn(*names) if set(names) != {"none"} else None,
    )
