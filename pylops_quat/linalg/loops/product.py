"""Products and conjugate transposes, and the passage to and from real planes for GEMM."""

from ..._runtime.simd import add, multiply
from ..._typing import Array
from . import blocks, rows
from .blocks import corner, get, load, put, quaternion, scaled, step, store, zeros
from .jit import on_views

# Rows of the right factor that stay in cache while all those of the left one use them.
_DEPTH = 32


@on_views
def add_products(
    C: Array, A: Array, B: Array, sign: float, conjugate: bool, adjoint: bool, start: int, stop: int
) -> None:
    """Add ``sign A B`` to `C`, for the matrices from `start` up to `stop` of three stacks.

    Either `A` is conjugated or `B` stands for its adjoint, or neither. The rows of `B` and `C` are
    contiguous, and for the adjoint those of `A` too.
    """
    m, k, n, signs = A.shape[1], A.shape[2], C.shape[2], -sign if conjugate else sign
    for s in range(start, stop):
        c, a, b, first = corner(C[s], 0, 0), corner(A[s], 0, 0), corner(B[s], 0, 0), 0
        while first < B.shape[1]:
            block, count = corner(b, first, 0), min(_DEPTH, B.shape[1] - first)
            for i in range(m):
                if adjoint:
                    rows.dots(corner(c, i, first), corner(a, i, 0), sign, block, count, k)
                else:
                    x = corner(a, i, first)
                    rows.combine(corner(c, i, 0), x, quaternion(a, sign, signs), block, count, n)
            first += _DEPTH


@on_views
def copy(C: Array, A: Array, conjugate: bool, start: int, stop: int) -> None:
    """Copy these rows of `A`, or their conjugates. Bands of rows make a transposition quick."""
    signs = quaternion(A, 1.0, -1.0 if conjugate else 1.0)
    while start < stop:
        end = min(start + 8, stop)
        for j in range(A.shape[1]):
            for i in range(start, end):
                put(C, i, j, multiply(get(A, i, j), signs))
        start = end


@on_views
def asymmetry(A: Array, scales: Array, tolerance: float, start: int, stop: int) -> int:
    """Return the flat index of an entry that is not its mirror image's conjugate, or else -1.

    It differs by `tolerance` of itself, and still does so times the `scales` of its row and column.
    These rows are searched, left of the diagonal and on it.
    """
    signs = quaternion(A, -1.0, 1.0)
    while start < stop:
        end = min(start + 8, stop)
        for j in range(end):
            for i in range(start, end):
                q = get(A, i, j)
                error = blocks.largest(add(q, multiply(get(A, j, i), signs)))
                if error * scales[i] * scales[j] > tolerance < error / blocks.largest(q):
                    return i * len(A) + j
        start = end
    return -1


@on_views
def split(planes: Array, A: Array, weights: Array) -> None:
    """Set eight real planes to combinations of the parts of `A`, with 8×4 `weights`.

    `planes` holds one below the other, in fours of numbers. Its rows are padded to a whole number
    of registers.
    """
    n, width, height = A.shape[1], step(A), len(planes) >> 3
    for i in range(len(A)):
        j = 0
        while j < n:
            a, b, c, d = blocks.to_planes((
                load(A, i, j, n), load(A, i, j + width, n),
                load(A, i, j + 2 * width, n), load(A, i, j + 3 * width, n),
            ))  # fmt: skip
            for p in range(8):
                near = add(scaled(a, weights[p, 0]), scaled(b, weights[p, 1]))
                value = add(add(near, scaled(c, weights[p, 2])), scaled(d, weights[p, 3]))
                store(planes, p * height + i, j >> 2, (j >> 2) + width, value)
            j += 4 * width


@on_views
def join(C: Array, planes: Array, weights: Array) -> None:
    """Add to the parts of `C` combinations of eight planes, which are laid out as for `split`."""
    n, width, height = C.shape[1], step(C), len(planes) >> 3
    for i in range(len(C)):
        j = 0
        while j < n:
            a, b, c, d = zeros(C)
            for p in range(8):
                value = load(planes, p * height + i, j >> 2, (j >> 2) + width)
                a, b = add(a, scaled(value, weights[p, 0])), add(b, scaled(value, weights[p, 1]))
                c, d = add(c, scaled(value, weights[p, 2])), add(d, scaled(value, weights[p, 3]))
            for entries in blocks.from_planes((a, b, c, d)):
                store(C, i, j, n, add(load(C, i, j, n), entries))
                j += width
