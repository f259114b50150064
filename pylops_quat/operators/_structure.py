"""What an operator is made of. This is the only file that knows the insides of PyLops's classes."""

import collections
import dataclasses
import enum
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pylops
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator as SciPyOperator
from scipy.sparse.linalg import aslinearoperator

from .. import _checks as checks
from .._loops.basis import Vectors
from .._typing import Operator, Shape, Sparse
from ._entries import Entries


class Operation(enum.Enum):
    """How the matrix of an operator follows from those of its operands."""

    SAME = enum.auto()
    SUM = enum.auto()
    PRODUCT = enum.auto()
    MULTIPLE = enum.auto()
    POWER = enum.auto()
    ADJOINT = enum.auto()
    LIFT = enum.auto()
    KRONECKER = enum.auto()
    VSTACK = enum.auto()
    HSTACK = enum.auto()
    BLOCK_DIAGONAL = enum.auto()


@dataclasses.dataclass(frozen=True)
class Expression:
    """An operation on other operators. `number` is a multiple's factor or a power's exponent."""

    operation: Operation
    operands: tuple[Operator, ...]
    number: Any = None


@dataclasses.dataclass(frozen=True)
class QuaternionLeaf:
    """An operator that can `build` its quaternion matrix, of about `count` entries.

    `dense` says that the matrix comes as an array, and `stored` that the operator holds it. If
    both, `columns` are those of the matrix where it is tall, and otherwise those of its adjoint.
    """

    build: Callable[[], Entries]
    count: int
    dense: bool = False
    stored: bool = False
    columns: Vectors | None = None


@dataclasses.dataclass(frozen=True)
class RealLeaf:
    """An operator that can `build` its real matrix, of about `count` entries."""

    build: Callable[[], Sparse]
    count: int
    dense: bool = False
    identity: bool = False
    selects: bool = False


Structure = Expression | QuaternionLeaf | RealLeaf

_SciPyMatrix = type(aslinearoperator(np.eye(1)))
_CHAINS = Operation.PRODUCT, Operation.MULTIPLE, Operation.SAME
_STACKS = {
    pylops.VStack: Operation.VSTACK,
    pylops.HStack: Operation.HSTACK,
    pylops.BlockDiag: Operation.BLOCK_DIAGONAL,
}


def structure_of(Op: Operator) -> Structure | None:
    """Return the structure of an operator or a real matrix, or None if only products reveal it."""
    if hasattr(Op, "qstructure"):
        return Op.qstructure()
    if sp.issparse(Op) or isinstance(Op, np.ndarray):
        dense = not sp.issparse(Op)
        return RealLeaf(lambda: sp.csr_array(checks.matrix(Op, "Op")), Op.size, dense)
    try:
        return _of_algebra(Op) or _of_stock_operator(Op)
    except AttributeError:  # This release of PyLops keeps its operands elsewhere.
        return None


def selection_of(Op: Operator) -> tuple[Sparse, Shape] | None:
    """Return the matrix and the `dims` of a last factor that picks distinct entries, if any."""
    last, structure = _last_factor(Op)
    if isinstance(structure, Expression) and structure.operation is Operation.LIFT:
        found = selection_of(structure.operands[0])
        return found and (sp.kron(found[0], sp.eye_array(4)), (*found[1], 4))
    if isinstance(structure, RealLeaf) and structure.selects:
        matrix = structure.build()
        return (matrix, tuple(map(int, last.dims))) if matrix.sum(axis=0).max() == 1 else None
    return None


def output_shape(Op: Operator) -> Shape:
    """Return `dimsd`, or for a stack of like operators their number and theirs."""
    _, structure = _last_factor(Op)
    if isinstance(structure, Expression) and structure.operation is Operation.VSTACK:
        first, *others = (getattr(each, "dimsd", each.shape[:1]) for each in structure.operands)
        if len(Op.dimsd) == 1 and all(dimsd == first for dimsd in others):
            return 1 + len(others), *first
    return Op.dimsd


def factors_of(Op: Operator) -> list[Operator]:
    """Return the operators whose product, times a number, `Op` is."""
    structure = structure_of(Op)
    if isinstance(structure, Expression) and structure.operation in _CHAINS:
        return [factor for operand in structure.operands for factor in factors_of(operand)]
    return [Op]


def _last_factor(Op: Operator) -> tuple[Operator, Structure | None]:
    structure = structure_of(Op)
    if isinstance(structure, Expression) and structure.operation in _CHAINS:
        return _last_factor(structure.operands[0])
    return Op, structure


def _of_algebra(Op: Operator) -> Expression | None:
    """Return the structure of what PyLops's ``+``, ``@``, ``*``, ``**``, ``.H`` or ``.T`` gave."""
    operation, length = _algebra_classes().get(type(Op), (None, 0))
    if operation is None or len(Op.args) != length:
        return None
    if operation in (Operation.MULTIPLE, Operation.POWER):
        return Expression(operation, (Op.args[0],), Op.args[1])
    return Expression(operation, tuple(Op.args))


@functools.cache
def _algebra_classes() -> dict[type, tuple[Operation, int]]:
    """Return the operation of each class of PyLops's algebra, and the length of its ``args``.

    The classes are private, so they are learnt from samples. One that serves two operations, or
    does not hold its operands as expected, is left out, and is then assembled by products.
    """
    A, B = (pylops.FunctionOperator(np.copy, np.copy, 1) for _ in range(2))
    samples = [
        (Operation.SUM, A + B, (A, B)),
        (Operation.PRODUCT, A @ B, (A, B)),
        (Operation.MULTIPLE, 3 * A, (A, 3)),
        (Operation.POWER, A**3, (A, 3)),
        (Operation.ADJOINT, A.H, (A,)),
        (Operation.ADJOINT, A.T, (A,)),
    ]
    uses = collections.Counter(type(Op) for _, Op, _ in samples)
    return {
        type(Op): (operation, len(args))
        for operation, Op, args in samples
        if uses[type(Op)] == 1 and getattr(Op, "args", None) == args
    }


@functools.cache
def _wrapper_classes() -> tuple[type, ...]:
    """Return the classes that act on real vectors as their attribute ``Op`` does."""
    conjugate = type(pylops.FunctionOperator(np.copy, np.copy, 1).conj())
    return pylops.LinearOperator, pylops.Block, conjugate


def _of_stock_operator(Op: Operator) -> Structure | None:
    """Return the structure of a stock operator. A subclass may act differently, so has none."""
    kind, rows = type(Op), Op.shape[0]
    if kind is _SciPyMatrix:
        return Expression(Operation.SAME, (Op.A,))
    if kind is pylops.MatrixMult:
        if (copies := rows // Op.A.shape[0]) == 1:
            return Expression(Operation.SAME, (Op.A,))
        return Expression(Operation.KRONECKER, (Op.A, sp.eye_array(copies)))
    if kind in _wrapper_classes() and isinstance(Op.Op, pylops.LinearOperator | SciPyOperator):
        return Expression(Operation.SAME, (Op.Op,))
    if kind is pylops.Kronecker:
        return Expression(Operation.KRONECKER, (Op.Op1, Op.Op2))
    if kind in _STACKS:
        return Expression(_STACKS[kind], tuple(Op.ops))
    if kind is pylops.Zero:
        return RealLeaf(lambda: sp.csr_array(Op.shape), 0)
    if kind is pylops.Diagonal:
        return RealLeaf(lambda: sp.diags_array(Op.matvec(np.ones(rows, Op.dtype))), rows)
    if kind is pylops.Identity and Op.dims == Op.dimsd:
        return RealLeaf(lambda: sp.eye_array(rows), rows, identity=True)
    if kind in (pylops.Identity, pylops.Restriction):
        return RealLeaf(lambda: _selection(Op), min(Op.shape), selects=True)
    return None


def _selection(Op: Operator) -> Sparse:
    """Return the matrix of an operator whose outputs are each one of its inputs, or zero."""
    # Numbering the inputs finds them all. It is done in digits that float32 holds exactly.
    high, low = np.divmod(np.arange(1, Op.shape[1] + 1), 2**20)
    source = sum(
        weight * Op.matvec(digit.astype(Op.dtype)).astype(np.int64)
        for weight, digit in ((2**20, high), (1, low))
    )
    rows = np.flatnonzero(source)
    return sp.coo_array((np.ones(len(rows)), (rows, np.take(source, rows) - 1)), Op.shape)
