"""The loop of `solve`: it runs the stages of a route, and joins their steps into one history."""

import itertools
import math
from typing import Any

import numpy as np

from ..._progress import Progress
from ..._typing import Array
from .._base import Callback
from .._preconditioner import name_of
from .._result import (
    AT_ROUNDING_LEVEL,
    CONVERGED,
    Reason,
    SolveResult,
    SolverState,
    Stop,
    out_of_steps,
)
from .._system import System
from .._tables import METHODS, Method
from ._policy import Kind, Stage, should_leave
from ._route import Route

# Iterative refinement goes on while each step gains this factor. Then GMRES takes over, unless the
# factors are as good as can be.
_REFINEMENT_GAIN = 1e-3
# Roundings of `x` that a residual is charged with, lest it win by fitting rounding errors.
_ROUNDINGS = 100

_INCONSISTENT = Stop(Reason.SINGULAR, "b is not in the range of Op, and x minimises the residual")
_HOPELESS = Stop(Reason.STALLED, "Op is nearly singular, and no factorisation helps")


class Driver:
    """Solves for one of `count` right-hand sides that are left.

    `first` is the product of the route's `M` with the first residual, if that is known.
    """

    def __init__(
        self, route: Route, report: Progress, count: int, system: System, options: dict[str, Any],
        callback: Callback | None, first: Array | None = None,
    ) -> None:  # fmt: skip
        self.route, self._report, self._count, self._first = route, report, count, first
        self.system, self._options, self._callback = system, options, callback
        self._maxiter = system.maxiter(options["maxiter"])
        self._goal = system.relative(system.tolerance(options["rtol"], options["atol"]))
        self._x, self._r = system.x0, system.first_residual()
        self._relres = self._merit = self._relative(self._r)
        self._history, self._steps = [self._relres], list[tuple[str, str]]()
        self._cancelled = False

    def solve(self, method: Method) -> SolveResult:
        """Run one stage after another until one ends the solve. `method` is the default."""
        route, stop = self.route, CONVERGED if self._relres <= self._goal else self._interruption()
        if not (stop or route.stage or route.advance()):
            raise MemoryError("no method of solve fits in the memory")
        while not stop:
            stage = route.stage
            assert stage is not None
            x, relres, verdict = self._run(stage)
            stop = self._judge(stage, x, relres, verdict, method.square) or self._interruption()
            if not stop and route.stage is stage and not route.advance():
                stop = CONVERGED if self._relres <= self._goal else self._failure(stage, verdict)
        methods, names = zip(*self._steps or [(method.name, "none")], strict=True)
        return SolveResult(
            x=self.system.shaped(self._x),
            converged=stop.reason.converged,
            status=str(stop),
            niter=len(self._history) - 1,
            residuals=np.array(self._history),
            relres=self._relres,
            method=in_turn(*methods),
            preconditioner=in_turn(*names) if set(names) != {"none"} else None,
            reason=stop.reason,
        )

    def _run(self, stage: Stage) -> tuple[Array, float, Stop]:
        """Return the iterate that `stage` reaches, its relative residual, and why it stopped."""
        system, M, minimal = self.system, self.route.M, stage.kind is Kind.MINIMAL
        self._names = stage.method, "none" if M is None else name_of(M)
        # Other stages let x grow along the null space, so a minimal one starts afresh.
        x = system.x0 if minimal else self._x
        if stage.kind is Kind.ITERATION or M is None:
            return self._iterate(stage, x)
        r = self._r if x is system.x0 else system.residual(x)
        relres, before = self._relative(r), math.inf
        settled = self.route.settled and not minimal
        gain = 0.5 if settled else _REFINEMENT_GAIN
        while self._goal < relres <= gain * before and not self._interruption():
            with np.errstate(over="ignore", invalid="ignore"):
                z, self._first = M.matvec(r) if self._first is None else self._first, None
                y, before = x + z.astype(x.dtype, copy=False), relres
                s = system.residual(y)
            if (norm := system.relative(system.norm(s))) == math.inf:  # The factors overflow.
                return x, relres, _HOPELESS
            if norm <= relres:
                x, r, relres = y, s, norm
            self._publish(x, relres)
        if minimal and relres > self._goal and self._is_minimal(M, r):
            return x, relres, Stop(Reason.LEAST_SQUARES)
        if relres <= self._goal or self._interruption() or settled or stage.method == "qlsqr":
            return x, relres, CONVERGED if relres <= self._goal else AT_ROUNDING_LEVEL
        x, relres, verdict = self._iterate(stage, x)
        if minimal and relres > self._goal and self._is_minimal(M, system.residual(x)):
            verdict = Stop(Reason.LEAST_SQUARES)
        return x, relres, verdict

    def _iterate(self, stage: Stage, x: Array) -> tuple[Array, float, Stop]:
        """Run the Krylov method of `stage` from `x`."""
        system, route, method = self.system, self.route, METHODS[stage.method]
        done, least = len(self._history) - 1, list[float]()
        options = method.taken(self._options) | self._gradient_rule(stage)
        options |= {"M": route.M, "maxiter": self._maxiter - done}
        goal, allowed = max(self._goal, 100 * system.eps), self._maxiter - done

        def is_quicker(upcoming: Stage) -> bool:
            return should_leave(stage, upcoming, least, goal, allowed, self._count)

        def watch(state: SolverState) -> None:
            least.append(min([state.relres, *least[-1:]]))
            self._notify(state, done + state.iteration)
            if stage.kind is Kind.ITERATION:
                leave = len(least) < allowed and route.advance(is_quicker)
            else:
                leave = is_quicker(stage)
            if leave or self._cancelled:
                raise StopIteration

        start = system.with_data(system.b, x.copy() if x.any() else None)
        result = method.solver(system.Op).solve(start, callback=watch, **options)
        # A minimal residual does not rise but for rounding errors, or where it starts afresh.
        ceiling = self._history[-1] if method.flexible or stage.kind is Kind.MINIMAL else np.inf
        self._history.extend(np.minimum(result.residuals[1:], ceiling))
        if stage.method == "qcg" and result.reason is Reason.BREAKDOWN:
            route.refute_definiteness()
        return system.flat(result.x, "x"), result.relres, Stop.of(result)

    def _gradient_rule(self, stage: Stage) -> dict[str, float]:
        """Return LSQR's tolerance. A gradient of size `rtol` can hide a column of that size."""
        rtol, eps = self.system.rtol(self._options["rtol"]), self.system.eps
        if stage.preconditioner == "normal equations":
            # They magnify rounding errors, and to go on below those would blow x up.
            return {"gtol": max(rtol, 10 * (2 * eps) ** 0.625)}
        return {"gtol": max(rtol**2, 100 * eps)} if stage.name == "qlsqr with none" else {}

    def _judge(
        self, stage: Stage, x: Array, relres: float, verdict: Stop, square: bool
    ) -> Stop | None:
        """Keep `x` if it is the best iterate, and return the reason to end with it, if any."""
        system, route, eps = self.system, self.route, self.system.eps
        trusted = stage.kind is not Kind.DIRECT or route.growth == math.inf
        minimal = verdict.reason is Reason.LEAST_SQUARES
        if minimal and METHODS[stage.method].square:
            x, relres = self._without_null_space(x, relres)
        if self._cancelled or (relres <= self._goal and trusted) or (minimal and not square):
            self._x, self._relres = x, relres
            return verdict if verdict.reason.converged else None
        # Rounding x would cause a residual of eps times this. A least-squares solution gives way
        # only to an iterate that is twice as good.
        growth = system.relative(system.norm(system.apply(x * system.probes(1)[0])))
        merit = relres / 2 if minimal else relres + _ROUNDINGS * eps * growth
        if not merit <= self._merit:
            self._history[-1] = min(self._history[-1], self._relres)
            return None
        self._x, self._relres, self._merit = x, relres, merit
        if minimal:
            return _INCONSISTENT
        # An x that has blown up along a null space makes any residual look like rounding.
        if growth > route.growth:
            return None
        if relres <= self._goal:
            return CONVERGED
        return AT_ROUNDING_LEVEL if relres <= eps * max(100, 30 * growth) else None

    def _is_minimal(self, M: Any, r: Array) -> bool:
        """Tell whether little of the residual `r` is in the range, on which ``Op M`` projects."""
        return self.system.norm(self.system.apply(M.matvec(r))) < 1e-3 * self.system.norm(r)

    def _without_null_space(self, x: Array, relres: float) -> tuple[Array, float]:
        """Return `x` less what rounding errors added along the null space, if that is as good."""
        system = self.system
        y = system.x0 + self.route.M.matvec(system.apply(x - system.x0)).astype(x.dtype)
        norm = self._relative(system.residual(y))
        return (y, norm) if norm <= (1 + system.eps**0.5) * relres else (x, relres)

    def _publish(self, x: Array, relres: float) -> None:
        """Record a step of iterative refinement."""
        system = self.system
        self._history.append(min(relres, self._history[-1]))
        state = SolverState(
            0,
            relres,
            lambda: system.shaped(x.copy()),
            lambda x: system.shaped_data(system.residual(system.flat(x, "state.x"))),
        )
        self._notify(state, len(self._history) - 1)

    def _notify(self, state: SolverState, steps: int) -> None:
        if self._steps[-1:] != [self._names]:
            self._steps.append(self._names)
        self._report(note=f"{self._names[0]}, residual {state.relres:.2e}")
        if self._callback:
            state.iteration = steps
            try:
                self._callback(state)
            except StopIteration:
                self._cancelled = True

    def _interruption(self) -> Stop | None:
        if self._cancelled:
            return Stop(Reason.CALLBACK)
        return out_of_steps(self._maxiter) if len(self._history) > self._maxiter else None

    def _failure(self, stage: Stage, verdict: Stop) -> Stop:
        """Explain the end of the last stage."""
        if verdict.reason is Reason.CALLBACK or verdict.reason.converged:
            return _HOPELESS
        if METHODS[stage.method].flexible and verdict.reason is Reason.BREAKDOWN:
            return Stop(Reason.SINGULAR, "b does not seem to be in the range of Op")
        return verdict

    def _relative(self, r: Array) -> float:
        return self.system.relative(self.system.finite_norm(r))


def in_turn(*names: str) -> str:
    """Join names, each of which may be so joined already, without repeating one."""
    parts = ", then ".join(names).split(", then ")
    return ", then ".join(name for name, _ in itertools.groupby(parts))
