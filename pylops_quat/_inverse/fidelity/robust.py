"""The weights of the robust loss, for iteratively reweighted least squares (IRLS)."""

import numpy as np

from ..._typing import Array

# A residual of this many deviations of the noise has half the weight.
_OUTLIER = 5.0

# Entries count as clipped within this many deviations of a level at which values pile up.
_NEAR_CLIPPING = 1.0

# A spike stands out from its neighbours by this much of the picture's range, and by this many times
# their own range.
_SPIKE, _ISOLATION = 0.1, 1.5


def robust_weights(b: Array, predicted: Array, level: float) -> Array:
    """Return weights that discount outliers, and ignore clipped entries whose bound is met.

    They take the place of `predicted`.
    """
    residual = np.subtract(predicted, b, out=predicted)
    # While the fit is still rough, or the noise unknown, the residual itself sets the scale.
    sample = np.abs(residual[:, :: 1 + b.shape[1] // 128])
    scale = _OUTLIER * max(level, 1.48 * float(np.median(sample)), 1e-6)
    weights = residual  # Each plane of it is overwritten in turn.
    for plane, bright, dark in zip(weights, *clipped(b, level), strict=True):
        is_met = (bright & (plane > 0)) | (dark & (plane < 0))
        plane[:] = ~is_met / (1 + np.square(np.square(plane / scale)))
    return weights


def clipped(b: Array, level: float) -> tuple[Array, Array]:
    """Return the entries that are clipped at white, and those clipped at black."""

    def near(end: float) -> Array:
        piled_up = np.count_nonzero(b == end) > 3
        slack = _NEAR_CLIPPING * level
        return (b >= end - slack) & (b <= end + slack) & piled_up

    return near(b.max()), near(b.min())


def spikes(b: Array) -> Array:
    """Return the entries far outside the range of their eight neighbours: hot and dead pixels."""
    found = np.zeros(b.shape, bool)
    if min(b.shape[1:]) < 3:
        return found
    for plane, marks in zip(b, found, strict=True):
        padded = np.pad(plane, 1, "reflect")
        low, high = (_of_neighbours(extreme, padded) for extreme in (np.minimum, np.maximum))
        margin = np.maximum(_ISOLATION * (high - low), _SPIKE)
        marks[:] = (plane > high + margin) | (plane < low - margin)
    return found


def _of_neighbours(extreme: np.ufunc, padded: Array) -> Array:
    sides = extreme(padded[:, :-2], padded[:, 2:])
    rows = extreme(sides, padded[:, 1:-1])
    return extreme(extreme(rows[:-2], rows[2:]), sides[1:-1])
