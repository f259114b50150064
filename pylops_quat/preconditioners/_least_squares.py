"""Pseudo-inverses of a dense matrix of any shape, by the QR factorisation or the SVD."""

from collections.abc import Callable

import numpy as np
import pylops
import scipy.linalg
from numpy.typing import DTypeLike

from .. import linalg
from .._algebra import qabs
from .._runtime.threads import serial_blas
from .._typing import Array, Operator
from ..linalg._householder import lq, multiply
from ..linalg._product import Adjoint, formed
from ..linalg._triangular import clear_below, diagonal_of, is_singular, substitute
from ..operators._assembly import dense_entries
from ..operators._counterpart import assemble
from ..operators._matrix import QMatrixMult
from ._base import Inverse


class QRInverse(Inverse):
    """The pseudo-inverse of a matrix of full rank. Any other raises a LinAlgError.

    The matrix if it is wide, or else its adjoint, is ``S⁻¹ L Q*``, where the diagonal ``S`` brings
    each row near 1. That leaves the result as it is, and lets the rank show in ``L``.
    """

    def __init__(self, Op: Operator, dtype: DTypeLike) -> None:
        super().__init__(Op, "qr")
        A, self._tall = dense_entries(Op, dtype), Op.shape[0] > Op.shape[1]
        rows = formed(Adjoint(A)) if self._tall else A.copy()
        flat = rows.reshape(k := len(rows), -1)
        sizes = np.maximum(flat.max(axis=1), -flat.min(axis=1))
        self._scales = 1 / np.maximum(sizes, np.finfo(sizes.dtype).tiny)[:, None, None]
        rows *= self._scales
        with serial_blas():
            units, moduli = lq(rows)
            self._reflectors, self._lower = rows, rows[:, :k].copy()
            clear_below(self._lower.swapaxes(0, 1))
            diagonal_of(self._lower)[:] = units[:, 0] * moduli[:, None]
            noise = _rank_threshold(Op, rows.dtype) * float(qabs(self._lower).max())
            if moduli.min() <= noise or is_singular(self._substitute, k, rows.dtype, noise):
                raise np.linalg.LinAlgError("Op does not have full rank")

    def _substitute(self, x: Array, adjoint: bool) -> None:
        substitute(Adjoint(self._lower) if adjoint else self._lower, x, lower=not adjoint)

    def _forward(self, b: Array) -> Array:
        k, length = self._reflectors.shape[:2]
        b = b.reshape(-1, 1, 4).astype(self._lower.dtype)
        # Reflectors act on rows, so a vector passes them as its adjoint.
        if self._tall:
            multiply(row := formed(Adjoint(b)), self._reflectors, adjoint=False)
            self._substitute(x := formed(Adjoint(row[:, :k])), True)
            return x * self._scales
        self._substitute(y := b * self._scales, False)
        row = np.zeros((1, length, 4), y.dtype)
        row[:, :k] = formed(Adjoint(y))
        multiply(row, self._reflectors, adjoint=True)
        return formed(Adjoint(row))


def svd_inverse(Op: Operator, dtype: DTypeLike) -> Operator:
    """Return the pseudo-inverse as ``V (S⁺ U*)``, a form whose products are backward stable."""
    matrix: Callable[[Array], Operator]
    try:
        A, matrix = dense_entries(Op, dtype), QMatrixMult
    except ValueError:  # Op is not quaternion-linear.
        U, values, Vh = scipy.linalg.svd(assemble(Op).toarray().astype(dtype), full_matrices=False)
        V, Uh, matrix = Vh.T, U.T, lambda A: pylops.MatrixMult(A, dtype=dtype)
    else:
        U, values, Vh = linalg.svd(A, full_matrices=False)
        V, Uh = formed(Adjoint(Vh)), formed(Adjoint(U))
    kept = values > _rank_threshold(Op, values.dtype) * values[0]
    Uh.T[...] *= np.divide(1, values, out=np.zeros_like(values), where=kept)
    M = matrix(V) @ matrix(Uh)
    M.name = "svd"
    return M


def _rank_threshold(Op: Operator, dtype: np.dtype) -> float:
    """Return the share of the largest singular value that rounding errors can give a zero one.

    They add up as a random walk does. NumPy's bound, without the root, would take most digits of
    float32 from a matrix of many rows.
    """
    return float(np.finfo(dtype).eps) * max(Op.shape) ** 0.5
