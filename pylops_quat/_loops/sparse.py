"""Loops over the entries of a CSR matrix."""

import math
from typing import Any

import numpy as np

from .._runtime.jit import compiled
from .._typing import Array
from . import lanes
from .quaternion import load


@compiled
def row_sum(indices: Array, values: Array, x: Array, first: int, last: int) -> Any:
    """Return, in lanes, the sum of ``values[k] x[indices[k]]`` over ``range(first, last)``."""
    sums = lanes.zeros(x)
    for k in range(first, last):
        sums = lanes.accumulate(sums, load(values, k), lanes.load(x, indices[k]))
    return lanes.join(sums)


@compiled
def multiply(
    indptr: Array, indices: Array, values: Array, x: Array, y: Array, start: int, stop: int
) -> None:
    """Set the rows from `start` up to `stop` of ``y = A x``."""
    for row in range(start, stop):
        lanes.store(y, row, row_sum(indices, values, x, indptr[row], indptr[row + 1]))


@compiled
def find_diagonal(indptr: Array, indices: Array) -> Array:
    """Return the position of each row's diagonal entry, or -1 where none is stored."""
    diagonal = np.full(len(indptr) - 1, -1)
    for row in range(len(diagonal)):
        for k in range(indptr[row], indptr[row + 1]):
            if indices[k] == row:
                diagonal[row] = k
    return diagonal


@compiled
def equilibrate(indptr: Array, indices: Array, moduli: Array, scales: Array, free: Array) -> None:
    """Improve the `scales` of the `free` rows and columns by eight steps of Ruiz's iteration."""
    for _ in range(8):
        largest = np.zeros_like(scales)
        for row in range(len(indptr) - 1):
            for k in range(indptr[row], indptr[row + 1]):
                size = moduli[k] * scales[0, row] * scales[1, indices[k]]
                largest[0, row] = max(largest[0, row], size)
                largest[1, indices[k]] = max(largest[1, indices[k]], size)
        for side in range(2):
            for i in range(len(free)):
                if free[i] and largest[side, i] > 0:
                    scales[side, i] /= math.sqrt(largest[side, i])
