"""BiCGSTAB, the short recurrence that `solve` takes for an operator that is not Hermitian."""

import math
from typing import Any

import numpy as np

from ..._loops.vector import combine
from ..._typing import Array
from .._preconditioner import Preconditioner, preconditioner_of
from .._result import Reason, Stop
from .._system import System
from ._recurrence import ShortRecurrence

# The minimising step is lengthened where its cosine is below this. A short one would cost the
# next coefficients their accuracy.
_LEAST_COSINE = 0.7

_BREAKDOWN = Stop(Reason.BREAKDOWN, "BiCGSTAB has no next direction; use qgmres or gmres")
_ASTRAY = Stop(Reason.STALLED, "the residual of BiCGSTAB does not fall; use qgmres or gmres")


class BICGSTAB(ShortRecurrence):
    """Van der Vorst's BiCGSTAB with real coefficients and `M` on the right.

    A step takes two products. Nothing is minimised, so the solver gives up, at its best iterate,
    when the residual has long stopped falling.

    References
    ----------
    .. [1] SciPy's `scipy.sparse.linalg.bicgstab`.
    """

    _method, _vectors = "bicgstab", 13

    def _checked(self, M: Any, system: System) -> Preconditioner | None:
        return preconditioner_of(M, system)

    def _start(self, r: Array) -> None:
        # The residual, the shadow residual, the direction p, M p, and Op M p.
        self._work = [r, r.copy(), *np.zeros((3, len(r)), r.dtype)]
        self._rho, self._alpha, self._omega = 1.0, 0.0, 1.0
        self._record = self._unit, self.iiter

    def _iterate(self) -> float | None:
        system, (r, shadow, p, z, v) = self.system, self._work
        rho = system.dot(shadow, r)
        beta = rho / self._rho * self._alpha / self._omega
        combine(-self._omega, v, 1, p)
        combine(1, r, beta, p)
        if self._M:
            z[:] = self._M(p)
        v[:] = system.apply(z := z if self._M else p)
        if not (sigma := system.dot(shadow, v)) or not rho:
            self._stop = _BREAKDOWN
            return None
        self._rho, self._alpha = rho, rho / sigma
        combine(-self._alpha, v, 1, r)

        y = self._precondition(r).copy()
        t = system.apply(y)
        self._omega = self._stabilising_step(r, t)
        combine(-self._omega, t, 1, r)
        norm = self._move(r, (self._alpha, z), (self._omega, y))
        self._give_up_if_astray(norm)
        return norm

    def _stabilising_step(self, s: Array, t: Array) -> float:
        """Return the `omega` that about minimises ``||s - omega t||``, and is never zero."""
        lengths = self.system.finite_norm(s), self.system.finite_norm(t)
        if not all(lengths):
            return self._alpha
        cosine = self.system.dot(s, t) / lengths[0] / lengths[1]
        return math.copysign(max(abs(cosine), _LEAST_COSINE), cosine) * lengths[0] / lengths[1]

    def _give_up_if_astray(self, norm: float) -> None:
        least, step = self._record = min(self._record, (norm, self.iiter))
        # On a grid, the residual may not fall before the steps have crossed it.
        patience = 100 + math.sqrt(self.system.Op.shape[1])
        if self.iiter - step > patience or norm * self.system.eps > least:
            self._stop = _ASTRAY
