"""The restarted, self-checking iteration under every GMRES variant."""

import dataclasses
import enum
import math
from typing import Any

import numpy as np

from ... import _checks as checks
from ..._limits import available_memory, limits, require_memory
from ..._loops.basis import Vectors
from ..._typing import Array
from ...krylov._givens import GivensQR
from ...krylov._gram_schmidt import GramSchmidt
from .._base import Callback, IterativeSolver
from .._preconditioner import Preconditioner, preconditioner_of
from .._result import CONVERGED, Reason, Stop
from .._system import System, system_of

# Steps between two looks at the true residual, and how far it may lie above the estimate.
_CHECK_EVERY = 32
_DRIFT = 1.01

# Vectors alive beside the basis at the worst moment, and the shortest cycle that is worth running.
_WORK_VECTORS = 10
_SHORTEST_CYCLE = 10


class Side(enum.Enum):
    """Where a preconditioner acts. A flexible one acts on the right, and may change."""

    LEFT = "left"
    RIGHT = "right"
    FLEXIBLE = "flexible"


@dataclasses.dataclass(frozen=True)
class Iterate:
    """An `x`, the norm of its residual, and the norm that the method minimises."""

    x: Array
    residual_norm: float
    norm: float


class ArnoldiSolver(IterativeSolver):
    """GMRES with quaternion or real coefficients, and a left, right or flexible preconditioner.

    The recurrence's residual is only an estimate. It parts from the true one at the limit of the
    precision and on singular systems, so it is checked from time to time. A cycle that has drifted
    ends at its best iterate, and the next starts from the true residual.
    """

    _real = False
    _buffers: tuple[str, ...] = ("_basis", "_Z")

    def setup(
        self,
        y: Any,
        x0: Any = None,
        *,
        M: Any = None,
        side: str = "right",
        rtol: float | None = None,
        atol: float = 0,
        restart: int | None = None,
        maxiter: int | None = None,
        callback: Callback | None = None,
        show: bool = False,
        preallocate: bool = False,
    ) -> Any:
        """Prepare to solve ``Op x = y``, with the options of `qgmres`. Return the start."""
        where = Side(checks.choice(side, "side", ("left", "right")))
        self._check(y, x0, maxiter=maxiter, callback=callback, show=show)
        is_function = bool(self.system.reductions.max(checks.is_function(M)))
        if M := preconditioner_of(M, self.system):
            where = self._usable_side(M, where, is_function)
        return self._begin(M, where, restart, self.system.tolerance(rtol, atol))

    def _check(self, y: Any, x0: Any, **options: Any) -> None:
        self._prepare(system_of(self.Op, y, x0, quaternion=not self._real), **options)
        if not self._real:
            self.system.require_quaternion_linear()

    def _usable_side(self, M: Preconditioner, side: Side, is_function: bool) -> Side:
        """Return `side`, or the flexible one if `M` is not linear over the coefficients."""
        if M.varies:
            return Side.FLEXIBLE
        # The probe of a good M carries the rounding errors of an ill-conditioned solve.
        if not self._real and not self.system.commutes(M, 1e-2 if side is Side.LEFT else 0):
            fault = "quaternion-linear; use side='right', fqgmres or gmres"
        elif is_function and not self.system.is_additive(M):
            fault = "linear; use side='right' or fqgmres"
        else:
            return side
        if side is Side.LEFT:
            raise ValueError(f"M is not {fault}")
        return Side.FLEXIBLE

    def _begin(
        self, M: Preconditioner | None, side: Side, restart: int | None, tolerance: float
    ) -> Any:
        system = self.system
        self.tolerance, self._M = tolerance, M
        self._side = side if M else Side.RIGHT
        self.restart = self._cycle_length(restart)
        shape = self.restart, system.size, system.dtype
        self._basis = GramSchmidt(
            *shape, real=self._real, reductions=system.reductions, semiorthogonal=True
        )
        self._least_squares = GivensQR(self.restart, system.dtype)
        # A preconditioner that changes cannot be applied to V y afterwards, so Z is kept.
        self._Z = Vectors(*shape, real=self._real) if self._side is Side.FLEXIBLE else None

        # With M on the left, `cost` is scaled to make the history ||M r|| / ||M b||.
        self._unit = 1.0
        if M and side is Side.LEFT and system.bnorm:
            self._unit = system.bnorm / (system.norm(M(system.b)) or system.bnorm)
        start, r = self._measure(system.x0, system.first_residual())
        system.finite_norm(r)
        self._start_cycle(start, r)
        return self._ready(self._unit * start.norm)

    def _advance(self) -> None:
        count = self._least_squares.count
        column = self._extend()
        independent = self._least_squares.append(column)
        estimate = self._least_squares.residuals[-1]
        self.cost.append(self._unit * estimate)

        broke_down = not independent or column[-1, 0] == 0
        ended = broke_down or count + 1 == self.restart or self.iiter == self.maxiter
        if ended or estimate <= self._goal or (count + 1) % _CHECK_EVERY == 0:
            self._review(ended, singular=not independent)

    def _extend(self) -> Array:
        """Extend the basis by the preconditioned operator's product with its last vector."""
        if self._M is None:
            return self._basis.extend(self.system.apply(self._basis.last))
        if self._side is Side.LEFT:
            return self._basis.extend(self._M(self.system.apply(self._basis.last)))
        count = self._least_squares.count
        z, product = self._M.with_product(self._basis.vectors.data[count], self.state)
        if self._Z is not None:
            self._Z.data[count] = z
        try:
            return self._basis.extend(product)
        except ValueError:
            checks.require_finite(z, "the output of the preconditioner M")
            raise

    def _solution(self, count: int | None = None) -> Array:
        y = self._least_squares.solution(count)
        if len(y) == 0:
            return self._start.x
        with np.errstate(over="ignore", invalid="ignore"):
            update = self._basis.combination(y) if self._Z is None else self._Z.combination(y)
            if self._M and self._side is Side.RIGHT:
                update = self._M(update)
            return self._start.x + update

    def _measure(self, x: Array, r: Array | None = None) -> tuple[Iterate, Array]:
        """Return `x` with its norms, and the residual that a cycle from it would start with."""
        r = self.system.residual(x) if r is None else r
        norm = self.system.norm(r)
        if self._M and self._side is Side.LEFT and norm < math.inf:
            r = self._M(r)
            return Iterate(x, norm, self.system.norm(r)), r
        return Iterate(x, norm, norm), r

    def _start_cycle(self, start: Iterate, r: Array) -> None:
        self._start = self._best = start
        self._trusted, self._first_step = 0, self.iiter
        self._least_squares.start(start.norm)
        if start.residual_norm <= self.tolerance:
            self._stop = CONVERGED
        elif start.norm == 0:
            self._stop = Stop(Reason.BREAKDOWN, "the preconditioner M maps the residual to zero")
        else:
            self._basis.start(r, start.norm)
            self._aim(start)

    def _aim(self, iterate: Iterate) -> None:
        """Set the estimate at which the true residual is next worth a look."""
        floor = self.system.eps * self._start.norm
        self._goal = max(iterate.norm * (self.tolerance / iterate.residual_norm), floor)

    def _review(self, ended: bool, singular: bool = False) -> None:
        """Compare the estimate with the true residual, and end the cycle if it is time."""
        count = self._least_squares.count
        iterate, r = self._measure(self._solution())
        solved = iterate.residual_norm <= self.tolerance
        drifted = not self._trust(iterate, count) and not solved
        if drifted:
            self._search_back(count)
        elif not (ended or solved):
            self._aim(iterate)
            return
        if not solved and self._best is not iterate:
            iterate, r = self._measure(self._best.x)
        self._end_cycle(iterate, r, cut_short=drifted or singular, singular=singular)

    def _trust(self, iterate: Iterate, count: int) -> bool:
        """Keep the best iterate, and tell whether the estimate after `count` steps was right."""
        if iterate.norm < self._best.norm * (1 - 4 * self.system.eps):
            self._best = iterate
        if iterate.norm > _DRIFT * self._least_squares.residuals[count]:
            return False
        self._trusted = count
        return True

    def _search_back(self, drifted: int) -> None:
        """Bisect for the last step whose estimate was right, keeping the best iterate met."""
        while drifted - self._trusted > 1:
            middle = (self._trusted + drifted) // 2
            if not self._trust(self._measure(self._solution(middle))[0], middle):
                drifted = middle

    def _end_cycle(self, iterate: Iterate, r: Array, *, cut_short: bool, singular: bool) -> None:
        # Estimates below the residual that was reached were wrong.
        for step in range(self._first_step + 1, len(self.cost)):
            reached = min(self._unit * iterate.norm, self.cost[step - 1])
            self.cost[step] = max(self.cost[step], reached)
        gain = 1 - iterate.norm / self._start.norm
        self._start_cycle(iterate, r)
        out_of_steps = self.iiter == self.maxiter and not singular
        if not self._stop and not out_of_steps and gain < (1e-3 if cut_short else 1e-6):
            self._stop = self._stagnation(cut_short, singular)

    def _stagnation(self, cut_short: bool, singular: bool) -> Stop:
        """Explain a cycle that gained next to nothing."""
        if singular and self._side is Side.FLEXIBLE:
            return Stop(Reason.BREAKDOWN, "Op is singular, or M gave no new direction")
        if singular:
            other = ", or M is singular" if self._M else ""
            return Stop(Reason.SINGULAR, f"b is not in the range of Op{other}")
        if cut_short:
            detail = "Op is nearly singular, or the tolerance is below the rounding errors"
        else:
            detail = f"cycles of length {self.restart} gain too little; raise restart or use M"
        return Stop(Reason.STALLED, detail)

    def _nbytes(self) -> int:
        return cycle_bytes(self.system, self.restart, flexible=self._side is Side.FLEXIBLE)

    def _cycle_length(self, restart: int | None) -> int:
        dimension = self.system.Op.shape[1] // (1 if self._real else 4)
        flexible = self._side is Side.FLEXIBLE
        return cycle_length(self.system, restart, min(dimension, self.maxiter), flexible=flexible)


def cycle_bytes(system: System, steps: int, *, flexible: bool) -> int:
    """Return the peak memory of a cycle of `steps` steps."""
    vectors = (2 if flexible else 1) * steps + _WORK_VECTORS
    return vectors * system.x0.nbytes + GivensQR.nbytes(steps)


def cycle_length(system: System, restart: int | None, longest: int, *, flexible: bool) -> int:
    """Return `restart`, or for None as many steps as the budget allows. Both stop at `longest`."""
    if restart is not None:
        steps = min(checks.integer(restart, "restart", at_least=1), longest)
    else:
        steps, budget = longest, limits.basis_bytes
        if cycle_bytes(system, steps, flexible=flexible) > 2**24:
            budget = min(budget, available_memory() // 3)
        step_bytes = (2 if flexible else 1) * max(system.x0.nbytes, 1)
        steps = min(steps, max(budget // step_bytes, _SHORTEST_CYCLE))
    need = cycle_bytes(system, steps, flexible=flexible), f"a Krylov basis of {steps} steps"
    system.reductions.locally(lambda: require_memory(*need, "lower restart"), None)
    # All processes must restart together.
    return max(1, -int(system.reductions.max(-steps)))
