"""The Cholesky factorisation, and the operator that applies any factors in quaternion form."""

from typing import Any

import numpy as np

from .. import _checks as checks
from .._factorization.analysis import Analysis, analyse
from .._factorization.band import BandFactor
from .._factorization.errors import NotPositiveDefinite
from .._factorization.factor import Factor
from .._factorization.ordering import Graph
from .._factorization.refinement import RefinedFactor
from .._factorization.sparse import sparse_cholesky
from .._typing import Array, Operator
from ..operators._assembly import entries_of
from ..operators._base import QuaternionOperator
from ..operators._entries import SparseEntries
from ._base import Inverse, square_operator
from ._dense import DenseCholesky, DenseFactor, dense_cholesky


def cholesky(
    Op: Operator, *, like: QuaternionOperator | None = None, progress: bool | None = None
) -> QuaternionOperator:
    """Return the inverse of a Hermitian positive definite operator, by a Cholesky factorisation.

    Parameters
    ----------
    Op : LinearOperator
        Sparse, dense or composed. The factor has its precision.
    like : QuaternionOperator, optional
        An earlier result of `cholesky`, for a matrix with an entry wherever `Op` has one. Its
        ordering and analysis are reused, so that only the numeric phase is left.
    progress : bool, optional
        Show a progress bar on long work. The default shows it on a terminal.

    Returns
    -------
    QuaternionOperator
        ``inverse @ b`` solves ``Op x = b``. Several right-hand sides, stacked along a last axis,
        are solved together. The attribute ``nbytes`` is the memory of the factor.

    Raises
    ------
    numpy.linalg.LinAlgError
        If `Op` is not Hermitian, or not positive definite. The message says which, and where.
    MemoryError
        If the factor cannot fit. That is known before any of it is computed.

    See Also
    --------
    lu : For any other matrix.

    Notes
    -----
    The matrix is scaled to a unit diagonal and reordered, by approximate minimum degree [1]_ or,
    where that repays its time, by METIS. ``L L*`` is then formed in quaternion arithmetic by the
    left-looking supernodal method, on all cores. That takes half the operations and half the
    memory of a factorisation of the complex adjoint.

    References
    ----------
    .. [1] P. R. Amestoy, T. A. Davis and I. S. Duff, "An approximate minimum degree ordering
       algorithm", SIAM J. Matrix Anal. Appl. 17 (1996), 886-905.

    Examples
    --------
    >>> A = pq.QMatrixMult([[2, 0], [0, 1]], A2=[[0, 1], [-1, 0]])
    >>> inverse = pq.preconditioners.cholesky(A)
    >>> b = np.arange(8.0).reshape(2, 4)
    >>> np.allclose(A @ (inverse @ b), b)
    True
    >>> np.allclose(pq.preconditioners.cholesky(2 * A, like=inverse) @ b, inverse @ b / 2)
    True
    """
    Op = square_operator(Op, "cholesky")
    earlier = require_like(like, Op, "cholesky")
    A = entries_of(Op)
    factor: Factor | DenseCholesky
    if isinstance(A, SparseEntries):
        if earlier is None or earlier.analysis is None:
            analysis = analyse(A, progress=progress)
        else:
            analysis = earlier_analysis(A, earlier.analysis)
        factor = sparse_cholesky(A, analysis, progress=progress)
    else:
        analysis, factor = None, dense_cholesky(A, progress=progress)
    if (row := factor.singular_row()) is not None:
        raise NotPositiveDefinite.at(row, factor.dtype, singular=True)
    return FactorInverse(Op, factor, analysis)


def require_like(like: Any, Op: Operator, source: str) -> "FactorInverse | None":
    """Return the checked argument `like`, which must be None or come from `source`."""
    if like is not None and not isinstance(like, FactorInverse):
        raise TypeError(f"like must be a result of {source}, not a {type(like).__name__}")
    if like is not None and like.shape != Op.shape:
        orders = like.shape[0] // 4, Op.shape[0] // 4
        raise ValueError("like has order {:,}, but Op has order {:,}".format(*orders))
    return like


def earlier_analysis(A: SparseEntries, earlier: Analysis, rows: Array | None = None) -> Analysis:
    """Return `earlier`, if it covers `A` with its `rows` in that order."""
    matrix = A if rows is None else A.take_rows(rows)
    if (entry := earlier.graph.missing_edge(Graph.from_entries(matrix))) is not None:
        if rows is not None:  # The graph does not say which way round the entry lies.
            i, j = entry if matrix.pattern()[entry] else entry[::-1]
            entry = int(rows[i]), j
        raise ValueError(
            f"Op has an entry at {entry}, counting from 0, outside the pattern of like; "
            "leave like out, or take it from a matrix that has the entries of both"
        )
    return earlier


class FactorInverse(Inverse):
    """The inverse of `Op` by a `factor` of either precision, and the `analysis` behind it."""

    def __init__(
        self,
        Op: Operator,
        factor: Factor | RefinedFactor | BandFactor | DenseFactor,
        analysis: Analysis | None = None,
    ) -> None:
        super().__init__(Op, factor.name)
        self.factor, self.analysis, self.nbytes = factor, analysis, factor.nbytes

    def _forward(self, b: Array) -> Array:
        return self.factor.solve(b.reshape(-1, 4))

    def _backward(self, y: Array) -> Array:
        return self.factor.solve(y.reshape(-1, 4), adjoint=True)

    def _matmat(self, X: Array, pool: Any = None) -> Array:
        return self._solve_columns(X, adjoint=False)

    def _rmatmat(self, X: Array, pool: Any = None) -> Array:
        return self._solve_columns(X, adjoint=True)

    def _solve_columns(self, X: Array, adjoint: bool) -> Array:
        X = checks.numeric_array(X.toarray() if hasattr(X, "toarray") else X, "x")
        B = self._operand(np.ascontiguousarray(X.T)).reshape(X.shape[1], len(X) // 4, 4)
        return self.factor.solve(B, adjoint).reshape(X.shape[::-1]).T
