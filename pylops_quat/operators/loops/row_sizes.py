"""The sizes of the rows of a matrix, and of their diagonal entries."""

import math

from ..._runtime.jit import compiled_in_place
from ..._typing import Array


@compiled_in_place
def measure(
    indptr: Array, diagonal: Array, parts: Array, euclidean: bool, sizes: Array, ratios: Array
) -> tuple[bool, bool]:
    """Set the `sizes` of the rows, and the `ratios` of their diagonal entry to the rest.

    `parts` are the flat values, and `diagonal` has the position of that entry or -1. The rest is
    a 1-norm of moduli or, if `euclidean`, a 2-norm. Tell if the diagonal is real, and if positive.
    """
    real = positive = True
    for row in range(len(sizes)):
        own, unit, rest, on = parts[4 * indptr[row] : 4 * indptr[row + 1]], 0.0, 0.0, 0.0
        for i in range(len(own)):
            unit += abs(own[i])
        scale = 1 / max(unit, 1e-300)  # It keeps the squares in range.
        k = 4 * diagonal[row]
        if k >= 0:
            imaginary = abs(parts[k + 1]) + abs(parts[k + 2]) + abs(parts[k + 3])
            if imaginary > 1e-3 * unit:
                real = False
            for i in range(k, k + 4):
                on += (scale * parts[i]) ** 2
        if unit > 0 and (k < 0 or parts[k] <= 0):
            positive = False
        squares = 0.0
        if euclidean:
            for i in range(len(own)):
                squares += (scale * own[i]) ** 2
            rest = math.sqrt(max(squares - on, 0.0))
        else:
            for i in range(0, len(own), 4):
                entry = 0.0
                for part in range(4):
                    entry += (scale * own[i + part]) ** 2
                squares, rest = squares + entry, rest + math.sqrt(entry)
            rest -= math.sqrt(on)
        sizes[row], ratios[row] = unit * math.sqrt(squares), math.sqrt(on) / max(rest, 1e-16)
    return real, positive
