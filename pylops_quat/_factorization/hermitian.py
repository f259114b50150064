"""The check of a matrix before a Cholesky factorisation."""

import numpy as np

from .._runtime.threads import run
from .._typing import Array
from ..operators._entries import Entries, SparseEntries
from .errors import NotHermitian
from .loops import asymmetry


def require_hermitian(A: Entries, scales: Array) -> None:
    """Refuse a matrix that is less Hermitian than rounding in an assembly can explain."""
    n, tolerance = len(scales), float(np.finfo(A.dtype).eps) ** (2 / 3)
    if isinstance(A, SparseEntries):
        arrays = A.indptr, A.indices, A.values
        for k in run(asymmetry.in_sparse, n, 4 * A.values.nbytes, *arrays, scales, tolerance):
            if k >= 0:
                raise NotHermitian.at(int(A.rows()[k]), int(A.indices[k]))
    else:
        for k in run(asymmetry.in_dense, -(-n // 8), A.nbytes, A, scales, tolerance):
            if k >= 0:
                raise NotHermitian.at(*divmod(k, n))
