"""Golub-Kahan bidiagonalisation with short recurrences, as LSQR uses it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._loops.vector import combine
from .._typing import Array


class Bidiagonalization:
    """The Golub-Kahan process for ``B = [Op; damp I]``, in the inner product that `M` defines.

    `u` is a unit vector, ``v = M p`` and ``p* v = 1``. `alpha` is the size of the new direction in
    that inner product, which is negative if `M` is not positive, and `size` is its 2-norm.
    `system` is a solver's, which supplies the products and the reductions.
    """

    def __init__(self, system: Any, damp: float, M: Callable[[Array], Array] | None) -> None:
        self.system, self.damp, self.M = system, damp, M
        self.u = np.zeros(len(system.b) + (system.size if damp else 0), system.dtype)
        self._data, self._penalty = np.split(self.u, [len(system.b)])
        self.p = np.zeros(system.size, system.dtype)

    def start(self, b: Array | float, x: Array) -> float:
        """Begin with the residual ``[b; 0] - B x``, and return its norm."""
        self._data[:], self._penalty[:] = b, 0
        self.p.fill(0)
        return self._continue(x, -1, 1)

    def step(self) -> float:
        """Form the next `u`, `p` and `v`, and return the subdiagonal entry."""
        return self._continue(self.v, 1, -self.alpha)

    def _continue(self, x: Array, sign: int, weight: float) -> float:
        combine(sign, self.system.apply(x), weight, self._data)
        if self.damp:
            combine(sign * self.damp, x, weight, self._penalty)
        beta = self._normalise(self.u)
        combine(1, self.system.adjoint(self._data), -beta, self.p)
        if self.damp:
            combine(self.damp, self._penalty, 1, self.p)
        self.alpha = self.size = self._normalise(self.p)
        self.v = self.p
        if self.M and self.size:
            z = self.M(self.p)
            root = math.sqrt(max(self.system.dot(self.p, z), 0))
            self.alpha = root * self.size if root else -1.0
            self.v = z / (root or 1)
            self.p /= root or 1
        return beta

    def _normalise(self, x: Array) -> float:
        if norm := self.system.finite_norm(x):
            x /= norm
        return norm
