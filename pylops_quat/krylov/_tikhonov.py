"""The small Tikhonov problem of a hybrid method, and the rules that choose its parameter."""

import math

import numpy as np
from scipy.optimize import brentq

from .._typing import Array

# Candidates for lam, over the square of the largest singular value.
_CANDIDATES = np.logspace(-16, 4, 801)


class ProjectedTikhonov:
    """``min ||e1 - H y||² + lam ||y||²`` for a real ``(k + 1) × k`` matrix of moderate scale."""

    def __init__(self, H: Array, eps: float) -> None:
        """Take `H`, whose entries have the relative precision `eps`."""
        self._eps = eps
        U, self._sigma, self._Vt = np.linalg.svd(H)
        self._inside, self._outside = U[0, :-1], U[0, -1]
        self._candidates = _CANDIDATES * (self._sigma[0] ** 2 or 1.0)

    def solution(self, lam: float) -> Array:
        """Return the minimiser, of least norm if there are several."""
        return (self._sigma * self._inside / self._denominators(lam)) @ self._Vt

    def residual(self, lam: float) -> float:
        """Return ``||e1 - H y||`` at the minimiser."""
        return math.sqrt(self._squared_residual(self._filters(lam)))

    def discrepancy(self, target: float) -> float:
        """Return the `lam` whose residual is `target`, or zero if even that leaves more."""
        low, high = self._candidates[[0, -1]]
        if self.residual(low) >= target:
            return 0.0
        if self.residual(high) <= target:
            return float(high)
        return math.exp(brentq(lambda t: self.residual(math.exp(t)) - target, *np.log([low, high])))

    def gcv(self) -> float:
        """Return the `lam` that minimises the generalised cross-validation function."""
        filters = self._filters(self._candidates[:, None])
        freedom = len(self._sigma) + 1 - filters.sum(axis=1)
        return float(self._candidates[np.argmin(self._squared_residual(filters) / freedom**2)])

    def _denominators(self, lam: float | Array) -> Array:
        noise = (self._eps * len(self._sigma) * self._sigma[0]) ** 2
        return np.where(self._sigma**2 > noise, self._sigma**2 + lam, np.inf)

    def _filters(self, lam: float | Array) -> Array:
        return self._sigma**2 / self._denominators(lam)

    def _squared_residual(self, filters: Array) -> Array:
        return np.sum(((1 - filters) * self._inside) ** 2, axis=-1) + self._outside**2
