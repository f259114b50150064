"""Operations on contiguous rows, of which the other loops are made.

`signs` multiply a quaternion part by part, to negate or to conjugate it. A sweep passes four rows
to `combine` and to `dots` in turn, so each of them prefetches two of the next four.
"""

import math
from typing import Any

from ..._loops.blas import conjugate
from ..._runtime.simd import add, multiply, splat, subtract, total
from . import blocks
from .blocks import accumulate, get, largest, load, put, scaled, step, store, times, tiny, zeros
from .jit import on_blocks


@on_blocks
def combine(y: Any, x: Any, signs: Any, A: Any, m: int, n: int) -> None:
    """Add ``x A`` to the row `y`. `A` is ``m × n``, and `x` takes `signs` and may be strided."""
    i = 0
    while i + 4 <= m:
        p, q = multiply(get(x, 0, i), signs), multiply(get(x, 0, i + 1), signs)
        r, s = multiply(get(x, 0, i + 2), signs), multiply(get(x, 0, i + 3), signs)
        j = 0
        while j < n:
            blocks.prefetch(A, i + 6, j)
            blocks.prefetch(A, i + 7, j)
            sums = accumulate(accumulate(zeros(A), p, load(A, i, j, n)), q, load(A, i + 1, j, n))
            sums = accumulate(accumulate(sums, r, load(A, i + 2, j, n)), s, load(A, i + 3, j, n))
            store(y, 0, j, n, add(load(y, 0, j, n), blocks.join(sums)))
            j += step(A)
        i += 4
    while i < m:
        p, j = multiply(get(x, 0, i), signs), 0
        while j < n:
            store(y, 0, j, n, add(load(y, 0, j, n), times(p, load(A, i, j, n))))
            j += step(A)
        i += 1


@on_blocks
def dots(y: Any, x: Any, sign: float, A: Any, m: int, n: int) -> None:
    """Add ``sign x A*`` to the row `y`, which may be strided. `A` is ``m × n``."""
    i = 0
    while i < m:
        first = second = zeros(A)
        below, j = i + (i + 1 < m), 0  # A last row without a partner is read twice.
        while j < n:
            entries = load(x, 0, j, n)
            blocks.prefetch(A, i + 4, j)
            blocks.prefetch(A, i + 5, j)
            first = blocks.accumulate_dot(first, entries, load(A, i, j, n))
            second = blocks.accumulate_dot(second, entries, load(A, below, j, n))
            j += step(A)
        q = add(get(y, 0, below), scaled(blocks.join_dot(second), sign))
        put(y, 0, i, add(get(y, 0, i), scaled(blocks.join_dot(first), sign)))
        put(y, 0, below, q)
        i += 2


@on_blocks
def scale(x: Any, q: Any, n: int, negligible: float) -> None:
    """Multiply a row by `q` from the left. Parts that are lost beside `negligible` become zero."""
    offset, j = splat(negligible, zeros(x)[0]), 0
    while j < n:
        store(x, 0, j, n, subtract(add(times(q, load(x, 0, j, n)), offset), offset))
        j += step(x)


@on_blocks
def largest_part(x: Any, n: int) -> float:
    """Return the largest modulus of a part in a row."""
    sizes, j = zeros(x)[0], 0
    while j < n:
        sizes = blocks.larger(sizes, load(x, 0, j, n))
        j += step(x)
    return largest(sizes)


@on_blocks
def polar(x: Any) -> tuple[Any, float]:
    """Return the unit quaternion and the modulus of the first entry. A subnormal one is zero."""
    q = get(x, 0, 0)
    size = largest(q)
    if size < tiny(x):
        return blocks.quaternion(x, 1.0, 0.0), 0.0
    q = scaled(q, 1 / size)
    modulus = math.sqrt(total(multiply(q, q)))
    return scaled(q, 1 / modulus), size * modulus


@on_blocks
def divide(x: Any, pivot: Any, signs: Any, n: int, negligible: float) -> None:
    """Multiply a row from the left by the inverse of the entry `pivot`, which takes `signs`."""
    unit, modulus = polar(pivot)
    scale(x, scaled(conjugate(multiply(unit, signs)), 1 / modulus), n, negligible)
