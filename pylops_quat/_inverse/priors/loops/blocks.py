"""Registers of sixteen float32 numbers, and blocks of four such registers.

LLVM maps sixteen numbers to one register of AVX-512, two of AVX2 or four of NEON. The sums of a
block are independent, which hides the latency of the multiplier.

As in `simd`, an index counts the numbers of a C-contiguous array as if they were flat. Nothing
checks bounds, so an array needs room for a whole register after the last number that is used.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ...._runtime.simd import Register, shuffled, write_zero

#: The numbers in a register, and the registers in a block.
LANES, ROWS = 16, 4

_INT = ir.IntType(32)
_FLOATS, _INTS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(_INT, LANES)
_REGISTER = Register(types.float32, LANES)
_BLOCK = types.UniTuple(_REGISTER, ROWS)
_INDEX = types.intp


@intrinsic
def zeros(_: Any) -> Any:
    """Return a register of zeros."""
    return _REGISTER(), write_zero


@intrinsic
def zero_block(_: Any) -> Any:
    """Return a block of zeros."""
    return _BLOCK(), write_zero


@intrinsic
def load_block(_: Any, array: Any, at: Any, stride: Any) -> Any:
    """Return a block of registers that lie `stride` numbers apart."""

    def write(builder: Any, data: Any, at: Any, stride: Any) -> Any:
        return [_load(builder, data, row) for row in _rows(builder, at, stride)]

    return _written(_BLOCK(array, _INDEX, _INDEX), write)


@intrinsic
def store_block(_: Any, array: Any, at: Any, stride: Any, block: Any) -> Any:
    """Store the registers of a block `stride` numbers apart."""

    def write(builder: Any, data: Any, at: Any, stride: Any, block: Any) -> None:
        for register, row in zip(block, _rows(builder, at, stride), strict=True):
            builder.store(register, _address(builder, data, row), align=4)

    return _written(types.none(array, _INDEX, _INDEX, block), write)


@intrinsic
def add_outer(_: Any, block: Any, array: Any, at: Any, stride: Any, register: Any) -> Any:
    """Return `block` with ``array[at + i * stride] * register`` added to its row ``i``."""

    def write(builder: Any, block: Any, data: Any, at: Any, stride: Any, register: Any) -> Any:
        numbers = (builder.load(builder.gep(data, [row])) for row in _rows(builder, at, stride))
        return [
            _fused(builder, total, _splat(builder, number), register)
            for total, number in zip(block, numbers, strict=True)
        ]

    return _written(block(block, array, _INDEX, _INDEX, register), write)


@intrinsic
def add_squares(_: Any, block: Any, array: Any, at: Any, stride: Any, register: Any) -> Any:
    """Return `block` with ``(register - array[at + i * stride :])²`` added to its row ``i``."""

    def write(builder: Any, block: Any, data: Any, at: Any, stride: Any, register: Any) -> Any:
        rows = _rows(builder, at, stride)
        gaps = (builder.fsub(register, _load(builder, data, row)) for row in rows)
        return [_fused(builder, total, gap, gap) for total, gap in zip(block, gaps, strict=True)]

    return _written(block(block, array, _INDEX, _INDEX, register), write)


@intrinsic
def transpose(_: Any, out: Any, to: Any, step: Any, array: Any, at: Any, stride: Any) -> Any:
    """Transpose a square of 8 rows, which are `stride` apart in `array` and `step` in `out`."""

    def write(builder: Any, out: Any, to: Any, step: Any, data: Any, at: Any, stride: Any) -> None:
        kind, order = ir.VectorType(ir.FloatType(), 8), ir.VectorType(_INT, 8)
        rows = [_load(builder, data, row, kind) for row in _rows(builder, at, stride, 8)]
        # Each pass exchanges one bit of an entry's row number with that of its column number.
        for bit in 1, 2, 4:
            low = order([8 + (i ^ bit) if i & bit else i for i in range(8)])
            high = order([8 + i if i & bit else i ^ bit for i in range(8)])
            rows = [
                builder.shuffle_vector(rows[i & ~bit], rows[i | bit], high if i & bit else low)
                for i in range(8)
            ]
        for register, row in zip(rows, _rows(builder, to, step, 8), strict=True):
            builder.store(register, _address(builder, out, row, kind), align=4)

    return _written(types.none(out, _INDEX, _INDEX, array, _INDEX, _INDEX), write)


@intrinsic
def lanes_below(_: Any, array: Any, at: Any, bound: Any) -> Any:
    """Return a bit for each lane of an int32 `array`, which is set where it is below `bound`."""

    def write(builder: Any, data: Any, at: Any, bound: Any) -> Any:
        below = builder.icmp_signed("<", _load(builder, data, at, _INTS), _splat(builder, bound))
        return builder.zext(builder.bitcast(below, ir.IntType(LANES)), at.type)

    return _written(_INDEX(array, _INDEX, types.int32), write)


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    """Return the number of bits that are set."""
    return _written(_INDEX(_INDEX), lambda builder, bits: builder.ctpop(bits))


def _written(signature: Any, write: Callable[..., Any]) -> Any:
    """Return an intrinsic's signature and code, given ``write(builder, *arguments)``.

    `write` gets a pointer for an array and a list for a block, and may return a list for one.
    """
    if any(isinstance(kind, types.Array) and kind.layout != "C" for kind in signature.args):
        return None

    def code(context: Any, builder: Any, _: Any, args: Any) -> Any:
        def unpacked(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Array):
                return context.make_array(kind)(context, builder, value).data
            return cgutils.unpack_tuple(builder, value) if kind == _BLOCK else value

        result = write(builder, *map(unpacked, signature.args, args))
        if signature.return_type == types.none:
            return context.get_dummy_value()
        return context.make_tuple(builder, _BLOCK, result) if isinstance(result, list) else result

    return signature, code


def _rows(builder: Any, at: Any, stride: Any, count: int = ROWS) -> list[Any]:
    return [builder.add(at, builder.mul(stride, stride.type(i))) for i in range(count)]


def _splat(builder: Any, number: Any) -> Any:
    first = builder.insert_element(ir.VectorType(number.type, LANES)(None), number, _INT(0))
    return shuffled(builder, first, [0] * LANES)


def _address(builder: Any, data: Any, at: Any, kind: Any = _FLOATS) -> Any:
    return builder.bitcast(builder.gep(data, [at]), kind.as_pointer())


def _load(builder: Any, data: Any, at: Any, kind: Any = _FLOATS) -> Any:
    return builder.load(_address(builder, data, at, kind), align=4)


def _fused(builder: Any, total: Any, p: Any, q: Any) -> Any:
    return builder.fadd(total, builder.fmul(p, q, flags=["contract"]), flags=["contract"])
