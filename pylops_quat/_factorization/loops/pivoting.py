"""Left-looking LU factorisation of a dense matrix with partial pivoting, a block column at a time.

The block column `W` has all rows of the matrix, each of `width` quaternions. At step `i` of the
elimination, row `i` changes places with row ``exchanges[i]``.
"""

from typing import Any

import numpy as np

from ..._loops import blas, lanes
from ..._loops.quaternion import conjugate, load, scale, store
from ..._runtime import simd
from ..._runtime.jit import compiled, compiled_in_place, subroutine
from ..._typing import Array

# Rows or columns that are eliminated without BLAS.
_STRIP = 8


@compiled
def equilibrate(A: Array, rows: Array, start: int, stop: int) -> Array:
    """Set factors that give these `rows` the largest part 1, and return that of each column."""
    columns, sizes = np.zeros(A.shape[1]), np.zeros(A.shape[1])
    for i in range(start, stop):
        largest = 0.0
        for j in range(len(sizes)):
            q = load(A[i], j)
            sizes[j] = max(max(abs(q[0]), abs(q[1])), max(abs(q[2]), abs(q[3])))
            largest = max(largest, sizes[j])
        rows[i] = factor = 1 / largest if largest > 1e-308 else 1.0
        for j in range(len(sizes)):
            columns[j] = max(columns[j], sizes[j] * factor)
    return columns


@compiled_in_place
def copy_block(A: Array, rows: Array, columns: Array, top: int, left: int, W: Array) -> None:
    """Fill `W` with the scaled block of `A` that runs from ``(top, left)`` to the last row."""
    width = len(W) // (len(A) - top)
    for i in range(top, len(A)):
        for j in range(left, left + width):
            store(W, (i - top) * width + j - left, scale(scale(load(A[i], j), rows[i]), columns[j]))


@compiled_in_place
def exchange(W: Array, width: int, top: int, exchanges: Array, first: int, last: int) -> None:
    """Make the exchanges from `first` up to `last` in a block that starts with the row `top`."""
    for step in range(first, last):
        a, b = (step - top) * width, (exchanges[step] - top) * width
        for j in range(width if a != b else 0):
            q = lanes.load(W, a + j)
            lanes.store(W, a + j, lanes.load(W, b + j))
            lanes.store(W, b + j, q)


@compiled_in_place
def apply_inverse(gemm: int, L: Any, W: Any, m: int, k: int, n: int, counterpart: Array) -> None:
    """Apply `k` steps of elimination, with the ``m × k`` multipliers `L`, to the ``m × n`` `W`.

    Both are blocks, as `blas.gemm` takes them.
    """
    (F, at, stride), (X, top, width) = L, W
    for first in range(0, k, _STRIP):
        last = min(first + _STRIP, k)
        for i in range(first + 1, last):
            for j in range(top, top + n):
                sums = lanes.zeros(X)
                for t in range(first, i):
                    multiplier = load(F, np.uint64(at + i * stride + t))
                    sums = lanes.accumulate(sums, multiplier, lanes.load(X, j + t * width))
                target = j + i * width
                lanes.store(X, target, simd.subtract(lanes.load(X, target), lanes.join(sums)))
        blas.expand(X, top + first * width, width, last - first, n, counterpart[4 * first * n :])
        count = m - k if last == k else min(_STRIP, k - last)
        if count:
            A, C = (F, at + last * stride, stride), (X, top + last * width, width)
            blas.gemm(gemm, False, (count, 4 * last, 4 * n), A, (counterpart, 0, n), C, 1.0)


@compiled_in_place
def factorise(
    gemm: int, W: Array, width: int, top: int, exchanges: Array, pivots: Array, rule: Any,
    counterpart: Array,
) -> int:  # fmt: skip
    """Factorise `W` from the row `top` on. Return the first step without a pivot, or else -1.

    The diagonal receives the inverses of the pivots, and `pivots` their sizes.
    """
    n, corner = len(exchanges), top * width
    for first in range(0, width, _STRIP):
        count = min(_STRIP, width - first)
        L, strip = (W, corner, width), (W, corner + first, width)
        apply_inverse(gemm, L, strip, n - top, first, count, counterpart)
        for j in range(count):
            step = top + first + j
            exchanges[step], pivots[step] = _update_column(
                W, width, step - j, first, j, counterpart
            )
            if not rule.floor < pivots[step] < np.inf:
                return step
            exchange(W, width, np.intp(0), exchanges, step, step + 1)
            at = step * width + first + j
            store(W, at, scale(conjugate(load(W, at)), 1 / pivots[step] ** 2))
            blas.combine_columns(W, at + width, width, n - step - 1, 1, W[at:], rule.negligible)
    return -1


@subroutine
def _update_column(
    W: Array, width: int, top: int, left: int, j: int, upper: Array
) -> tuple[int, float]:
    """Update column `j` of the strip at ``(top, left)``. Return its pivot's row and modulus."""
    best, largest = top + j, 0.0
    for i in range(top, len(W) // width):
        at, sums = i * width + left, lanes.zeros(W)
        for t in range(min(i - top, j)):
            sums = lanes.accumulate(sums, load(W, np.uint64(at + t)), lanes.load(upper, t))
        q = simd.subtract(lanes.load(W, at + j), lanes.join(sums))
        lanes.store(W, at + j, q)
        size = float(simd.total(simd.multiply(q, q)))
        if i < top + j:
            lanes.store(upper, i - top, q)
        elif size > largest:
            best, largest = i, size
    return best, np.sqrt(largest)


@compiled_in_place
def split(W: Array, p: int, panels: Any, L: Array, V: Array) -> None:
    """Store the factorised block column `p` in the panels of ``L`` and of ``V = U*``."""
    column = panels.columns[p]
    width = panels.columns[p + 1] - column
    for s in range(p + 1):
        top, k = panels.columns[s], panels.columns[s + 1] - panels.columns[s]
        for j in range(width):
            at = panels.offsets[s] + (column + j - top) * k
            for t in range(k):
                lanes.store(V, at + t, blas.conjugate(lanes.load(W, (top + t) * width + j)))
    for i in range(panels.offsets[p + 1] - panels.offsets[p]):
        lanes.store(L, panels.offsets[p] + i, lanes.load(W, column * width + i))
    for j in range(width):
        store(L, panels.offsets[p] + j * (width + 1), (1.0, 0.0, 0.0, 0.0))
