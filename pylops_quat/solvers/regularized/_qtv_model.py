"""The data term ``||A x - b||²`` in the form that the total variation solver works in."""

import math
from collections.abc import Callable

import numpy as np
from scipy.fft import next_fast_len
from scipy.ndimage import uniform_filter

from ..._runtime.threads import run
from ..._typing import Array, Shape
from ...regularization._cosine import CosineBasis
from ...regularization._priors import Prior
from ...regularization.loops.diffusion import mix_parts
from .._system import System

# Random vectors from which the diagonals of A* A are estimated.
_PROBES = 2

_LARGEST_FACTOR = 50


class Model:
    """A system rotated to the prior's components, with `A` and `b` scaled to about one.

    Nothing here depends on ``lam``. The operator is known only by how it acts on a few probes.

    Attributes
    ----------
    b : ndarray
        The data, whose root mean square is one unless it is zero.
    data_unit, unit : float
        What one stands for in the system's data and in its unknowns.
    mass : ndarray, shape (*dims, 1)
        A diagonal that stands in for ``A* A`` on smooth vectors. It is small where the data say
        little: under a mask, or at the rim of a "valid" blur.
    """

    def __init__(self, system: System, dims: Shape, prior: Prior) -> None:
        self.system, self.dims, self.prior = system, dims, prior
        self.pixels = math.prod(dims)
        self.eps = system.eps
        self._cosines = CosineBasis(dims, dims, system.dtype)
        self._fast_cosines = CosineBasis(dims, tuple(map(_quick_length, dims)), system.dtype)
        self._gain = 1.0
        diagonal = self._probe_with_noise()
        self.mass = np.maximum(self._probe_with_constants(), diagonal)
        self.data_unit = system.bnorm / math.sqrt(len(system.b)) or 1.0
        self.unit = self.data_unit / self._gain
        self.b = self.rotate(system.b, 1 / self.data_unit)

    def apply(self, x: Array) -> Array:
        """Return ``A x`` as a new array."""
        return self._through(self.system.apply, x)

    def adjoint(self, y: Array) -> Array:
        """Return ``A* y`` as a new array."""
        return self._through(self.system.adjoint, y)

    def residual(self, x: Array) -> Array:
        """Return ``b - A x``."""
        return self.b - self.apply(x)

    def inward(self, x: Array) -> Array:
        """Return the system's unknowns as the model's."""
        return self.rotate(x, 1 / self.unit)

    def outward(self, x: Array) -> Array:
        """Return the model's unknowns as the system's."""
        return self.rotate(x, self.unit, back=True)

    def weight(self, lam: float) -> float:
        """Return the system's `lam` as the model's, within the range where it has an effect."""
        return lam and min(max(lam / self.data_unit / self._gain, self.eps**2), self.eps**-2)

    def system_weight(self, lam: float) -> float:
        """Return the model's `lam` as the system's."""
        return lam * self.data_unit * self._gain

    def fit_constant(self, r: Array) -> Array:
        """Return the constant vector, which no prior sees, whose image is closest to `r`."""
        return np.tile(self._constant_inverse @ _sum(self.adjoint(r)), self.pixels).astype(r.dtype)

    def integrate(self, v: Array) -> Array:
        """Return ``(Dᵀ D)† v``."""
        return self._cosines.solve(v)

    def deconvolve(self, v: Array, weights: Array) -> Array:
        """Return roughly ``(A* A + weights Dᵀ D)⁻¹ v``, taking `A` for a convolution."""
        return self._fast_cosines.solve(v, self._spectrum, weights)

    def _through(self, product: Callable[[Array], Array], v: Array) -> Array:
        if not self.prior.isotropic:
            v = self.rotate(v, 1.0, back=True)
        return self.rotate(product(v), 1 / self._gain)

    def rotate(self, v: Array, factor: float, *, back: bool = False) -> Array:
        """Return `factor` times `v` in the prior's components, or `back` from them."""
        if self.prior.isotropic:
            return v * factor
        matrix = factor * (self.prior.rotation.T.copy() if back else self.prior.rotation)
        out = np.empty_like(v)
        run(mix_parts, len(v) // 4, 2 * v.nbytes, matrix.astype(v.dtype), v, out)
        return out

    def _probe_with_noise(self) -> Array:
        """Set the operator's scale and spectrum, and return the diagonal of ``A* A``.

        For white noise ``y``, the mean square of ``A* y`` is that diagonal in any basis.
        """
        system, rng = self.system, np.random.default_rng(0)
        diagonal = np.zeros(self.dims, system.dtype)
        spectrum = np.zeros(self._fast_cosines.shape, system.dtype)
        for probe in range(_PROBES):
            signs = 2 * rng.integers(2, size=len(system.b), dtype=np.int8) - 1
            v = system.adjoint(signs.astype(system.dtype))
            norm = system.finite_norm(v)
            if probe == 0:
                self._gain = norm / math.sqrt(len(v)) or 1.0
            v = (v / self._gain).reshape(*self.dims, 4)
            diagonal += _mean_square(v) / _PROBES
            spectrum += _mean_square(self._fast_cosines.transform(v)) / _PROBES
        width = round(25 ** (1 / len(self.dims)))
        self._spectrum = np.maximum(uniform_filter(spectrum, width), self.eps)
        return diagonal[..., None]

    def _probe_with_constants(self) -> Array:
        """Prepare `fit_constant`, and return the row sums of ``A* A``, averaged over the parts."""
        gram, sums = np.empty((4, 4)), np.zeros(self.pixels, self.system.dtype)
        for part, unit in enumerate(np.eye(4, dtype=self.system.dtype)):
            v = self.adjoint(self.apply(np.tile(unit, self.pixels)))
            self.system.finite_norm(v)
            gram[part] = _sum(v)
            sums += v[part::4] / 4
        values, vectors = np.linalg.eigh(gram)
        # An operator that takes differences leaves only rounding errors of a constant.
        seen = values > 100 * self.eps * max(values[-1], self.pixels)
        self._constant_inverse = vectors[:, seen] / values[seen] @ vectors[:, seen].T
        return sums.reshape(*self.dims, 1)


def _quick_length(n: int) -> int:
    """Return `n`, or a little more if a large prime factor would make its transforms slow.

    Padding costs a few steps when the operator is a blur with reflecting borders.
    """
    rest = n
    for factor in range(2, _LARGEST_FACTOR):
        while rest % factor == 0:
            rest //= factor
    return n if rest == 1 else next_fast_len(n, real=True)


def _sum(v: Array) -> Array:
    """Return the sum of the quaternions of a flat vector, in float64."""
    return np.array([v[part::4].sum(dtype=np.float64) for part in range(4)])


def _mean_square(v: Array) -> Array:
    return np.einsum("...c,...c->...", v, v) / 4
