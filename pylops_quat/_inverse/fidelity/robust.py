"""The weights of the robust loss, for iteratively reweighted least squares (IRLS)."""

from typing import Any

import numpy as np
import scipy.ndimage

from ..._typing import Array

# A residual of this many deviations of the noise has half the weight.
_OUTLIER = 5.0

# Entries count as clipped within this many deviations of a level at which values pile up.
_NEAR_CLIPPING = 1.0

# A spike stands out from its neighbours by this much of the picture's range, and by this many times
# their own range.
_SPIKE, _ISOLATION = 0.1, 1.5

# A picture is print if this share of its pixels are on lines of this contrast. Any dot may be ink.
_PRINT, _INK = 3e-4, 0.5


def robust_weights(
    b: Array, predicted: Array, level: float, detail: Array | None, *, bounds: bool
) -> Array:
    """Return weights that discount outliers, and ignore clipped entries whose `bounds` are met.

    They take the place of `predicted`.
    """
    residual = np.subtract(predicted, b, out=predicted)
    # While the fit is still rough, or the noise unknown, the residual itself sets the scale.
    sample = np.abs(residual[:, :: 1 + b.shape[1] // 128])
    scale: Any = _OUTLIER * max(level, 1.48 * float(np.median(sample)), 1e-6)
    scale = scale if detail is None else np.maximum(detail[0], scale)
    weights = residual  # Each plane of it is overwritten in turn.
    for plane, bright, dark in zip(weights, *clipped(b, level), strict=True):
        is_met = (bright & (plane > 0)) | (dark & (plane < 0))
        plane[:] = ~(is_met & bounds) / (1 + np.square(np.square(plane / scale)))
    return weights


def clipped(b: Array, level: float) -> tuple[Array, Array]:
    """Return the entries that are clipped at white, and those clipped at black."""

    def near(end: float) -> Array:
        piled_up = np.count_nonzero(b == end) > 3
        slack = _NEAR_CLIPPING * level
        return (b >= end - slack) & (b <= end + slack) & piled_up

    return near(b.max()), near(b.min())


def spikes(b: Array, detail: Array | None = None) -> Array:
    """Return the entries far outside the range of their neighbours: hot and dead pixels."""
    found = np.zeros(b.shape, bool)
    if min(b.shape[1:]) < 3:
        return found
    least = _SPIKE if detail is None else np.maximum(1.1 * detail[0], _SPIKE)
    for plane, marks in zip(b, found, strict=True):
        # Sharp data give IRLS no blur to go by, so pairs of spikes must be found here too.
        low, high = (sign * _highest(sign * plane)[detail is not None] for sign in (-1, 1))
        margin = np.maximum(_ISOLATION * (high - low), least)
        marks[:] = (plane > high + margin) | (plane < low - margin)
    return found


def finest_detail(b: Array) -> Array:
    """Return for each pixel the contrast of any line one pixel wide nearby.

    An outlier must exceed it, or thin strokes and their dots would be erased.
    """
    contrast = np.zeros((1, *b.shape[1:]), b.dtype)
    for plane in b if min(b.shape[1:]) >= 3 else ():
        for lines, most in (plane, contrast[0]), (plane.T, contrast[0].T):
            sides = lines[:-2], lines[2:]
            for rise in lines[1:-1] - np.maximum(*sides), np.minimum(*sides) - lines[1:-1]:
                least = np.minimum(np.minimum(rise[:, :-2], rise[:, 2:]), rise[:, 1:-1])
                np.maximum(most[1:-1, 1:-1], least, out=most[1:-1, 1:-1])
    if np.mean(contrast > _INK) > _PRINT:
        return np.broadcast_to(contrast.max(), contrast.shape)
    return scipy.ndimage.maximum_filter(contrast, (1, 5, 5))


def _highest(plane: Array) -> tuple[Array, Array]:
    """Return the highest and the second highest of the eight neighbours of each pixel."""
    padded, (rows, columns) = np.pad(plane, 1, "reflect"), plane.shape
    first, second = np.full((2, rows, columns), -np.inf, plane.dtype)
    for i, j in set(np.ndindex(3, 3)) - {(1, 1)}:
        neighbour = padded[i : i + rows, j : j + columns]
        np.maximum(second, np.minimum(first, neighbour), out=second)
        np.maximum(first, neighbour, out=first)
    return first, second
