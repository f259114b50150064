"""The local covariance of a picture's gradient, and its derivative. Arrays are float32."""

import numpy as np

from ..._runtime.jit import compiled
from ..._typing import Array

_HALF, _QUARTER = np.float32(0.5), np.float32(0.25)


@compiled
def structure_tensor(x: Array, misfit: Array) -> Array:
    """Return the local means of ``across²``, ``down²`` and ``across * down``, as three planes.

    These are the differences of `x` along the sides of each square of four pixels. Half the
    squared `misfit` is added to each of the first two.
    """
    height, width = x.shape
    tensor = np.zeros((3, height, width), np.float32)
    for i in range(height - 1):
        for j in range(width - 1):
            top, bottom = x[i, j + 1] - x[i, j], x[i + 1, j + 1] - x[i + 1, j]
            left, right = x[i + 1, j] - x[i, j], x[i + 1, j + 1] - x[i, j + 1]
            square = misfit[i, j] * misfit[i, j]
            tensor[0, i, j] = _HALF * (top * top + bottom * bottom + square)
            tensor[1, i, j] = _HALF * (left * left + right * right + square)
            tensor[2, i, j] = _QUARTER * (top + bottom) * (left + right)
    _smooth(tensor)
    return tensor


@compiled
def pull_back(x: Array, misfit: Array, slopes: Array) -> Array:
    """Return the derivatives by `x` and `misfit`, from those by their `structure_tensor`."""
    height, width = x.shape
    _smooth(slopes)
    out = np.zeros((2, height, width), np.float32)
    corners = np.zeros((4, width + 1), np.float32)
    for i in range(height - 1):
        for j in range(width - 1):
            top, bottom = x[i, j + 1] - x[i, j], x[i + 1, j + 1] - x[i + 1, j]
            left, right = x[i + 1, j] - x[i, j], x[i + 1, j + 1] - x[i, j + 1]
            a, b, c = slopes[0, i, j], slopes[1, i, j], _QUARTER * slopes[2, i, j]
            out[1, i, j] = (a + b) * misfit[i, j]
            across, down = c * (left + right), c * (top + bottom)
            top, bottom = a * top + across, a * bottom + across
            left, right = b * left + down, b * right + down
            corners[0, j], corners[1, j + 1] = -top - left, top - right
            corners[2, j], corners[3, j + 1] = left - bottom, bottom + right
        for row in range(2):
            for j in range(width):
                out[0, i + row, j] += corners[2 * row, j] + corners[2 * row + 1, j]
    return out


@compiled
def _smooth(planes: Array) -> None:
    """Apply the binomial filter of 3×3 in place, but not to the rim."""
    count, height, width = planes.shape
    lines = np.zeros((height, width), np.float32)
    for c in range(count):
        for i in range(1, height - 1):
            for j in range(width):
                sides = planes[c, i - 1, j] + planes[c, i + 1, j]
                lines[i, j] = _QUARTER * sides + _HALF * planes[c, i, j]
        for i in range(1, height - 1):
            for j in range(width - 2):
                sides = lines[i, j] + lines[i, j + 2]
                planes[c, i, j + 1] = _QUARTER * sides + _HALF * lines[i, j + 1]
