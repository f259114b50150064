"""The product of two sparse quaternion matrices."""

import numpy as np

from ..._loops.quaternion import add, load, product, store
from ..._runtime.jit import compiled
from ..._typing import Array

CSR = tuple[Array, Array, Array]


@compiled
def multiply(A: CSR, B: CSR, C: CSR, columns: int, start: int, stop: int) -> None:
    """Add the rows from `start` up to `stop` of ``A B`` to `C`, which has their pattern."""
    (a_indptr, a_indices, a), (b_indptr, b_indices, b), (indptr, indices, c) = A, B, C
    place = np.empty(columns, indptr.dtype)
    for row in range(start, stop):
        for k in range(indptr[row], indptr[row + 1]):
            place[indices[k]] = k
        for i in range(a_indptr[row], a_indptr[row + 1]):
            left, inner = load(a, i), np.intp(a_indices[i])
            for j in range(b_indptr[inner], b_indptr[inner + 1]):
                target = place[b_indices[j]]
                store(c, target, add(load(c, target), product(left, load(b, j))))
