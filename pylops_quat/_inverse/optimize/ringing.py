"""The guard against a picture that is sharper than its blur allows.

Such a picture rings at the frequencies that the blur removes, where no estimate of the error in
the data can see it. It shows instead as values that no light could have.
"""

import math
from collections.abc import Callable

import numpy as np

from ..._typing import Array

#: Takes `lam`, and returns the minimiser on the scale of the data, and its residual.
Trial = Callable[[float], tuple[Array, Array]]

# The ringing that is let pass in data of range 1. The sharpest edges ring under the right blur too,
# so more is allowed where the residual has the kurtosis of noise, 3.
_MILD, _GROSS = 0.02, 0.1
_KURTOSES = 3.0, 3.6

# Data of range 1 that reach below this are not light.
_SIGNED = -0.25

_MOST_RAISES = 30


def restrained(
    trial: Trial, lam: float, first: tuple[Array, Array], data: Array, white: float
) -> float:
    """Return `lam`, raised if its outcome, `first`, rings."""
    low, high = float(data.min()), float(data.max())

    def ringing(x: Array) -> float:
        # A star may rightly rise far above white, but ringing swings both ways.
        above = min(_excess(x - max(white, high)), 2 * _excess(low - x))
        return max(_excess(min(low, 0) - x), above)

    def is_sound(x: Array, residual: Array) -> bool:
        return ringing(x) <= float(np.interp(_kurtosis(residual), _KURTOSES, (_GROSS, _MILD)))

    if low < _SIGNED or is_sound(*first):
        return lam
    x, residual = trial(lam)  # The first outcome may be a rough one.
    if is_sound(x, residual):
        return lam
    for _ in range(_MOST_RAISES):
        if (level := ringing(x)) <= _MILD:
            break
        lam = max(lam, 1e-9) * min(max(2, math.sqrt(level / _MILD)), 16)
        x, _ = trial(lam)
    return lam


def _excess(values: Array) -> float:
    """Return the root mean square of the positive part."""
    return math.sqrt(np.square(np.maximum(values, 0), dtype=np.float64).mean())


def _kurtosis(residual: Array) -> float:
    squares = np.square(residual, dtype=np.float64)
    return float(np.mean(squares**2) / (squares.mean() ** 2 or 1))
