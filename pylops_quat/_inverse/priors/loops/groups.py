"""Low-rank shrinkage of groups of similar patches, through their Gram matrices.

A picture is float32 of shape ``(rows, columns + LANES, channels)``, so that a line of a patch is
contiguous and a register that starts in it stays within its row.
"""

import numpy as np

from ...._runtime.jit import compiled
from ...._runtime.simd import add, load, multiply, splat, store, subtract
from ...._typing import Array
from .blocks import LANES, ROWS, add_outer, load_block, store_block, transpose, zero_block, zeros
from .matching import corner

# The least level, over the trace of a Gram matrix, at which float32 still gives a good inverse.
_LEAST_LEVEL = 1e-5

# Pivots whose updates are applied together, while a block of the matrix is in registers.
_PANEL = 8


@compiled
def shrink(
    image: Array,
    pilot: Array,
    side: int,
    rows: Array,
    columns: Array,
    groups: Array,
    thresholds: Array,
    total: Array,
    counts: Array,
    tiles: Array,
    start: int,
    stop: int,
) -> None:
    """Add the filtered patches of `image` to `total`, and count each at its corner in `counts`.

    A group ``Y``, less its mean row, loses ``(3 A² - 2 A³) Y``. Here ``A = (I + P Pᵀ / e)⁻¹`` for
    the same group ``P`` of the `pilot`, and ``e`` is the energy of a patch whose entries are the
    group's threshold. A row of `tiles` is a range of `rows` and one of `columns`, as `match` took
    them. The size of a group is a multiple of `LANES`.
    """
    size, length, like = groups.shape[2], side * side * image.shape[2], zeros()
    wide = -(-length // LANES) * LANES
    Y, loss, transposed = _aligned(size, wide), _aligned(size, wide), _aligned(wide, size)
    A, square, cut = _aligned(size, size), _aligned(size, size), _aligned(size, size)
    panel, unit = _aligned(2 * _PANEL, size), _aligned(2, size)
    unit[1, 0] = 1
    mean, inside = _aligned(1, wide), _aligned(1, wide)
    inside[0, : side * image.shape[2]] = 1
    corners = np.empty(size, np.intp)
    for tile in range(start, stop):
        for i in range(tiles[tile, 0], tiles[tile, 1]):
            for j in range(tiles[tile, 2], tiles[tile, 3]):
                for k in range(size):
                    row, column = corner(rows[i], columns[j], groups[i, j, k])
                    corners[k] = (row * image.shape[1] + column) * image.shape[2]
                    counts[row, column] += 1
                _gather(pilot, corners, side, Y, mean)
                for k in range(0, size, 8):
                    for p in range(0, length, 8):
                        transpose(transposed, p * size + k, size, Y, k * wide + p, wide)
                _product(Y, transposed, length, A, True)
                _resolvent(A, length * thresholds[i, j] ** 2, panel, unit)
                _product(A, A, size, square, True)
                _scale(A, -2.0, 3.0)
                _product(square, A, size, cut, True)
                _gather(image, corners, side, Y, mean)
                _product(cut, Y, size, loss, False)
                for k in range(size):
                    for p in range(0, wide, LANES):
                        kept = subtract(load(Y, k * wide + p, like), load(loss, k * wide + p, like))
                        store(Y, k * wide + p, add(kept, load(mean, p, like)))
                _scatter(Y, corners, side, inside, total)


@compiled
def interleave(
    planes: Array, matrix: Array, offset: Array, image: Array, start: int, stop: int
) -> None:
    """Set rows of `image` to ``matrix @ (planes - offset)``."""
    channels, _, width = planes.shape
    for row in range(start, stop):
        for c in range(channels):
            for source in range(channels):
                factor, line, level = matrix[c, source], planes[source, row], offset[source]
                for column in range(width):
                    image[row, column, c] += factor * (line[column] - level)


@compiled
def average(
    total: Array, counts: Array, side: int, matrix: Array, planes: Array, start: int, stop: int
) -> None:
    """Add to rows of `planes` the mean of the patches that cover each pixel, times `matrix`."""
    channels, _, width = planes.shape
    above, share = np.empty(width, np.float32), np.empty(width, np.float32)
    for row in range(start, stop):
        above[:] = 0
        for other in range(max(row - side + 1, 0), row + 1):
            for column in range(width):
                above[column] += counts[other, column]
        covering = 0.0
        for column in range(width):
            covering += above[column] - (above[column - side] if column >= side else 0)
            share[column] = 1 / covering
        for c in range(channels):
            for source in range(channels):
                factor, line = matrix[c, source], planes[c, row]
                for column in range(width):
                    line[column] += factor * share[column] * total[row, column, source]


@compiled
def _aligned(rows: int, columns: int) -> Array:
    """Return a matrix of zeros that starts on a cache line, with room for a register after it."""
    room = np.zeros(rows * columns + 2 * LANES, np.float32)
    first = -np.intp(room.ctypes.data // 4) % LANES
    return room[first : first + rows * columns].reshape(rows, columns)


@compiled
def _gather(image: Array, corners: Array, side: int, Y: Array, mean: Array) -> None:
    """Make each patch a row of `Y`, less the `mean` of them all."""
    size, wide = Y.shape
    run, pitch, like = side * image.shape[2], image.shape[1] * image.shape[2], zeros()
    for k in range(size):
        for y in range(side):
            # What a register takes beyond a line of the patch is overwritten by the next line.
            for x in range(0, run, LANES):
                store(Y, k * wide + y * run + x, load(image, corners[k] + y * pitch + x, like))
    for p in range(0, wide, LANES):
        centre = like
        for k in range(size):
            centre = add(centre, load(Y, k * wide + p, like))
        centre = multiply(centre, splat(1 / size, like))
        store(mean, p, centre)
        for k in range(size):
            store(Y, k * wide + p, subtract(load(Y, k * wide + p, like), centre))


@compiled
def _scatter(Y: Array, corners: Array, side: int, inside: Array, total: Array) -> None:
    """Add each row of `Y` to its patch. `inside` has ones for the length of a patch's line."""
    run, pitch, like = side * total.shape[2], total.shape[1] * total.shape[2], zeros()
    for x in range(0, run, LANES):
        mask = load(inside, x, like)
        for k in range(len(Y)):
            for y in range(side):
                at, line = corners[k] + y * pitch + x, load(Y, k * Y.shape[1] + y * run + x, like)
                store(total, at, add(load(total, at, like), multiply(mask, line)))


@compiled
def _product(left: Array, right: Array, inner: int, out: Array, symmetric: bool) -> None:
    """Set `out` to ``left[:, :inner] @ right[:inner]``, which may be known to be symmetric."""
    height, width = out.shape
    stride = left.shape[1]
    for i in range(0, height, ROWS):
        for j in range(i - i % LANES if symmetric else 0, width, LANES):
            block = zero_block()
            for k in range(inner):
                line = load(right, k * width + j, zeros())
                block = add_outer(block, left, i * stride + k, stride, line)
            store_block(out, i * width + j, width, block)
    if symmetric:
        _mirror(out)


@compiled
def _mirror(G: Array) -> None:
    """Fill in what lies below the diagonal blocks of a symmetric matrix."""
    size = len(G)
    for i in range(LANES, size, 8):
        for j in range(0, i - i % LANES, 8):
            transpose(G, i * size + j, size, G, j * size + i, size)


@compiled
def _resolvent(G: Array, level: float, panel: Array, unit: Array) -> None:
    """Replace a Gram matrix by ``(I + G / level)⁻¹``, by Gauss-Jordan sweeps that keep symmetry.

    `unit` is zero but for the first entry of its second row.
    """
    size, like, trace = len(G), zeros(), 0.0
    for k in range(size):
        trace += G[k, k]
    level = max(level, _LEAST_LEVEL * trace)
    # With no entry above 1, a sweep is one update of rank one and loses no digits.
    share = level / (trace + level)
    _scale(G, share / level, share)
    scaled = _PANEL * size  # The panel holds its pivot rows, and then these over their pivots.
    for first in range(0, size, _PANEL):
        for m in range(_PANEL):
            k = first + m
            for j in range(0, size, LANES):
                line = load(G, k * size + j, like)
                for n in range(m):
                    factor = splat(panel[np.uintp(n), np.uintp(k)], like)
                    line = add(line, multiply(factor, load(panel, scaled + n * size + j, like)))
                store(panel, m * size + j, line)
            factor = splat(np.float32(-1) / panel[np.uintp(m), np.uintp(k)], like)
            for j in range(0, size, LANES):
                line = subtract(load(panel, m * size + j, like), load(unit, size - k + j, like))
                store(panel, m * size + j, line)
                store(panel, scaled + m * size + j, multiply(factor, line))
        for i in range(0, size, ROWS):
            for j in range(0, size, LANES):
                block = load_block(G, i * size + j, size)
                for m in range(_PANEL):
                    line = load(panel, scaled + m * size + j, like)
                    block = add_outer(block, panel, m * size + i, 1, line)
                store_block(G, i * size + j, size, block)
    # The sweeps leave ``2 I`` less the inverse.
    _scale(G, -share, 2 * share)


@compiled
def _scale(G: Array, factor: float, shift: float) -> None:
    """Replace `G` by ``factor * G + shift * I``."""
    for at in range(0, G.size, LANES):
        store(G, at, multiply(splat(factor, zeros()), load(G, at, zeros())))
    for k in range(len(G)):
        G[k, k] += shift
