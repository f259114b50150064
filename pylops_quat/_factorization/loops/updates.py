"""The update of one panel by another, where a factorisation spends most of its time.

Each form subtracts the product of an ``m × k`` block `A` and the counterpart `B` of a ``k × n``
one. Its entry ``(i, j)`` is taken from row ``places[rows[i]]`` and column ``rows[j]`` of `C`.
"""

from typing import Any

import numpy as np

from ..._loops import blas, lanes
from ..._runtime import simd
from ..._runtime.jit import subroutine
from ..._typing import Array

# Up to this many entries of B, GEMM's copies of its operands cost more than it gains.
_MOST_FOR_TILES = 400


@subroutine
def update(
    gemm: int, panels: Any, F: Array, left: int, right: int, work: Any, p: int, source: int,
    first: int,
) -> None:  # fmt: skip
    """Subtract from panel `p` of the factor at `left` a product of two blocks of `source`.

    They begin at its row ``panels.rows[first]``. The second lies in the factor at `right`.
    """
    rows, column = panels.rows[first:], panels.columns[p]
    width, k = panels.columns[p + 1] - column, panels.columns[source + 1] - panels.columns[source]
    m, n = panels.starts[source + 1] - first, 1
    while n < m and rows[n] < column + width:
        n += 1
    block = panels.offsets[source] + (first - panels.starts[source]) * k
    blas.expand_adjoint(F, right + block, k, k, n, work.counterpart)
    A, C = (F, left + block, k), (F, left + panels.offsets[p] - column, width)
    if k * n <= _MOST_FOR_TILES:
        _by_tiles(A, work.counterpart, C, m, n, rows, work.places)
    else:
        _by_gemm(gemm, A, work.counterpart, C, m, n, rows, work.places, work.product)


@subroutine
def _by_gemm(
    gemm: int, A: Any, B: Array, C: Any, m: int, n: int, rows: Array, places: Array, room: Array
) -> None:
    (F, at, k), (_, target, width), top = A, C, places[rows[0]]
    if places[rows[m - 1]] - top == m - 1:  # No gaps, so BLAS can write in place.
        block = F, target + top * width + rows[0], width
        blas.gemm(gemm, False, (m, 4 * k, 4 * n), A, (B, 0, n), block, 1.0)
        return
    step = len(room) // n
    for first in range(0, m, step):
        count, part = min(step, m - first), (F, at + first * k, k)
        blas.gemm(gemm, False, (count, 4 * k, 4 * n), part, (B, 0, n), (room, 0, n), 0.0)
        for i in range(count):
            row = target + places[np.uint32(rows[np.uint64(first + i)])] * width
            for j in range(n):
                entry = row + rows[np.uint64(j)]
                lanes.store(F, entry, simd.add(lanes.load(F, entry), lanes.load(room, i * n + j)))


@subroutine
def _by_tiles(A: Any, B: Array, C: Any, m: int, n: int, rows: Array, places: Array) -> None:
    """Work on four rows and two columns at a time, but not above the diagonal.

    A tile that overhangs repeats the last row or column, and so stores it twice alike.
    """
    (F, at, k), (_, target, width) = A, C
    for i in range(0, m, 4):
        a, b, c, d = i, min(i + 1, m - 1), min(i + 2, m - 1), min(i + 3, m - 1)
        starts = at + a * k, at + b * k, at + c * k, at + d * k
        a, b = target + places[rows[a]] * width, target + places[rows[b]] * width
        c, d = target + places[rows[c]] * width, target + places[rows[d]] * width
        for left in range(0, min(n, i + 4), 2):
            right = min(left + 1, n - 1)
            u, v = rows[np.uint64(left)], rows[np.uint64(right)]
            entries = a + u, a + v, b + u, b + v, c + u, c + v, d + u, d + v
            blas.subtract_at(F, entries, _tile(F, starts, k, B, n, left, right))


@subroutine
def _tile(F: Array, starts: Any, k: int, B: Array, n: int, left: int, right: int) -> Any:
    """Return, in lanes, the products of the four rows at `starts` with two columns of `B`."""
    a, b, c, d = e, f, g, h = lanes.zeros(F)
    for t in range(4 * k):
        u, v = lanes.load(B, t * n + left), lanes.load(B, t * n + right)
        a, b = _add_multiples(a, b, F, 4 * starts[0] + t, u, v)
        c, d = _add_multiples(c, d, F, 4 * starts[1] + t, u, v)
        e, f = _add_multiples(e, f, F, 4 * starts[2] + t, u, v)
        g, h = _add_multiples(g, h, F, 4 * starts[3] + t, u, v)
    return a, b, c, d, e, f, g, h


@subroutine
def _add_multiples(p: Any, q: Any, F: Array, index: int, u: Any, v: Any) -> Any:
    factor = simd.splat(F.flat[index], u)
    return simd.add(p, simd.multiply(factor, u)), simd.add(q, simd.multiply(factor, v))
