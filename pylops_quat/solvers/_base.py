"""The loop that all iterative solvers share: steps, callbacks, progress and the result."""

import abc
import functools
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pylops.optimization.basesolver import Solver

from .. import _checks as checks
from .._progress import progress
from .._runtime.threads import serial_blas
from .._typing import Array, Operator
from ._preconditioner import Preconditioner
from ._result import CONVERGED, Reason, SolveResult, SolverState, Stop, out_of_steps
from ._system import System

Callback = Callable[[SolverState], Any]

_UNITS = {"B": 1, "KB": 2**10, "MB": 2**20, "GB": 2**30}


class IterativeSolver(Solver):
    """A PyLops solver that forms its iterate only when somebody asks for it.

    A subclass writes `setup`, which calls `_prepare` and ends with ``return self._ready(norm)``,
    and `_advance`, `_solution` and `_nbytes`. It stops the loop by setting `_stop`. Unless it
    solves a linear system to `tolerance`, it also overrides `_verdict`.
    """

    ncp = np  # PyLops's stock callbacks read this, `y` and `cost`.

    #: What results call the solver.
    _method: str
    #: The large attributes, which `solve` drops at its end.
    _buffers: tuple[str, ...] = ()
    #: The residual norm at which a linear system counts as solved.
    tolerance: float
    _M: Preconditioner | None = None
    _stop: Stop | None = None
    _result: SolveResult | None = None

    def __init__(self, Op: Operator, callbacks: Sequence[Any] | None = None) -> None:
        if hasattr(callbacks, "on_step_end"):
            callbacks = [callbacks]
        super().__init__(Op, callbacks)
        if callbacks:  # PyLops's hooks expect the iterate as the first positional argument.
            for name in "step", "run":
                setattr(self, name, functools.partial(self._with_iterate, getattr(self, name)))

    @property
    def status(self) -> str | None:
        """Why the solver stopped, in words, or None while it can go on."""
        return str(self._stop) if self._stop else None

    def step(self, x: Any = None, show: bool = False) -> Any:
        """Take one step, unless the solver has stopped, and return the new iterate.

        The solver keeps its own iterate, so `x` is only passed on to PyLops's callbacks.
        """
        self._step()
        return self.state.x

    def run(self, x: Any = None, niter: int | None = None, show: bool = False) -> Any:
        """Step until the solver stops, and return the iterate.

        `niter` limits the *further* steps. In PyLops's own solvers it counts the earlier ones too.
        """
        last = self.maxiter if niter is None else self.iiter + checks.integer(niter, "niter")
        watched = self._is_watched()
        show = bool(show or self._show) and not self.system.reductions.rank
        with serial_blas(), progress(show, self._method, leave=True) as report:
            while not self._stop and self.iiter < last:
                if watched:
                    x = self.step(x)
                    self.callback(x)
                else:
                    self._step()
                if self.callbacks:
                    self._stop_if(any(getattr(c, "stop", False) for c in self.callbacks))
                if show:
                    report(note=f"residual {self.state.relres:.2e}")
        return self.state.x

    def finalize(self, show: bool = False) -> SolveResult:
        """Return the result for the present iterate."""
        super().finalize(show=show and not self.system.reductions.rank)
        if self._result is not None:
            return self._result
        x = self._solution()
        norm = self.system.finite_norm(self.system.residual(x))
        stop = self._verdict(norm)
        return SolveResult(
            x=self.system.shaped(x.copy()),
            converged=stop.reason.converged,
            status=str(stop),
            niter=self.iiter,
            residuals=self.system.relative(np.array(self.cost)),
            relres=self.system.relative(norm),
            method=self._method,
            preconditioner=self._M.name if self._M else None,
            reason=stop.reason,
            **self._details(),
        )

    def solve(self, y: Any, *args: Any, **options: Any) -> SolveResult:
        """Call `setup` with these arguments, then `run` and `finalize`."""
        try:
            with serial_blas():
                self.run(self.setup(y, *args, **options))
                self._result = self.finalize()
                return self._result
        finally:
            # PyLops's solvers refer to themselves, so they are collected late.
            for name in (*self._buffers, "_M"):
                self.__dict__.pop(name, None)

    def memory_usage(self, show: bool = False, unit: str = "B") -> float:
        """Return the peak memory of the solve that `setup` prepared, operators aside."""
        if not hasattr(self, "system"):
            raise RuntimeError("call setup before memory_usage: the memory depends on its options")
        usage = self._nbytes() / _UNITS[checks.choice(unit, "unit", _UNITS)]
        if show:
            print(f"{type(self).__name__} needs {usage:,.2f} {unit}")
        return usage

    @abc.abstractmethod
    def _advance(self) -> None:
        """Take step number `iiter`, append its residual norm to `cost`, and maybe set `status`."""

    @abc.abstractmethod
    def _solution(self) -> Array:
        """Return the present iterate, flat. It may be the solver's own array."""

    @abc.abstractmethod
    def _nbytes(self) -> int:
        """Return the peak memory in bytes."""

    def _verdict(self, norm: float) -> Stop:
        """Return the outcome, given the residual norm of the final iterate."""
        if norm <= self.tolerance:
            return CONVERGED
        if self._stop == CONVERGED:
            return Stop(Reason.STALLED, "rounding errors keep the residual above the tolerance")
        return self._stop or Stop(Reason.UNFINISHED)

    def _details(self) -> dict[str, Any]:
        """Return the optional fields of the result."""
        return {}

    def _prepare(
        self, system: System, *, maxiter: int | None, callback: Callback | None, show: bool
    ) -> None:
        """Check and keep the options that all solvers have."""
        require_callback(callback)
        self.maxiter = system.maxiter(maxiter)
        self.system, self.y, self.ncp = system, system.b, system.ncp
        self._stop = self._result = None
        self.iiter, self.tstart = 0, time.time()
        self._callback, self._show = callback, show

    def _ready(self, norm: float) -> Any:
        """Record the residual norm of the first iterate, and return that iterate."""
        self.cost = [norm]
        self._publish()
        return self.state.x

    def _with_iterate(
        self, method: Callable[..., Any], x: Any = None, *args: Any, **options: Any
    ) -> Any:
        return method(self.state.x if x is None else x, *args, **options)

    def _step(self) -> None:
        if self._stop:
            return
        self.iiter += 1
        self._advance()
        self.state.expire()
        self._publish()
        if (callback := self._callback) is not None:
            self._stop_if(self.system.reductions.locally(lambda: self._notify(callback), False))

    def _notify(self, callback: Callback) -> bool:
        """Call `callback`, and tell whether it asked to stop."""
        try:
            callback(self.state)
        except StopIteration:
            return True
        return False

    def _stop_if(self, asked: bool) -> None:
        if self.system.reductions.max(float(asked)):
            self._stop = self._stop or Stop(Reason.CALLBACK)

    def _publish(self) -> None:
        system = self.system
        if not self._stop and self.iiter >= self.maxiter:
            self._stop = out_of_steps(self.maxiter)
        self.state = SolverState(
            self.iiter,
            system.relative(self.cost[-1]),
            lambda: system.shaped(self._solution().copy()),
            lambda x: system.shaped_data(system.residual(system.flat(x, "state.x"))),
        )

    def _is_watched(self) -> bool:
        """Tell whether one of PyLops's hooks wants the iterate after each step."""
        return (
            bool(self.callbacks)
            or type(self).step is not IterativeSolver.step
            or getattr(self.callback, "__func__", None) is not Solver.callback
        )


def require_callback(callback: Any) -> None:
    """Refuse a `callback` that is neither None nor a function."""
    if callback is not None and not callable(callback):
        raise TypeError(
            f"callback must be a function of the state, not {type(callback).__name__}; "
            "give PyLops's Callbacks to the solver class"
        )
