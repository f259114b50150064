"""Eigenvalues and eigenvectors of Hermitian matrices."""

from typing import Any, NamedTuple

import numpy as np

from .. import _checks as checks
from .._typing import Array
from . import _arguments as arguments
from ._cholesky import definite
from ._hermitian import require_hermitian
from ._householder import from_real, multiply
from ._lapack import tridiagonal_eigh
from ._product import Adjoint, formed
from ._reductions import tridiagonalise
from ._triangular import clear_below, diagonal_of


class EighResult(NamedTuple):
    eigenvalues: Array
    eigenvectors: Array


def eigh(
    a: Any,
    b: Any = None,
    *,
    eigvals_only: bool = False,
    subset_by_index: Any = None,
    UPLO: str | None = None,
) -> Any:
    """Solve ``a v = v w``, or ``a v = b v w``, for Hermitian matrices.

    Parameters
    ----------
    a : array_like, shape (..., n, n, 4)
        Hermitian matrices.
    b : array_like, shape (..., n, n, 4), optional
        Hermitian positive definite mass matrices.
    eigvals_only : bool, optional
        Return the eigenvalues alone.
    subset_by_index : (int, int), optional
        The first and the last eigenvalue to return, as in `scipy.linalg.eigh`.
    UPLO : {"L", "U"}, optional
        Use only the lower or the upper triangle, and the real part of the diagonal, as NumPy does.
        By default the two triangles must agree.

    Returns
    -------
    eigenvalues : ndarray, shape (..., n)
        Real and ascending. Each stands for a Kramers pair of the complex adjoint.
    eigenvectors : ndarray, shape (..., n, n, 4)
        Columns that are orthonormal, in the inner product of `b` if that is given.

    Raises
    ------
    numpy.linalg.LinAlgError
        If `a` or `b` is not Hermitian, or `b` is not positive definite.

    Notes
    -----
    Reflectors and a diagonal of unit quaternions make the matrix real and tridiagonal, and LAPACK
    finishes by divide and conquer. Repeated eigenvalues need no special care.

    Examples
    --------
    >>> A = pq.from_parts([[2, 0], [0, 2]], q2=[[0, -1], [1, 0]])
    >>> w, V = pq.linalg.eigh(A)
    >>> w
    array([1., 3.])
    >>> np.allclose(pq.linalg.matmul(A, V), V * w[:, None])
    True
    """
    named = {"a": a} if b is None else {"a": a, "b": b}
    named = dict(zip(named, arguments.matrices(square=True, **named), strict=True))
    n, vectors = named["a"].shape[-2], not eigvals_only
    if b is not None and named["b"].shape[-3:-1] != (n, n):
        raise ValueError(f"b is {arguments.size_of(named['b'])}, but a is {n:,}×{n:,}")
    if UPLO is not None:
        checks.choice(UPLO, "UPLO", ("L", "U"))
    chosen = _subset(subset_by_index, n)

    def pairs(A: Array, B: Array | None = None) -> tuple[Array, ...]:
        A, exponent = arguments.moderate(_completed(A, UPLO))
        require_hermitian(A, "a")
        if B is not None:
            mass = definite(_completed(B, UPLO), "b")
            with np.errstate(over="ignore", invalid="ignore"):
                A = mass.solve_lower(formed(Adjoint(mass.solve_lower(A))))
            arguments.require_in_range(A, "an eigenvalue")
        w, V = hermitian_pairs(A, chosen if vectors else None)
        w = arguments.rescale(w[chosen], exponent, "an eigenvalue")
        return (w,) if not vectors else (w, V if B is None else mass.solve_upper(V))

    results = arguments.over_stack(pairs, n + vectors * n * n, 2 * len(named) * n * n, **named)
    return EighResult(*results) if vectors else results[0]


def hermitian_pairs(A: Array, chosen: Any) -> tuple[Array, Array]:
    """Return all eigenvalues of the Hermitian part of `A`, and some eigenvectors as columns.

    `chosen` is None, an index of the eigenvalues, or a function that makes one from them.
    """
    if not len(A):
        return np.empty(0, A.dtype), A.copy()
    A, exponent = arguments.moderate(A)
    doubled = formed(Adjoint(A))
    doubled += A
    diagonal, beside, (reflectors, units) = tridiagonalise(doubled)
    w, Z = tridiagonal_eigh(diagonal / 2, beside / 2, chosen is not None)
    w = arguments.rescale(w.astype(A.dtype), exponent, "an eigenvalue")
    rows = from_real(Z if chosen is None else Z[chosen(w) if callable(chosen) else chosen], units)
    del Z
    multiply(rows[:, 1:], reflectors, adjoint=True)
    return w, formed(Adjoint(rows), doubled if len(rows) == len(A) else None)


def _completed(A: Array, triangle: str | None) -> Array:
    """Return the Hermitian matrix that has this `triangle` of `A`."""
    if triangle is None:
        return A
    result = clear_below(A.copy() if triangle == "U" else formed(Adjoint(A)), 1)
    result += formed(Adjoint(result))
    diagonal_of(result)[:, 0] = A.diagonal()[0]
    return result


def _subset(bounds: Any, n: int) -> slice:
    if bounds is None:
        return slice(None)
    if np.shape(bounds) != (2,):
        raise ValueError(f"subset_by_index must be a first and a last index, not {bounds!r}")
    first, last = (checks.integer(bound, "each of subset_by_index") for bound in bounds)
    if not first <= last < n:
        raise ValueError(
            f"subset_by_index is {first} to {last}, but must ascend within 0 to {n - 1}"
        )
    return slice(first, last + 1)
