"""Multiplication by a quaternion matrix."""

import contextlib
import functools
import math
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from .. import _checks as checks
from .._algebra import qconj
from .._loops.basis import Vectors
from .._typing import Array, Shape
from ._base import QuaternionOperator
from ._entries import Entries, SparseEntries, as_dense, as_sparse
from ._sides import MatrixAction
from ._structure import QuaternionLeaf, Structure

# So many vectors repay the copy of a dense matrix that GEMM needs.
_MANY_VECTORS = 16


class QMatrixMult(QuaternionOperator):
    """Multiplication by the quaternion matrix ``A0 + A1 i + A2 j + A3 k``.

    Parameters
    ----------
    A0, A1, A2, A3 : array_like, sparse matrix or None
        The real ``m × n`` parts. None stands for zero. Given alone, `A0` may also be a complex
        matrix or an ``(m, n, 4)`` quaternion array. The entries are copied, and stored sparse if
        any part is sparse.
    otherdims : int or tuple of int, optional
        Act on a matrix ``X`` with so many columns, of shape ``(n, *otherdims, 4)``, as PyLops's
        ``MatrixMult`` does.
    side : {"left", "right"}, optional
        With "right" the product is ``X A``, and `otherdims` counts rows: ``X`` has the shape
        ``(*otherdims, m, 4)``. That is linear over the reals, but not quaternion-linear.
    dtype : dtype, optional
        float32 or float64. The default follows the parts.
    name : str, optional
        Name for `pylops.utils.describe`.

    Notes
    -----
    Sparse parts share one pattern, with four values an entry: 36 bytes in float64, where the real
    counterpart in CSR takes 192. The first product with the adjoint stores a transposed copy.

    Examples
    --------
    >>> A = pq.QMatrixMult(np.eye(2), A2=[[0, 1], [0, 0]])
    >>> A @ np.array([[1, 0, 0, 0], [0, 1, 0, 0]])
    array([[ 1.,  0.,  0., -1.],
           [ 0.,  1.,  0.,  0.]])

    The left side of Sylvester's equation ``A X + X B = C``:

    >>> S = pq.QMatrixMult(np.eye(2), otherdims=3)
    >>> S += pq.QMatrixMult(np.eye(3), A3=np.ones((3, 3)), otherdims=2, side="right")
    >>> pq.solve(S, np.ones((2, 3, 4))).x.shape
    (2, 3, 4)
    """

    # It stays None where the operator is a plain matrix, as in those that earlier releases pickled.
    _action: MatrixAction | None = None

    def __init__(
        self,
        A0: Any,
        A1: Any = None,
        A2: Any = None,
        A3: Any = None,
        *,
        otherdims: int | Shape | None = None,
        side: str = "left",
        dtype: DTypeLike | None = None,
        name: str = "A",
    ) -> None:
        given = _lone_argument(A0) if A1 is None and A2 is None and A3 is None else [A0, A1, A2, A3]
        dtype = None if dtype is None else checks.float_dtype(dtype)
        with np.errstate(over="ignore"):
            if isinstance(given, list):
                entries = _from_parts(given, dtype)
            else:
                _common_shape({0: given[..., 0]})
                entries = given.astype(dtype or given.dtype, copy=False)
        right = checks.choice(side, "side", ("left", "right")) == "right"
        if otherdims is None and not right:
            self._hold(entries, name)
            return
        others = () if otherdims is None else checks.shape(otherdims, "otherdims")
        m, n = entries.shape[:2]
        dims = ((*others, m), (*others, n)) if right else ((n, *others), (m, *others))
        super().__init__(*dims, dtype=entries.dtype, name=name)
        self._require_finite(entries)
        own = entries if isinstance(entries, SparseEntries) else entries.copy()
        self._action = MatrixAction(own, math.prod(others), right)

    @classmethod
    def from_entries(cls, entries: Entries) -> Self:
        """Wrap a matrix that the package assembled. Sparse entries are not copied."""
        self = cls.__new__(cls)
        self._hold(entries, "A")
        return self

    def _hold(self, entries: Entries, name: str) -> None:
        """Set the operator up to multiply by `entries`."""
        m, n = entries.shape[:2]
        super().__init__(n, m, dtype=entries.dtype, name=name)
        self._require_finite(entries)
        self._storage: SparseEntries | Vectors
        if isinstance(entries, SparseEntries):
            self._storage = entries
        else:
            values = entries.swapaxes(0, 1) if self._by_columns else qconj(entries)
            self._storage = Vectors.from_rows(values.reshape(min(m, n), -1))

    def _require_finite(self, entries: Entries) -> None:
        values = entries.values if isinstance(entries, SparseEntries) else entries
        checks.require_finite(values, f"the matrix in {self.dtype}")

    def _forward(self, x: Array) -> Array:
        if self._action is not None:
            return self._action.apply(x, adjoint=False)
        if isinstance(self._storage, SparseEntries):
            return self._storage.multiply(x)
        return _dense_product(self._storage, x, combine=self._by_columns)

    def _backward(self, y: Array) -> Array:
        if self._action is not None:
            return self._action.apply(y, adjoint=True)
        if isinstance(self._storage, SparseEntries):
            return self._adjoint_entries.multiply(y)
        return _dense_product(self._storage, y, combine=not self._by_columns)

    def _matmat(self, X: Array, pool: Any = None) -> Array:
        return self._by_gemm(X, False) if self._gemm_pays(X) else super()._matmat(X, pool)

    def _rmatmat(self, X: Array, pool: Any = None) -> Array:
        return self._by_gemm(X, True) if self._gemm_pays(X) else super()._rmatmat(X, pool)

    def _gemm_pays(self, X: Array) -> bool:
        dense = self._action is None and isinstance(self._storage, Vectors)
        return dense and type(X) is np.ndarray and X.shape[1] >= _MANY_VECTORS

    def _by_gemm(self, X: Array, adjoint: bool) -> Array:
        count = X.shape[1]
        action = MatrixAction(np.ascontiguousarray(as_dense(self._entries())), count, right=False)
        Y = action.apply(self._operand(X.reshape(-1, 4, count).swapaxes(1, 2)), adjoint=adjoint)
        return Y.swapaxes(1, 2).reshape(-1, count)

    @property
    def _by_columns(self) -> bool:
        """Whether dense storage holds the columns of A, and not those of A*.

        It holds whichever are longer, since the kernels stream long vectors faster.
        """
        return self.shape[0] > self.shape[1]

    @functools.cached_property
    def _adjoint_entries(self) -> SparseEntries:
        return as_sparse(self._entries()).adjoint()

    def _entries(self) -> Entries:
        if isinstance(self._storage, SparseEntries):
            return self._storage
        vectors = self._storage.data.reshape(min(self.qshape), -1, 4)
        return vectors.swapaxes(0, 1) if self._by_columns else qconj(vectors)

    def qstructure(self) -> Structure:
        if self._action is not None:
            return self._action.structure()
        if isinstance(self._storage, SparseEntries):
            return QuaternionLeaf(self._entries, len(self._storage.values), stored=True)
        count = math.prod(self.qshape)
        return QuaternionLeaf(self._entries, count, dense=True, stored=True, columns=self._storage)


def _dense_product(columns: Vectors, x: Array, *, combine: bool) -> Array:
    """Return ``V x`` or ``V* x``, which are the two loops of Gram-Schmidt."""
    if combine:
        return columns.combination(x, x.dtype)
    return columns.dots(x).astype(x.dtype, copy=False)


def _from_parts(parts: list[Any], dtype: np.dtype[Any] | None) -> Entries:
    """Return the matrix of these parts, which is sparse if any of them is."""
    given = {c: _numeric(part, f"A{c}") for c, part in enumerate(parts) if part is not None}
    dtype = dtype or checks.working_dtype(*(part.dtype for part in given.values()))
    given = {c: checks.matrix(part, f"A{c}") for c, part in given.items()}
    shape = _common_shape(given)
    if any(map(sp.issparse, given.values())):
        matrices = [sp.csr_array(given[c]) if c in given else None for c in range(4)]
        return SparseEntries.from_parts(matrices, dtype)
    entries = np.zeros((*shape, 4), dtype)
    for c, part in given.items():
        entries[..., c] = part
    return entries


def _numeric(part: Any, name: str) -> Any:
    return part if sp.issparse(part) else checks.numeric_array(part, name)


def _lone_argument(A: Any) -> list[Any] | Array:
    """Return a matrix that came as one argument: as an array of quaternions, or as its parts."""
    if A is None:
        return []
    if sp.issparse(A):
        return [A.real, A.imag] if A.dtype.kind == "c" else [A]
    with contextlib.suppress(ValueError):  # A ragged list gets its message below.
        if not np.ma.is_masked(A) and np.iscomplexobj(A):
            return [np.real(A), np.imag(A)]
    A = checks.numeric_array(A, "A0")
    return checks.quaternion_array(A, "A0") if A.ndim == 3 else [A]


def _common_shape(parts: dict[int, Any]) -> tuple[int, int]:
    if not parts:
        raise ValueError("at least one of A0, A1, A2 and A3 must be given")
    first = min(parts)
    m, n = parts[first].shape
    for c, part in parts.items():
        if part.shape != (m, n):
            raise ValueError(f"A{c} is {part.shape[0]}×{part.shape[1]} but A{first} is {m}×{n}")
    if m == 0 or n == 0:
        raise ValueError(f"A{first} is {m}×{n}, but needs at least one row and one column")
    return m, n
