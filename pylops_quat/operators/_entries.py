"""The entries of a sparse quaternion matrix, in the form that the kernels read."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, Self, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from .._algebra import left_matrices, qconj
from .._limits import require_memory
from .._loops import sparse as loops
from .._runtime.threads import run
from .._typing import Array, Sparse
from .loops import sparse_product


@dataclasses.dataclass(frozen=True, eq=False)
class SparseEntries:
    """A CSR matrix with one pattern and four values an entry.

    Indices are in range, sorted and unique within a row, and unsigned, which spares Numba a test
    for negative ones. Only the constructors below make one, from checked input.
    """

    indptr: Array
    indices: Array
    values: Array
    shape: tuple[int, int]

    @classmethod
    def from_pattern(cls, pattern: Sparse, values: Array) -> Self:
        """Put `values` of shape ``(nnz, 4)`` on the pattern of a canonical CSR matrix."""
        index = np.uint32 if max(*pattern.shape, pattern.nnz) < 2**31 else np.uint64
        indptr, indices = pattern.indptr.astype(index), pattern.indices.astype(index)
        return cls(indptr, indices, np.ascontiguousarray(values), pattern.shape)

    @classmethod
    def from_parts(cls, parts: Sequence[Sparse | None], dtype: DTypeLike) -> Self:
        """Merge up to four canonical CSR matrices of one shape. None stands for zero."""
        given = {c: part for c, part in enumerate(parts) if part is not None}
        first, *others = (_with_data(part, np.ones(part.nnz, bool)) for part in given.values())
        pattern = sum(others, first)
        values = np.zeros((pattern.nnz, 4), dtype)
        for c, part in given.items():
            if part.nnz == pattern.nnz:
                values[:, c] = part.data
            else:
                marked = _with_data(pattern, np.ones(pattern.nnz, np.int8))
                marked = marked + _with_data(part, np.ones(part.nnz, np.int8))
                values[marked.data == 2, c] = part.data
        return cls.from_pattern(pattern, values)

    @classmethod
    def from_diagonal(cls, diagonal: Array) -> Self:
        """Put the quaternions of an ``(n, 4)`` array on the diagonal."""
        return cls.from_pattern(sp.eye_array(len(diagonal), format="csr"), diagonal)

    @classmethod
    def from_triplets(
        cls, rows: Array, columns: Array, values: Array, shape: tuple[int, int]
    ) -> Self:
        """Put ``(count, 4)`` values at indices that are in range. Those at one place add up."""
        places = rows.astype(np.int64) * shape[1] + columns.astype(np.int64)
        order = np.argsort(places, kind="stable")
        first = np.flatnonzero(np.diff(places[order], prepend=-1))
        values = values.take(order, axis=0)
        if len(first) < len(order):
            values, order = np.add.reduceat(values, first), order[first]
        counts = np.bincount(rows[order].astype(np.intp), minlength=shape[0])
        arrays = np.ones(len(order), bool), columns[order], np.append(0, counts.cumsum())
        return cls.from_pattern(sp.csr_array(arrays, shape=shape), values)

    @classmethod
    def stacked(cls, blocks: Sequence[Self], stack: Callable[..., Sparse]) -> Self:
        """Arrange `blocks` as SciPy's `stack`, such as ``vstack``, arranges real ones."""
        ends = np.cumsum([len(block.values) for block in blocks])
        places = [
            block.with_data(np.arange(end - len(block.values), end))
            for block, end in zip(blocks, ends, strict=True)
        ]
        return cls._gather(stack(places, format="csr"), np.concatenate([b.values for b in blocks]))

    @classmethod
    def _gather(cls, places: Sparse, values: Array) -> Self:
        """Replace each entry of a CSR matrix by the one of `values` that it points to."""
        places.sort_indices()
        return cls.from_pattern(places, values.take(places.data.astype(np.intp), axis=0))

    @property
    def dtype(self) -> np.dtype[Any]:
        """The precision of the values."""
        return self.values.dtype

    def astype(self, dtype: DTypeLike) -> Self:
        """Return the matrix in another precision. Values that are too large become infinite."""
        with np.errstate(over="ignore"):
            return dataclasses.replace(self, values=self.values.astype(dtype, copy=False))

    def rows(self) -> Array:
        """Return the row of each entry."""
        return np.repeat(np.arange(self.shape[0]), np.diff(self.indptr).astype(np.intp))

    def with_data(self, data: Array) -> Sparse:
        """Return a new SciPy CSR array with this pattern and one number an entry."""
        index = np.int32 if self.indices.dtype == np.uint32 else np.int64
        arrays = np.array(data), self.indices.astype(index), self.indptr.astype(index)
        return sp.csr_array(arrays, shape=self.shape)

    def pattern(self) -> Sparse:
        """Return a new SciPy CSR array that is True at each entry."""
        return self.with_data(np.ones(len(self.values), bool))

    def diagonal(self) -> Array:
        """Return the diagonal, as an ``(n, 4)`` array."""
        diagonal = np.zeros((min(self.shape), 4), self.dtype)
        positions = self.diagonal_positions()[: len(diagonal)]
        stored = positions >= 0
        _whole(diagonal)[stored] = _whole(self.values)[positions[stored]]
        return diagonal

    def diagonal_positions(self) -> Array:
        """Return the position of each row's diagonal entry, or -1 where none is stored."""
        return loops.find_diagonal(self.indptr, self.indices)

    def is_diagonal(self) -> bool:
        """Tell whether the matrix is square, and its entries are exactly its diagonal."""
        n = len(self.values)
        return self.shape == (n, n) and all(
            np.array_equal(index, np.arange(n)) for index in (self.indices, self.indptr[:-1])
        )

    def toarray(self) -> Array:
        """Return the matrix as an ``(m, n, 4)`` array."""
        m, n = self.shape
        require_memory(4 * m * n * self.dtype.itemsize, f"a dense {m:,}×{n:,} matrix")
        array = np.zeros((m, n, 4), self.dtype)
        array[self.rows(), self.indices] = self.values
        return array

    def take(self, rows: Array, columns: Array) -> Self:
        """Return the matrix of these rows and columns, in the order given."""
        places = self.with_data(np.arange(len(self.values)))
        return self._gather(places[rows][:, columns], self.values)

    def take_rows(self, rows: Array) -> Self:
        """Return the matrix of these rows, in the order given."""
        starts = self.indptr.astype(np.intp)
        counts = starts[rows + 1] - starts[rows]
        indptr = np.append(0, counts.cumsum())
        places = np.arange(indptr[-1]) + (starts[rows] - indptr[:-1]).repeat(counts)
        arrays = indptr.astype(self.indptr.dtype), self.indices[places], self.values.take(places, 0)
        return type(self)(*arrays, (len(rows), self.shape[1]))

    def parts(self) -> tuple[Sparse, ...]:
        """Return the four real matrices."""
        return tuple(_pruned(self.with_data(part)) for part in self.values.T)

    def counterpart(self) -> Sparse:
        """Return the real counterpart, with rows and columns interleaved."""
        if not self.values[:, 1:].any():
            real = _pruned(self.with_data(self.values[:, 0]))
            return sp.csr_array(sp.kron(real, sp.eye_array(4), "csr"), dtype=self.dtype)
        arrays = left_matrices(self.values), self.indices.astype(int), self.indptr.astype(int)
        blocks = sp.bsr_array(arrays, shape=(4 * self.shape[0], 4 * self.shape[1]))
        return _pruned(blocks.tocsr())

    def adjoint(self) -> Self:
        """Return the conjugate transpose."""
        places = self.with_data(np.arange(len(self.values)))
        return self._gather(places.T.tocsr(), qconj(self.values))

    def scaled(self, factor: float) -> Self:
        """Return a real multiple."""
        return dataclasses.replace(self, values=self.values * self.dtype.type(factor))

    def __add__(self, other: Self) -> Self:
        """Add on the union of the patterns. Entries that cancel keep their place."""
        origin = self.pattern().astype(np.int8) + 2 * other.pattern().astype(np.int8)
        dtype, places = np.result_type(self.dtype, other.dtype), np.flatnonzero(origin.data != 1)
        values = np.zeros((origin.nnz, 4), dtype)
        _whole(values)[origin.data != 2] = _whole(self.astype(dtype).values)
        _whole(values)[places] = _whole(values.take(places, axis=0) + other.values)
        return self.from_pattern(origin, values)

    def __matmul__(self, other: Self) -> Self:
        """Multiply on the product of the patterns. Entries that cancel keep their place."""
        pattern = self.pattern() if other.is_diagonal() else self.pattern() @ other.pattern()
        dtype = np.result_type(self.dtype, other.dtype)
        require_memory(5 * dtype.itemsize * pattern.nnz, f"a product of {pattern.nnz:,} entries")
        pattern.sort_indices()
        result = self.from_pattern(pattern, np.zeros((pattern.nnz, 4), dtype))
        arrays = [(A.indptr, A.indices, A.astype(dtype).values) for A in (self, other, result)]
        nbytes = sum(values.nbytes for *_, values in arrays)
        run(sparse_product.multiply, self.shape[0], nbytes, *arrays, other.shape[1])
        return result

    def multiply(self, x: Array) -> Array:
        """Return the product with a C-contiguous array of shape ``(n, 4)``."""
        y = np.empty((self.shape[0], 4), x.dtype)
        arrays = self.indptr, self.indices, self.values
        run(loops.multiply, len(y), self.values.nbytes + y.nbytes, *arrays, x, y)
        return y


#: A quaternion matrix, sparse or as an array of shape ``(m, n, 4)``.
Entries: TypeAlias = SparseEntries | Array


def as_sparse(A: Entries, name: str = "matrix") -> SparseEntries:
    """Return a matrix in sparse form. `name` stands for it in the error if memory is short."""
    if isinstance(A, SparseEntries):
        return A
    require_memory(2 * A.nbytes, f"the sparse form of a {A.shape[0]:,}×{A.shape[1]:,} {name}")
    nonzero = A.any(axis=-1)
    return SparseEntries.from_pattern(sp.csr_array(nonzero), A[nonzero])


def as_dense(A: Entries) -> Array:
    """Return a matrix as an array."""
    return A.toarray() if isinstance(A, SparseEntries) else A


def diagonal_of(A: Entries) -> Array:
    """Return the diagonal of a matrix, as an ``(n, 4)`` array."""
    return A.diagonal() if isinstance(A, SparseEntries) else A.diagonal().T


def _whole(values: Array) -> Array:
    """View C-contiguous quaternions as single items, which NumPy indexes several times faster."""
    return values.view(f"V{4 * values.itemsize}")[:, 0]


def _with_data(matrix: Sparse, data: Array) -> Sparse:
    return sp.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def _pruned(matrix: Sparse) -> Sparse:
    matrix.eliminate_zeros()
    return matrix
