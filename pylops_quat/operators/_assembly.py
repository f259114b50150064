"""The quaternion matrix of an operator, composed ones included."""

import functools
import math
import numbers

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from .. import _checks as checks
from .._algebra import from_parts, qconj
from .._limits import require_memory
from .._runtime.threads import serial_blas
from .._typing import Array, Operator
from ..linalg._product import product
from ._counterpart import (
    STACKS,
    assemble,
    real_counterpart,
    require_quaternion_shape,
    writes_own_matrix,
)
from ._entries import Entries, SparseEntries, as_dense, as_sparse
from ._structure import Expression, Operation, QuaternionLeaf, RealLeaf, structure_of

# Entries a row of a sparse matrix whose product is as slow as that of an unknown operator is taken
# to be, and as one by FFT is. A dense entry, which needs no index, counts as a part of one.
_STENCIL, _FFT, _DENSE = 8, 50, 0.4


def entries_of(Op: Operator, dtype: DTypeLike | None = None) -> Entries:
    """Return the matrix of `Op`: an ``(m, n, 4)`` array if it `is_dense`, else sparse.

    It is computed in `dtype`, by default that of `Op`. It may be the operator's own storage, and
    must not be written to. An operator that is not quaternion-linear raises a ValueError.
    """
    require_quaternion_shape(Op)
    dtype = checks.working_dtype(getattr(Op, "dtype", float)) if dtype is None else np.dtype(dtype)
    with np.errstate(over="ignore", invalid="ignore"):
        entries = _evaluate(Op, dtype)
    composed = isinstance(structure_of(Op), Expression)
    if entries is None and composed:  # It may be quaternion-linear although an operand is not.
        entries = _from_counterpart(Op, dtype)
    if entries is None:
        raise ValueError(
            "Op is not quaternion-linear, so it has no quaternion entries; "
            "use real_counterpart for its matrix, and gmres to solve with it"
        )
    if composed:
        checks.require_finite(entries if isinstance(entries, np.ndarray) else entries.values, "Op")
    return entries


def quaternion_entries(Op: Operator, dtype: DTypeLike | None = None) -> SparseEntries:
    """Return `entries_of` in sparse form."""
    return as_sparse(entries_of(Op, dtype), type(Op).__name__)


def dense_entries(Op: Operator, dtype: DTypeLike | None = None) -> Array:
    """Return `entries_of` as an ``(m, n, 4)`` array, which may be a strided or read-only view."""
    return as_dense(entries_of(Op, dtype))


def stored_entries(Op: Operator) -> Entries | None:
    """Return the matrix that `Op` holds, or None if it would have to be assembled."""
    leaf = structure_of(Op)
    return leaf.build() if isinstance(leaf, QuaternionLeaf) and leaf.stored else None


def has_entries(Op: Operator) -> bool:
    """Tell whether `Op` can be assembled from its structure, with no matrix-vector products."""
    structure = structure_of(Op)
    if isinstance(structure, Expression):
        return all(map(has_entries, structure.operands))
    return structure is not None or writes_own_matrix(Op)


def entry_count(Op: Operator) -> int:
    """Estimate the quaternion entries of `Op` without assembling it. Unknown operands are full."""
    return math.ceil(_fill(Op)[0] * Op.shape[0] * Op.shape[1] / 16)


def is_dense(Op: Operator) -> bool:
    """Tell whether `Op` has a dense operand, and is expected to be at least half full."""
    fraction, dense_operand = _fill(Op)
    return dense_operand and fraction >= 0.5


def product_work(Op: Operator) -> float:
    """Return the entries of a sparse matrix whose product takes about as long as that of `Op`."""
    structure, length = structure_of(Op), max(Op.shape) / 4
    if structure is None:
        return _STENCIL * length
    if isinstance(structure, Expression):
        return length + sum(map(product_work, structure.operands))
    if not isinstance(structure, QuaternionLeaf):
        return length + structure.count / 4
    if structure.stored:
        return structure.count * (_DENSE if structure.dense else 1)
    return min(structure.count, _FFT * length)


def _fill(Op: Operator, block: int = 4) -> tuple[float, bool]:
    """Estimate the fraction of `Op`'s blocks that are not zero, and tell if an operand is dense."""
    structure, size = structure_of(Op), max(math.prod(Op.shape), 1)
    if structure is None:
        return 1.0, False
    if not isinstance(structure, Expression):
        weight = 16 if isinstance(structure, QuaternionLeaf) else block
        return min(weight * structure.count / size, 1.0), structure.dense
    operation, operands = structure.operation, structure.operands
    real = operation in (Operation.LIFT, Operation.KRONECKER)
    fractions, kinds = zip(*(_fill(A, 1 if real else block) for A in operands), strict=True)
    inner = operands[0].shape[1] / block
    if operation is Operation.PRODUCT:
        fraction = math.prod(fractions) * inner
    elif operation is Operation.POWER:
        fraction = min(fractions[0] * inner, inner) ** min(structure.number, 16) / inner
    elif operation is Operation.KRONECKER:
        fraction = math.prod(fractions) * block
    elif operation in STACKS:
        fraction = float(np.dot(fractions, [math.prod(A.shape) / size for A in operands]))
    else:
        fraction = sum(fractions)
    return min(fraction, 1.0), any(kinds)


def _evaluate(Op: Operator, dtype: np.dtype) -> Entries | None:
    """Return the matrix of `Op`, or None if it or an operand is not quaternion-linear."""
    if Op.shape[0] % 4 or Op.shape[1] % 4:
        return None
    match structure := structure_of(Op):
        case QuaternionLeaf():
            entries = structure.build()
            return entries if entries.dtype == dtype else entries.astype(dtype)
        case RealLeaf(identity=True):
            return _identity(Op.shape[0] // 4, dtype)
        case Expression(Operation.LIFT, (real,)):
            matrix = checks.sparse_matrix(assemble(real), "Op")
            return _in_form_of(Op, SparseEntries.from_parts([matrix], dtype))
        case Expression(operation) if operation is not Operation.KRONECKER:
            matrices = []
            for operand in structure.operands:
                if (matrix := _evaluate(operand, dtype)) is None:
                    return None
                matrices.append(matrix)
            if isinstance(structure.number, numbers.Real | None):
                return _in_form_of(Op, _combine(structure, matrices))
    return _from_counterpart(Op, dtype)


def _combine(expression: Expression, matrices: list[Entries]) -> Entries:
    """Return the matrix of `expression`, given those of its operands."""
    A = matrices[0]
    match expression.operation:
        case Operation.SUM:
            return _sum(*matrices)
        case Operation.PRODUCT:
            return _product(*matrices)
        case Operation.MULTIPLE:
            factor = A.dtype.type(expression.number)
            return A * factor if isinstance(A, np.ndarray) else A.scaled(factor)
        case Operation.POWER if expression.number == 0:
            return _identity(A.shape[0], A.dtype)
        case Operation.POWER:
            return functools.reduce(_product, [A] * expression.number)
        case Operation.ADJOINT:
            return qconj(A.swapaxes(0, 1)) if isinstance(A, np.ndarray) else A.adjoint()
        case Operation.SAME:
            return A
    return SparseEntries.stacked(list(map(as_sparse, matrices)), STACKS[expression.operation])


def _sum(A: Entries, B: Entries) -> Entries:
    if isinstance(A, SparseEntries) and isinstance(B, SparseEntries):
        return A + B
    return as_dense(A) + as_dense(B)


def _product(A: Entries, B: Entries) -> Entries:
    if isinstance(A, SparseEntries) or isinstance(B, SparseEntries):
        return as_sparse(A) @ as_sparse(B)
    needed = 4 * A.itemsize * A.shape[0] * B.shape[1]
    require_memory(needed, f"the {A.shape[0]:,}×{B.shape[1]:,} matrix of a product")
    with serial_blas():
        return product(np.ascontiguousarray(A), np.ascontiguousarray(B))


def _identity(n: int, dtype: np.dtype) -> SparseEntries:
    return SparseEntries.from_diagonal(from_parts(np.ones(n, dtype)))


def _in_form_of(Op: Operator, entries: Entries) -> Entries:
    return as_dense(entries) if is_dense(Op) else as_sparse(entries)


def _from_counterpart(Op: Operator, dtype: np.dtype) -> Entries | None:
    """Read the quaternions off the real matrix of `Op`. Return None if its blocks are not such."""
    matrix = real_counterpart(Op)
    checks.require_finite(matrix.data, "Op")
    # Each 4×4 block holds its quaternion in the first column.
    parts = [checks.sparse_matrix(sp.csr_array(matrix[c::4, ::4]), "Op") for c in range(4)]
    entries = SparseEntries.from_parts(parts, matrix.dtype)
    tolerance = 1000 * np.finfo(matrix.dtype).eps * abs(matrix).max()
    if abs(entries.counterpart() - matrix).max() > tolerance:
        return None
    return _in_form_of(Op, entries.astype(dtype))
