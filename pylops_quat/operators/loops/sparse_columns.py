"""The product of a sparse quaternion matrix and a dense one."""

import numpy as np

from ..._runtime.jit import compiled_in_place
from ..._typing import Array
from ...linalg.loops.blocks import corner, quaternion
from ...linalg.loops.rows import combine


@compiled_in_place
def add_product(
    indptr: Array, indices: Array, values: Array, X: Array, Y: Array, start: int, stop: int
) -> None:
    """Add the rows from `start` up to `stop` of ``A X`` to `Y`. `values` is one row of entries."""
    plus = quaternion(X, 1.0, 1.0)
    for i in range(start, stop):
        for k in range(np.intp(indptr[i]), np.intp(indptr[i + 1])):
            row = corner(X, indices[k], 0)
            combine(corner(Y, i, 0), corner(values, 0, k), plus, row, 1, X.shape[1])
