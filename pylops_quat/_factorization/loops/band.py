"""Gaussian elimination with partial pivoting, within a band.

Entry ``(i, j)`` is ``F[i * stride + j]``. The diagonal holds inverses, and the multipliers stay in
the rows where they were found.
"""

import math

import numpy as np

from ..._loops import blas, lanes
from ..._loops.quaternion import conjugate, load, product, scale, store
from ..._runtime import simd
from ..._runtime.jit import compiled, compiled_in_place
from ..._typing import Array


@compiled
def extent(indptr: Array, indices: Array, order: Array) -> tuple[int, int]:
    """Return the diagonals below and above the main one that a matrix has in this `order`."""
    rank, below, above = np.empty_like(order), 0, 0
    for i in range(len(order)):
        rank[order[i]] = i
    for row in range(len(order)):
        for k in range(indptr[row], indptr[row + 1]):
            offset = rank[indices[k]] - rank[row]
            below, above = max(below, -offset), max(above, offset)
    return below, above


@compiled
def assemble(
    indptr: Array, indices: Array, values: Array, order: Array, scales: Array, F: Array, stride: int
) -> None:
    """Write a CSR matrix to the band, with its rows scaled."""
    rank = np.empty_like(order)
    for i in range(len(order)):
        rank[order[i]] = i
    for row in range(len(order)):
        for k in range(indptr[row], indptr[row + 1]):
            store(F, rank[row] * stride + rank[indices[k]], scale(load(values, k), scales[row]))


@compiled_in_place
def eliminate(
    F: Array, stride: int, below: int, above: int, room: Array, exchanges: Array, ends: Array
) -> float:
    """Factorise, noting the `exchanges` and the `ends` of the rows of ``U``.

    Return the least pivot, and stop if it is zero. `room` takes four rows. `stride` is even, so
    that pairs of columns lie alike in the registers.
    """
    n, zero, least, end, length = len(ends), simd.zero(F), math.inf, 0, len(room) // 4
    for k in range(n):
        last, best, largest = min(k + below + 1, n), k, 0.0
        for i in range(k, last):
            q = load(F, i * stride + k)
            size = abs(q[0]) + abs(q[1]) + abs(q[2]) + abs(q[3])
            # An exchange widens the band, so the diagonal is favoured.
            if size > (2 * largest if best == k else largest):
                best, largest = i, size
        if not 1e-300 < largest < math.inf:
            return 0.0
        least, end = min(least, largest), max(end, min(best + above + 1, n))
        exchanges[k], ends[k], top, first = best, end, k * stride, (k + 1) & -2
        for j in range(k, end if best != k else k):
            upper = lanes.load(F, top + j)
            lanes.store(F, top + j, lanes.load(F, best * stride + j))
            lanes.store(F, best * stride + j, upper)
        q = scale(load(F, top + k), 1 / largest)
        inverse = scale(conjugate(q), 1 / (q[0] ** 2 + q[1] ** 2 + q[2] ** 2 + q[3] ** 2) / largest)
        # A product from the left is a real combination of the row's multiples by 1, i, j and k.
        for j in range(first, end + 1):
            entry = lanes.load(F, top + j) if k < j < end else lanes.zeros(F)[0]
            multiples = blas.multiples(entry)
            for part in range(4):
                lanes.store(room, part * length + j - first, multiples[part])
        store(F, top + k, inverse)
        for i in range(k + 1, last):
            q, at = load(F, i * stride + k), 4 * (i * stride + first)
            if q[0] == 0 and q[1] == 0 and q[2] == 0 and q[3] == 0:
                continue
            m = product(q, inverse)
            a, b = simd.splat(m[0], zero), simd.splat(m[1], zero)
            c, d = simd.splat(m[2], zero), simd.splat(m[3], zero)
            for t in range(0, 4 * (end - first), simd.width(zero)):
                x = simd.subtract(
                    simd.load(F, at + t, zero), simd.multiply(a, simd.load(room, t, zero))
                )
                x = simd.subtract(x, simd.multiply(b, simd.load(room, 4 * length + t, zero)))
                x = simd.subtract(x, simd.multiply(c, simd.load(room, 8 * length + t, zero)))
                x = simd.subtract(x, simd.multiply(d, simd.load(room, 12 * length + t, zero)))
                simd.store(F, at + t, x)
            store(F, i * stride + k, m)
    return least


@compiled_in_place
def substitute(F: Array, stride: int, below: int, exchanges: Array, ends: Array, x: Array) -> None:
    """Overwrite `x` with the solution."""
    n = len(ends)
    for k in range(n):
        known = lanes.load(x, exchanges[k])
        lanes.store(x, exchanges[k], lanes.load(x, k))
        lanes.store(x, k, known)
        for i in range(k + 1, min(k + below + 1, n)):
            term = lanes.join(lanes.accumulate(lanes.zeros(x), load(F, i * stride + k), known))
            lanes.store(x, i, simd.subtract(lanes.load(x, i), term))
    for k in range(n - 1, -1, -1):
        sums = lanes.zeros(x)
        for j in range(ends[k] - 1, k, -1):
            sums = lanes.accumulate(sums, load(F, k * stride + j), lanes.load(x, j))
        rest = simd.subtract(lanes.load(x, k), lanes.join(sums))
        lanes.store(
            x, k, lanes.join(lanes.accumulate(lanes.zeros(x), load(F, k * stride + k), rest))
        )
