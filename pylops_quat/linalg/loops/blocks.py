"""Blocks of a quaternion matrix, and arithmetic on the registers that they fill.

A *block* is the address of an entry with the strides of rows and columns, which costs far less to
compile than a slice. An ``(m, n, 4)`` array serves as one too. `get` and `put` move one quaternion.
`load` and `store` move as many as a register holds, and need a row to be contiguous.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..._algebra import LEFT_SIGN
from ..._runtime.simd import Register, shuffled

_BYTES, _INT = ir.IntType(8).as_pointer(), ir.IntType(32)
_FUSED = ["contract"]

# Part `lane` of ``unit * q`` is ``_SIGNS[unit][lane] * q[lane ^ unit]``, for 1, i, j and k.
_SIGNS = [[float(LEFT_SIGN[lane, lane ^ unit]) for lane in range(4)] for unit in range(4)]

#: Quaternions in a `scratch` row.
SCRATCH = 64


@intrinsic
def corner(_: Any, A: Any, i: Any, j: Any) -> Any:
    """Return the block that starts with entry ``(i, j)``."""

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = _address(context, builder, A, args, context.get_value_type(_dtype(A)))
        strides = _fields(context, builder, A, args[0])[1:]
        return context.make_tuple(builder, signature.return_type, [first, *strides])

    return _block(A)(A, types.intp, types.intp), write


@intrinsic
def transposed(_: Any, A: Any) -> Any:
    """Return the block whose rows are the columns of `A`."""

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first, down, across = _fields(context, builder, A, args[0])
        return context.make_tuple(builder, signature.return_type, [first, across, down])

    return _block(A)(A), write


@intrinsic
def scratch(_: Any, A: Any) -> Any:
    """Return a row of `SCRATCH` zeros on the stack, in the precision of `A`."""

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        size = _dtype(A).bitwidth // 2
        first = cgutils.alloca_once(builder, context.get_value_type(_dtype(A)), 4 * SCRATCH)
        strides = [context.get_constant(types.intp, n) for n in (size * SCRATCH, size)]
        cgutils.memset(builder, first, strides[0], 0)
        return context.make_tuple(builder, signature.return_type, [first, *strides])

    return _block(A)(A), write


@intrinsic
def get(_: Any, A: Any, i: Any, j: Any) -> Any:
    """Return entry ``(i, j)``."""
    register = Register(_dtype(A), 4)

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = context.get_value_type(register)
        return builder.load(_address(context, builder, A, args, vector), align=4)

    return register(A, types.intp, types.intp), write


@intrinsic
def put(_: Any, A: Any, i: Any, j: Any, q: Any) -> Any:
    """Set entry ``(i, j)``."""

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[3], _address(context, builder, A, args[:3], args[3].type), align=4)
        return context.get_dummy_value()

    return types.none(A, types.intp, types.intp, Register(_dtype(A), 4)), write


@intrinsic
def step(_: Any, A: Any) -> Any:
    """Return how many quaternions `load` takes."""
    count = Register(_dtype(A)).width // 4
    return types.intp(A), lambda context, *_: context.get_constant(types.intp, count)


@intrinsic
def load(_: Any, A: Any, i: Any, j: Any, n: Any) -> Any:
    """Return a register of entries from ``(i, j)`` on, with zeros from column `n` on."""
    register = Register(_dtype(A))

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = context.get_value_type(register)
        result = cgutils.alloca_once_value(builder, vector(None))

        def move(entries: Any, lanes: Any) -> None:
            builder.store(builder.load(entries, align=4), lanes, align=4)

        _transfer(context, builder, A, args, result, move)
        return builder.load(result)

    return register(A, types.intp, types.intp, types.intp), write


@intrinsic
def store(_: Any, A: Any, i: Any, j: Any, n: Any, register: Any) -> Any:
    """Set the entries from ``(i, j)`` on, but none from column `n` on."""

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def move(entries: Any, lanes: Any) -> None:
            builder.store(builder.load(lanes, align=4), entries, align=4)

        _transfer(context, builder, A, args[:4], cgutils.alloca_once_value(builder, args[4]), move)
        return context.get_dummy_value()

    return types.none(A, types.intp, types.intp, types.intp, Register(_dtype(A))), write


@intrinsic
def prefetch(_: Any, A: Any, i: Any, j: Any) -> Any:
    """Ask for entry ``(i, j)`` to be brought into the second cache. It need not exist."""

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [_BYTES, _INT, _INT, _INT])
        function = builder.module.declare_intrinsic("llvm.prefetch", [_BYTES], kind)
        entry = _address(context, builder, A, args, ir.IntType(8))
        builder.call(function, [entry, _INT(0), _INT(2), _INT(1)])
        return context.get_dummy_value()

    return types.none(A, types.intp, types.intp), write


@intrinsic
def quaternion(_: Any, A: Any, real: Any, rest: Any) -> Any:
    """Return ``real + rest (i + j + k)`` in the precision of `A`."""

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        q = context.get_value_type(signature.return_type)(None)
        for lane in range(4):
            q = builder.insert_element(q, args[2 if lane else 1], _INT(lane))
        return q

    return Register(_dtype(A), 4)(A, _dtype(A), _dtype(A)), write


@intrinsic
def zeros(_: Any, A: Any) -> Any:
    """Return four empty sums, each a full register in the precision of `A`."""
    kind = types.UniTuple(Register(_dtype(A)), 4)
    return kind(A), lambda context, *_: context.get_value_type(kind)(None)


@intrinsic
def accumulate(_: Any, sums: Any, p: Any, q: Any) -> Any:
    """Add the products of one quaternion `p` and each of `q`. See `join`."""

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        factors = [shuffled(builder, args[1], [unit] * q.width) for unit in range(4)]
        return _add_products(context, builder, sums, args[0], factors, args[2])

    return sums(sums, p, q), write


@intrinsic
def join(_: Any, sums: Any) -> Any:
    """Return the products that `accumulate` has summed, by letting the units multiply."""

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        total, *others = cgutils.unpack_tuple(builder, args[0])
        for unit, q in enumerate(others, 1):
            term = builder.fmul(_signs(q.type, unit), _swapped(builder, q, unit), flags=_FUSED)
            total = builder.fadd(total, term, flags=_FUSED)
        return total

    return sums.dtype(sums), write


@intrinsic
def accumulate_dot(_: Any, sums: Any, p: Any, q: Any) -> Any:
    """Add ``p conj(q)`` for each pair of quaternions. See `join_dot`."""

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        factors = [_swapped(builder, args[1], unit) for unit in range(4)]
        return _add_products(context, builder, sums, args[0], factors, args[2])

    return sums(sums, p, p), write


@intrinsic
def join_dot(_: Any, sums: Any) -> Any:
    """Return the one quaternion that `accumulate_dot` has summed."""

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        terms = []
        for unit, q in enumerate(cgutils.unpack_tuple(builder, args[0])):
            # Part `unit` of p conj(q) is the real inner product of conj(unit) p with q.
            q = builder.fmul(_signs(q.type, unit, -1.0 if unit else 1.0), q)
            while (half := q.type.count // 2) >= 4:
                halves = (shuffled(builder, q, [*range(at, at + half)]) for at in (0, half))
                q = builder.fadd(*halves)
            terms.append(q)
        a, b, c, d = _regrouped(builder, terms)
        return builder.fadd(builder.fadd(a, b), builder.fadd(c, d))

    return Register(sums.dtype.dtype, 4)(sums), write


@intrinsic
def times(_: Any, p: Any, q: Any) -> Any:
    """Return the products of one quaternion `p` and each of `q`."""

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        total = None
        for unit in range(4):
            factor = shuffled(builder, args[0], [unit] * q.width)
            factor = builder.fmul(factor, _signs(factor.type, unit))
            term = builder.fmul(factor, _swapped(builder, args[1], unit), flags=_FUSED)
            total = term if total is None else builder.fadd(total, term, flags=_FUSED)
        return total

    return q(p, q), write


@intrinsic
def scaled(_: Any, q: Any, factor: Any) -> Any:
    """Return `q` times a real number."""

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(args[0].type(None), args[1], _INT(0))
        return builder.fmul(args[0], shuffled(builder, first, [0] * q.width), flags=_FUSED)

    return q(q, q.dtype), write


@intrinsic
def real(_: Any, q: Any) -> Any:
    """Return the real part of one quaternion, in float64."""

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fpext(builder.extract_element(args[0], _INT(0)), ir.DoubleType())

    return types.float64(q), write


@intrinsic
def larger(_: Any, sizes: Any, q: Any) -> Any:
    """Return the larger of `sizes` and ``abs(q)``, lane by lane."""

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _larger(builder, args[0], _larger(builder, args[1], builder.fneg(args[1])))

    return q(q, q), write


@intrinsic
def largest(_: Any, q: Any) -> Any:
    """Return the largest modulus of a lane, in float64."""

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sizes, mask = _larger(builder, args[0], builder.fneg(args[0])), q.width
        while mask := mask // 2:
            sizes = _larger(builder, sizes, _swapped(builder, sizes, mask))
        return builder.fpext(builder.extract_element(sizes, _INT(0)), ir.DoubleType())

    return types.float64(q), write


@intrinsic
def tiny(_: Any, A: Any) -> Any:
    """Return the least normal number in the precision of `A`."""
    number = float(np.finfo(_dtype(A).name).tiny)
    return types.float64(A), lambda context, *_: context.get_constant(types.float64, number)


@intrinsic
def to_planes(_: Any, registers: Any) -> Any:
    """Return a register for each part of the quaternions in four `registers`."""

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = _regrouped(builder, cgutils.unpack_tuple(builder, args[0]))
        return context.make_tuple(builder, registers, parts)

    return registers(registers), write


@intrinsic
def from_planes(_: Any, parts: Any) -> Any:
    """Undo `to_planes`."""

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        width = parts.dtype.width
        order = [width * (lane % 4) + lane // 4 for lane in range(4 * width)]
        registers = _reordered(builder, cgutils.unpack_tuple(builder, args[0]), order)
        return context.make_tuple(builder, parts, registers)

    return parts(parts), write


def _dtype(kind: Any) -> Any:
    return kind.dtype if isinstance(kind, types.Array) else kind[0].dtype


def _block(kind: Any) -> Any:
    return types.Tuple([types.CPointer(_dtype(kind)), types.intp, types.intp])


def _fields(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    if not isinstance(kind, types.Array):
        return list(cgutils.unpack_tuple(builder, value))
    array = context.make_array(kind)(context, builder, value)
    return [array.data, *cgutils.unpack_tuple(builder, array.strides)[:2]]


def _address(context: Any, builder: Any, kind: Any, place: Any, target: Any) -> Any:
    A, i, j = place
    first, down, across = _fields(context, builder, kind, A)
    offset = builder.add(builder.mul(i, down), builder.mul(j, across))
    entry = builder.gep(builder.bitcast(first, _BYTES), [offset])
    return builder.bitcast(entry, target.as_pointer())


def _transfer(
    context: Any, builder: Any, kind: Any, place: Any, register: Any, move: Callable[..., None]
) -> None:
    """Write the code that moves a whole `register`, or else its quaternions one by one."""
    (A, i, j, n), vector = place, register.allocated_type
    one, count = ir.VectorType(vector.element, 4), vector.count // 4
    entries = builder.gep(_address(context, builder, kind, (A, i, j.type(0)), one), [j])
    left, lanes = builder.sub(n, j), builder.bitcast(register, entries.type)
    with builder.if_else(builder.icmp_signed(">=", left, j.type(count)), True) as (whole, partial):
        with whole:
            move(builder.bitcast(entries, register.type), register)
        with partial:
            for index in map(j.type, range(count - 1)):
                with builder.if_then(builder.icmp_signed(">", left, index)):
                    move(builder.gep(entries, [index]), builder.gep(lanes, [index]))


def _add_products(context: Any, builder: Any, kind: Any, sums: Any, factors: Any, q: Any) -> Any:
    pairs = zip(cgutils.unpack_tuple(builder, sums), factors, strict=True)
    totals = [builder.fadd(s, builder.fmul(f, q, flags=_FUSED), flags=_FUSED) for s, f in pairs]
    return context.make_tuple(builder, kind, totals)


def _signs(vector: Any, unit: int, factor: float = 1.0) -> Any:
    return vector([factor * sign for sign in _SIGNS[unit]] * (vector.count // 4))


def _swapped(builder: Any, q: Any, mask: int) -> Any:
    return shuffled(builder, q, [lane ^ mask for lane in range(q.type.count)])


def _larger(builder: Any, p: Any, q: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", p, q), p, q)


def _regrouped(builder: Any, registers: list[Any]) -> list[Any]:
    lanes = range(4 * registers[0].type.count)
    return _reordered(builder, registers, [lane for part in range(4) for lane in lanes[part::4]])


def _reordered(builder: Any, registers: list[Any], order: list[int]) -> list[Any]:
    """Return four registers that hold the lanes `order` of four others."""

    def pick(p: Any, q: Any, lanes: list[int]) -> Any:
        return builder.shuffle_vector(p, q, ir.VectorType(_INT, len(lanes))(lanes))

    (a, b, c, d), width = registers, len(order) // 4
    halves = pick(a, b, [*range(2 * width)]), pick(c, d, [*range(2 * width)])
    return [pick(*halves, order[at : at + width]) for at in range(0, len(order), width)]
