"""The scaling and the order of rows that prepare a matrix for its factorisation."""

import numpy as np

from .._algebra import qabs
from .._loops.sparse import equilibrate
from .._typing import Array, Sparse
from ..operators._entries import SparseEntries
from .loops.assignment import assign


def diagonal_scales(diagonal: Array) -> Array:
    """Return factors for the rows and columns that give the diagonal entries modulus 1, or 0."""
    sizes = qabs(diagonal.astype(float))
    return 1 / np.sqrt(np.where(sizes > 0, sizes, sizes.max() or 1))


def equilibration(moduli: Sparse) -> Array:
    """Return factors for the rows and columns that bring the largest entry of each near 1."""
    n = moduli.shape[0]
    return _equilibrated(moduli, np.ones((2, n)), np.ones(n, bool))


def pivot_scales(A: SparseEntries) -> Array:
    """Return `diagonal_scales` for rows and for columns, or `equilibration` where that is zero."""
    diagonal = A.diagonal()
    scales, free = np.tile(diagonal_scales(diagonal), (2, 1)), qabs(diagonal) == 0
    return _equilibrated(A.with_data(qabs(A.values)), scales, free) if free.any() else scales


def _equilibrated(moduli: Sparse, scales: Array, free: Array) -> Array:
    indptr, indices = moduli.indptr.astype(np.intp), moduli.indices.astype(np.intp)
    equilibrate(indptr, indices, moduli.data.astype(float), scales, free)
    return scales


def has_mirrored_pattern(pattern: Sparse) -> bool:
    """Tell whether most entries of a Boolean matrix are also entries of its transpose."""
    return bool(pattern.multiply(pattern.T).nnz > 0.5 * pattern.nnz)


def matched_rows(A: SparseEntries) -> Array | None:
    """Return the order of the rows that gives the diagonal the largest product, if it is wanted.

    That is where the diagonal has zeros, unless the pattern is nearly symmetric. There a new order
    would add fill, and elimination fills the diagonal by itself.
    """
    if qabs(A.diagonal()).all() or has_mirrored_pattern(A.pattern()):
        return None
    rows = matching(A.indptr, A.indices, qabs(A.values))
    return rows if rows.min() >= 0 else None


def matching(indptr: Array, indices: Array, moduli: Array) -> Array:
    """Return for each column of a CSR matrix a row, so that their entries have the largest product.

    If the pattern makes the matrix singular, some get -1. The first row that is left out is one
    that no matching can add to those before it.
    """
    index = np.uint32 if len(moduli) < 2**31 else np.uint64
    with np.errstate(divide="ignore"):
        return assign(indptr.astype(index), indices.astype(index), -np.log(moduli, dtype=float))
