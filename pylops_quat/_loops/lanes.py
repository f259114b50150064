"""A quaternion in one SIMD register.

Numba vectorises loops, but not the four like operations on the parts of one quaternion. A sum of
products ``p q`` is kept as four sums, of `q` times each part of `p`, so that the units multiply
only once.
"""

from typing import Any

import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic

from .._algebra import left_matrices
from .._runtime import simd
from .._runtime.jit import compiled
from .._typing import Array
from .quaternion import Quaternion

# For the units i, j and k: the parts of q that make up unit * q, and their signs.
_LEFT_UNITS = [
    (abs(matrix).argmax(axis=1).tolist(), matrix.sum(axis=1).tolist())
    for matrix in left_matrices(np.eye(4)[1:])
]


@compiled
def load(array: Array, row: int) -> Any:
    """Return a row of a C-contiguous array of shape ``(n, 4)``."""
    return simd.load(array, 4 * np.intp(row), _zero(array))


@compiled
def store(array: Array, row: int, q: Any) -> None:
    """Set a row of a C-contiguous array of shape ``(n, 4)``."""
    simd.store(array, 4 * np.intp(row), q)


@compiled
def zeros(array: Array) -> Any:
    """Return four empty sums in the precision of `array`."""
    return _zero(array), _zero(array), _zero(array), _zero(array)


@compiled
def accumulate(sums: Any, p: Quaternion, q: Any) -> Any:
    """Return `sums` with ``p q`` added."""
    return (
        simd.add(sums[0], simd.multiply(simd.splat(p[0], q), q)),
        simd.add(sums[1], simd.multiply(simd.splat(p[1], q), q)),
        simd.add(sums[2], simd.multiply(simd.splat(p[2], q), q)),
        simd.add(sums[3], simd.multiply(simd.splat(p[3], q), q)),
    )


@intrinsic
def join(_: Any, sums: Any) -> Any:
    """Return the quaternion that four sums stand for."""

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        total, *others = cgutils.unpack_tuple(builder, args[0])
        for q, (parts, signs) in zip(others, _LEFT_UNITS, strict=True):
            term = builder.fmul(q.type(signs), simd.shuffled(builder, q, parts), flags=["contract"])
            total = builder.fadd(total, term, flags=["contract"])
        return total

    return sums.dtype(sums), write


@intrinsic
def _zero(_: Any, array: Any) -> Any:
    return simd.Register(array.dtype, 4)(array), simd.write_zero
