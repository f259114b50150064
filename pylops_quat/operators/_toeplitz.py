"""Multiplication by a quaternion Toeplitz matrix."""

from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse as sp
from numpy.typing import DTypeLike

from .. import _checks as checks
from .._algebra import from_parts, qconj
from .._limits import require_memory
from .._typing import Array
from . import _fourier as fourier
from ._base import QuaternionOperator
from ._entries import SparseEntries
from ._structure import QuaternionLeaf, Structure


class QToeplitz(QuaternionOperator):
    """Multiplication by a quaternion Toeplitz matrix, by FFT.

    Entry ``(i, j)`` is ``c[i - j]`` on and below the diagonal, and ``r[j - i]`` above it.

    Parameters
    ----------
    c : array_like, shape (m, 4) or (m,)
        The first column: quaternions, or real numbers.
    r : array_like, shape (n, 4) or (n,), optional
        The first row. As in `scipy.linalg.toeplitz`, ``r[0]`` is ignored, and the default is the
        conjugate of `c`, which gives a Hermitian matrix if ``c[0]`` is real.
    dtype : dtype, optional
        float32 or float64. The default follows `c` and `r`.
    name : str, optional
        Name for `pylops.utils.describe`.

    Notes
    -----
    The matrix is a corner of a circulant of order about ``m + n``. Memory is in proportion to that
    order, and a product takes four complex FFTs of that length.

    Examples
    --------
    >>> one, i, j = np.eye(4)[:3]
    >>> T = pq.QToeplitz([one, i, 2 * i], [one, j])
    >>> T.qshape
    (3, 2)
    >>> T.parts[1].toarray()
    array([[0., 0.],
           [1., 0.],
           [2., 1.]])
    """

    def __init__(
        self, c: Any, r: Any = None, *, dtype: DTypeLike | None = None, name: str = "T"
    ) -> None:
        c = checks.numeric_array(c, "c")
        r = None if r is None else checks.numeric_array(r, "r")
        if dtype is None:
            dtype = checks.working_dtype(c.dtype, c.dtype if r is None else r.dtype)
        column = _edge(c, "c", checks.float_dtype(dtype))
        row = qconj(column) if r is None else _edge(r, "r", dtype)
        m, n = len(column), len(row)
        self._diagonals = np.concatenate([row[:0:-1], column])
        padding = scipy.fft.next_fast_len(m + n - 1) - (m + n - 1)
        embedding = np.concatenate([column, np.zeros((padding, 4), dtype), row[:0:-1]])
        self._blocks = fourier.spectrum(embedding)
        super().__init__(n, m, dtype=dtype, name=name)

    @property
    def diagonals(self) -> Array:
        """The ``m + n - 1`` diagonals, read-only. Entry ``(i, j)`` is at ``n - 1 + i - j``."""
        return np.broadcast_to(self._diagonals, self._diagonals.shape)

    def _forward(self, x: Array) -> Array:
        return fourier.multiply(self._blocks, x, self.qshape[:1])

    def _backward(self, y: Array) -> Array:
        return fourier.multiply(self._blocks, y, self.qshape[1:], adjoint=True)

    def _toarray(self) -> Array:
        """Return the entries as a read-only ``(m, n, 4)`` view."""
        windows = np.lib.stride_tricks.sliding_window_view(self._diagonals, self.qshape[1], axis=0)
        return windows[..., ::-1].swapaxes(1, 2)

    def _bands(self) -> tuple[Array, Array, int]:
        """Return the indices and offsets of the non-zero diagonals, and their count of entries."""
        m, n = self.qshape
        used = np.flatnonzero(self._diagonals.any(axis=1))
        offsets = n - 1 - used
        return used, offsets, int(np.sum(np.minimum(m, n - offsets) - np.maximum(0, -offsets)))

    def _entries(self) -> SparseEntries:
        (m, n), (used, offsets, count) = self.qshape, self._bands()
        require_memory(64 * count, f"the matrix of this QToeplitz, with {count:,} entries,")
        # The pattern holds each entry's place in _diagonals, counted from 1 to keep it non-zero.
        bands = np.broadcast_to(used[:, None] + 1, (len(used), n))
        pattern = sp.dia_array((bands, offsets), shape=(m, n)).tocsr()
        pattern.sort_indices()
        return SparseEntries.from_pattern(pattern, self._diagonals[pattern.data - 1])

    def qstructure(self) -> Structure:
        count = self._bands()[2]
        dense = 2 * count >= self.qshape[0] * self.qshape[1]
        return QuaternionLeaf(self._toarray if dense else self._entries, count, dense)


def _edge(value: Array, name: str, dtype: DTypeLike) -> Array:
    """Return the first column or row as quaternions."""
    array = checks.real_array(value, name, dtype)
    array = from_parts(array) if array.ndim == 1 else checks.quaternion_array(array, name)
    if array.ndim != 2 or len(array) == 0:
        raise ValueError(f"{name} has shape {value.shape}, but must be (n, 4) or (n,) with n ≥ 1")
    return array
