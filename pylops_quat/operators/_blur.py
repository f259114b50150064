"""Convolution with a real or a quaternion kernel."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from .. import _checks as checks
from .._typing import Array, Shape, Sparse
from ._base import QuaternionOperator
from ._borders import BOUNDARIES, source_of
from ._convolution import cheapest
from ._entries import SparseEntries
from ._structure import QuaternionLeaf, Structure


class QBlur(QuaternionOperator):
    """Convolution of a signal, an image or a volume with a point spread function.

    Parameters
    ----------
    dims : int or tuple of int
        Shape of the input, without the final 4.
    psf : array_like
        The point spread function, or convolution kernel. It may have any size, and is not
        normalised. A real kernel has one axis for each of `dims`, and blurs the four parts alike.
        A quaternion kernel has a further axis of length 4. It multiplies from the left, and so
        mixes the parts.
    boundary : {"reflect", "wrap", "zero", "valid"}, optional
        What lies beyond the edge: the mirror image (``c b a | a b c``), the opposite side, or
        zeros. "valid" makes no assumption: along each axis it keeps only the ``n - k + 1`` outputs
        for which the kernel lies inside the input.
    dtype : dtype, optional
        float32 or float64. The default follows `psf`.
    name : str, optional
        Name for `pylops.utils.describe`.

    Attributes
    ----------
    psf : ndarray
        A read-only copy of the point spread function.
    boundary : str
        As given.

    Notes
    -----
    Along an axis where the kernel has ``k`` entries, ``y[i] = sum(psf[j] x[i + k // 2 - j])``, as
    in `scipy.ndimage.convolve`. The sum is formed directly, one axis at a time or by FFT,
    whichever is estimated to cost least. The adjoint is exact for every boundary.

    Examples
    --------
    >>> x = pq.from_parts([0, 0, 4, 8])
    >>> (pq.QBlur(4, [0.25, 0.5, 0.25]) @ x)[:, 0]
    array([0., 1., 4., 7.])
    >>> pq.QBlur((30, 40), np.ones((5, 5)) / 25, "valid").dimsd
    (26, 36, 4)
    """

    def __init__(
        self,
        dims: int | Shape,
        psf: Any,
        boundary: str = "reflect",
        *,
        dtype: DTypeLike | None = None,
        name: str = "B",
    ) -> None:
        dims = checks.shape(dims, "dims")
        self.boundary = checks.choice(boundary, "boundary", BOUNDARIES)
        self.psf = _checked_kernel(psf, dims, dtype)
        kernel = self.psf.reshape(*self.psf.shape[: len(dims)], -1)
        if boundary != "valid":
            kernel, dimsd = _shortened(kernel, dims, boundary), dims
        else:
            dimsd = tuple(n - k + 1 for n, k in zip(dims, kernel.shape, strict=False))
            if min(dimsd) < 1:
                raise ValueError(
                    f"psf has shape {self.psf.shape}, which does not fit inside dims {dims}, "
                    "so boundary='valid' leaves no output; choose another boundary"
                )
        super().__init__(dims, dimsd, dtype=kernel.dtype, name=name)
        self._kernel = kernel

        # The input is padded into a frame and convolved there. The output is a window of the frame.
        sizes = kernel.shape[:-1]
        before = [0 if boundary == "valid" else (k - 1) // 2 for k in sizes]
        self._inside = tuple(slice(a, a + n) for a, n in zip(before, dims, strict=True))
        self._window = tuple(slice(k - 1, k - 1 + m) for k, m in zip(sizes, dimsd, strict=True))
        self._sources = [
            source_of(np.arange(window.stop) - a, n, boundary)
            for window, a, n in zip(self._window, before, dims, strict=True)
        ]
        self._convolve = cheapest(kernel, tuple(map(len, self._sources)))

    def _forward(self, x: Array) -> Array:
        frame = self._frame(x, self._inside)
        for margin, source in self._margins():
            frame[margin] = frame[source]
        return np.ascontiguousarray(self._convolve(frame, adjoint=False)[self._window])

    def _backward(self, y: Array) -> Array:
        frame = self._convolve(self._frame(y, self._window), adjoint=True)
        for margin, source in reversed(list(self._margins())):
            frame[source] += frame[margin]
        return np.ascontiguousarray(frame[self._inside])

    def _frame(self, x: Array, place: tuple[slice, ...]) -> Array:
        frame = np.empty((*self._convolve.shape, 4), x.dtype)
        frame[place] = x
        for axis, span in enumerate(place):
            frame[(*place[:axis], slice(span.start))] = 0
            frame[(*place[:axis], slice(span.stop, None))] = 0
        return frame

    def _margins(self) -> Iterator[tuple[Any, Any]]:
        """Yield the index of each margin of the frame, and of the entries that it repeats."""
        if self.boundary in ("reflect", "wrap"):
            for axis, (inside, sources) in enumerate(zip(self._inside, self._sources, strict=True)):
                leading = (slice(None),) * axis
                for margin in slice(inside.start), slice(inside.stop, len(sources)):
                    # No margin is longer than the input, so none repeats an entry twice.
                    yield (*leading, margin), (*leading, inside.start + sources[margin])

    def _part(self, weights: Array) -> Sparse:
        """Return the matrix of one real part of the kernel."""
        taps = np.nonzero(weights)
        rows = np.arange(self.qshape[0])[:, None]
        columns, outside = np.zeros((len(rows), len(taps[0])), np.intp), np.False_
        for n, at, tap, window, sources in zip(
            self.dims, np.unravel_index(rows, self.dimsd[:-1]), taps, self._window, self._sources,
            strict=False,
        ):  # fmt: skip
            source = sources[window.start + at - tap]
            columns, outside = columns * n + source, outside | (source < 0)
        rows, values = (np.broadcast_to(a, columns.shape)[~outside] for a in (rows, weights[taps]))
        return sp.coo_array((values, (rows, columns[~outside])), self.qshape).tocsr()

    def _entries(self) -> SparseEntries:
        parts = [self._part(weights) for weights in np.moveaxis(self._kernel, -1, 0)]
        return SparseEntries.from_parts(parts, self.dtype)

    def qstructure(self) -> Structure:
        taps = np.count_nonzero(self._kernel.any(axis=-1))
        return QuaternionLeaf(self._entries, int(taps) * self.qshape[0])


def _checked_kernel(psf: Any, dims: Shape, dtype: DTypeLike | None) -> Array:
    kernel = checks.real_array(psf, "psf", None if dtype is None else checks.float_dtype(dtype))
    if kernel.ndim < len(dims) or kernel.shape[len(dims) :] not in ((), (4,)):
        raise ValueError(
            f"psf has shape {kernel.shape}, but dims {dims} needs a {len(dims)}-D kernel, with one "
            "more axis of length 4 if it holds quaternions"
            + ("; dims leaves out the final 4" if dims[-1] == 4 else "")
        )
    if not kernel.any():
        raise ValueError("psf is empty or all zero, so nothing of the input would remain")
    kernel = kernel.copy()
    kernel.flags.writeable = False
    return kernel


def _shortened(kernel: Array, dims: Shape, boundary: str) -> Array:
    """Return an equivalent kernel that is at most twice as long as the input."""
    for axis, n in enumerate(dims):
        if (k := kernel.shape[axis]) > 2 * n:
            lines = np.moveaxis(kernel, axis, 0)
            if boundary == "zero":
                short = lines[k // 2 - n : k // 2 + n]
            else:  # Both other extensions repeat after 2 n entries.
                short = np.zeros_like(lines[: 2 * n])
                np.add.at(short, (np.arange(k) - k // 2 + n) % (2 * n), lines)
            kernel = np.moveaxis(short, 0, axis)
    return kernel
