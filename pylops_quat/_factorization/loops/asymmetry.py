"""The search for an entry that keeps a matrix from being Hermitian.

The `scales` of the rows and columns give the diagonal the modulus 1, and `tolerance` refers to it.
"""

import numpy as np

from ..._loops.quaternion import Quaternion, load
from ..._runtime.jit import compiled_in_place, subroutine
from ..._typing import Array


@compiled_in_place
def in_sparse(
    indptr: Array, indices: Array, values: Array, scales: Array, tolerance: float, start: int,
    stop: int,
) -> int:  # fmt: skip
    """Return the first entry of these rows that is not its mirror image's conjugate, or else -1."""
    for row in range(start, stop):
        for k in range(np.intp(indptr[row]), np.intp(indptr[row + 1])):
            column = np.intp(indices[k])
            low, high = np.intp(indptr[column]), np.intp(indptr[column + 1])
            end = high
            while low < high:
                middle = (low + high) >> 1
                low, high = (middle + 1, high) if indices[middle] < row else (low, middle)
            zero = values.dtype.type(0)
            stored = low < end and indices[low] == row
            mirror = load(values, low) if stored else (zero, zero, zero, zero)
            if _differs(load(values, k), mirror, scales[row], scales[column], tolerance):
                return k
    return -1


@subroutine
def _differs(p: Quaternion, q: Quaternion, row: float, column: float, tolerance: float) -> bool:
    error = abs(p[0] - q[0]) + abs(p[1] + q[1]) + abs(p[2] + q[2]) + abs(p[3] + q[3])
    size = abs(p[0]) + abs(p[1]) + abs(p[2]) + abs(p[3])
    return error * row * column > tolerance and error > tolerance * size
