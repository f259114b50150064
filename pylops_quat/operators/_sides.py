"""A matrix that multiplies other matrices, from the left or from the right."""

import dataclasses
import functools

import numpy as np
import scipy.sparse as sp

from .._algebra import qconj
from .._runtime.threads import run, serial_blas
from .._typing import Array, Sparse
from ..linalg._product import Adjoint, formed, product
from ._entries import Entries, SparseEntries, as_sparse
from ._structure import QuaternionLeaf, RealLeaf, Structure
from .loops import sparse_columns


@dataclasses.dataclass
class MatrixAction:
    """The map ``X -> A X`` for `count` columns, or if `right` ``X -> X A`` for so many rows."""

    A: Entries
    count: int
    right: bool

    def apply(self, x: Array, *, adjoint: bool) -> Array:
        """Apply the map or its adjoint to a C-contiguous array."""
        X = x.reshape((self.count, -1, 4) if self.right else (-1, self.count, 4))
        if not isinstance(self.A, SparseEntries):
            A = self.A.astype(X.dtype, copy=False)
            factor = Adjoint(A) if adjoint else A
            with serial_blas(), np.errstate(over="ignore", invalid="ignore"):
                return product(X, factor) if self.right else product(factor, X)
        if self.right:  # X A is the adjoint of A* X*.
            Y = _sparse_product(self.A if adjoint else self._adjoint, formed(Adjoint(X)))
            return formed(Adjoint(Y))
        return _sparse_product(self._adjoint if adjoint else self.A, X)

    def structure(self) -> Structure:
        """Return the Kronecker product that acts on the flattened matrix."""
        A = self.A
        count = self.count * (len(A.values) if isinstance(A, SparseEntries) else A.size // 4)
        if self.right:
            return RealLeaf(self._right_counterpart, 16 * count)
        return QuaternionLeaf(self._left_entries, count)

    @functools.cached_property
    def _adjoint(self) -> SparseEntries:
        return as_sparse(self.A).adjoint()

    def _left_entries(self) -> SparseEntries:
        identity = sp.eye_array(self.count)
        parts = [sp.csr_array(sp.kron(part, identity, "csr")) for part in as_sparse(self.A).parts()]
        return SparseEntries.from_parts(parts, self.A.dtype)

    def _right_counterpart(self) -> Sparse:
        before, after = (sp.diags_array(qconj(np.ones((n, 4))).ravel()) for n in self.A.shape[:2])
        row = after @ as_sparse(self.A).adjoint().counterpart() @ before
        return sp.kron(sp.eye_array(self.count), row, "csr")


def _sparse_product(A: SparseEntries, X: Array) -> Array:
    Y, values = np.zeros((A.shape[0], *X.shape[1:]), X.dtype), A.astype(X.dtype).values
    nbytes = X.shape[1] * values.nbytes
    run(sparse_columns.add_product, len(Y), nbytes, A.indptr, A.indices, values[None], X, Y)
    return Y
