"""SIMD registers as values in a loop, for loops that Numba does not vectorise by itself.

They are LLVM's vector types, which it maps to whatever registers the processor has. Arrays must be
C-contiguous, and an index counts their numbers as if they were flat.

An intrinsic returns a signature and the function that writes its code.
"""

from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, register_model

_INT = ir.IntType(32)
_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES

# Narrower registers are used in pairs, so that one value always holds a whole quaternion.
_BITS = 512 if "+avx512f" in _FEATURES.split(",") else 256


class Register(types.Type):
    """The type of `width` numbers of `dtype`. The default is as many as the processor takes."""

    def __init__(self, dtype: Any, width: int | None = None) -> None:
        self.dtype, self.width = dtype, width or _BITS // dtype.bitwidth
        super().__init__(f"Register({dtype}, {self.width})")


@register_model(Register)
class _RegisterModel(models.PrimitiveModel):
    def __init__(self, manager: Any, register: Register) -> None:
        number = manager.lookup(register.dtype).get_value_type()
        super().__init__(manager, register, ir.VectorType(number, register.width))


@intrinsic
def zero(_: Any, array: Any) -> Any:
    """Return a full register of zeros in the precision of `array`."""
    return Register(array.dtype)(array), write_zero


@intrinsic
def width(_: Any, register: Any) -> Any:
    """Return how many numbers `register` holds."""
    return types.intp(register), lambda context, *_: context.get_constant(
        types.intp, register.width
    )


@intrinsic
def load(_: Any, array: Any, index: Any, like: Any) -> Any:
    """Return the numbers from `index` on, in the width and the precision of the register `like`."""

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        stored = builder.load(_address(context, builder, array, like.width, *args[:2]), align=4)
        convert = builder.fpext if array.dtype.bitwidth < like.dtype.bitwidth else builder.fptrunc
        return convert(stored, args[2].type)

    return (like(array, types.intp, like), write) if array.layout == "C" else None


@intrinsic
def store(_: Any, array: Any, index: Any, register: Any) -> Any:
    """Set the numbers from `index` on."""

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(
            args[2], _address(context, builder, array, register.width, *args[:2]), align=4
        )
        return context.get_dummy_value()

    fits = array.layout == "C" and array.dtype == register.dtype
    return (types.none(array, types.intp, register), write) if fits else None


@intrinsic
def splat(_: Any, number: Any, like: Any) -> Any:
    """Return `number` in every lane of a register of the type of `like`."""

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(args[1].type(None), args[0], _INT(0))
        return shuffled(builder, first, [0] * like.width)

    return like(like.dtype, like), write


@intrinsic
def add(_: Any, p: Any, q: Any) -> Any:
    """Return ``p + q``."""
    return p(p, p), lambda _, builder, __, args: builder.fadd(*args, flags=["contract"])


@intrinsic
def subtract(_: Any, p: Any, q: Any) -> Any:
    """Return ``p - q``."""
    return p(p, p), lambda _, builder, __, args: builder.fsub(*args, flags=["contract"])


@intrinsic
def multiply(_: Any, p: Any, q: Any) -> Any:
    """Return ``p q``, lane by lane. It fuses with an `add` or a `subtract` that takes it."""
    return p(p, p), lambda _, builder, __, args: builder.fmul(*args, flags=["contract"])


@intrinsic(prefer_literal=True)
def swap(_: Any, register: Any, mask: Any) -> Any:
    """Return the register whose lane `i` is lane ``i ^ mask``, for a constant `mask`."""
    if not isinstance(mask, types.IntegerLiteral):
        return None
    order = [lane ^ mask.literal_value for lane in range(register.width)]
    return register(register, mask), lambda _, builder, __, args: shuffled(builder, args[0], order)


@intrinsic
def total(_: Any, register: Any) -> Any:
    """Return the sum of the lanes."""

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sums, mask = args[0], register.width
        while mask := mask // 2:
            order = [lane ^ mask for lane in range(register.width)]
            sums = builder.fadd(sums, shuffled(builder, sums, order))
        return builder.extract_element(sums, _INT(0))

    return register.dtype(register), write


def write_zero(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Write the code of an intrinsic that returns zeros."""
    return context.get_value_type(signature.return_type)(None)


def shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    """Write the code that picks the lanes `order` of an LLVM vector."""
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INT, len(order))(order))


def _address(context: Any, builder: Any, kind: Any, width: int, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    vector = context.get_value_type(Register(kind.dtype, width))
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())
