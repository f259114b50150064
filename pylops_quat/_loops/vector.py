"""Loops over flat vectors. They compute in float64."""

import numpy as np

from .._runtime.jit import compiled
from .._runtime.threads import run
from .._typing import Array

# In cache, these loops take their bytes so many times as fast as a sparse product does.
_EASE = 5


def dot(x: Array, y: Array) -> float:
    """Return the real inner product of two flat vectors."""
    return float(sum(run(_dot, len(x), 2 * x.nbytes // _EASE, x, y)))


def combine(a: float, x: Array, b: float, y: Array) -> None:
    """Set ``y = a x + b y``, for flat vectors."""
    run(_combine, len(x), 3 * x.nbytes // _EASE, float(a), x, float(b), y)


@compiled
def _dot(x: Array, y: Array, start: int, stop: int) -> float:
    left, right, total = x[start:stop], y[start:stop], 0.0
    for i in range(len(left)):
        total += np.float64(left[i]) * right[i]
    return total


@compiled
def _combine(a: float, x: Array, b: float, y: Array, start: int, stop: int) -> None:
    source, target = x[start:stop], y[start:stop]
    for i in range(len(source)):
        target[i] = a * source[i] + b * target[i]
