"""A blur, and then the mean of each block, as a forward model."""

import copy
import functools
from typing import Any

import numpy as np

from ..._typing import Array, Shape
from ...operators._downsample import block_means, repeated
from .aliasing import Aliasing
from .convolution import Convolution
from .kernel import Kernel, trimmed
from .varying import VaryingConvolution


class Downsampled:
    """The `ForwardModel` of data of this `shape` from a scene that is `factor` times finer.

    The `blur`, a kernel or a grid of them, lies on the fine grid.
    """

    is_diagonal, gives_pictures = False, True

    def __init__(
        self, blur: Kernel | Array, boundary: str, shape: Shape, dtype: np.dtype[Any], factor: int
    ) -> None:
        self.boundary, self._dtype, self._factor = boundary, dtype, factor
        self._block, fine = (1, factor, factor), (shape[0], factor * shape[1], factor * shape[2])
        self._fine = model = (
            Convolution(blur, boundary, fine, dtype, factor)
            if isinstance(blur, Kernel)
            else VaryingConvolution(blur, boundary, fine, dtype)
        )
        self.scene, self.window, self.frame = model.scene, model.window, model.frame
        self.psf, self.psfs = model.psf, model.psfs
        self.gain, self.keeps_sign = model.gain, model.keeps_sign
        self.kernel: Any = _binned(model.kernel, factor)
        self.column_norm = min(model.column_norm, self.gain / factor) / factor

    @functools.cached_property
    def aliasing(self) -> Aliasing | None:
        """The model on spectra, if one convolution serves all channels."""
        model: Any = self._fine
        if not model.is_diagonal or len(model.transfer) > 1:
            return None
        return Aliasing(self.frame, model.transfer[0], self._factor)

    def apply(self, x: Array) -> Array:
        return block_means(x if self._is_sharp else self._fine.apply(x), self._block)

    def apply_adjoint(self, y: Array) -> Array:
        x = repeated(y / self._factor**2, self._block)
        return x if self._is_sharp else self._fine.apply_adjoint(x)

    def power(self, axes: Array) -> Array:
        down, across = (
            np.square(np.sinc(self._factor * cycles) / np.sinc(cycles)).astype(self._dtype)
            for cycles in (angles / (2 * np.pi) for angles in self.frame.frequencies())
        )
        return self._fine.power(axes) * (down[:, None] * across / self._factor**2)

    def guess(self, b: Array) -> Array:
        return self._fine.guess(repeated(b, self._block))

    def completed(self) -> tuple["Downsampled", Shape]:
        model = copy.copy(self)
        model._fine, rims = self._fine.completed(self._factor)  # noqa: SLF001
        return model, rims

    def tile(self, rows: slice, columns: slice) -> "Downsampled":
        fine = (slice(self._factor * s.start, self._factor * s.stop) for s in (rows, columns))
        shape = self.scene[0], rows.stop - rows.start, columns.stop - columns.start
        kernel = self._fine.tile(*fine).kernel
        return Downsampled(kernel, "unknown", shape, self._dtype, self._factor)

    @property
    def _is_sharp(self) -> bool:
        return self.psf is None


def blur_model(
    blur: Kernel | Array, boundary: str, shape: Shape, dtype: np.dtype[Any], factor: int = 1
) -> Convolution | VaryingConvolution | Downsampled:
    """Return the simplest model of a kernel or a grid, on a scene `factor` times finer."""
    if not isinstance(blur, Kernel) and (blur == blur[0, 0]).all():
        weights = blur[0, 0, ..., None]
        blur = Kernel(weights if boundary == "valid" else trimmed(weights))
    if factor > 1:
        return Downsampled(blur, boundary, shape, dtype, factor)
    if isinstance(blur, Kernel):
        return Convolution(blur, boundary, shape, dtype)
    return VaryingConvolution(blur, boundary, shape, dtype)


def _binned(kernel: Kernel, factor: int) -> Kernel:
    """Return the kernel by which the data are blurred, against the block means of the scene."""

    def shares(k: int) -> Array:
        reach = -(-(k // 2) // factor)
        offsets = (np.arange(k) - k // 2) / factor - np.arange(-reach, reach + 1)[:, None]
        return np.maximum(1 - np.abs(offsets), 0)

    down, across = map(shares, kernel.weights.shape[:2])
    return Kernel(np.moveaxis(down @ np.moveaxis(kernel.weights, -1, 0) @ across.T, 0, -1))
