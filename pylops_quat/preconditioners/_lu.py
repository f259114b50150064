"""The LU factorisation in quaternion arithmetic."""

import numpy as np

from .._factorization.errors import Singular, ZeroPivot
from .._factorization.refinement import refined_lu
from .._factorization.scaling import matched_rows
from .._typing import Operator
from ..operators._assembly import entries_of
from ..operators._base import QuaternionOperator
from ..operators._entries import SparseEntries
from ._base import square_operator
from ._cholesky import FactorInverse, earlier_analysis, require_like
from ._dense import dense_lu


def lu(
    Op: Operator, *, like: QuaternionOperator | None = None, progress: bool | None = None
) -> QuaternionOperator:
    """Return the inverse of a square operator, by an LU factorisation.

    Parameters
    ----------
    Op : LinearOperator
        Sparse, dense or composed, and quaternion-linear. The factors have its precision.
    like : QuaternionOperator, optional
        An earlier result of `lu` or `cholesky`, for a matrix with an entry wherever `Op` has one.
        Its ordering and analysis are reused, so that only the numeric phase is left.
    progress : bool, optional
        Show a progress bar on long work. The default shows it on a terminal.

    Returns
    -------
    QuaternionOperator
        ``inverse @ b`` solves ``Op x = b``, and ``inverse.H`` is the inverse of ``Op.H``. Several
        right-hand sides, stacked along a last axis, are solved together. The attribute ``nbytes``
        is the memory of the factors.

    Raises
    ------
    numpy.linalg.LinAlgError
        If `Op` is singular to working precision, or no static pivots are stable.
    MemoryError
        If the factors cannot fit. That is known before any of them is computed.

    See Also
    --------
    cholesky : Half of the time and the memory, for a Hermitian positive definite matrix.
    superlu : Slower, but it exchanges rows as it goes.

    Notes
    -----
    A dense matrix has partial pivoting. A sparse one is ordered and eliminated as in `cholesky`,
    with static pivots: they lie on the diagonal, if need be after rows were matched to columns.
    The factors are tried on a random right-hand side, and each solve then takes as many steps of
    iterative refinement as that one needed to be backward stable.

    Examples
    --------
    >>> A, b, x = pq.gallery.convection_diffusion((10, 12))
    >>> inverse = pq.preconditioners.lu(A)
    >>> np.allclose(inverse @ b, x)
    True
    >>> np.allclose(pq.preconditioners.lu(2 * A, like=inverse) @ b, x / 2)
    True
    """
    Op = square_operator(Op, "lu")
    earlier = require_like(like, Op, "lu or cholesky")
    A = entries_of(Op)
    if not isinstance(A, SparseEntries):
        try:
            dense = dense_lu(A)
        except ZeroPivot as error:
            raise Singular.in_lu(A.dtype, error.row) from None
        if dense.is_singular():
            raise Singular.in_lu(A.dtype)
        return FactorInverse(Op, dense)
    if earlier is None or earlier.analysis is None:
        analysis, rows = None, matched_rows(A)
    else:
        rows = getattr(earlier.factor, "rows", None)
        analysis = earlier_analysis(A, earlier.analysis, rows)
    factor = refined_lu(A, analysis, rows, progress)
    # Rounding the solution would change its image by as much as the right-hand side's own size.
    if factor.condition * np.finfo(A.dtype).eps > 1:
        raise Singular.in_lu(A.dtype)
    return FactorInverse(Op, factor, factor.analysis)
