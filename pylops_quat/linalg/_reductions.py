"""Reductions in which each reflector depends on all the matrix, and so on all those before it.

As in LAPACK, a reflector costs one matrix-vector product, or *sweep*, and updates wait for GEMM.
"""

import math
from typing import NamedTuple

import numpy as np

from .._algebra import qconj
from .._runtime.threads import run
from .._typing import Array
from ._householder import cumulative
from ._product import Adjoint, add_product
from ._triangular import clear_below, diagonal_of
from .loops import householder as loops
from .loops.blocks import SCRATCH

# Rows of the upper triangle that one product updates. It is a multiple of `loops.BAND`.
_STRIP = 192


class Deferred:
    """The matrix ``A - L* R``, whose factors gain a row with each reflector until `flush`.

    Reflector number `h` leaves one entry of its row, which is ``units[h] * moduli[h]``. For a
    column, that is the conjugate of the entry.
    """

    def __init__(self, A: Array) -> None:
        m, n = A.shape[:2]
        # A small matrix would spend more on the factors than on itself.
        self.capacity = SCRATCH if min(m, n) > 600 else SCRATCH // 2 if min(m, n) > 150 else 16
        self.A, self.rank, self._count = A, 0, 0
        self.L, self.R = (np.zeros((self.capacity, size, 4), A.dtype) for size in (m, n))
        self.units, self.moduli = np.empty((2 * min(m, n), 1, 4), A.dtype), np.empty(2 * min(m, n))

    def find_reflector(self, i: int, j: int, *, by_column: bool = False) -> None:
        """Find the reflector of row `i` from column `j` on, or of column `i` from row `j` on."""
        own, other = (self.L, self.R) if by_column else (self.R, self.L)
        self.moduli[self._count] = loops.next_reflector(
            self.A, by_column, own, other, self.rank, i, j, self.units, self._count
        )
        self._count += 1

    def reflect(self, top: int, j: int, *, by_column: bool = False) -> None:
        """Apply that reflector, which starts at `j`, to the rows or columns from `top` on."""
        own, other = (self.L, self.R) if by_column else (self.R, self.L)
        count = other.shape[1] - top
        nbytes = 32 * count * (own.shape[1] - j)
        run(loops.sweep, count, nbytes, self.A, by_column, own, other, self.rank, top, j)
        self.rank += 1

    def reflect_with_column(self, j: int) -> None:
        """Apply the reflector of row `j`, and then find and apply that of column `j` below it."""
        A, t, m = self.A, self.rank, len(self.A) - j - 1

        def piece(start: int, stop: int) -> Array:
            z = np.zeros_like(self.R[:1]) if start else self.R[t + 1 : t + 2]
            loops.double_sweep(A, self.R, self.L, t, j, z, start, stop)
            return z

        for z in run(piece, m, 48 * m * (A.shape[1] - j))[1:]:
            self.R[t + 1] += z[0]
        self.moduli[self._count] = loops.finish_column(
            A, self.L, self.R, t + 1, j + 1, self.units, self._count
        )
        self.rank, self._count = t + 2, self._count + 1

    def reflect_hermitian(self, j: int) -> None:
        """Apply a row's reflector from both sides. Only the upper triangle is read."""
        n, t = len(self.A), self.rank

        def piece(start: int, stop: int) -> Array:
            # A piece takes its share of the triangle's area, and ends between two bands.
            first, last = (n - round(math.sqrt((n - j) * (n - j - at))) for at in (start, stop))
            first, last = (i if i in (j, n) else max(i - i % loops.BAND, j) for i in (first, last))
            y = np.zeros_like(self.L[:1]) if start else self.L[t : t + 1]
            loops.hermitian_sweep(self.A, self.R, self.L, t, j, y, first, last)
            return y[0]

        for y in run(piece, n - j, 32 * (n - j) ** 2)[1:]:
            self.L[t] += y
        loops.symmetrise(self.R, self.L, t, j)
        self.rank += 2

    def update(self, rows: slice, columns: slice) -> None:
        """Subtract ``L* R`` from a block of `A`."""
        L, R = self.L[: self.rank, rows], self.R[: self.rank, columns]
        add_product(self.A[rows, columns], Adjoint(L), R, -1.0)

    def flush(self) -> None:
        """Empty the factors, once every block that is still needed has had its `update`."""
        self.L[: self.rank], self.R[: self.rank], self.rank = 0, 0, 0

    def panels(self, count: int) -> list[slice]:
        """Cut `count` steps, each of two rows of the factors, into runs that fit them."""
        size = self.capacity // 2
        return [slice(first, min(first + size, count)) for first in range(0, count, size)]


class Side(NamedTuple):
    """A unitary matrix ``Q D*``: the `reflectors` of ``Q``, and the diagonal `units` of ``D``.

    The reflectors act on the last entries of a vector, as many as their rows are long.
    """

    reflectors: Array
    units: Array


def tridiagonalise(A: Array) -> tuple[Array, Array, Side]:
    """Return the two real diagonals of ``T``, and ``U``, in ``A = U T U*``. `A` is overwritten."""
    n, matrix = len(A), Deferred(A)
    diagonal = np.empty(n)
    for panel in matrix.panels(n - 1):
        for i in range(panel.start, panel.stop):
            matrix.find_reflector(i, i + 1)
            matrix.reflect_hermitian(i + 1)
        updates = np.einsum("tip,tip->i", matrix.L[:, panel], matrix.R[:, panel])
        diagonal[panel] = diagonal_of(A)[panel, 0] - updates
        A[panel] = matrix.R[: matrix.rank : 2]
        for top in range(panel.stop, n, _STRIP):
            matrix.update(slice(top, top + _STRIP), slice(top, n))
        matrix.flush()
    diagonal[-1] = A[-1, -1, 0]
    return diagonal, matrix.moduli[: n - 1], Side(A[:-1, 1:], cumulative(matrix.units[: n - 1]))


def bidiagonalise(A: Array, vectors: bool) -> tuple[Array, Array, Side, Side]:
    """Return the real diagonal and subdiagonal of ``B``, ``U`` and ``V``, in ``A = U B V*``.

    `A` has no more rows than columns, and is overwritten. ``U`` is kept only for `vectors`.
    """
    m, matrix = len(A), Deferred(A)
    left = np.empty((m * vectors, m, 4), A.dtype)
    for panel in matrix.panels(m):
        for i in range(panel.start, panel.stop):
            matrix.find_reflector(i, i)
            if i + 1 < m:
                matrix.reflect_with_column(i)
        end = 2 * (panel.stop - panel.start)
        A[panel] = matrix.R[:end:2]
        if vectors:
            left[panel] = matrix.L[1:end:2]
        matrix.update(slice(panel.stop, None), slice(panel.stop, None))
        matrix.flush()
    units, moduli = cumulative(matrix.units[: 2 * m - 1]), matrix.moduli[: 2 * m - 1]
    return moduli[::2], moduli[1::2], Side(left[:-1, 1:], units[::2]), Side(A, units[1::2])


def to_hessenberg(A: Array) -> Array:
    """Overwrite `A` with ``Q* A Q``, and return the reflectors of ``Q``."""
    n, matrix = len(A), Deferred(A)
    count = max(n - 2, 0)
    reflectors = np.empty((count, n, 4), A.dtype)
    for panel in matrix.panels(count):
        for i in range(panel.start, panel.stop):
            matrix.find_reflector(i, i + 1, by_column=True)
            reflectors[i] = matrix.R[matrix.rank + 1] = matrix.L[matrix.rank]
            matrix.reflect(i + 1, i + 1, by_column=True)
            matrix.reflect(0, i + 1)
        matrix.update(slice(None), slice(panel.start, None))
        matrix.flush()
    diagonal_of(A, -1)[:count] = qconj(matrix.units[:count, 0]) * matrix.moduli[:count, None]
    clear_below(A, -1)
    return reflectors[:, 1:]


def pivoted_lq(A: Array) -> tuple[Array, Array, Array]:
    """Do as `lq` does, with the longest remaining row first. Return the order of the rows too."""
    m, k, matrix = len(A), min(A.shape[:2]), Deferred(A)
    order, norms = np.arange(m), _row_norms(A)
    computed, limit = norms.copy(), math.sqrt(np.finfo(A.dtype).eps)
    for i in range(k):
        pair = [i, i + int(norms[i:].argmax())]
        for array in A, matrix.L.swapaxes(0, 1), order, norms, computed:
            array[pair] = array[pair[::-1]]
        matrix.find_reflector(i, i)
        A[i, i:], below = matrix.R[matrix.rank, i:], slice(i + 1, None)
        matrix.reflect(i + 1, i)
        matrix.update(below, slice(i, i + 1))
        # Where a norm has mostly cancelled it is computed again (Drmač and Bujanović, 2008).
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            shares = np.square(A[below, i] / norms[below, None]).sum(axis=1)
            norms[below] *= np.sqrt(np.fmax(1 - shares, 0))
            stale = i + 1 + np.flatnonzero(np.square(norms[below] / computed[below]) <= limit)
        if len(stale) or matrix.rank == matrix.capacity:
            matrix.update(below, below)
            matrix.flush()
            norms[stale] = computed[stale] = _row_norms(A[stale, below])
    return matrix.units[:k], matrix.moduli[:k], order


def _row_norms(A: Array) -> Array:
    """Return the norm of each row in float64, without overflow or underflow."""
    rows = A.reshape(len(A), 4 * A.shape[1])
    sizes = np.maximum(rows.max(axis=1, initial=0), -rows.min(axis=1, initial=0))
    rows = rows / np.where(sizes > 0, sizes, 1)[:, None]
    return sizes * np.sqrt(np.einsum("ij,ij->i", rows, rows, dtype=float))
