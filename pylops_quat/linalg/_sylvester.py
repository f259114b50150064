"""Sylvester's equation."""

import math
from typing import Any

import numpy as np
import scipy.linalg

from .._typing import Array
from . import _arguments as arguments
from ._bridge import complex_adjoint, from_adjoint, halves
from ._product import Adjoint, add_product, product
from ._schur import schur_form
from ._triangular import diagonal_of, half_of

# The order of the blocks that LAPACK solves for, one entry at a time.
_BLOCK = 16


def solve_sylvester(a: Any, b: Any, q: Any) -> Array:
    """Solve ``a X + X b = q``, by the method of Bartels and Stewart.

    Parameters
    ----------
    a : array_like, shape (..., m, m, 4)
        The left factor.
    b : array_like, shape (..., n, n, 4)
        The right factor.
    q : array_like, shape (..., m, n, 4)
        The right-hand side. The three stacks broadcast.

    Returns
    -------
    ndarray, shape (..., m, n, 4)
        ``X``.

    Raises
    ------
    numpy.linalg.LinAlgError
        If `a` and ``-b`` share a right eigenvalue, to working precision.

    See Also
    --------
    pylops_quat.QMatrixMult : With `otherdims` and `side`, for a large or sparse equation.

    Examples
    --------
    >>> pq.linalg.solve_sylvester([[[1, 1, 0, 0]]], [[[1, 0, 1, 0]]], [[[2, 1, 1, 0]]]).round(9) + 0
    array([[[1., 0., 0., 0.]]])
    """
    a, b, q = arguments.matrices(square=True, a=a, b=b, q=q)
    arguments.require_square(b, "b")
    m, n = a.shape[-2], b.shape[-2]
    if q.shape[-3:-1] != (m, n):
        raise ValueError(f"q is {arguments.size_of(q)}, but a and b ask for {m:,}×{n:,}")
    return arguments.over_stack(_solution, m * n, 5 * (m * m + n * n), a=a, b=b, q=q)[0]


def _solution(A: Array, B: Array, C: Array) -> tuple[Array]:
    if not C.size:
        return (C.copy(),)
    size, given = (math.frexp(max(map(arguments.largest_part, each)))[1] for each in ((A, B), (C,)))
    (S, U), (T, V) = (schur_form(np.ldexp(factor, -size)) for factor in (A, B))
    C = product(product(Adjoint(U), np.ldexp(C, -given)), V)
    noise = 4 * np.finfo(C.dtype).eps * (np.linalg.norm(S) + np.linalg.norm(T))
    gap = abs(halves(diagonal_of(S))[0][:, None] + halves(diagonal_of(T))[0].conj()).min()
    with np.errstate(over="ignore", invalid="ignore"):
        _substitute(S, T, Y := C.copy())
        # Defective eigenvalues part under rounding, and then only the size of the solution tells.
        if not (gap > noise and noise * np.linalg.norm(Y) <= np.linalg.norm(C)):
            raise np.linalg.LinAlgError(
                f"the equation is singular to the precision of {C.dtype}: a and -b share a right "
                "eigenvalue"
            )
    return (arguments.rescale(product(product(U, Y), Adjoint(V)), given - size, "the solution"),)


def _substitute(S: Array, T: Array, X: Array) -> None:
    """Overwrite `X` with the solution of ``S Y + Y T = X``, for two Schur forms."""
    m, n = X.shape[:2]
    if max(m, n) <= _BLOCK:
        # With complex diagonals, the adjoints are triangular once their spins alternate.
        rows, columns = (np.arange(2 * size).reshape(2, -1).T.ravel() for size in (m, n))
        z, places = complex_adjoint(X), np.ix_(rows, columns)
        left, right = complex_adjoint(S)[rows][:, rows], complex_adjoint(T)[columns][:, columns]
        (trsyl,) = scipy.linalg.get_lapack_funcs(["trsyl"], [z])
        z[places], scale, _ = trsyl(left, right, z[places])
        X[:] = from_adjoint(z) / scale if scale else np.inf
    elif m >= n:
        first, second = slice(half := half_of(m)), slice(half, None)
        _substitute(S[second, second], T, X[second])
        add_product(X[first], S[first, second], X[second], -1.0)
        _substitute(S[first, first], T, X[first])
    else:
        first, second = slice(half := half_of(n)), slice(half, None)
        _substitute(S, T[first, first], X[:, first])
        add_product(X[:, second], X[:, first], T[first, second], -1.0)
        _substitute(S, T[second, second], X[:, second])
