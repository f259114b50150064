"""Checks of matrices, and the loop over a stack of them."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _checks as checks
from .._limits import require_memory
from .._runtime.threads import serial_blas
from .._typing import Array, Shape
from ._sharing import share

# Entries of a matrix from which its loops outlast the handing over of the GIL between threads.
_THREADED_ENTRIES = 4096


def matrices(*, square: bool = False, vector: bool = False, **named: Any) -> list[Array]:
    """Return each argument as an array ``(..., m, n, 4)``, which is neither copied nor converted.

    The first must be `square` if that is set. With `vector`, the last may be ``(n, 4)``.
    """
    arrays = [quaternions(value, name) for name, value in named.items()]
    for array, name in zip(arrays, named, strict=True):
        if array.ndim < (2 if vector and name == [*named][-1] else 3):
            raise ValueError(
                f"{name} has shape {array.shape}, but a quaternion matrix is (m, n, 4); "
                "from_parts makes one of real matrices"
            )
    if square:
        require_square(arrays[0], next(iter(named)))
    return arrays


def quaternions(value: Any, name: str) -> Array:
    """Return an array whose last axis holds (real, i, j, k), in the dtype that it came in."""
    if hasattr(value, "matvec"):
        raise TypeError(
            f"{name} is an operator, but must be an array; "
            "use pq.solve, eigsh or svds, or from_parts on its dense parts"
        )
    array = checks.numeric_array(value, name)
    checks.require_four_parts(array, name)
    return array


def require_square(A: Array, name: str) -> None:
    """Refuse a stack of matrices that are not square."""
    if A.shape[-3] != A.shape[-2]:
        raise ValueError(f"{name} is {size_of(A)}, but must be square")


def require_same_rows(a: Array, b: Array) -> None:
    """Refuse right-hand sides `b` that do not fit the matrices `a`."""
    if a.shape[-3] != b.shape[-3]:
        raise ValueError(
            f"a is {size_of(a)}, but b has {b.shape[-3]} rows; b must be one vector (m, 4), "
            "or matrices (..., m, k, 4)"
        )


def size_of(A: Array) -> str:
    """Return the rows and columns of a matrix, for a message."""
    return f"{A.shape[-3]:,}×{A.shape[-2]:,}"


def stack_shape(**named: Array) -> Shape:
    """Return the leading axes to which stacks of matrices broadcast."""
    shapes = {name: array.shape[:-3] for name, array in named.items()}
    if len(distinct := set(shapes.values())) == 1:
        return distinct.pop()
    try:
        return np.broadcast_shapes(*distinct)
    except ValueError:
        listed = " and ".join(f"{name} of {shape}" for name, shape in shapes.items())
        raise ValueError(f"the stacks {listed} matrices do not broadcast") from None


def require_room(entries: float, dtype: np.dtype[Any], what: str) -> None:
    """Refuse work on so many quaternions if they cannot fit."""
    advice = "pq.solve, eigsh and svds take large operators"
    require_memory(4 * entries * dtype.itemsize, what, advice)


def finite(array: Array, name: str, dtype: np.dtype[Any]) -> Array:
    """Return a finite, C-contiguous array in `dtype`. It may be the caller's own, and read-only."""
    if array.dtype != dtype or not (array.flags.c_contiguous and array.flags.aligned):
        with np.errstate(over="ignore"):
            array = array.astype(dtype, order="C")
    checks.require_finite(array, name)
    return array


def over_stack(
    function: Callable[..., tuple[Any, ...]], results: float, work: float, **named: Array
) -> tuple[Any, ...]:
    """Call `function` on each matrix of broadcast stacks, and stack each of its results.

    It gets `finite` matrices of one precision. `results` and `work` count the quaternions that one
    call returns, and that it needs besides.
    """
    shape, first = stack_shape(**named), next(iter(named.values()))
    dtype = checks.working_dtype(*(array.dtype for array in named.values()))
    count, what = math.prod(shape), f"a {size_of(first)} matrix"
    require_room(
        count * results + work, dtype, f"a stack of {count:,}, each {what}," if shape else what
    )
    if not count:  # Identities stand in, to show the shapes of the results.
        ones = (np.eye(*a.shape[-3:-1])[..., None] * [1, 0, 0, 0] for a in named.values())
        samples = map(np.asarray, function(*(one.astype(dtype) for one in ones)))
        return tuple(np.empty(shape + sample.shape, sample.dtype) for sample in samples)
    entries = max(math.prod(array.shape[-3:-1]) for array in named.values())
    with serial_blas() if entries >= _THREADED_ENTRIES else contextlib.nullcontext():
        if not shape:
            return function(*(finite(array, name, dtype) for name, array in named.items()))
        stacks = {name: np.broadcast_to(a, shape + a.shape[-3:]) for name, a in named.items()}
        indices = list(np.ndindex(shape))

        def call(index: Shape) -> tuple[Any, ...]:
            try:
                return function(*(finite(a[index], name, dtype) for name, a in stacks.items()))
            except (ValueError, OverflowError) as error:
                raise type(error)(f"matrix {list(index)} of the stack: {error}") from None

        def fill(start: int, stop: int) -> None:
            for index in indices[1 + start : 1 + stop]:
                for output, value in zip(outputs, call(index), strict=True):
                    output[index] = value

        outputs = []
        for value in map(np.asarray, call(indices[0])):
            outputs.append(np.empty(shape + value.shape, value.dtype))
            outputs[-1][indices[0]] = value
        # A factorisation takes a few products for each entry and row.
        share(fill, count - 1, 8 * count * entries**1.5 if entries >= _THREADED_ENTRIES else 0, 1)
    return tuple(outputs)


def largest_part(A: Array) -> float:
    """Return the largest modulus of a real number in `A`."""
    return float(max(A.max(initial=0), -A.min(initial=0)))


def moderate(A: Array) -> tuple[Array, int]:
    """Return `A` over a power of two, and the exponent, so that sums of products stay in range.

    Most matrices are returned as they are, with the exponent 0.
    """
    exponent, limit = math.frexp(largest_part(A))[1], np.finfo(A.dtype).maxexp // 4
    excess = exponent - min(max(exponent, -limit), limit)
    return np.ldexp(A, -excess) if excess else A, excess


def rescale(A: Array, exponent: int, what: str = "the result") -> Array:
    """Multiply `A` in place by a power of two, and return it."""
    if exponent:
        with np.errstate(over="ignore"):
            np.ldexp(A, exponent, out=A)
        require_in_range(A, what)
    return A


def require_in_range(A: Array, what: str) -> None:
    """Refuse a result that has overflowed."""
    if not np.isfinite(A).all():
        raise OverflowError(f"{what} is beyond the range of {A.real.dtype}")
