"""Incomplete factorisations in CSR form, and substitution with their triangles.

`diagonal` holds the position of each row's diagonal entry. A row needs the rows before it, so these
loops run on one thread.
"""

import numpy as np

from ..._loops import lanes
from ..._loops.quaternion import conjugate, load, modulus, product, scale, store, subtract
from ..._loops.sparse import row_sum
from ..._runtime import simd
from ..._runtime.jit import compiled
from ..._typing import Array


@compiled
def forward(indptr: Array, indices: Array, values: Array, x: Array) -> None:
    """Overwrite `x` with ``(I + L)⁻¹ x``, for a strictly lower triangular ``L``."""
    for row in range(len(x)):
        known = row_sum(indices, values, x, indptr[row], indptr[row + 1])
        lanes.store(x, row, simd.subtract(lanes.load(x, row), known))


@compiled
def backward(indptr: Array, indices: Array, values: Array, x: Array) -> None:
    """Overwrite `x` with ``(I + U)⁻¹ x``, for a strictly upper triangular ``U``."""
    for row in range(len(x) - 1, -1, -1):
        sums = lanes.zeros(x)
        # From right to left, so that the unknown found last is needed last.
        for position in range(np.intp(indptr[row + 1]) - 1, np.intp(indptr[row]) - 1, -1):
            k = np.uintp(position)
            sums = lanes.accumulate(sums, load(values, k), lanes.load(x, indices[k]))
        lanes.store(x, row, simd.subtract(lanes.load(x, row), lanes.join(sums)))


@compiled
def scaled_rows(
    indices: Array, values: Array, starts: Array, indptr: Array, factors: Array
) -> tuple[Array, Array]:
    """Return the indices and values of a run of entries from each row, times that row's factor.

    A run begins at `starts[row]`, and `indptr` is that of the result.
    """
    kept, scaled = np.empty(indptr[-1], indices.dtype), np.empty((indptr[-1], 4), values.dtype)
    for row in range(len(starts)):
        factor, source = load(factors, row), np.uintp(starts[row])
        for k in range(indptr[row], indptr[row + 1]):
            kept[k] = indices[source]
            sums = lanes.accumulate(lanes.zeros(values), factor, lanes.load(values, source))
            lanes.store(scaled, k, lanes.join(sums))
            source += np.uintp(1)
    return kept, scaled


@compiled
def eliminate(indptr: Array, indices: Array, values: Array, diagonal: Array, tiny: float) -> int:
    """Overwrite a matrix with ``L + D + U``, whose ``(D + L) D⁻¹ (D + U)`` matches its entries.

    Return the first row whose pivot cancels to `tiny` times its terms or overflows, or else -1.
    """
    position = np.full(len(diagonal), -1)
    sizes = np.empty(len(diagonal))
    units = np.empty((len(diagonal), 4))
    for row in range(len(diagonal)):
        for k in range(indptr[row], indptr[row + 1]):
            position[indices[k]] = k
        terms = modulus(load(values, diagonal[row]))
        for k in range(indptr[row], diagonal[row]):
            above = indices[k]
            # The pivot divides from the right, so that the multiplier can act from the left.
            multiplier = scale(product(load(values, k), load(units, above)), 1 / sizes[above])
            for j in range(np.uintp(diagonal[above] + 1), np.uintp(indptr[above + 1])):
                target = position[indices[j]]
                if target >= 0:
                    update = product(multiplier, load(values, j))
                    store(values, target, subtract(load(values, target), update))
                    if indices[j] == row:  # A modulus would take longer than all the rest.
                        terms += abs(update[0]) + abs(update[1]) + abs(update[2]) + abs(update[3])
        pivot = load(values, diagonal[row])
        sizes[row] = modulus(pivot)
        if not (sizes[row] > tiny * terms and np.isfinite(sizes[row])):
            return row
        # Size and direction are kept apart, since the square of the size may leave the range.
        store(units, row, scale(conjugate(pivot), 1 / sizes[row]))
        for k in range(indptr[row], indptr[row + 1]):
            position[indices[k]] = -1
    return -1
