"""What the methods with short recurrences for square systems share."""

import abc
import math
from typing import Any

from ..._loops.vector import combine
from ..._typing import Array
from .._base import Callback, IterativeSolver
from .._preconditioner import Preconditioner, hermitian_preconditioner
from .._result import AT_ROUNDING_LEVEL, CONVERGED
from .._system import System, system_of


class ShortRecurrence(IterativeSolver):
    """A method that keeps a few vectors. A subclass writes `_start` and `_iterate`.

    The recurrences drift from the true residual, so they start again from that when they claim
    convergence. They work on the residual over its norm `_unit` at that start, which keeps their
    squares in range.
    """

    _buffers = ("_work", "_best")
    #: The vectors of the recurrences.
    _work: list[Array]
    #: The most vectors that are alive at once.
    _vectors: int

    def setup(
        self,
        y: Any,
        x0: Any = None,
        *,
        M: Any = None,
        rtol: float | None = None,
        atol: float = 0,
        maxiter: int | None = None,
        callback: Callback | None = None,
        show: bool = False,
        preallocate: bool = False,
    ) -> Any:
        """Prepare to solve ``Op x = y``, with the options of `qcg`. Return the first iterate."""
        system = system_of(self.Op, y, x0)
        self._prepare(system, maxiter=maxiter, callback=callback, show=show)
        self.tolerance = system.tolerance(rtol, atol)
        self._M = self._checked(M, system)
        self._x, self._unit = system.x0, math.inf
        self._best: tuple[float, Array] = math.inf, self._x
        return self._ready(self._restart(system.first_residual()))

    def _checked(self, M: Any, system: System) -> Preconditioner | None:
        """Refuse an operator or an `M` that the method cannot take, and return `M`."""
        name = self._method
        if not system.is_hermitian:
            raise ValueError(f"Op is not Hermitian, so {name} does not apply; use qgmres or solve")
        return hermitian_preconditioner(M, system, f"use jacobi, sgs or ssor with {name}")

    @abc.abstractmethod
    def _start(self, r: Array) -> None:
        """Begin the recurrences with the unit vector `r`, which may be overwritten."""

    @abc.abstractmethod
    def _iterate(self) -> float | None:
        """Take a step and return the residual norm, or set `_stop` and return None."""

    def _restart(self, r: Array) -> float:
        """Start the recurrences from the true residual `r`, and return its norm."""
        norm = self.system.finite_norm(r)
        if norm <= self.tolerance:
            self._stop = CONVERGED
        elif norm > 0.9 * self._unit:
            self._stop = AT_ROUNDING_LEVEL
        else:
            self._unit = norm
            self._start(r / norm)
        return norm

    def _advance(self) -> None:
        if (norm := self._iterate()) is None:
            norm = self.cost[-1]
        elif norm <= max(self.tolerance, self.system.eps * self._unit):
            norm = self._restart(self.system.residual(self._x))
        if self._stop and self._stop not in (CONVERGED, AT_ROUNDING_LEVEL) and self._best[0] < norm:
            norm, self._x = self._best
        self.cost.append(norm)

    def _move(self, r: Array, *steps: tuple[float, Array]) -> float:
        """Add multiples of directions to `x`, whose residual becomes `r`. Return that norm.

        An iterate that the next one does not improve on is kept if it is the best so far.
        """
        norm = self._unit * self.system.finite_norm(r)
        if self.cost[-1] < min(norm, self._best[0]):
            self._best = self.cost[-1], self._x.copy()
        for length, direction in steps:
            combine(length * self._unit, direction, 1, self._x)
        return norm

    def _precondition(self, v: Array) -> Array:
        return self._M(v) if self._M else v

    def _solution(self) -> Array:
        return self._x

    def _nbytes(self) -> int:
        return self._vectors * self.system.b.nbytes
