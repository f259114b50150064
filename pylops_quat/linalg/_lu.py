"""The LU factorisation with partial pivoting."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._algebra import qabs
from .._runtime.threads import run
from .._typing import Array
from . import _arguments as arguments
from ._product import Adjoint, add_product, formed
from ._triangular import clear_below, diagonal_of, half_of, in_precision, is_singular, substitute
from .loops import triangular as loops

# Columns that are factorised without GEMM.
_PANEL = 16

# Quaternions that stay in cache while NumPy passes over them several times.
_CHUNK = 2**13


def lu(a: Any, permute_l: bool = False, *, p_indices: bool = False) -> tuple[Array, ...]:
    """Factorise ``a = P L U`` with partial pivoting, as `scipy.linalg.lu` does.

    Parameters
    ----------
    a : array_like, shape (..., m, n, 4)
        Matrices of any rank.
    permute_l : bool, optional
        Return ``P L`` and ``U``.
    p_indices : bool, optional
        Give ``P`` as indices, such that ``a = matmul(L[P], U)``.

    Returns
    -------
    P : ndarray, shape (..., m, m, 4) or (..., m)
        The permutation, as a quaternion matrix that `matmul` takes.
    L : ndarray, shape (..., m, k, 4)
        Lower triangular, with ones on the diagonal and no modulus above 1. ``k = min(m, n)``.
    U : ndarray, shape (..., k, n, 4)
        Upper triangular.

    Examples
    --------
    >>> A = pq.from_parts([[0, 1], [2, 0]], q3=[[1, 0], [0, 1]])
    >>> P, L, U = pq.linalg.lu(A)
    >>> L[1, 0] + 0
    array([0. , 0. , 0. , 0.5])
    >>> np.allclose(pq.linalg.matmul(P, pq.linalg.matmul(L, U)), A)
    True
    """
    (a,) = arguments.matrices(a=a)
    m, n = a.shape[-3:-1]
    k, matrix = min(m, n), not (permute_l or p_indices)

    def factors(A: Array) -> tuple[Array, ...]:
        A, exponent = arguments.moderate(A)
        places = np.argsort(factorise(packed := A.copy()))
        L, U = (packed, packed[:k].copy()) if m >= n else (packed[:, :k].copy(), packed)
        clear_below(L.swapaxes(0, 1))
        diagonal_of(L)[:] = 1, 0, 0, 0
        arguments.rescale(clear_below(U), exponent, "U")
        if not matrix:
            return (L[places], U) if permute_l else (places, L, U)
        P = np.zeros((m, m, 4), A.dtype)
        P[np.arange(m), places, 0] = 1
        return P, L, U

    return arguments.over_stack(factors, k * (m + n) + matrix * m * m, m * k, a=a)


class LU:
    """The factors, in `dtype`, of a square matrix whose rows and columns were equilibrated.

    `pivots` holds their moduli, and `order` the row of the matrix that gave each. Multipliers that
    are lost beside `negligible` become zero.
    """

    def __init__(self, A: Array, dtype: DTypeLike | None = None, negligible: float = 0.0) -> None:
        self.packed, self._rows, self._columns, self._norm = _equilibrated(A, dtype or A.dtype)
        with np.errstate(over="ignore", invalid="ignore"):
            self.order = factorise(self.packed, negligible)
            self.pivots = qabs(diagonal_of(self.packed).astype(float))

    def solve(self, B: Array, adjoint: bool = False) -> Array:
        """Return the product of the inverse, or of its adjoint, and the ``(n, count, 4)`` `B`."""
        before, after = (self._rows, self._columns)[:: -1 if adjoint else 1]
        with np.errstate(over="ignore", invalid="ignore"):
            X = B.copy() if adjoint else B[self.order]
            X *= (before if adjoint else before[self.order]).astype(B.dtype)[:, None, None]
            X = in_precision(lambda Y: self._substitute(Y, adjoint), X, self.packed.dtype)
            X = X[np.argsort(self.order)] if adjoint else X
            X *= after.astype(B.dtype)[:, None, None]
        return X

    def log_determinant(self) -> float:
        """Return the logarithm of Dieudonné's determinant."""
        with np.errstate(divide="ignore"):
            return float(np.sum(np.log(self.pivots) - np.log(self._rows) - np.log(self._columns)))

    def is_singular(self) -> bool:
        """Tell whether rounding errors could hide a null vector of the equilibrated matrix.

        They are taken to be the precision times its Frobenius norm. Singular random matrices of
        orders 2 to 200 came to rest at up to three quarters of that.
        """
        n, info = len(self.packed), np.finfo(self.packed.dtype)
        if not n or not self.pivots.min() > info.tiny:
            return n > 0
        return is_singular(self._substitute, n, info.dtype, float(info.eps) * self._norm)

    def _substitute(self, X: Array, adjoint: bool) -> None:
        factors = Adjoint(self.packed) if adjoint else self.packed
        substitute(factors, X, lower=True, unit=not adjoint)
        substitute(factors, X, lower=False, unit=adjoint)


def factorise(A: Array, negligible: float = 0.0) -> Array:
    """Overwrite `A` with the factors of ``A[order] = L U``, and return `order`."""
    m, n = A.shape[:2]
    exchanges = np.arange(min(m, n))

    def columns(first: int, last: int) -> None:
        if last - first <= _PANEL:
            # Its adjoint has contiguous rows, which stay in cache.
            panel, steps = formed(Adjoint(A[first:, first:last])), exchanges[first:last]
            loops.lu(panel, steps, negligible)
            run(loops.exchange, n, 4 * A[first:last].nbytes, A[first:], steps)
            formed(Adjoint(panel), A[first:, first:last])
            steps += first
            return
        middle = first + half_of(last - first)
        columns(first, middle)
        left, right = slice(first, middle), slice(middle, last)
        substitute(A[left, left], A[left, right], lower=True, unit=True)
        add_product(A[middle:, right], A[middle:, left], A[left, right], -1.0)
        columns(middle, last)

    columns(0, min(m, n))
    if n > m:
        substitute(A[:, :m], A[:, m:], lower=True, unit=True)
    return order_after(exchanges, m)


def order_after(exchanges: Array, n: int) -> Array:
    """Return the rows in the order in which the `exchanges` leave them."""
    order = list(range(n))
    for i, j in enumerate(exchanges.tolist()):
        order[i], order[j] = order[j], order[i]
    return np.array(order, np.intp)


def _equilibrated(A: Array, dtype: DTypeLike) -> tuple[Array, Array, Array, float]:
    """Return `A` times powers of two that bring each row, and then each column, near 1.

    Return those of the rows and the columns too, and the Frobenius norm.
    """
    n, step = len(A), max(_CHUNK // max(len(A), 1), 1)
    result, rows = np.empty(A.shape, dtype), np.empty(n, A.dtype)

    def measure(start: int, stop: int) -> Array:
        largest = np.zeros(4 * n, A.dtype)
        for first in range(start, stop, step):
            chunk = slice(first, min(first + step, stop))
            sizes = abs(A[chunk]).reshape(-1, 4 * n)
            rows[chunk] = _inverse_power(sizes.max(axis=1))
            sizes *= rows[chunk, None]
            np.maximum(largest, sizes.max(axis=0), out=largest)
        return largest.reshape(n, 4).max(axis=1)

    def fill(start: int, stop: int) -> float:
        squares, factors = 0.0, np.repeat(columns, 4).reshape(n, 4)
        for first in range(start, stop, step):
            chunk = slice(first, min(first + step, stop))
            np.multiply(A[chunk] * rows[chunk, None, None], factors, out=result[chunk])
            squares += float(np.vdot(result[chunk], result[chunk]))
        return squares

    columns = _inverse_power(np.max(run(measure, n, A.nbytes), axis=0))
    squares = sum(run(fill, n, A.nbytes))
    return result, rows.astype(float), columns.astype(float), math.sqrt(squares)


def _inverse_power(sizes: Array) -> Array:
    exponents = np.minimum(1 - np.frexp(sizes)[1], np.finfo(sizes.dtype).maxexp - 1)
    return np.ldexp(sizes.dtype.type(1), exponents)
