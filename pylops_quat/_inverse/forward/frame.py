"""The grid on which a transform makes both the blur and the differences diagonal."""

import copy
import math
from typing import Any

import numpy as np
import scipy.fft

from ..._typing import Array, Shape
from ...operators._borders import folded
from ...operators._spectra import FourierGrid, workers

_COSINES: dict[str, Any] = {"axes": (-2, -1), "norm": "ortho", "overwrite_x": True}

_PADDING: dict[str, Any] = {
    "unknown": "edge",
    "reflect": "symmetric",
    "wrap": "wrap",
    "zero": "constant",
}


class Frame:
    """A picture with the margins that its boundary needs.

    The cosine transform serves a mirrored border if the kernel is symmetric too, and the Fourier
    transform serves a periodic one. Any other border becomes a margin of a periodic frame.
    A model that supplies its own border needs no `ties` between that margin and the picture. For
    one that downsamples, the frame is periodic and holds whole blocks of side `factor`.

    Attributes
    ----------
    shape : tuple of int
        Rows and columns of the frame.
    window : tuple
        The index of the picture in an array of the frame's planes.
    scene : tuple of slice
        The rows and columns that are unknowns of the model.
    periodic : bool
        Whether the transform is Fourier's.
    tied : bool
        Whether the margins must follow from the picture, as zeros or as its mirror image.
    """

    def __init__(
        self, size: Shape, kernel: Array, boundary: str, factor: int = 1, *, ties: bool = True
    ) -> None:
        sides = kernel.shape[-2:]
        self.boundary = boundary if sides != (1, 1) else "reflect" if factor == 1 else "unknown"
        self.periodic = not (self.boundary == "reflect" and factor == 1 and _is_symmetric(kernel))
        self.padded = self.periodic and self.boundary != "wrap"
        self.tied = ties and self.padded and self.boundary != "unknown"
        reach = [n + (k - 1) * self.padded for n, k in zip(size, sides, strict=True)]
        before = [(k - 1) // 2 * self.padded for k in sides]
        fast = (factor * scipy.fft.next_fast_len(-(-n // factor), True) for n in reach)
        inside = tuple(slice(a, a + n) for a, n in zip(before, size, strict=True))
        self._place(tuple(fast if self.padded else reach), inside)
        if self.boundary == "unknown":
            self.scene = tuple(slice(0, n) for n in reach)

    def _place(self, shape: Shape, inside: tuple[slice, ...]) -> None:
        self.shape, self._grid, self.scene = shape, FourierGrid(shape), inside
        self.window: tuple[Any, ...] = (..., *inside)
        self._margins = [(s.start, n - s.stop) for s, n in zip(inside, shape, strict=True)]

    def coarser(self, factor: int) -> "Frame":
        """Return the frame of the blocks of this side that tile the picture."""
        frame = copy.copy(self)
        inside = tuple(slice(s.start // factor, s.stop // factor) for s in self.window[1:])
        frame._place(tuple(n // factor for n in self.shape), inside)  # noqa: SLF001
        return frame

    def extend(self, planes: Array, mode: Any = None) -> Array:
        """Return planes of the picture's size on the frame, continued as the boundary suggests."""
        widths = [(0, 0)] * (planes.ndim - 2) + self._margins
        return np.pad(planes, widths, mode or _PADDING[self.boundary])

    def embed(self, planes: Array, place: tuple[slice, ...]) -> Array:
        """Return a frame of zeros with `planes` in this `place`."""
        framed = np.zeros((len(planes), *self.shape), planes.dtype)
        framed[:, *place] = planes
        return framed

    def clear_margins(self, planes: Array) -> None:
        """Set all that lies outside the picture to zero."""
        _, rows, columns = self.window
        planes[:, : rows.start] = planes[:, rows.stop :] = 0
        planes[..., : columns.start] = planes[..., columns.stop :] = 0

    def fold(self, planes: Array, *, mean: bool = False) -> Array:
        """Return the sum of the entries that repeat each pixel, the adjoint of a tied `extend`."""
        if self.boundary == "zero":
            return planes[self.window]
        return folded(planes, self.scene, self.boundary, mean=mean)

    def tie(self, planes: Array) -> Array:
        """Return the nearest planes whose margins follow from the picture."""
        return self.extend(self.fold(planes, mean=True))

    def penalised(self, dtype: np.dtype[Any]) -> tuple[Array, Array]:
        """Return ones for the rows and the columns whose horizontal, vertical differences count."""
        rows, columns = (np.zeros((2, n), dtype) for n in self.shape)
        rows[:, self.scene[0]] = columns[:, self.scene[1]] = 1
        rows[1, self.scene[0].stop - 1] = columns[0, self.scene[1].stop - 1] = 0
        return rows, columns

    def forward(self, planes: Array) -> Array:
        """Return the transform of `planes`, which it may overwrite."""
        if self.periodic:
            return self._grid.forward(planes)
        return scipy.fft.dctn(planes, workers=workers(planes), **_COSINES)

    def inverse(self, spectra: Array) -> Array:
        """Undo `forward`. `spectra` may be overwritten."""
        if self.periodic:
            return self._grid.inverse(spectra, overwrite=True)
        return scipy.fft.idctn(spectra, workers=workers(spectra), **_COSINES)

    def frequencies(self) -> list[Array]:
        """Return the angular frequency of each row and each column of a spectrum."""
        if self.periodic:
            return [2 * np.pi * cycles for cycles in self._grid.frequencies()]
        return [np.pi * np.arange(n) / n for n in self.shape]

    def counts(self, dtype: np.dtype[Any]) -> Array:
        """Return the weight of each column of a spectrum in Parseval's identity."""
        angles = self.frequencies()[1]
        counts = (1 + ((angles > 0) & (angles < np.pi - 1e-12))) / math.prod(self.shape)
        return counts.astype(dtype) if self.periodic else np.ones(len(angles), dtype)

    def dot(self, a: Array, b: Array) -> float:
        """Return the inner product of the planes that have these spectra."""
        counts = self.counts(a.real.dtype)
        a, b = (np.ascontiguousarray(spectra).view(counts.dtype) for spectra in (a, b))
        columns = np.einsum("cij,cij->j", a, b).reshape(len(counts), -1)
        return float(counts @ columns.sum(axis=1, dtype=np.float64))

    def transfer(self, kernel: Array, dtype: np.dtype[Any]) -> Array:
        """Return the factor by which convolution with each plane of `kernel` scales a spectrum."""
        if self.periodic:
            return self._grid.transfer(kernel.astype(dtype))
        down, across = (
            np.cos(np.outer(angles, np.arange(k) - k // 2))
            for angles, k in zip(self.frequencies(), kernel.shape[-2:], strict=True)
        )
        return (down @ kernel).astype(dtype) @ across.T.astype(dtype)


def _is_symmetric(kernel: Array) -> bool:
    """Tell whether `kernel` is its own mirror image about its centre, along each axis."""
    odd = np.pad(kernel, [(0, 0)] * (kernel.ndim - 2) + [(0, 1 - k % 2) for k in kernel.shape[-2:]])
    slack = 1e-12 * np.abs(kernel).max()
    return all(np.abs(odd - np.flip(odd, axis)).max() <= slack for axis in (-2, -1))
