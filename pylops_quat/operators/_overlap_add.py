"""A grid of kernels, applied to planes by overlap-add FFTs.

The planes are cut into blocks that each lie between four kernels. A block is transformed once for
each, under that kernel's weight, and the sum of the four products is transformed back. The weights
are separable, so two transforms of the rows serve all four.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from .. import _checks as checks
from .._runtime.threads import each
from .._typing import Array, Shape
from ._borders import folded, source_of
from ._spectra import FourierGrid

# A transform has at most this length, or four times the kernel's. Longer ones leave the cache.
_LONGEST = 160

# Blocks are transformed together, up to this many entries, so that the calls cost little.
_BATCH = 2**15


def checked_grid(psfs: Any, name: str, size: Shape, dtype: Any = None) -> Array:
    """Return a copy of a grid of kernels for a picture of this `size`."""
    grid = checks.real_array(psfs, name, dtype, finite=False)
    if grid.ndim != 4 or not grid.size:
        raise ValueError(
            f"{name} has shape {grid.shape}, but a grid of kernels needs (rows, columns, h, w)"
            + (", none of them zero" if grid.ndim == 4 else "")
            + ("; for one kernel use QBlur" if grid.ndim == 2 else "")
        )
    if grid.shape[0] > size[0] or grid.shape[1] > size[1]:
        raise ValueError(
            "{} is a grid of {}×{} kernels, but the picture has only {}×{} pixels; its axes are "
            "(rows, columns, h, w)".format(name, *grid.shape[:2], *size)
        )
    require_of_each(np.isfinite(grid).all(axis=(2, 3)), name, "contains NaN or infinity")
    require_of_each(grid.any(axis=(2, 3)), name, "is all zero, so nothing would remain there")
    return grid.copy()


def require_of_each(is_sound: Any, name: str, fault: str) -> None:
    """Name the first kernel of a grid that has a `fault`."""
    if not is_sound.all():
        raise ValueError("the kernel {}[{}, {}] {}".format(name, *np.argwhere(~is_sound)[0], fault))


def hat_weights(pixels: Array, n: int, count: int) -> Array:
    """Return ``(count, pixels)``: the weights of kernels from the first of `n` pixels to the last.

    Beyond either end the nearest kernel holds.
    """
    place = np.clip(pixels / max(n - 1, 1), 0, 1) * (count - 1)
    return np.maximum(1 - np.abs(place - np.arange(count)[:, None]), 0)


class _Axis:
    """The blocks along an axis of `n` pixels, for `count` kernels of length `k`.

    Attributes
    ----------
    sources : ndarray
        The pixel that each line of the padded input repeats.
    inside, window : slice
        The input among the padded lines, and the output among those of the full convolution.
    length : int
        That of a transform.
    starts, stops : ndarray, shape (blocks,)
        The padded lines of each block.
    nodes : ndarray, shape (1 or 2, blocks)
        The kernels on either side of each block.
    weights : ndarray, shape (1 or 2, blocks, length)
        Their weights, which are zero beyond the block.
    """

    def __init__(self, n: int, count: int, k: int, boundary: str, overhang: int) -> None:
        before, after = ((k - 1) // 2, k // 2) if boundary in ("reflect", "wrap") else (0, 0)
        self.sources = source_of(np.arange(-before, n + after), n, boundary)
        self.inside = slice(before, before + n)
        first, stop = (k // 2, k // 2 + n) if boundary == "zero" else (k - 1, len(self.sources))
        self.window = slice(first - overhang, stop + overhang)
        rim = (k - 1) * (boundary == "unknown")
        hats = hat_weights(self.sources - rim // 2, n - rim, count)
        cells = np.minimum((hats > 0).argmax(axis=0), max(count - 2, 0))
        edges = np.r_[0, np.flatnonzero(np.diff(cells)) + 1, len(cells)]
        self.length = _best_length(np.diff(edges), k)
        step = self.length - k + 1
        self.starts = np.concatenate([np.arange(*run, step) for run in itertools.pairwise(edges)])
        self.stops = np.r_[self.starts[1:], len(cells)]
        self.nodes = cells[self.starts] + np.arange(min(count, 2))[:, None]
        self.weights = np.zeros((*self.nodes.shape, self.length))
        for block, (start, stop) in enumerate(zip(self.starts, self.stops, strict=True)):
            self.weights[:, block, : stop - start] = hats[self.nodes[:, block], start:stop]

    @property
    def reach(self) -> int:
        """The number of lines that the transforms cover."""
        return int(self.starts[-1]) + self.length

    def overlap(self, block: int) -> tuple[slice, slice]:
        """Return the lines that a block's transform shares with the output, counted in each."""
        offset, size = self.starts[block] - self.window.start, self.window.stop - self.window.start
        first, stop = np.clip([offset, offset + self.length], 0, size)
        return slice(first - offset, stop - offset), slice(first, stop)


def _best_length(runs: Array, k: int) -> int:
    """Return the length of transform that covers these `runs` of lines at the least cost."""
    longest = max(min(runs.max() + k - 1, max(_LONGEST, 4 * k)), 2)
    lengths = sorted({scipy.fft.next_fast_len(n, True) for n in range(max(k, 2), longest + 1)})
    return min(lengths, key=lambda n: np.ceil(runs / (n - k + 1)).sum() * n * (4 + math.log2(n)))


class OverlapAdd:
    """The sum over a grid of `psfs` of each one's convolution with the input times its hat weight.

    The input is planes of this `size`. The border "unknown" is as "valid", but the grid spans the
    output and not the input. Either may keep an `overhang`: so many more lines of the full
    convolution on each side.
    """

    def __init__(self, psfs: Array, size: Shape, boundary: str, overhang: Shape = (0, 0)) -> None:
        self._psfs, self._boundary = psfs, boundary
        self._down, self._across = (
            _Axis(size[a], psfs.shape[a], psfs.shape[2 + a], boundary, overhang[a]) for a in (0, 1)
        )
        self._rows = FourierGrid((self._across.length,))
        self._transfers: dict[np.dtype[Any], Array] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_transfers": {}}

    def apply(self, x: Array) -> Array:
        """Return the blurred planes."""
        axes = down, across = self._down, self._across
        y = np.zeros((len(x), *(axis.window.stop - axis.window.start for axis in axes)), x.dtype)
        for block, strip in enumerate(self._each_strip(self._spread, x)):
            lines, rows = down.overlap(block)
            y[:, rows] += strip[:, lines, across.window]
        return y

    def apply_adjoint(self, y: Array) -> Array:
        """Return the adjoint's product."""
        down, across = self._down, self._across
        x = np.empty((len(y), len(down.sources), len(across.sources)), y.dtype)
        self._each_strip(self._gather, y, x)
        if self._boundary in ("reflect", "wrap"):
            return folded(x, (down.inside, across.inside), self._boundary)
        return x

    def _each_strip(self, function: Callable[..., Any], planes: Array, *args: Any) -> list[Any]:
        if planes.dtype not in self._transfers:
            grid = FourierGrid((self._down.length, self._across.length))
            self._transfers[planes.dtype] = grid.transfer(
                self._psfs.astype(planes.dtype), centred=False
            )
        return each(lambda block: function(block, planes, *args), range(len(self._down.starts)))

    def _batches(self, block: int, planes: Array) -> Iterator[tuple[slice, Array, Array]]:
        """Yield some blocks of a strip, their weights across, and their transfer functions.

        Arrays have the axes (kernel down, kernel across, channel, block, row, column).
        """
        down, across = self._down, self._across
        count = max(_BATCH // (len(planes) * down.length * across.length), 1)
        weights = across.weights.astype(planes.dtype)[:, None, :, None]
        transfers, above = self._transfers[planes.dtype], down.nodes[:, block, None, None, None]
        for first in range(0, len(across.starts), count):
            batch = slice(first, first + count)
            yield batch, weights[:, :, batch], transfers[above, across.nodes[:, None, batch]]

    def _spread(self, block: int, x: Array) -> Array:
        """Return the full convolution of one strip of blocks."""
        down, across = self._down, self._across
        sources = down.sources[down.starts[block] : down.stops[block]]
        strip = np.zeros((len(x), len(sources), across.reach), x.dtype)
        strip[..., across.inside] = x[:, sources]
        margins = np.r_[: across.inside.start, across.inside.stop : len(across.sources)]
        strip[..., margins] = strip[..., across.inside.start + across.sources[margins]]
        blocks = sliding_window_view(strip, across.length, axis=-1).swapaxes(1, 2)
        hats = down.weights[:, block, None, None, None, : len(sources), None].astype(x.dtype)
        result = np.zeros((len(x), down.length, across.reach), x.dtype)
        for batch, weights, transfers in self._batches(block, x):
            lines = self._rows.forward(weights * blocks[:, across.starts[batch]]).view(x.dtype)
            spectra = np.empty((len(hats), *lines.shape[:3], down.length, lines.shape[-1]), x.dtype)
            np.multiply(hats, lines, out=spectra[..., : len(sources), :])
            spectra[..., len(sources) :, :] = 0
            spectra = scipy.fft.fft(spectra.view(transfers.dtype), axis=-2, overwrite_x=True)
            spectra *= transfers
            total = scipy.fft.ifft(spectra.sum(axis=(0, 1)), axis=-2, overwrite_x=True)
            pieces = self._rows.inverse(total, overwrite=True).swapaxes(0, 1)
            for start, piece in zip(across.starts[batch], pieces, strict=True):
                result[..., start : start + across.length] += piece
        return result

    def _gather(self, block: int, y: Array, x: Array) -> None:
        """Write one strip of the adjoint's product, before any folding, into `x`."""
        down, across = self._down, self._across
        strip = np.zeros((len(y), down.length, across.reach), y.dtype)
        lines, rows = down.overlap(block)
        strip[:, lines, across.window] = y[:, rows]
        blocks = sliding_window_view(strip, across.length, axis=-1).swapaxes(1, 2)
        result = x[:, down.starts[block] : down.stops[block]]
        height = result.shape[1]
        hats = down.weights[:, block, None, None, None, :height, None].astype(y.dtype)
        for batch, weights, transfers in self._batches(block, y):
            starts, stops = across.starts[batch], across.stops[batch]
            total = scipy.fft.fft(self._rows.forward(blocks[:, starts]), axis=-2, overwrite_x=True)
            spectra = np.conjugate(transfers, out=transfers) * total
            spectra = scipy.fft.ifft(spectra, axis=-2, overwrite_x=True).view(y.dtype)
            mixed = np.multiply(hats, spectra[..., :height, :], order="C").sum(axis=0)
            pieces = self._rows.inverse(mixed.view(total.dtype), overwrite=True)
            pieces *= weights
            for start, stop, piece in zip(starts, stops, pieces.sum(0).swapaxes(0, 1), strict=True):
                result[..., start:stop] = piece[..., : stop - start]
