"""The product of two matrices, on which the blocked algorithms rest."""

import functools
import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from .. import _checks as checks
from .._algebra import qconj
from .._runtime.threads import run, serial_blas
from .._typing import Array
from . import _arguments as arguments
from ._sharing import share
from .loops import product as loops

# Howell and Lafon's product: eight sums of the left factor's parts, times eight of the right
# one's, and the weights of these products in the parts of the result.
_LEFT = [(0, 1, 0, 1), (0, -1, 0, 1), (1, 0, -1, 0), (1, 0, 1, 0),
         (0, 0, -1, 1), (1, 1, 0, 0), (1, -1, 0, 0), (0, 0, 1, 1)]  # fmt: skip
_RIGHT = [(0, 1, 1, 0), (0, 1, -1, 0), (1, 0, 0, 1), (1, 0, 0, -1),
          (0, 0, 1, -1), (1, 1, 0, 0), (0, 0, 1, 1), (1, -1, 0, 0)]  # fmt: skip
_RESULT = np.vstack([0.5 - np.array([[1, 1, 0, 0], [0, 0, 0, 0], [0, 1, 1, 0], [0, 1, 0, 1]]),
                     np.eye(4)])  # fmt: skip

# Rows, terms and columns of one call of GEMM. The planes then stay in cache, and up to a million
# products OpenBLAS does not copy its operands again. Larger tiles were no faster on other kernels.
_TILE = 40, 128, 192

# In products of quaternions by the loops: the time to copy an entry, and that of the calls.
_COPY, _CALL = 6, 20_000


class Adjoint:
    """The conjugate transpose of `matrix`, which is not formed. It can be sliced."""

    __slots__ = ("matrix",)

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix

    def __getitem__(self, key: tuple[slice, slice]) -> "Adjoint":
        return Adjoint(self.matrix[key[1], key[0]])


#: A view whose rows are contiguous, or the adjoint of one.
Operand: TypeAlias = Array | Adjoint


def matmul(x1: Any, x2: Any, /) -> Array:
    """Multiply quaternion matrices.

    Parameters
    ----------
    x1 : array_like, shape (..., m, k, 4) or (k, 4)
        Matrices, or one row vector.
    x2 : array_like, shape (..., k, n, 4) or (k, 4)
        Matrices, or one column vector. The stacks broadcast.

    Returns
    -------
    ndarray, shape (..., m, n, 4)
        The products. A vector's axis is left out, as in `numpy.matmul`.

    Notes
    -----
    Large matrices take eight real products in place of sixteen [1]_. The error of an entry is then
    small beside the moduli of its terms, but a part that is far below the others has fewer digits.

    References
    ----------
    .. [1] T. D. Howell and J.-C. Lafon, "The complexity of the quaternion product", report
       TR 75-245, Cornell University, 1975.

    Examples
    --------
    >>> A = pq.from_parts(np.eye(2), q1=[[0, 1], [0, 0]])
    >>> pq.linalg.matmul(A, [[1, 0, 0, 0], [0, 0, 1, 0]])
    array([[1., 0., 0., 1.],
           [0., 0., 1., 0.]])
    """
    x1, x2 = (arguments.matrices(vector=True, **{n: x})[0] for n, x in (("x1", x1), ("x2", x2)))
    A, B = x1[None] if x1.ndim == 2 else x1, x2[:, None] if x2.ndim == 2 else x2
    (m, k), n = A.shape[-3:-1], B.shape[-2]
    if k != B.shape[-3]:
        sizes = f"x1 is {arguments.size_of(A)} and x2 is {arguments.size_of(B)}"
        raise ValueError(f"{sizes}, but x1 needs as many columns as x2 has rows")
    shape, dtype = arguments.stack_shape(x1=A, x2=B), checks.working_dtype(A.dtype, B.dtype)
    copies = sum(X.size // 4 for X in (A, B) if X.dtype != dtype or not X.flags.c_contiguous)
    arguments.require_room(math.prod(shape) * m * n + copies, dtype, "the product")
    A, B = arguments.finite(A, "x1", dtype), arguments.finite(B, "x2", dtype)
    C = np.zeros((*shape, m, n, 4), dtype)
    if C.size and k:
        with np.errstate(over="ignore", invalid="ignore"):
            _add_stacks(C, *(np.broadcast_to(X, shape + X.shape[-3:]) for X in (A, B)))
        arguments.require_in_range(C, "the product")
    return C.reshape(*shape, *[m][: x1.ndim - 2], *[n][: x2.ndim - 2], 4)


def _add_stacks(C: Array, A: Array, B: Array) -> None:
    (m, k), n = A.shape[-3:-1], B.shape[-2]
    if C.ndim == 3 or _gemm_pays(m, k, n):
        with serial_blas():
            for index in np.ndindex(C.shape[:-3]):
                add_product(C[index], A[index], B[index])
        return
    longest = int(np.argmax(C.shape[:-3]))  # The loop takes one axis, and Python the others.
    C, A, B = (np.moveaxis(X, longest, -4) for X in (C, A, B))
    count = C.shape[-4]
    for index in np.ndindex(C.shape[:-4]):
        add = functools.partial(loops.add_products, C[index], A[index], B[index], 1.0, False, False)
        share(add, count, count * m * k * n, 1)


def conj_transpose(x: Any, /) -> Array:
    """Return the conjugate transpose of each matrix.

    Parameters
    ----------
    x : array_like, shape (..., m, n, 4)
        Matrices.

    Returns
    -------
    ndarray, shape (..., n, m, 4)
        A new array.

    Examples
    --------
    >>> pq.linalg.conj_transpose([[[1, 2, 3, 4], [5, 6, 7, 8]]])[:, 0]
    array([[ 1., -2., -3., -4.],
           [ 5., -6., -7., -8.]])
    """
    (x,) = arguments.matrices(x=x)
    dtype = checks.working_dtype(x.dtype)
    arguments.require_room(x.size // 4, dtype, "the conjugate transpose")
    result = arguments.finite(x.swapaxes(-2, -3).astype(dtype, order="C"), "x", dtype)
    result *= qconj(np.ones(4, dtype))
    return result


def eye(N: int, M: int | None = None, k: int = 0, dtype: DTypeLike = float) -> Array:
    """Return the quaternion matrix with ones on a diagonal, and zeros elsewhere.

    Parameters
    ----------
    N : int
        Rows.
    M : int, optional
        Columns. The default is `N`.
    k : int, optional
        The diagonal, counted upward from the main one.
    dtype : dtype, optional
        float64 or float32.

    Returns
    -------
    ndarray, shape (N, M, 4)
        The matrix.

    Examples
    --------
    >>> pq.linalg.eye(2)[0]
    array([[1., 0., 0., 0.],
           [0., 0., 0., 0.]])
    """
    N, dtype = checks.integer(N, "N"), checks.float_dtype(dtype)
    M = N if M is None else checks.integer(M, "M")
    k = checks.integer(k, "k", at_least=np.iinfo(np.intp).min)
    arguments.require_room(N * M, dtype, f"a {N:,}×{M:,} matrix")
    result = np.zeros((N, M, 4), dtype)
    np.fill_diagonal(result[max(-k, 0) :, max(k, 0) :, 0], 1)
    return result


def entries(A: Operand) -> tuple[Array, bool]:
    """Return a view with the rows and columns of `A`, and whether it has yet to be conjugated."""
    return (A.matrix.swapaxes(0, 1), True) if isinstance(A, Adjoint) else (A, False)


def formed(A: Operand, out: Array | None = None) -> Array:
    """Return a copy of `A`, which is `out` if that is given."""
    view, conjugate = entries(A)
    out = np.empty(view.shape, view.dtype) if out is None else out
    run(loops.copy, len(view), 4 * view.nbytes, out, view, conjugate)
    return out


def product(A: Operand, B: Operand) -> Array:
    """Return ``A B``."""
    left, right = entries(A)[0], entries(B)[0]
    C = np.zeros((len(left), right.shape[1], 4), left.dtype)
    add_product(C, A, B)
    return C


def add_product(C: Array, A: Operand, B: Operand, sign: float = 1.0) -> None:
    """Add ``sign A B`` to `C`. The threads share its rows or its columns."""
    (m, n, _), k = C.shape, entries(A)[0].shape[1]
    if not m * k * n:
        return
    add = _by_gemm if _gemm_pays(m, k, n) else _by_loops

    def rows(start: int, stop: int) -> None:
        add(C[start:stop], A[start:stop, :], B, sign)

    def columns(start: int, stop: int) -> None:
        add(C[:, start:stop], A, B[:, start:stop], sign)

    share(rows if m > n else columns, max(m, n), m * k * n, 24)


def _gemm_pays(m: int, k: int, n: int) -> bool:
    """Tell whether GEMM saves more than it costs to copy each matrix to or from planes."""
    return m * k * n > _COPY * (m * k + k * n + m * n) + _CALL


def _by_loops(C: Array, A: Operand, B: Operand, sign: float) -> None:
    left, conjugate = entries(A)
    (m, k, _), n = left.shape, C.shape[1]
    if n < 8 <= min(m, k) and not isinstance(B, Adjoint):  # The loops need long rows.
        adjoint = formed(Adjoint(C))
        _by_loops(adjoint, Adjoint(B), A.matrix if isinstance(A, Adjoint) else Adjoint(A), sign)
        formed(Adjoint(adjoint), C)
    elif isinstance(B, Adjoint):
        left = formed(A) if conjugate else left
        loops.add_products(C[None], left[None], B.matrix[None], sign, False, True, 0, 1)
    else:
        loops.add_products(C[None], left[None], B[None], sign, conjugate, False, 0, 1)


def _by_gemm(C: Array, A: Operand, B: Operand, sign: float) -> None:
    sizes = len(C), entries(A)[0].shape[1], C.shape[1]
    n = _tile(sizes[2], _TILE[2])
    k = _tile(sizes[1], _TILE[1] * _TILE[2] // n)
    m = _tile(sizes[0], min(_TILE[0] * _TILE[1] * _TILE[2] // (k * n), 2 * _TILE[0]))
    left = _Planes(*((k, m) if isinstance(A, Adjoint) else (m, k)), C.dtype)
    right, result, weights = _Planes(k, n, C.dtype), _Planes(m, n, C.dtype), _weights(C.dtype)
    signed = sign * weights[2, 0]
    for j in range(0, sizes[2], n):
        for t in range(0, sizes[1], k):
            block = B[t : t + k, j : j + n]  # GEMM is slow on a small transposed right factor.
            b = right.split(formed(block) if isinstance(block, Adjoint) else block, weights[1])
            for i in range(0, sizes[0], m):
                a, tile = left.split(A[i : i + m, t : t + k], weights[0]), C[i : i + m, j : j + n]
                np.matmul(a, b, out=result.matrices[:, : len(tile), : tile.shape[1]])
                loops.join(tile, result.rows, signed)


def _tile(size: int, most: int) -> int:
    """Return the length of even pieces of `size`, in multiples of 8 and at most about `most`."""
    count = -(-size // max(most - most % 8, 8))
    return size if count == 1 else 8 * -(-size // (8 * count))


@functools.cache
def _weights(dtype: np.dtype[Any]) -> Array:
    """Return the three tables, each for a matrix and for its conjugate."""
    tables = np.array([_LEFT, _RIGHT, _RESULT], dtype)
    return np.stack([tables, qconj(tables)], axis=1)


class _Planes:
    """Room for eight real ``m × n`` `matrices`, and for the loops their `rows`."""

    def __init__(self, m: int, n: int, dtype: np.dtype[Any]) -> None:
        # Rows start on a cache line. Odd sizes keep rows and planes out of each other's cache set.
        m, line = m | 1, 64 // dtype.itemsize
        width = line * (-(-n // line) | 1)
        room = np.empty(8 * m * width + line, dtype)
        start = -room.ctypes.data % 64 // dtype.itemsize
        room = room[start : start + 8 * m * width]
        self.rows, self.matrices = room.reshape(8 * m, -1, 4), room.reshape(8, m, -1)

    def split(self, A: Operand, weights: Array) -> Array:
        """Return the planes of `A`."""
        stored = A.matrix if isinstance(A, Adjoint) else A
        loops.split(self.rows, stored, weights[int(stored is not A)])
        planes = self.matrices[:, : len(stored), : stored.shape[1]]
        return planes if stored is A else planes.swapaxes(1, 2)
