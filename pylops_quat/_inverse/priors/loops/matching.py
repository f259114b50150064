"""Block matching: for a patch of a picture, the most similar patches nearby."""

import numpy as np

from ...._runtime.jit import compiled
from ...._runtime.simd import splat
from ...._typing import Array
from .blocks import (
    LANES,
    ROWS,
    add_squares,
    count_bits,
    lanes_below,
    store_block,
    zero_block,
    zeros,
)

#: Patches are sought from this many pixels before a patch to one fewer after it, along each axis.
REACH = 16

#: The value of the margin round a guide. No patch that overlaps it is near to one that does not.
FAR = 1e15

_SPAN = 2 * REACH
_CANDIDATES = _SPAN * _SPAN


@compiled
def match(
    guide: Array, side: int, rows: Array, columns: Array, groups: Array, start: int, stop: int
) -> None:
    """Set ``groups[i, j]`` to the patches nearest to that at ``rows[i], columns[j]``, itself too.

    `guide` holds planes with a margin of `REACH`. A patch is given by its place in the search
    window, counted along rows.
    """
    distances = np.empty(_CANDIDATES, np.float32)
    keys = distances.view(np.int32)
    for i in range(start, stop):
        for j in range(len(columns)):
            _measure(guide, side, rows[i], columns[j], distances)
            # Positive floats are ordered as their bits are. With its place in the last bits, each
            # key is unique, so some bound has exactly the wanted number below it.
            for place in range(_CANDIDATES):
                keys[place] = keys[place] & -_CANDIDATES | place
            keys[REACH * _SPAN + REACH] = -1
            bound, member = _bound(keys, groups.shape[2]), 0
            for at in range(0, _CANDIDATES, LANES):
                bits = lanes_below(keys, at, bound)
                while bits:
                    groups[i, j, member] = at + count_bits(~bits & (bits - 1))
                    bits &= bits - 1
                    member += 1


@compiled
def corner(row: int, column: int, place: int) -> tuple[int, int]:
    """Return the first row and column of the patch at a `place` in another's search window."""
    return row + place // _SPAN - REACH, column + place % _SPAN - REACH


@compiled
def _measure(guide: Array, side: int, row: int, column: int, distances: Array) -> None:
    """Find the squared distance from a patch to each in its search window."""
    channels, height, width = guide.shape
    for down in range(0, _SPAN, ROWS):
        for across in range(0, _SPAN, LANES):
            block = zero_block()
            for channel in range(channels):
                for y in range(row, row + side):
                    line = (channel * height + y + down) * width + across
                    for x in range(column, column + side):
                        own = guide[np.uintp(channel), np.uintp(y + REACH), np.uintp(x + REACH)]
                        block = add_squares(block, guide, line + x, width, splat(own, zeros()))
            store_block(distances, down * _SPAN + across, _SPAN, block)


@compiled
def _bound(keys: Array, wanted: int) -> int:
    """Return a number that exceeds `wanted` of the keys, by bisection."""
    low, high = 0, 2**31
    while True:
        middle, count = (low + high) // 2, 0
        for at in range(0, _CANDIDATES, LANES):
            count += count_bits(lanes_below(keys, at, middle))
        if count == wanted or high - low <= 1:
            return middle
        low, high = (middle, high) if count < wanted else (low, middle)
