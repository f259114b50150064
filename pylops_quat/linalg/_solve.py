"""Square systems, inverses and determinants, by the LU factorisation."""

from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from . import _arguments as arguments
from ._lu import LU
from ._product import eye


class SlogdetResult(NamedTuple):
    sign: Array
    logabsdet: Array


def solve(a: Any, b: Any) -> Array:
    """Solve ``a x = b``.

    Parameters
    ----------
    a : array_like, shape (..., n, n, 4)
        Matrices.
    b : array_like, shape (n, 4) or (..., n, k, 4)
        One vector, or matrices whose stack broadcasts with that of `a`.

    Returns
    -------
    ndarray, shape (..., n, 4) or (..., n, k, 4)
        The solutions.

    Raises
    ------
    numpy.linalg.LinAlgError
        If `a` is singular to working precision, once its rows and columns are equilibrated.

    Examples
    --------
    >>> pq.linalg.solve([[[0, 2, 0, 0]]], [[0, 0, 0, 1]]) + 0
    array([[0. , 0. , 0.5, 0. ]])
    """
    a, b = arguments.matrices(square=True, vector=True, a=a, b=b)
    B = b[:, None] if b.ndim == 2 else b
    arguments.require_same_rows(a, B)
    n, count = B.shape[-3:-1]
    if a.ndim == 3 and B.ndim > 3:  # One factorisation serves the whole stack.
        arguments.require_room(B.size, B.dtype, "the stack b")
        columns = np.moveaxis(B, -3, 0)
        X = solve(a, columns.reshape(n, np.prod(columns.shape[1:-1]), 4))
        return np.ascontiguousarray(np.moveaxis(X.reshape(columns.shape), 0, -3))
    (X,) = arguments.over_stack(_solution, n * count, n * n, a=a, b=B)
    return X[..., 0, :] if b.ndim == 2 else X


def inv(a: Any) -> Array:
    """Invert matrices.

    Parameters
    ----------
    a : array_like, shape (..., n, n, 4)
        Matrices.

    Returns
    -------
    ndarray, shape (..., n, n, 4)
        The inverses, which serve from either side.

    Raises
    ------
    numpy.linalg.LinAlgError
        As for `solve`.

    Examples
    --------
    >>> pq.linalg.inv([[[1, 1, 1, 1]]])
    array([[[ 0.25, -0.25, -0.25, -0.25]]])
    """
    (a,) = arguments.matrices(square=True, a=a)
    n = a.shape[-2]
    return arguments.over_stack(
        lambda A: _solution(A, eye(n, dtype=A.dtype)), n * n, 2 * n * n, a=a
    )[0]


def slogdet(a: Any) -> SlogdetResult:
    """Return the logarithm of Dieudonné's determinant.

    That is the product of the singular values, or the root of the complex adjoint's determinant.
    It is multiplicative, and has no sign: for a real or complex matrix it is ``abs(det(a))``.

    Parameters
    ----------
    a : array_like, shape (..., n, n, 4)
        Matrices.

    Returns
    -------
    sign : ndarray, shape (...)
        1, or 0 where a pivot is exactly zero. As in NumPy, the determinant is
        ``sign * exp(logabsdet)``.
    logabsdet : ndarray, shape (...)
        The logarithm, or ``-inf`` where `sign` is 0.

    Examples
    --------
    >>> sign, logabsdet = pq.linalg.slogdet(pq.from_parts([[0, 2], [0, 0]], q2=[[0, 0], [3, 0]]))
    >>> print(sign, np.exp(logabsdet).round(9))
    1.0 6.0
    """
    (a,) = arguments.matrices(square=True, a=a)

    def logarithm(A: Array) -> tuple[Any, Any]:
        value = LU(A).log_determinant()
        return A.dtype.type(value > -np.inf), A.dtype.type(value)

    return SlogdetResult(*arguments.over_stack(logarithm, 1, a.shape[-2] ** 2, a=a))


def _solution(A: Array, B: Array) -> tuple[Array]:
    if (factors := LU(A)).is_singular():
        raise np.linalg.LinAlgError(
            f"a is singular to the precision of {A.dtype}; use lstsq or pinv"
        )
    arguments.require_in_range(X := factors.solve(B), "the solution")
    return (X,)
