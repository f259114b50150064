"""The QR factorisation."""

from typing import Any, NamedTuple

import numpy as np

from .. import _checks as checks
from .._algebra import left_matrices
from .._typing import Array
from . import _arguments as arguments
from ._householder import lq, multiply
from ._product import Adjoint, formed
from ._reductions import pivoted_lq
from ._triangular import clear_below, diagonal_of

# Rows of R that are formed together, while they are in cache.
_ROWS = 32


class QRResult(NamedTuple):
    Q: Array
    R: Array


def qr(a: Any, mode: str = "reduced", *, pivoting: bool = False) -> Any:
    """Factorise ``a = Q R`` by Householder reflectors.

    Parameters
    ----------
    a : array_like, shape (..., m, n, 4)
        Matrices of any rank.
    mode : {"reduced", "complete", "r"}, optional
        ``Q`` has ``k = min(m, n)`` columns, or ``k = m``, or is left out.
    pivoting : bool, optional
        Take the longest remaining column first, so that the diagonal of ``R`` decreases.

    Returns
    -------
    Q : ndarray, shape (..., m, k, 4)
        Orthonormal columns.
    R : ndarray, shape (..., k, n, 4)
        Upper triangular. Its diagonal is real and not negative.
    P : ndarray, shape (..., n)
        Only with `pivoting`: the indices for which ``a[:, P] = Q R``, as in `scipy.linalg.qr`.

    Examples
    --------
    >>> Q, R = pq.linalg.qr([[[0, 3, 0, 0]], [[0, 0, 0, 4]]])
    >>> Q[:, 0].round(9) + 0, R
    (array([[0. , 0.6, 0. , 0. ],
           [0. , 0. , 0. , 0.8]]), array([[[5., 0., 0., 0.]]]))
    """
    (a,) = arguments.matrices(a=a)
    checks.choice(mode, "mode", ("reduced", "complete", "r"))
    m, n = a.shape[-3:-1]
    k = m if mode == "complete" else min(m, n)

    def factors(A: Array) -> tuple[Array, ...]:
        A, exponent = arguments.moderate(A)
        packed = formed(Adjoint(A))
        units, moduli, *order = pivoted_lq(packed) if pivoting else lq(packed)
        R = arguments.rescale(_triangle(packed, units[:, 0], moduli, k), exponent, "R")
        if mode == "r":
            return R, *order
        rows = np.zeros((k, m, 4), A.dtype)
        diagonal_of(rows)[: len(units)], diagonal_of(rows)[len(units) :, 0] = units[:, 0], 1
        multiply(rows, packed[: len(units)], adjoint=True, triangular=True)
        room = packed.reshape(m, n, 4) if k == n else None
        return formed(Adjoint(rows), room), R, *order

    size = k * m * (mode != "r")
    results = arguments.over_stack(factors, size + k * n, size + m * n, a=a)
    return results if pivoting else results[0] if mode == "r" else QRResult(*results)


def _triangle(packed: Array, units: Array, moduli: Array, height: int) -> Array:
    """Return the adjoint of ``L``, with each row times the unit that makes its diagonal real."""
    R, factors = np.zeros((height, len(packed), 4), packed.dtype), left_matrices(units)
    for top in range(0, len(units), _ROWS):
        rows = slice(top, min(top + _ROWS, len(units)))
        block = formed(Adjoint(packed[top:, rows]))
        np.matmul(block, factors[rows].swapaxes(1, 2), out=R[rows, top:])
        clear_below(R[rows, rows], 1)
    diagonal_of(R)[:, 0] = moduli
    return R
