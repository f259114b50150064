"""The check of a matrix before a Cholesky factorisation."""

from .._runtime.threads import run
from .._typing import Array
from ..linalg._hermitian import tolerance
from ..operators._entries import SparseEntries
from .errors import NotHermitian
from .loops import asymmetry


def require_hermitian(A: SparseEntries, scales: Array) -> None:
    """Refuse a matrix that is less Hermitian than rounding in an assembly can explain."""
    arguments = A.indptr, A.indices, A.values, scales, tolerance(A.dtype)
    for k in run(asymmetry.in_sparse, len(scales), 4 * A.values.nbytes, *arguments):
        if k >= 0:
            raise NotHermitian.at(int(A.rows()[k]), int(A.indices[k]))
