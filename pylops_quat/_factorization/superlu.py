"""LU factorisation of a real or complex matrix with row exchanges, by SuperLU or LAPACK."""

import functools
import math
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import spilu, splu

from .._limits import require_memory
from .._typing import Array, Sparse
from ..linalg._lu import order_after
from .analysis import Analysis, analyse_graph
from .errors import TooLarge, ZeroPivot
from .ordering import Graph
from .scaling import has_mirrored_pattern, matching

# For a matrix that is already in a good order, and whose pivots can mostly stay on the diagonal.
_AS_ORDERED = {
    "permc_spec": "NATURAL",
    "diag_pivot_thresh": 0.01,
    "options": {"SymmetricMode": True},
}

# SuperLU takes about this many times as long as a Cholesky factorisation of the same pattern.
_SLOWER = 10


def factorise(
    matrix: Sparse,
    block: int,
    drop_tol: float = 0,
    fill_factor: float = 1,
    analysis: Analysis | None = None,
    *,
    exchanges: bool = False,
) -> Any:
    """Return factors with SuperLU's ``solve``, of a matrix whose largest entries are near 1.

    Each `block` rows form a node, which is what `analysis` orders and what errors call a row.
    `exchanges` says that pivots on the diagonal are known to fail, so no ordering relies on them.
    """
    n = matrix.shape[0]
    if not drop_tol and matrix.nnz > 0.25 * n**2:
        return _DenseFactors(matrix.toarray(), block)
    matrix = _for_superlu(matrix)
    # SuperLU is not safe on a matrix whose pattern alone makes it singular.
    if (row := _unmatched_row(matrix)) is not None:
        raise ZeroPivot.at(row // block)
    order, options = np.arange(n), {}
    if not exchanges and _suits_diagonal_pivots(matrix):
        # SuperLU's own symmetric ordering takes minutes on a large mesh.
        nodes = _node_order(matrix, block, analysis, complete=not drop_tol)
        order, options = order.reshape(-1, block)[nodes].ravel(), _AS_ORDERED
        matrix = _for_superlu(matrix[:, order][order])
    method = functools.partial(spilu, drop_tol=drop_tol, fill_factor=fill_factor)
    attempt = functools.partial(_attempt, method if drop_tol else splu, matrix, options)
    if (factors := attempt()) is not None:
        return _Reordered(factors, order)
    # SuperLU does not say where it stopped. The smallest pivot of a disturbed copy does.
    matrix.data = matrix.data * np.random.default_rng(0).normal(1, 1e-10, matrix.nnz)
    if (factors := attempt()) is None:
        raise ZeroPivot.at()
    row = np.argsort(factors.perm_r)[abs(factors.U.diagonal()).argmin()]
    raise ZeroPivot.at(int(order[row]) // block)


def _node_order(matrix: Sparse, block: int, analysis: Analysis | None, complete: bool) -> Array:
    """Return a fill-reducing order of the nodes, unless `complete` factors cannot fit."""
    if analysis is None:
        arrays = np.ones(matrix.nnz, bool), matrix.indices // block, matrix.indptr[::block].copy()
        pattern = sp.csr_array(arrays, shape=(matrix.shape[0] // block,) * 2)
        pattern.sum_duplicates()
        most_seconds = math.inf if complete else 0
        analysis = analyse_graph(Graph.from_pattern(pattern), most_seconds, effort=_SLOWER)
    if complete:  # Blocks may be diagonal, as those of a real matrix are.
        least = 2 * block * analysis.entries * matrix.dtype.itemsize
        require_memory(least, "the factorisation", "give superlu a drop_tol")
    return analysis.tree.order


def _unmatched_row(matrix: Sparse) -> int | None:
    """Pair as many rows as possible with columns of their own, and return one that is left."""
    if matrix.diagonal().all():
        return None
    rows = matrix.tocsr()
    owners = matching(rows.indptr, rows.indices, abs(rows.data))
    return None if owners.min() >= 0 else int(np.setdiff1d(np.arange(len(owners)), owners)[0])


def _attempt(method: Any, matrix: Sparse, options: dict[str, Any]) -> Any:
    """Return SuperLU's factors, or None for a zero pivot."""
    # SuperLU counts the bytes of a panel of full columns in 32 bits. By default it has 20 of them.
    columns = max(2**30 // (16 * matrix.shape[0]), 1)
    try:
        return method(matrix, panel_size=columns if columns < 20 else None, **options)
    except (RuntimeError, SystemError, MemoryError) as error:
        if "singular" in str(error):
            return None
        raise TooLarge.for_superlu(matrix.shape[0], matrix.nnz) from error


def _suits_diagonal_pivots(matrix: Sparse) -> bool:
    return has_mirrored_pattern(matrix != 0) and np.mean(abs(matrix.diagonal()) > 0.02) > 0.95


def _for_superlu(matrix: Sparse) -> Sparse:
    matrix = sp.csc_array(matrix)
    if matrix.nnz >= 2**31:
        raise TooLarge.for_superlu(matrix.shape[0], matrix.nnz)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.intc), matrix.indptr.astype(np.intc)
    return matrix


class _Reordered:
    def __init__(self, factors: Any, order: Array) -> None:
        self._factors, self._order = factors, order

    def solve(self, b: Array, trans: str = "N") -> Array:
        x = np.empty_like(b)
        x[self._order] = self._factors.solve(b[self._order], trans)
        return x


class _DenseFactors:
    def __init__(self, matrix: Array, block: int) -> None:
        (getrf,) = scipy.linalg.get_lapack_funcs(["getrf"], [matrix])
        self._lu, self._exchanges, zero = getrf(matrix, overwrite_a=True)
        if zero:
            row = order_after(self._exchanges, len(matrix))[zero - 1]
            raise ZeroPivot.at(int(row) // block)

    def solve(self, b: Array, trans: str = "N") -> Array:
        # SciPy shifts the exchanges in place during the call, so each thread needs its own.
        factors = self._lu, self._exchanges.copy()
        return scipy.linalg.lu_solve(factors, b, 2 if trans == "H" else 0, check_finite=False)
