"""Left-looking supernodal elimination: ``A = L V*`` with lower triangular ``L`` and ``V``.

Both lie in the array `F`, in the layout that `panels` and `updates` describe. ``V`` begins at
`mirror`. That is 0 for a Cholesky factorisation, where ``V = L``. Diagonals hold their inverses.
"""

import math
from typing import Any

import numpy as np

from ..._loops import blas, lanes
from ..._loops.quaternion import conjugate, load, product, scale, store, subtract
from ..._runtime.jit import compiled_in_place, subroutine
from ..._typing import Array
from .updates import update

# Columns, and rows at a time, that are solved for without BLAS.
_STRIP, _CHUNK = 8, 64


@compiled_in_place
def assemble(
    matrix: Any, order: Array, rank: Array, left: Array, right: Array, panels: Any, F: Array,
    work: Any, first: int, last: int,
) -> None:  # fmt: skip
    """Write the adjoint of a CSR `matrix` to the panels from `first` up to `last`.

    Their rows are scaled by `left`, and their columns by `right`.
    """
    indptr, indices, values = matrix
    for p in range(first, last):
        width = _locate_rows(panels, p, work.places)
        for j in range(width):
            column = panels.columns[p] + j
            node = order[column]
            for k in range(indptr[node], indptr[node + 1]):
                row = rank[indices[k]]
                if row >= column:
                    entry = scale(scale(conjugate(load(values, k)), left[row]), right[column])
                    store(F, panels.offsets[p] + work.places[row] * width + j, entry)


@compiled_in_place
def eliminate(
    gemm: int, panels: Any, updates: Any, F: Array, mirror: int, rule: Any, pivots: Array,
    work: Any, p: int, u: int, last: int, pending: tuple[int, int],
) -> tuple[int, int, int]:  # fmt: skip
    """Factorise the panels up to `last`, from panel `p` and its update `u` on.

    Stop at an update whose source is in the range `pending`, or at a pivot that `rule` refuses.
    Return the panel and the update reached, and the column of that pivot or else -1.
    """
    while p < last:
        _locate_rows(panels, p, work.places)
        while updates.sources[u] != p:
            source = updates.sources[u]
            if pending[0] <= source < pending[1]:
                return p, u, -1
            for side in range(0, mirror + 1, max(mirror, 1)):
                update(gemm, panels, F, side, mirror - side, work, p, source, updates.places[u])
            u += 1
        column = _factorise(gemm, panels, F, mirror, rule, pivots, work, p)
        if column >= 0:
            return p, u, column
        p, u = p + 1, u + 1
    return p, u, -1


@subroutine
def _locate_rows(panels: Any, p: int, places: Array) -> int:
    """Note the place of each row in panel `p`, and return its width."""
    for i in range(panels.starts[p + 1] - panels.starts[p]):
        places[panels.rows[panels.starts[p] + i]] = i
    return panels.columns[p + 1] - panels.columns[p]


@subroutine
def _factorise(
    gemm: int, panels: Any, F: Array, mirror: int, rule: Any, pivots: Array, work: Any, p: int
) -> int:
    """Factorise a panel that has all its updates. Return the column that fails, or else -1."""
    column, height = panels.columns[p], panels.starts[p + 1] - panels.starts[p]
    width, at, room = panels.columns[p + 1] - column, panels.offsets[p], work.counterpart
    for j0 in range(0, width, _STRIP):
        n, corner = min(_STRIP, width - j0), at + j0 * width + j0
        for side in range(0, mirror + 1 if j0 else 0, max(mirror, 1)):
            blas.expand_adjoint(F, mirror - side + corner - j0, width, j0, n, room)
            A, C = (F, side + corner - j0, width), (F, side + corner, width)
            blas.gemm(gemm, False, (height - j0, 4 * j0, 4 * n), A, (room, 0, n), C, 1.0)
        for i0 in range(0, height - j0, _CHUNK):
            for j in range(n):
                row, c = corner + j * width, column + j0 + j
                if i0 == 0 and not _pivot(F, mirror, row, j, rule, pivots, c):
                    return c
                first, last = max(i0, j + 1), min(i0 + _CHUNK, height - j0)
                for side in range(0, mirror + 1, max(mirror, 1)):
                    _column_factors(F, mirror - side + row, j, room)
                    top = side + corner + first * width
                    blas.combine_columns(F, top, width, last - first, j + 1, room, rule.negligible)
    return -1


@subroutine
def _column_factors(F: Array, row: int, j: int, factors: Array) -> None:
    """Set the `factors` that finish column `j` of a strip, from that row of the other triangle."""
    inverse = blas.conjugate(lanes.load(F, row + j))
    lanes.store(factors, j, inverse)
    for t in range(j):
        q = load(F, np.uint64(row + t))
        sums = lanes.accumulate(lanes.zeros(F), (-q[0], q[1], q[2], q[3]), inverse)
        lanes.store(factors, t, lanes.join(sums))


@subroutine
def _pivot(F: Array, mirror: int, row: int, j: int, rule: Any, pivots: Array, column: int) -> bool:
    """Finish the diagonal entry ``row + j``, note its size in `pivots`, and tell if it serves."""
    pivot = scale(load(F, row + j), 1.0)
    for t in range(j):
        term = product(load(F, row + t), conjugate(load(F, mirror + row + t)))
        pivot = subtract(pivot, scale(term, 1.0))
    if mirror:
        size = math.sqrt(pivot[0] ** 2 + pivot[1] ** 2 + pivot[2] ** 2 + pivot[3] ** 2)
    else:
        pivot = pivot[0] + rule.shift, 0.0, 0.0, 0.0
        size = pivot[0]
    pivots[column] = size
    if rule.least_replaced <= size <= rule.floor:
        pivot, size = (rule.substitute, 0.0, 0.0, 0.0), rule.substitute
    root = math.sqrt(abs(size))
    store(F, row + j, scale(conjugate(pivot), 1 / (size * root)))
    store(F, mirror + row + j, (1 / root, 0.0, 0.0, 0.0))
    return rule.floor < size < math.inf
