"""QR factorisation of a quaternion Hessenberg matrix, a column at a time.

A rotation is ``[[conj(c), s], [-s, c]]`` with a quaternion `c` and a real `s`. The subdiagonal of
Arnoldi's matrix is real, so the diagonal of R is real too. Column `j` of R starts at row
``j (j + 1) / 2`` of a packed array.
"""

import math

from .._loops.quaternion import add, conjugate, load, modulus, product, scale, store, subtract
from .._runtime.jit import compiled
from .._typing import Array


@compiled
def append(column: Array, R: Array, c: Array, s: Array, g: Array, tiny: float) -> bool:
    """Rotate a new column into `R` and the right-hand side `g`.

    Return False if it lies within `tiny`, relatively, of the span of the earlier ones.
    """
    j = len(column) - 2
    first = j * (j + 1) // 2
    top, largest = load(column, 0), 0.0
    for i in range(j):
        below = load(column, i + 1)
        entry = add(product(conjugate(load(c, i)), top), scale(below, s[i]))
        largest = max(largest, abs(entry[0]) + abs(entry[1]) + abs(entry[2]) + abs(entry[3]))
        store(R, first + i, entry)
        top = subtract(product(load(c, i), below), scale(top, s[i]))
    diagonal = math.hypot(modulus(top), column[j + 1, 0])
    if diagonal <= tiny * largest:
        return False
    store(R, first + j, (diagonal, 0.0, 0.0, 0.0))
    store(c, j, (top[0] / diagonal, top[1] / diagonal, top[2] / diagonal, top[3] / diagonal))
    s[j] = column[j + 1, 0] / diagonal
    last = load(g, j)
    store(g, j, product(conjugate(load(c, j)), last))
    store(g, j + 1, scale(last, -s[j]))
    return True


@compiled
def back_substitute(R: Array, y: Array) -> None:
    """Overwrite `y` with the solution of the leading ``len(y)`` rows and columns of `R`."""
    for j in range(len(y) - 1, -1, -1):
        first = j * (j + 1) // 2
        for part in range(4):
            y[j, part] /= R[first + j, 0]
        known = load(y, j)
        for i in range(j):
            store(y, i, subtract(load(y, i), product(load(R, first + i), known)))
