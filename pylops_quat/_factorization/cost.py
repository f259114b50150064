"""What a factorisation will cost, and a first guess at it that needs no ordering."""

import dataclasses
import math

import numpy as np
from numpy.typing import DTypeLike

# Seconds on a nominal machine with two cores, as benchmarks/policy.py measures them: of any
# factorisation, of an operation in float64, and of the other work on an entry and on a column.
_CALL, _FLOP, _ENTRY, _COLUMN = 1e-4, 1.8e-11, 2.5e-8, 2e-7


@dataclasses.dataclass(eq=False)
class Cost:
    """The real operations and the `entries` of a Cholesky factor. LU has twice as many of each."""

    flops: float
    entries: int
    order: int

    def nbytes(self, dtype: DTypeLike = np.float64) -> int:
        """Predict the memory of the factor, with the zeros that its panels store."""
        return int(4 * np.dtype(dtype).itemsize * (1.12 * self.entries + 2.5 * self.order))

    def seconds(self, dtype: DTypeLike = np.float64) -> float:
        """Predict, roughly, the time of the numeric phase."""
        arithmetic = _FLOP * self.flops * np.dtype(dtype).itemsize / 8
        return _CALL + arithmetic + _ENTRY * self.entries + _COLUMN * self.order

    @property
    def is_dense(self) -> bool:
        """Whether the factor is a full triangle."""
        return self.entries == self.order * (self.order + 1) // 2


def dense_cost(n: int) -> Cost:
    """Return the cost for a dense matrix of order `n`."""
    return Cost(16 * n**3 / 3, n * (n + 1) // 2, n)


def forecast(n: int, stored: int, width: float) -> Cost:
    """Guess the cost for `stored` entries from the `width` of the levels of a breadth-first search.

    Levels are separators, so it suits meshes and grids. For a graph that is like a tree, or has
    hubs, it is far too high.
    """
    # As a band of that width, or else by nested dissection, where the top separators dominate.
    squares = min(n * width**2, 15 * width**3 + 10 * n * width) + stored**2 / n
    entries = min(n * width, 6 * width**2 + 3 * n * math.log2(width + 1)) + stored / 2
    full = dense_cost(n)
    return Cost(min(16 * squares, full.flops), min(math.ceil(entries), full.entries), n)


def analysis_seconds(stored: int) -> float:
    """Predict, roughly, the time of the analysis of so many entries."""
    return 1e-4 + 1.3e-7 * stored
