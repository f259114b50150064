"""What a factorisation will cost, and a first guess at it that needs no ordering."""

import dataclasses
import math

import numpy as np
from numpy.typing import DTypeLike

from .._runtime.threads import thread_count
from ..operators._entries import SparseEntries
from .loops import symbolic as loops

# One core's seconds for an operation in float64, and for the other work on an entry and a column.
_FLOP, _ENTRY, _COLUMN = 6.5e-11, 8e-8, 5e-7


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
        shared = arithmetic + _ENTRY * self.entries + _COLUMN * self.order
        return 5e-4 + shared / thread_count() ** 0.8


def dense_cost(n: int) -> Cost:
    """Return the cost for a dense matrix of order `n`."""
    return Cost(16 * n**3 / 3, n * (n + 1) // 2, n)


def level_width(A: SparseEntries) -> float:
    """Return the typical number of nodes in a level of a breadth-first search."""
    return loops.mean_level_width(A.indptr, A.indices)


def forecast(A: SparseEntries, width: float) -> Cost:
    """Guess the cost from the `level_width`, since levels are separators.

    It suits meshes and grids. For a graph that is like a tree, or has hubs, it is far too high.
    """
    n, stored = A.shape[0], len(A.values)
    # As a band of that width, or else by nested dissection, where the top separators dominate.
    squares = min(n * width**2, 15 * width**3 + 10 * n * width) + stored**2 / n
    entries = min(n * width, 6 * width**2 + 3 * n * math.log2(width + 1)) + stored / 2
    full = dense_cost(n)
    return Cost(min(16 * squares, full.flops), min(int(entries), full.entries), n)


def analysis_seconds(A: SparseEntries) -> float:
    """Predict, roughly, the time of the analysis."""
    return 1.5e-3 + 2.2e-7 * len(A.values)
