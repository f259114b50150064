"""A grid of kernels and a border as a forward model."""

import copy
import functools
from typing import Any

import numpy as np

from ..._typing import Array, Shape
from ...operators._overlap_add import OverlapAdd, hat_weights
from ...operators._spectra import FourierGrid
from .convolution import Convolution
from .frame import Frame
from .kernel import Kernel, trimmed


class VaryingConvolution:
    """The `ForwardModel` of a grid of `psfs`, for data of this `shape` and precision.

    The grid spans the part of the scene that the user gets. Borders are those of `Convolution`.
    """

    is_diagonal, gives_pictures, aliasing = False, True, None

    def __init__(self, psfs: Array, boundary: str, shape: Shape, dtype: np.dtype[Any]) -> None:
        self.psfs, self.boundary, self._shape, self._dtype = psfs, boundary, shape, dtype
        if boundary != "valid":
            parts = trimmed(np.moveaxis(psfs, (2, 3), (0, 1)).reshape(*psfs.shape[2:], -1))
            psfs = np.moveaxis(parts, -1, 0).reshape(*psfs.shape[:2], *parts.shape[:2])
        self._kernels = psfs
        border = "unknown" if boundary == "valid" else boundary
        self.frame = frame = Frame(shape[1:], psfs, border, ties=False)
        self.scene: Shape = shape[0], *(span.stop - span.start for span in frame.scene)
        self.window = frame.window if boundary == "unknown" else (...,)
        self._product = OverlapAdd(psfs, self.scene[1:], boundary)
        whole = [slice(0, n) for n in shape[1:]]
        self.psf = self._between(self.psfs, *whole)
        self.kernel: Any = self._kernel_near(*whole)
        self.gain = float(np.abs(psfs).sum(axis=(2, 3)).max())
        self.column_norm = float(np.sqrt(np.square(psfs).sum(axis=(2, 3)).mean()))
        self.keeps_sign = bool((psfs.sum(axis=(2, 3)) >= 0).all())

    def apply(self, x: Array) -> Array:
        return self._product.apply(x)

    def apply_adjoint(self, y: Array) -> Array:
        return self._product.apply_adjoint(y)

    def power(self, axes: Array) -> Array:
        return self._mean_power

    def guess(self, b: Array) -> Array:
        return self.frame.extend(b)

    def completed(self, factor: int = 1) -> tuple["VaryingConvolution", Shape]:
        if self.boundary not in ("unknown", "valid"):
            return self, (0, 0)
        model, rims = copy.copy(self), [(k - 1) // factor for k in self._kernels.shape[2:]]
        overhang = tuple(factor * rim for rim in rims)
        model._product = OverlapAdd(self._kernels, self.scene[1:], self.boundary, overhang)  # noqa: SLF001
        return model, tuple(rims)

    def tile(self, rows: slice, columns: slice) -> Convolution:
        shape = self.scene[0], rows.stop - rows.start, columns.stop - columns.start
        return Convolution(self._kernel_near(rows, columns), "unknown", shape, self._dtype)

    @functools.cached_property
    def _mean_power(self) -> Array:
        """The mean of the kernels' power spectra, which is that of their mean autocorrelation."""
        grid = FourierGrid(tuple(2 * k - 1 for k in self._kernels.shape[2:]))
        power = np.square(np.abs(grid.forward(self._kernels))).mean(axis=(0, 1))
        autocorrelation = np.fft.fftshift(grid.inverse(power))
        return np.abs(self.frame.transfer(autocorrelation[None], self._dtype))

    def _kernel_near(self, rows: slice, columns: slice) -> Kernel:
        return Kernel(trimmed(self._between(self._kernels, rows, columns)[..., None]))

    def _between(self, psfs: Array, *spans: slice) -> Array:
        """Return the kernel that is interpolated in the middle of a part of the data."""
        rims = (np.array(psfs.shape[2:]) - 1) * (self.boundary == "valid")
        down, across = (
            hat_weights(np.array([span.start + span.stop - 1 + rim]) / 2, n + rim, count)[:, 0]
            for span, n, rim, count in zip(spans, self._shape[1:], rims, psfs.shape, strict=False)
        )
        return np.einsum("i,j,ij...->...", down, across, psfs)
