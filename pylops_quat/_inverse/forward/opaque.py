"""A forward model that is known only by its products."""

import math
from typing import Any

import numpy as np
import scipy.ndimage

from ..._typing import Array, Shape
from ..planes import plane_dot
from .convolution import Convolution
from .frame import Frame
from .structure import Probe

# Data are a picture if neighbours differ by less than this share of what unrelated entries do.
_ROUGHEST = 0.25


class Opaque:
    """The `ForwardModel` of the operator behind a `probe`, with a cosine spectrum fitted to it."""

    window: tuple[Any, ...] = (...,)
    is_diagonal = False
    psf = psfs = aliasing = None

    def __init__(self, probe: Probe, dtype: np.dtype[Any]) -> None:
        self._probe, self._dtype, self.scene = probe, dtype, probe.x.shape
        self.kernel = probe.kernel
        self.frame = Frame(self.scene[1:], np.ones((1, 1)), "reflect")
        flat = self.apply(np.ones(self.scene, dtype))
        energies = plane_dot(flat, flat), plane_dot(probe.y, probe.y) / np.mean(probe.x**2)
        self.gain = math.sqrt(max(energies) / np.count_nonzero(probe.y))
        #: Whether a flat scene gives any data.
        self.keeps_mean = energies[0] > 1e-8 * energies[1]
        self.column_norm = math.sqrt(energies[1] / probe.x.size)
        self.keeps_sign = bool(self.apply(probe.x.clip(0) ** 8).min() >= -1e-3 * self.gain)

        # For white noise y, the mean square of Aᵀ y is the diagonal of AᵀA in any basis.
        noise = np.random.default_rng(0).standard_normal((2, *flat.shape), dtype)
        power = sum((self.frame.forward(self.apply_adjoint(y)) ** 2).mean(0) for y in noise) / 2
        self._power = scipy.ndimage.uniform_filter(power, 5).clip(1e-6 * self.column_norm**2)[None]
        self._power[0, 0, 0] = max(self._power[0, 0, 0], energies[0] / probe.x.size)

        self.gives_pictures = bool(self.kernel or self._is_local()) and self._keeps_smooth()

    def apply(self, x: Array) -> Array:
        return self._probe.apply(x)

    def apply_adjoint(self, y: Array) -> Array:
        return self._probe.apply_adjoint(y)

    def power(self, axes: Array) -> Array:
        return self._power

    def guess(self, b: Array) -> Array:
        return np.zeros(self.scene, b.dtype)

    def completed(self) -> tuple["Opaque", Shape]:
        return self, (0, 0)

    def tile(self, rows: slice, columns: slice) -> Convolution:
        kernel: Any = self._probe.kernel_near(rows, columns) or self.kernel
        shape = self.scene[0], rows.stop - rows.start, columns.stop - columns.start
        return Convolution(kernel, "unknown", shape, self._dtype)

    def _is_local(self) -> bool:
        """Tell whether a datum sees only a neighbourhood, as a pixel does and a ray does not."""
        impulse, seen = np.zeros_like(self._probe.y), np.flatnonzero(self._probe.seen[0])
        impulse.flat[seen[len(seen) * 5 // 11 :][:1]] = 1
        row = np.square(self.apply_adjoint(impulse)).sum(axis=0)
        masses = row.sum(axis=1), row.sum(axis=0)
        return all(np.count_nonzero(mass > 0.01 * mass.max()) < len(mass) / 2 for mass in masses)

    def _keeps_smooth(self) -> bool:
        y = self.apply(scipy.ndimage.gaussian_filter(self._probe.x, (0, 4, 4)))
        return min(y.shape[1:]) > 1 and all(
            np.mean(np.diff(y, axis=axis) ** 2) < 2 * _ROUGHEST * y.var() for axis in (1, 2)
        )
