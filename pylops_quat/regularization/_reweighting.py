"""Iteratively reweighted least squares (IRLS): the quadratic majorant of a total variation."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._runtime.threads import run
from .._typing import Array, Shape
from ._priors import Prior
from .loops import diffusion as loops
from .loops.diffusion_inverse import factorise, substitute

# Moving all of the dropped fill to the diagonal leaves pivots near zero where there is no mass.
_RELAX = 0.9


class Reweighting:
    """``Dᵀ W² D`` for one prior, on flat vectors of its rotated components.

    Call `move`, then `smooth`. Entries must be of moderate size, since they are squared.

    Attributes
    ----------
    weights : ndarray
        The diagonal of ``W²``, one entry for each of a vector.
    eps : float
        The smoothing.
    penalty, smoothed : float
        The penalty at the point, without and with smoothing.
    slack : float
        If the point minimises a smoothed objective, a bound on what the smoothing cost it, in
        units of the penalty.
    """

    def __init__(self, prior: Prior, dims: Shape, dtype: DTypeLike) -> None:
        self._lines = math.prod(dims[:-1]), 4 * dims[-1]
        self._outer = np.array(dims[-2::-1], np.int64)
        together = prior.membership @ prior.membership.T
        self._mix = (together * prior.scale**2).astype(dtype)
        self._join = (together / prior.scale[:, None] ** 2).astype(dtype)
        self._factor = np.tile(prior.scale**2, dims[-1]).astype(dtype)
        # Every component holds the norm of its group, which must count once.
        self._share = np.tile(1 / together.sum(axis=1), dims[-1]).astype(dtype)
        self._norms = np.empty(self._lines, dtype)
        self.weights = np.empty(self._lines, dtype)

    def move(self, x: Array) -> None:
        """Take `x` as the point."""
        self._run(loops.gradient_norms, self._outer, self._mix, self._view(x), self._norms)

    def smooth(self, eps: float) -> None:
        """Set the attributes for norms ``s`` smoothed to ``hypot(s, eps)``."""
        self.eps = eps
        arguments = self._norms.dtype.type(eps), self._factor, self._share, self.weights
        sums = np.sum(self._run(loops.reweigh, self._norms, *arguments), axis=0)
        self.penalty, self.smoothed, self.slack = map(float, sums)

    def apply(self, v: Array) -> Array:
        """Return ``Dᵀ W² D v`` as a new array."""
        out = np.empty_like(v)
        self._run(loops.laplacian, self._outer, self.weights, self._view(v), self._view(out))
        return out

    def project(self, x: Array, V: Array) -> tuple[Array, Array]:
        """Return ``V Dᵀ W² D Vᵀ``, and by how much it exceeds the smoothed penalty's Hessian.

        `x` is the point, the rows of `V` are vectors, and only the lower triangles are filled.
        """
        arguments = self._join, self.weights, self._view(x), V.reshape(-1, *self._lines)
        quadratic, excess = np.sum(self._run(loops.project, self._outer, *arguments), axis=0)
        return quadratic, excess

    def solve(self, mass: Array, v: Array) -> Array:
        """Return roughly ``(diag(mass) + Dᵀ W² D)⁻¹ v``, for one positive mass a quaternion.

        It uses a modified incomplete Cholesky factor, which on a line is exact.
        """
        inverses, out = np.empty_like(self.weights), v.copy()
        mass = mass.reshape(len(inverses), -1)
        factorise(self._outer, self.weights, mass, _RELAX, inverses)
        substitute(self._outer, self.weights, inverses, self._view(out))
        return out

    def _view(self, v: Array) -> Array:
        return v.reshape(self._lines)

    def _run(self, function: Any, *arguments: Any) -> list[Array]:
        return run(function, self._lines[0], 4 * self._norms.nbytes, *arguments)
