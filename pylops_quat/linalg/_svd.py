"""The singular value decomposition."""

from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from . import _arguments as arguments
from ._eigh import hermitian_pairs
from ._hermitian import require_hermitian
from ._householder import from_real, lq, multiply
from ._lapack import bidiagonal_svd
from ._product import Adjoint, formed
from ._reductions import bidiagonalise
from ._triangular import clear_below, diagonal_of


class SVDResult(NamedTuple):
    U: Array
    S: Array
    Vh: Array


def svd(
    a: Any, full_matrices: bool = True, compute_uv: bool = True, hermitian: bool = False
) -> Any:
    """Factorise ``a = U diag(S) Vh``.

    Parameters
    ----------
    a : array_like, shape (..., m, n, 4)
        Matrices.
    full_matrices : bool, optional
        Make ``U`` and ``Vh`` square. Otherwise they have ``k = min(m, n)`` vectors each.
    compute_uv : bool, optional
        If false, return `S` alone.
    hermitian : bool, optional
        Use `eigh`, which is faster. The matrices must be Hermitian.

    Returns
    -------
    U : ndarray, shape (..., m, m, 4) or (..., m, k, 4)
        Orthonormal columns.
    S : ndarray, shape (..., k)
        Real singular values, in descending order.
    Vh : ndarray, shape (..., n, n, 4) or (..., k, n, 4)
        Orthonormal rows.

    Notes
    -----
    Reflectors and diagonals of unit quaternions make the matrix real and bidiagonal [1]_, and
    LAPACK finishes by divide and conquer.

    References
    ----------
    .. [1] S. J. Sangwine and N. Le Bihan, "Quaternion singular value decomposition based on
       bidiagonalization to a real or complex matrix using quaternion Householder transformations",
       Appl. Math. Comput. 182 (2006), 727-738.

    Examples
    --------
    >>> A = np.random.default_rng(0).normal(size=(5, 3, 4))
    >>> U, S, Vh = pq.linalg.svd(A, full_matrices=False)
    >>> np.allclose(pq.linalg.matmul(U * S[:, None], Vh), A)
    True
    """
    (a,) = arguments.matrices(square=hermitian, a=a)
    if not compute_uv:
        return singular_values(a, "a", hermitian)
    m, n = a.shape[-3:-1]
    size = m * m + n * n if full_matrices else min(m, n) * (m + n)
    results = arguments.over_stack(
        lambda A: triplets(A, full_matrices, hermitian), size, size + m * n, a=a
    )
    return SVDResult(*results)


def svdvals(x: Any, /) -> Array:
    """Return singular values.

    Parameters
    ----------
    x : array_like, shape (..., m, n, 4)
        Matrices.

    Returns
    -------
    ndarray, shape (..., min(m, n))
        The values, in descending order.

    Examples
    --------
    >>> pq.linalg.svdvals(pq.from_parts([[0, 3], [0, 0]], q3=[[0, 4], [2, 0]]))
    array([5., 2.])
    """
    return singular_values(arguments.matrices(x=x)[0], "x")


def singular_values(stack: Array, name: str, hermitian: bool = False) -> Array:
    """Return the singular values of the argument `name`."""

    def values(A: Array) -> tuple[Array]:
        if hermitian:
            require_hermitian(A, name)
            return (-np.sort(-abs(hermitian_pairs(A, None)[0])),)
        return (_decompose(A, None)[1],)

    m, n = stack.shape[-3:-1]
    return arguments.over_stack(values, min(m, n), m * n, **{name: stack})[0]


def triplets(A: Array, full: bool = False, hermitian: bool = False) -> tuple[Array, Array, Array]:
    """Return ``U``, ``S`` and ``Vh`` of one matrix."""
    if not hermitian:
        return _decompose(A, max(A.shape[:2]) if full else min(A.shape[:2]))
    require_hermitian(A, "a")
    w, U = hermitian_pairs(A, lambda w: np.argsort(-abs(w), kind="stable"))
    w, Vh = w[np.argsort(-abs(w), kind="stable")], formed(Adjoint(U))
    Vh[w < 0] *= -1
    return U, abs(w), Vh


def _decompose(A: Array, count: int | None) -> tuple[Array, Array, Array]:
    """Decompose `A`, with `count` vectors on its longer side, or with none on either."""
    A, exponent = arguments.moderate(A)
    tall = len(A) > A.shape[1]
    short, S, long = _wide(formed(Adjoint(A)) if tall else A.copy(), count)
    left, right = (long, short) if tall else (short, long)
    S = arguments.rescale(S.astype(A.dtype), exponent, "a singular value")
    return formed(Adjoint(left)), S, right


def _wide(A: Array, count: int | None) -> tuple[Array, Array, Array]:
    """Return ``U*``, ``S`` and ``Vh`` of a matrix with no more rows than columns. It is lost."""
    (m, n, _), vectors = A.shape, count is not None
    if not m:
        U, S, V, reflectors = A[:, :0], np.empty(0), A[:, :0], A
    elif 2 * n > 3 * m + 256:  # The triangle costs only GEMM, and leaves far less to sweep.
        units, moduli = lq(reflectors := A)
        L = A[:, :m].copy()
        clear_below(L.swapaxes(0, 1))
        diagonal_of(L)[:] = units[:, 0] * moduli[:, None]
        U, S, V = _wide(L, m if vectors else None)
    else:
        diagonal, below, left, (reflectors, units) = bidiagonalise(A, vectors)
        U, S, V = bidiagonal_svd(diagonal, below, vectors)
        U = from_real(U, left.units)
        multiply(U[:, 1:], left.reflectors, adjoint=True)
        del left
        V = from_real(V.reshape(-1, m), units)
    if not vectors:
        return A[:0], S, A[:0]
    if n > m:
        rows = np.zeros((count or 0, n, 4), A.dtype)
        rows[:m, :m], diagonal_of(rows)[m:, 0] = V, 1
        V = rows
    multiply(V, reflectors, adjoint=True)
    return U, S, V
