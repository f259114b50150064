"""Factorisations with row exchanges, by SuperLU."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import _checks as checks
from .._factorization.errors import ZeroPivot
from .._factorization.scaling import equilibration
from .._factorization.superlu import factorise
from .._typing import Array, Operator
from ..operators._base import QuaternionOperator
from ._base import Inverse, square_operator
from ._embedding import Embedding


def superlu(Op: Operator, drop_tol: float = 0, *, fill_factor: float = 20) -> QuaternionOperator:
    """Return the inverse of a complete or a threshold LU factorisation, with row exchanges.

    It serves where `lu` fails, or where `Op` is not quaternion-linear.

    Parameters
    ----------
    Op : LinearOperator
        A square operator. It may be composed: see `real_counterpart`.
    drop_tol : float, optional
        Entries of the factors below this relative size are dropped; 1e-4 is a usual choice. With
        0 the factorisation is complete, and a solve takes one or two steps.
    fill_factor : float, optional
        With a positive `drop_tol`, the factors hold at most this many times the matrix's entries.

    Returns
    -------
    QuaternionOperator

    Raises
    ------
    numpy.linalg.LinAlgError
        If a pivot is zero. The message names its row.
    MemoryError
        If the factors cannot fit in memory, or in the 32-bit sizes of SuperLU.

    See Also
    --------
    lu, cholesky : Many times faster, in quaternion arithmetic.

    Notes
    -----
    Rows and columns are scaled to a like size, and SuperLU then factorises the ``2n × 2n`` complex
    adjoint in double precision. An operator that is not quaternion-linear has none, and its real
    counterpart is taken. A complete factorisation of a dense matrix goes to LAPACK. A nearly
    symmetric pattern with a strong diagonal is ordered as in `cholesky`, and any other by COLAMD.

    Dropping entries does not keep the quaternion structure, so `qgmres` runs a threshold
    factorisation as a flexible preconditioner, on the right only.

    Examples
    --------
    >>> swap = pq.QMatrixMult([[0, 1], [0, 0]], A2=[[0, 0], [1, 0]])
    >>> pq.qgmres(swap, np.eye(2, 4), M=pq.preconditioners.superlu(swap)).niter
    1
    """
    drop_tol = checks.number(drop_tol, "drop_tol", at_most=1)
    fill_factor = max(checks.number(fill_factor, "fill_factor", positive=True), 1)
    return SuperLUInverse(square_operator(Op, "superlu"), drop_tol, fill_factor)


class SuperLUInverse(Inverse):
    """The result of `superlu`. `hints` are what `factorise` may be told of the matrix."""

    def __init__(
        self,
        Op: Operator,
        drop_tol: float = 0,
        fill_factor: float = 20,
        **hints: Any,
    ) -> None:
        super().__init__(Op, f"superlu({drop_tol:g})" if drop_tol else "superlu")
        self._arguments = Op, drop_tol, fill_factor
        self._embedding = embedding = Embedding(Op)
        self._rows, self._columns = equilibration(embedding.moduli).repeat(embedding.block, axis=1)
        matrix = sp.diags_array(self._rows) @ embedding.matrix() @ sp.diags_array(self._columns)
        try:
            self._factors = factorise(matrix, embedding.block, drop_tol, fill_factor, **hints)
        except ZeroPivot as error:
            advice = "lower drop_tol, unless Op is singular" if drop_tol else "Op is singular"
            raise ZeroPivot(f"superlu met {error}; {advice}", error.row) from None

    def _forward(self, b: Array) -> Array:
        x = self._columns * self._factors.solve(self._rows * self._embedding.lift(b))
        return self._embedding.lower(x, b.dtype)

    def _backward(self, y: Array) -> Array:
        x = self._rows * self._factors.solve(self._columns * self._embedding.lift(y), "H")
        return self._embedding.lower(x, y.dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        return SuperLUInverse, self._arguments  # SuperLU's factors do not pickle.


_Factorised = SuperLUInverse  # The name in released pickles.


class PseudoInverse(Inverse):
    """``(A* A + δ²)⁻¹ A*`` for a small ``δ``: the preconditioner of last resort.

    ``A`` times it is Hermitian, so GMRES reaches a least-squares solution of a singular system.
    """

    def __init__(self, Op: Operator) -> None:
        super().__init__(Op, "pseudo-inverse")
        self._embedding = Embedding(Op)
        self.scale = float(self._embedding.moduli.max()) or 1.0
        A = self._embedding.matrix() / self.scale
        # Rounding errors are amplified by 1/δ² along the null space, which bounds δ from below.
        delta = 1e-7 * sp.eye_array(A.shape[0])
        augmented = sp.block_array([[A, delta], [-delta, A.conj().T]])
        self._factors = factorise(augmented, self._embedding.block)

    def _forward(self, b: Array) -> Array:
        z = self._embedding.lift(b)
        x = self._factors.solve(np.concatenate([z, np.zeros_like(z)]))[: len(z)]
        return self._embedding.lower(x / self.scale, b.dtype)
