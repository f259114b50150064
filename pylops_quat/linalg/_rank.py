"""What depends on the numerical rank, which the singular values decide."""

from typing import Any

import numpy as np

from .. import _checks as checks
from .._typing import Array
from . import _arguments as arguments
from ._product import Adjoint, add_product, formed, product
from ._svd import singular_values, triplets


def lstsq(a: Any, b: Any, rcond: float | None = None) -> tuple[Array, Array, Any, Array]:
    """Return the shortest `x` that minimises the norm of ``a x - b``.

    Parameters
    ----------
    a : array_like, shape (..., m, n, 4)
        Matrices of any shape and rank.
    b : array_like, shape (m, 4) or (..., m, k, 4)
        One vector, or matrices whose stack broadcasts with that of `a`.
    rcond : float, optional
        Singular values up to this share of the largest count as zero. The default is the precision
        times ``max(m, n)``, and -1 means the precision.

    Returns
    -------
    x : ndarray, shape (..., n, 4) or (..., n, k, 4)
        The solutions.
    residuals : ndarray, shape (..., k) or (0,)
        The squared norm of each column of ``a x - b``. As in NumPy, it is empty for a single matrix
        unless ``m > n`` and the rank is ``n``. A stack always has it.
    rank : int or ndarray
        The rank of `a`.
    s : ndarray, shape (..., min(m, n))
        Its singular values.

    Examples
    --------
    >>> x, residuals, rank, s = pq.linalg.lstsq(pq.from_parts([[1], [1]]), pq.from_parts(0, [1, 3]))
    >>> x.round(9) + 0, residuals, int(rank)
    (array([[0., 2., 0., 0.]]), array([2.]), 1)
    """
    a, b = arguments.matrices(vector=True, a=a, b=b)
    B = b[:, None] if b.ndim == 2 else b
    arguments.require_same_rows(a, B)
    (m, n), count = a.shape[-3:-1], B.shape[-2]
    if np.isscalar(rcond) and rcond == -1:
        rcond = float(np.finfo(checks.working_dtype(a.dtype, b.dtype)).eps)
    rcond = None if rcond is None else checks.number(rcond, "rcond")

    def fit(A: Array, B: Array) -> tuple[Any, ...]:
        U, S, Vh = triplets(A)
        rank = _rank(S, A, rcond)
        with np.errstate(over="ignore", invalid="ignore"):
            coefficients, rest = product(Adjoint(U[:, :rank]), B), B.copy()
            add_product(rest, U[:, :rank], coefficients, -1.0)
            X = product(Adjoint(Vh[:rank]), coefficients / S[:rank, None, None])
            arguments.require_in_range(X, "the solution")
            return X, np.einsum("ijk,ijk->j", rest, rest), rank, S

    X, residuals, rank, S = arguments.over_stack(fit, n * count, 4 * m * n + m * count, a=a, b=B)
    if X.ndim == 3 and not m > n == rank:
        residuals = residuals[:0]
    return X[..., 0, :] if b.ndim == 2 else X, residuals, rank, S


def pinv(a: Any, rcond: Any = None, hermitian: bool = False, *, rtol: Any = None) -> Array:
    """Return the Moore-Penrose pseudo-inverse.

    Parameters
    ----------
    a : array_like, shape (..., m, n, 4)
        Matrices.
    rcond, rtol : float or array_like, shape (...), optional
        Two names for the share of the largest singular value up to which others count as zero. The
        default is the precision times ``max(m, n)``.
    hermitian : bool, optional
        As for `svd`.

    Returns
    -------
    ndarray, shape (..., n, m, 4)
        The pseudo-inverses.

    Examples
    --------
    >>> pq.linalg.pinv(pq.from_parts(0, [[1, 1]]))[:, 0].round(9) + 0
    array([[ 0. , -0.5,  0. ,  0. ],
           [ 0. , -0.5,  0. ,  0. ]])
    """
    (a,) = arguments.matrices(square=hermitian, a=a)
    (m, n), (name, shares) = a.shape[-3:-1], _one_tolerance(a, rcond=rcond, rtol=rtol)

    def inverse(A: Array, share: Array | None = None) -> tuple[Array]:
        U, S, Vh = triplets(A, hermitian=hermitian)
        rank = _rank(S, A, None if share is None else float(share[0, 0, 0]))
        with np.errstate(over="ignore", invalid="ignore"):
            X = product(Adjoint(Vh[:rank] / S[:rank, None, None]), Adjoint(U[:, :rank]))
        arguments.require_in_range(X, "the pseudo-inverse")
        return (X,)

    named = {"a": a}
    if shares is not None:  # As matrices of one entry, they broadcast with the stack.
        dtype = checks.working_dtype(a.dtype)
        named[name] = shares.astype(dtype)[..., None, None, None] * np.ones(4, dtype)
    return arguments.over_stack(inverse, m * n, 4 * m * n, **named)[0]


def matrix_rank(A: Any, tol: Any = None, hermitian: bool = False, *, rtol: Any = None) -> Any:
    """Count the singular values above a threshold.

    Parameters
    ----------
    A : array_like, shape (..., m, n, 4) or (n, 4)
        Matrices, or one vector.
    tol : float or array_like, shape (...), optional
        The threshold.
    hermitian : bool, optional
        As for `svd`.
    rtol : float or array_like, shape (...), optional
        The threshold as a share of the largest value. The default is the precision times
        ``max(m, n)``.

    Returns
    -------
    int or ndarray, shape (...)
        How many columns are independent under coefficients from the right. The plain transpose may
        have another rank.

    Examples
    --------
    >>> A = np.array([[[1, 0, 0, 0], [0, 1, 0, 0]], [[0, 0, 1, 0], [0, 0, 0, -1]]])
    >>> print(pq.linalg.matrix_rank(A), pq.linalg.matrix_rank(A.swapaxes(0, 1)))
    1 2
    """
    (A,) = arguments.matrices(vector=True, A=A)
    A = A[None] if A.ndim == 2 else A
    if hermitian:
        arguments.require_square(A, "A")
    name, threshold = _one_tolerance(A, tol=tol, rtol=rtol)
    S = singular_values(A, "A", hermitian)
    if threshold is None or name == "rtol":
        share = _default_share(A, S) if threshold is None else threshold
        threshold = share * S.max(axis=-1, initial=0)
    return np.count_nonzero(np.expand_dims(threshold, -1) < S, axis=-1)


def null_space(A: Any, rcond: float | None = None) -> Array:
    """Return an orthonormal basis of the vectors that `A` sends to zero.

    Parameters
    ----------
    A : array_like, shape (..., m, n, 4)
        A matrix, or a stack of matrices of one rank.
    rcond : float, optional
        Singular values up to this share of the largest count as zero. The default is the precision
        times ``max(m, n)``.

    Returns
    -------
    ndarray, shape (..., n, n - rank, 4)
        The basis, as columns.

    Examples
    --------
    >>> A = np.array([[[1, 0, 0, 0], [0, 1, 0, 0]]])
    >>> N = pq.linalg.null_space(A)
    >>> N.shape, np.allclose(pq.linalg.matmul(A, N), 0)
    ((2, 1, 4), True)
    """
    (A,) = arguments.matrices(A=A)
    rcond = None if rcond is None else checks.number(rcond, "rcond")
    m, n = A.shape[-3:-1]

    def vectors(A: Array) -> tuple[Array, Any]:
        _, S, Vh = triplets(A, full=m < n)
        return formed(Adjoint(Vh)), _rank(S, A, rcond)

    V, ranks = arguments.over_stack(vectors, n * n, n * n + 3 * m * n, A=A)
    if (most := np.max(ranks, initial=0)) != (least := np.min(ranks, initial=most)):
        raise ValueError(
            f"the matrices of A have ranks from {least} to {most}, so their null spaces do not "
            "stack; pass them one by one"
        )
    return V[..., most:, :].copy()


def _default_share(A: Array, S: Array) -> float:
    return max(A.shape[-3:-1]) * float(np.finfo(S.dtype).eps)


def _rank(S: Array, A: Array, share: float | None) -> np.intp:
    share = _default_share(A, S) if share is None else share
    return np.intp(np.count_nonzero(share * float(S.max(initial=0)) < S))


def _one_tolerance(A: Array, **named: Any) -> tuple[str, Array | None]:
    """Return the name and the value of whichever tolerance is given, with one for each matrix."""
    given = [(name, value) for name, value in named.items() if value is not None]
    if len(given) > 1:
        raise ValueError(f"give only one of {' and '.join(named)}")
    for name, value in given:
        if ((array := checks.real_array(value, name, float)) < 0).any():
            raise ValueError(f"{name} must not be negative")
        try:
            return name, np.broadcast_to(array, A.shape[:-3])
        except ValueError:
            message = f"{name} has shape {array.shape}, but the stack has {A.shape[:-3]}"
            raise ValueError(message) from None
    return "", None
