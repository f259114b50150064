"""What lies beyond the edge of a signal: the entry that each place repeats."""

from collections.abc import Sequence

import numpy as np

from .._typing import Array

BOUNDARIES = ("reflect", "wrap", "zero", "valid")


def source_of(position: Array, n: int, boundary: str) -> Array:
    """Map positions in the padded signal to indices among its `n` entries, or to -1 for zero."""
    if boundary == "wrap":
        return position % n
    if boundary == "reflect":
        return np.minimum(position % (2 * n), (-1 - position) % (2 * n))
    return np.where((position >= 0) & (position < n), position, -1)


def folded(planes: Array, inside: Sequence[slice], boundary: str, *, mean: bool = False) -> Array:
    """Return the sum of the entries that repeat each pixel `inside`: the adjoint of padding."""
    for axis, span in enumerate(inside, 1):
        lines = np.moveaxis(planes, axis, 0)
        source = source_of(np.arange(len(lines)) - span.start, span.stop - span.start, boundary)
        total = lines[span].copy(order="K")
        for index in np.r_[: span.start, span.stop : len(lines)]:
            total[source[index]] += lines[index]
        if mean:
            total /= np.bincount(source).astype(planes.dtype)[:, None, None]
        planes = np.moveaxis(total, 0, axis)
    return planes
