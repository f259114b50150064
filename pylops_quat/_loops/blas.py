"""Products of quaternion matrices, each as one real GEMM of SciPy's BLAS.

A matrix is a block of an ``(n, 4)`` array: the index of its first entry, and the *stride* from one
row to the next. To BLAS, an ``m × k`` block is a real ``m × 4k`` one. It is multiplied by the real
``4k × 4n`` counterpart of the right factor, which `expand` writes.

Loops take the address of GEMM as an argument, since code that holds one cannot be cached.
"""

import functools
import sys
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from .._algebra import LEFT_PART, LEFT_SIGN
from .._runtime import simd
from .._runtime.jit import compiled_in_place, subroutine
from .._typing import Array
from . import lanes
from .quaternion import load

# SciPy's BLAS takes integers of 32 or of 64 bits, by reference. Numba's processors store the low
# half first, so a wide one serves both, and cached code stays right when SciPy is replaced.
_INT, _BYTE = ir.IntType(64), ir.IntType(8)

# For the units 1, i, j and k: the parts of q that make up unit * q, and their signs.
_UNIT_PARTS = LEFT_PART.T.tolist()
_UNIT_SIGNS = np.take_along_axis(LEFT_SIGN, LEFT_PART, axis=1).T.astype(float).tolist()


@functools.cache
def gemm_address(dtype: np.dtype[Any]) -> int:
    """Return the address of GEMM in this precision."""
    if sys.byteorder != "little":
        raise RuntimeError("products of quaternion matrices need a little-endian processor")
    name = "sgemm" if dtype == np.float32 else "dgemm"
    return int(get_cython_function_address("scipy.linalg.cython_blas", name))


def map_buffer(dtype: np.dtype[Any]) -> None:
    """Have BLAS touch more of its buffer than a product of panels does.

    OpenBLAS prefetches beyond what it has packed. While that page has never been touched, each
    prefetch walks the page tables, and SGEMM can run at a tenth of its speed.
    """
    m, k, n = 48, 4 * 56, 4 * 144
    A, B, C = (np.zeros((size // 4, 4), dtype) for size in (m * k, k * n, m * n))
    _multiply(gemm_address(dtype), (m, k, n), A, B, C)


@compiled_in_place
def _multiply(address: int, shape: tuple[int, int, int], A: Array, B: Array, C: Array) -> None:
    _, k, n = shape
    gemm(address, False, shape, (A, 0, k // 4), (B, 0, n // 4), (C, 0, n // 4), 1.0)


@subroutine
def expand(B: Array, at: int, stride: int, k: int, n: int, out: Array) -> None:
    """Write the counterpart of the ``k × n`` block of `B` to the start of `out`."""
    for t in range(k):
        for j in range(n):
            _store_multiples(out, 4 * t * n + j, n, lanes.load(B, at + t * stride + j))


@subroutine
def expand_adjoint(B: Array, at: int, stride: int, k: int, n: int, out: Array) -> None:
    """Write the counterpart of the adjoint of the ``n × k`` block of `B` to the start of `out`."""
    for t in range(k):
        for j in range(n):
            _store_multiples(out, 4 * t * n + j, n, conjugate(lanes.load(B, at + j * stride + t)))


@subroutine
def combine_columns(
    A: Array, at: int, stride: int, m: int, k: int, factors: Array, negligible: float
) -> None:
    """Replace the last column of an ``m × k`` block by the block's product with `factors`.

    Adding and subtracting `negligible` zeroes the parts that are lost beside it.
    """
    offset = simd.splat(negligible, lanes.load(factors, 0))
    for row in range(at, at + m * stride, stride):
        sums = lanes.zeros(A)
        for t in range(k):
            sums = lanes.accumulate(sums, load(A, np.uint64(row + t)), lanes.load(factors, t))
        lanes.store(A, row + k - 1, simd.subtract(simd.add(lanes.join(sums), offset), offset))


@subroutine
def _store_multiples(out: Array, at: int, step: int, q: Any) -> None:
    q, i, j, k = multiples(q)
    lanes.store(out, at, q)
    lanes.store(out, at + step, i)
    lanes.store(out, at + 2 * step, j)
    lanes.store(out, at + 3 * step, k)


@intrinsic
def subtract_at(_: Any, array: Any, places: Any, terms: Any) -> Any:
    """Subtract `terms` from the quaternions at `places`. All are read before any is written."""

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = context.get_value_type(terms.dtype)
        indices, values = (cgutils.unpack_tuple(builder, arg) for arg in args[1:])
        entries = [_entry(context, builder, array, args[0], i, vector) for i in indices]
        olds = [builder.load(entry, align=4) for entry in entries]
        for entry, old, value in zip(entries, olds, values, strict=True):
            builder.store(builder.fsub(old, value), entry, align=4)
        return context.get_dummy_value()

    return types.none(array, places, terms), write


@intrinsic
def multiples(_: Any, q: Any) -> Any:
    """Return ``q``, ``i q``, ``j q`` and ``k q``, for a quaternion in lanes."""

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        products = [
            builder.fmul(simd.shuffled(builder, args[0], parts), args[0].type(signs))
            for parts, signs in zip(_UNIT_PARTS, _UNIT_SIGNS, strict=True)
        ]
        return context.make_tuple(builder, signature.return_type, products)

    return types.UniTuple(q, 4)(q), write


@intrinsic
def conjugate(_: Any, q: Any) -> Any:
    """Return the conjugate of a quaternion in lanes."""
    signs = [1.0, -1.0, -1.0, -1.0]
    return q(q), lambda _, builder, __, args: builder.fmul(args[0], args[0].type(signs))


@intrinsic
def gemm(_: Any, address: Any, adjoint: Any, shape: Any, A: Any, B: Any, C: Any, keep: Any) -> Any:
    """Set the real ``C = keep C - A B``, with `A` transposed if `adjoint`.

    Each matrix is a tuple ``(array, first entry, stride)``. `shape` is ``(m, k, n)``, counted in
    real numbers. Entries and strides are counted in quaternions.
    """
    dtype = A[0].dtype
    blocks = [types.Tuple([block[0], types.intp, types.intp]) for block in (A, B, C)]

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def reference(value: Any) -> Any:
            return cgutils.alloca_once_value(builder, value)

        def matrix(index: int) -> tuple[Any, Any]:
            array, at, stride = cgutils.unpack_tuple(builder, args[3 + index])
            first = _entry(context, builder, blocks[index][0], array, at, vector)
            return first, reference(builder.mul(stride, _INT(4)))

        vector = context.get_value_type(simd.Register(dtype, 4))
        m, k, n = map(reference, cgutils.unpack_tuple(builder, args[2]))
        plain = _BYTE(ord("N"))
        flags = reference(plain), reference(builder.select(args[1], _BYTE(ord("T")), plain))
        alpha, beta = reference(context.get_constant(dtype, -1.0)), reference(args[6])
        # BLAS reads columns where we store rows, so it is asked for the transposed product.
        arguments = [*flags, n, m, k, alpha, *matrix(1), *matrix(0), beta, *matrix(2)]
        function = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(builder.inttoptr(args[0], function.as_pointer()), arguments)
        return context.get_dummy_value()

    sizes = types.UniTuple(types.intp, 3)
    return types.none(types.intp, types.boolean, sizes, *blocks, dtype), write


def _entry(context: Any, builder: Any, kind: Any, array: Any, index: Any, vector: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [index])
