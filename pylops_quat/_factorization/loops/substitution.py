"""Forward and back substitution with a lower triangular factor in panels.

The factor is `F`, whose diagonal holds inverses. `x` has one row of quaternions for each column.
"""

from typing import Any

import numpy as np

from ..._loops import blas, lanes
from ..._loops.quaternion import conjugate, load
from ..._runtime import simd
from ..._runtime.jit import compiled_in_place, subroutine
from ..._typing import Array


@compiled_in_place
def size(b: Array, order: Array, scales: Array) -> float:
    """Return the largest 1-norm of a quaternion that `gather` would give with the factor 1."""
    largest = 0.0
    for r in range(len(b)):
        for i in range(len(order)):
            q = load(b[r], order[i])
            largest = max(largest, (abs(q[0]) + abs(q[1]) + abs(q[2]) + abs(q[3])) * scales[i])
    return largest


@compiled_in_place
def gather(b: Array, order: Array, scales: Array, factor: float, x: Array) -> None:
    """Set `x` to the scaled and reordered vectors `b`, interleaved."""
    for i in range(len(order)):
        for r in range(len(b)):
            for part in range(4):
                x[i * len(b) + r, part] = b[r, order[i], part] * scales[i] * factor


@compiled_in_place
def scatter(x: Array, order: Array, scales: Array, factor: float, b: Array) -> None:
    """Undo the order of `gather`, and scale again."""
    for i in range(len(order)):
        for r in range(len(b)):
            for part in range(4):
                b[r, order[i], part] = x[i * len(b) + r, part] * scales[i] * factor


@compiled_in_place
def forward(panels: Any, F: Array, x: Array, trunk: int, shift: int, first: int, last: int) -> None:
    """Apply the inverse of the panels from `first` up to `last` to one vector.

    What they subtract from the rows from `trunk` on goes `shift` rows further, so that each thread
    can have rows of its own.
    """
    for p in range(first, last):
        column, at = panels.columns[p], panels.offsets[p]
        width = panels.columns[p + 1] - column
        _forward_triangle(F, at, width, x, column, 1)
        at += width * width
        for k in range(panels.starts[p] + width, panels.starts[p + 1]):
            row = panels.rows[np.uint64(k)]
            row += shift if row >= trunk else 0
            lanes.store(x, row, simd.subtract(lanes.load(x, row), _dot(F, at, width, x, column, 1)))
            at += width


@compiled_in_place
def backward(panels: Any, F: Array, x: Array, first: int, last: int) -> None:
    """Apply the inverse of the adjoint of the panels from `first` up to `last` to one vector."""
    for p in range(last - 1, first - 1, -1):
        column, at = panels.columns[p], panels.offsets[p + 1]
        width = panels.columns[p + 1] - column
        for k in range(panels.starts[p + 1] - 1, panels.starts[p] + width - 1, -1):
            at -= width
            _subtract_adjoint(F, at, width, x, panels.rows[np.uint64(k)], column, 1)
        _backward_triangle(F, panels.offsets[p], width, x, column, 1)


@subroutine
def _forward_triangle(F: Array, at: int, width: int, x: Array, first: int, step: int) -> None:
    for i in range(width):
        row, target = at + i * width, first + i * step
        rest = simd.subtract(lanes.load(x, target), _dot(F, row, i, x, first, step))
        lanes.store(x, target, lanes.join(lanes.accumulate(lanes.zeros(x), load(F, row + i), rest)))


@subroutine
def _backward_triangle(F: Array, at: int, width: int, x: Array, first: int, step: int) -> None:
    for i in range(width - 1, -1, -1):
        row, source = at + i * width, first + i * step
        inverse, rest = conjugate(load(F, row + i)), lanes.load(x, source)
        lanes.store(x, source, lanes.join(lanes.accumulate(lanes.zeros(x), inverse, rest)))
        _subtract_adjoint(F, row, i, x, source, first, step)


@subroutine
def _dot(F: Array, at: int, count: int, x: Array, first: int, step: int) -> Any:
    """Return, in lanes, the sum of ``F[at + t] x[first + t step]`` over ``range(count)``."""
    sums = lanes.zeros(x)
    for t in range(count):
        sums = lanes.accumulate(sums, load(F, np.uint64(at + t)), lanes.load(x, first + t * step))
    return lanes.join(sums)


@subroutine
def _subtract_adjoint(
    F: Array, at: int, count: int, x: Array, source: int, first: int, step: int
) -> None:
    """Subtract ``conj(F[at + t]) x[source]`` from ``x[first + t step]``, for ``range(count)``."""
    q, i, j, k = blas.multiples(lanes.load(x, source))
    for t in range(count - 1, -1, -1):
        p, total = load(F, np.uint64(at + t)), lanes.load(x, first + t * step)
        total = simd.subtract(total, simd.multiply(simd.splat(p[0], q), q))
        total = simd.add(total, simd.multiply(simd.splat(p[1], q), i))
        total = simd.add(total, simd.multiply(simd.splat(p[2], q), j))
        total = simd.add(total, simd.multiply(simd.splat(p[3], q), k))
        lanes.store(x, first + t * step, total)


@compiled_in_place
def forward_block(
    gemm: int, work: Any, count: int, panels: Any, F: Array, x: Array, trunk: int, shift: int,
    first: int, last: int,
) -> None:  # fmt: skip
    """Do as `forward` does, for `count` interleaved vectors."""
    step = len(work.product) // count
    for p in range(first, last):
        column, at = panels.columns[p], panels.offsets[p]
        width = panels.columns[p + 1] - column
        for r in range(count):
            _forward_triangle(F, at, width, x, column * count + r, count)
        blas.expand(x, column * count, count, width, count, work.counterpart)
        B, C = (work.counterpart, 0, count), (work.product, 0, count)
        for k in range(panels.starts[p] + width, panels.starts[p + 1], step):
            m = min(step, panels.starts[p + 1] - k)
            A = F, at + (k - panels.starts[p]) * width, width
            blas.gemm(gemm, False, (m, 4 * width, 4 * count), A, B, C, 0.0)
            for i in range(m):
                row = panels.rows[k + i]
                row = (row + (shift if row >= trunk else 0)) * count
                for r in range(count):
                    term = lanes.load(work.product, i * count + r)
                    lanes.store(x, row + r, simd.add(lanes.load(x, row + r), term))


@compiled_in_place
def backward_block(
    gemm: int, work: Any, count: int, panels: Any, F: Array, x: Array, first: int, last: int
) -> None:
    """Do as `backward` does, for `count` interleaved vectors."""
    step = len(work.product) // count
    for p in range(last - 1, first - 1, -1):
        column, at = panels.columns[p], panels.offsets[p]
        width = panels.columns[p + 1] - column
        B, C = (work.product, 0, count), (work.counterpart, 0, count)
        for k in range(panels.starts[p] + width, panels.starts[p + 1], step):
            m = min(step, panels.starts[p + 1] - k)
            for i in range(m):
                row = panels.rows[k + i] * count
                for r in range(count):
                    lanes.store(work.product, i * count + r, lanes.load(x, row + r))
            # Each part of the factor's entries multiplies the vectors. The units come afterwards.
            A = F, at + (k - panels.starts[p]) * width, width
            blas.gemm(gemm, True, (4 * width, m, 4 * count), A, B, C, 0.0)
            for t in range(width):
                for r in range(count):
                    real, target = 4 * t * count + r, (column + t) * count + r
                    sums = (
                        simd.subtract(lanes.zeros(x)[0], lanes.load(work.counterpart, real)),
                        lanes.load(work.counterpart, real + count),
                        lanes.load(work.counterpart, real + 2 * count),
                        lanes.load(work.counterpart, real + 3 * count),
                    )
                    lanes.store(x, target, simd.subtract(lanes.load(x, target), lanes.join(sums)))
        for r in range(count):
            _backward_triangle(F, at, width, x, column * count + r, count)
