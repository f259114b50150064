"""Sums and norms over whole vectors: all that a Krylov method needs to know of other processes."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .._loops.vector import dot
from .._typing import Array

T = TypeVar("T")


class Reductions:
    """Reductions for vectors that one process holds. A subclass makes them collective."""

    rank = 0

    def locally(self, function: Callable[[], T], otherwise: T) -> T:
        """Call code that could fail in one process alone. `otherwise` lets that one carry on."""
        return function()

    def sum(self, values: Array) -> Array:
        """Return the sum of each process's float64 `values`."""
        return values

    def max(self, value: float) -> float:
        """Return the largest of each process's `value`."""
        return value

    def dot(self, x: Array, y: Array) -> float:
        """Return the real inner product of two flat vectors."""
        return dot(x, y)

    def largest(self, x: Array) -> float:
        """Return the largest magnitude in `x`, which is infinity if it holds NaN."""
        local = float(np.abs(x).max(initial=0))
        return self.max(math.inf if math.isnan(local) else local)

    def norm(self, x: Array) -> float:
        """Return the 2-norm of a C-contiguous array, at any scale. NaN gives infinity."""
        if 1e-280 < (squares := self._squares(x)) < math.inf:
            return math.sqrt(squares)
        largest = self.largest(x)
        if largest in (0, math.inf):
            return largest
        return largest * math.sqrt(self._squares(x / largest))

    def _squares(self, x: Array) -> float:
        flat = x.reshape(-1)
        return self.dot(flat, flat)
