"""Plain bars round a picture, as from a letterbox or a scanner. They were never blurred."""

import numpy as np

from .._typing import Array

# A bar varies by less than this share of the picture's range, and ends in a larger step.
_PLAIN = 0.02

# That step is so many times as large as any between so many lines of the scene after it.
_ABRUPT, _LINES = 3, 8


def inside_bars(planes: Array) -> tuple[slice, slice]:
    """Return the rows and the columns that lie inside any bars, in planes of range 1."""
    rows, columns = (_inside(np.moveaxis(planes, axis, 0)) for axis in (1, 2))
    return rows, columns


def _inside(lines: Array) -> slice:
    first, last = _bar(lines), len(lines) - _bar(lines[::-1])
    return slice(first, last) if last - first > 2 * _LINES else slice(0, len(lines))


def _bar(lines: Array) -> int:
    """Return the lines of a plain bar at the start, which ends as no blurred scene does."""
    colour = np.median(lines[0], axis=-1, keepdims=True)
    plain = next((k for k, line in enumerate(lines) if np.abs(line - colour).mean() > _PLAIN), 0)
    if not 0 < plain < len(lines) - _LINES:
        return 0
    steps = np.abs(np.diff(lines[plain - 1 : plain + _LINES], axis=0)).mean(axis=(1, 2))
    # Scaling and JPEG spread the step over two lines, and a blur over more.
    (abrupt,) = np.nonzero(steps > steps[:3].max() / _ABRUPT)
    return plain + int(abrupt[-1]) if len(abrupt) <= 2 and abrupt[-1] < 4 else 0
