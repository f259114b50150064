"""The scalars, masks and convolutions in an operator, found from how it acts.

A row of a convolution is its kernel, and one product with white noise tells whether that kernel
gives all the other rows. So it does not matter how the operator was composed, or who wrote it.
"""

import functools
from typing import Any

import numpy as np

from ..._typing import Array, Shape
from ..planes import Map, plane_dot
from .convolution import Convolution
from .downsampled import blur_model
from .kernel import Kernel, trimmed
from .model import ForwardModel

# Errors relative to the largest datum: that of single precision, and that of a mere resemblance.
_EXACT, _ALIKE = 1e-5, 0.15

# A resemblance is judged on the data within so many pixels of the row that gave the kernel.
_NEARBY = 4


class Probe:
    """A linear map on planes of shape `scene`, and its product `y` with white noise `x`.

    Attributes
    ----------
    seen : ndarray of bool
        The data that depend on the scene. A mask leaves the others at zero.
    """

    def __init__(self, apply: Map, apply_adjoint: Map, scene: Shape) -> None:
        self.apply, self.apply_adjoint = apply, apply_adjoint
        self.x = np.random.default_rng(0).random(scene, np.float32) - 0.5
        self.x += np.copysign(0.5, self.x)
        with np.errstate(over="ignore"):
            self.y = apply(self.x)
        if not 1e-9 < np.abs(self.y).max() < 1e9:  # Single precision could not hold the squares.
            self.x = self.x.astype(np.float64)
            self.y = apply(self.x)
        self.seen = self.y != 0
        self._margins = np.subtract(scene, self.y.shape)[1:]

    @functools.cached_property
    def kernel(self) -> Kernel | None:
        """That of the convolution which the map resembles near its centre."""
        return self.kernel_near(*(slice(0, n) for n in self.y.shape[1:]))

    def multiple_of(
        self, blur: Kernel | Array, boundary: str, factor: int, dtype: np.dtype[Any]
    ) -> ForwardModel | None:
        """Return the multiple of this `blur_model` that the map is where `seen`, if any."""
        model = blur_model(blur, boundary, self.y.shape, dtype, factor)
        if model.scene != self.x.shape or len(model.kernel.matrix) > len(self.x):
            return None
        y = model.apply(self.x) * self.seen
        # Rounded, so that the kernels of a plain operator come back as they were.
        ratio = float(f"{plane_dot(y, self.y) / (plane_dot(y, y) or 1):.6g}")
        if not self._matches(ratio * y, np.s_[:], _EXACT) or not model.kernel.keeps_mean:
            return None
        blur = Kernel(ratio * blur.weights) if isinstance(blur, Kernel) else ratio * blur
        return blur_model(blur, boundary, self.y.shape, dtype, factor)

    def convolution(self, dtype: np.dtype[Any]) -> Convolution | None:
        """Return the convolution that the map is wherever data are `seen`, if there is one."""
        borders = ["valid"] if self._margins.any() else ["reflect", "wrap", "zero"]
        for border in borders if self.kernel else ():
            assert self.kernel
            model = Convolution(self.kernel, border, self.y.shape, dtype)
            if self._matches(model.apply(self.x), np.s_[:], _EXACT):
                return model
        return None

    def kernel_near(self, rows: slice, columns: slice) -> Kernel | None:
        """Return the kernel that the map resembles in the middle of this part of its data."""
        if len(self.x) != len(self.y) or self._margins.min() < 0:
            return None
        seen = self.seen[:, rows, columns].all(axis=0)
        down, across = (np.abs(np.arange(n, dtype=np.float32) - n // 2) for n in seen.shape)
        nearest = np.where(seen, np.maximum(down[:, None], across), np.inf).argmin()
        at = np.add(np.unravel_index(nearest, seen.shape), (rows.start, columns.start))
        weights = self._rows(at, np.ones(len(self.y)))
        if (kernel := self._confirmed(weights, at)) or len(self.y) == 1:
            return kernel
        # A quaternion kernel a + b i + c j + d k mixes the channels by [a -d c; d a -b; -c b a].
        red, green = (np.moveaxis(self._rows(at, colour), -1, 0) for colour in np.eye(3)[:2])
        return self._confirmed(np.dstack([red[0], -green[2], red[2], green[0]]), at)

    def _rows(self, at: Array, colour: Array) -> Array:
        """Return the sum of the rows of one pixel, weighted by `colour`, as a kernel a channel."""
        impulse = np.zeros(self.y.shape)
        impulse[:, *at] = colour
        row = np.moveaxis(self.apply_adjoint(impulse), 0, -1)
        reach = np.minimum(at, np.subtract(row.shape[:2], at) - 1)
        first, last = (at, at + self._margins) if self._margins.any() else (at - reach, at + reach)
        return row[*map(slice, first, last + 1)][::-1, ::-1]

    def _confirmed(self, weights: Array, at: Array) -> Kernel | None:
        """Return the kernel of these `weights`, if it gives about the data around their pixel."""
        size = np.abs(weights)
        if not size.any():
            return None
        # An FFT leaves rounding errors where the kernel is zero.
        noise = 2 * np.median(size) if np.median(size) < 1e-6 * size.max() else 0
        weights = np.where(size > 30 * noise, weights, 0)
        if np.ptp(weights, axis=-1).max() <= _EXACT * size.max():
            weights = weights[..., :1]
        kernel = Kernel(weights if self._margins.any() else trimmed(weights))
        sides = np.array(kernel.weights.shape[:2])
        start = (self._margins == 0) * (sides // 2)  # The first datum that needs no border.
        first = np.maximum(at - _NEARBY, start)
        stop = np.minimum(at + _NEARBY + 1, self.y.shape[1:] - start)
        x = self.x[:, *map(slice, first - start, stop - start + sides - 1)]
        y = Convolution(kernel, "valid", (len(x), *(stop - first)), x.dtype).apply(x)
        is_alike = self._matches(y, np.s_[:, *map(slice, first, stop)], _ALIKE)
        return kernel if is_alike and kernel.keeps_mean else None

    def _matches(self, y: Array, part: Any, tolerance: float) -> bool:
        error = np.abs(y - self.y[part]).max(where=self.seen[part], initial=0)
        return bool(error <= tolerance * np.abs(self.y[part]).max())
