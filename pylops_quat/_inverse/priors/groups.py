"""Groups of similar patches, and the filter that lowers their rank."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._runtime.threads import run
from ..._typing import Array
from .loops import groups as loops
from .loops.blocks import LANES
from .loops.matching import FAR, REACH, match

# Patches reach `REACH` pixels out of their tile, and registers `LANES` beyond them. So tiles of
# this side that do not touch never write to the same pixel.
_TILE = 2 * REACH + LANES

# The work on a patch, as the bytes that could be streamed in its time.
_BYTES_PER_PATCH = 2**13


class Grouping(NamedTuple):
    """The `side` of a patch, the `stride` between those that lead a group, and a group's `size`.

    The stride is at most the side, which is at most `LANES`. The size is a multiple of `LANES`.
    """

    side: int
    stride: int
    size: int


class PatchGroups:
    """For each patch on a grid, the most similar patches nearby.

    Parameters
    ----------
    guide : ndarray, shape (channels, rows, columns)
        The picture in which patches are compared.
    transform : ndarray, shape (channels, channels)
        Takes a pixel to the colour space in which patches are compared and filtered.
    grouping : Grouping
        The sizes.
    shift : int
        Moves the grid, so that the patches of successive groupings end in different places.
    """

    def __init__(self, guide: Array, transform: Array, grouping: Grouping, shift: int = 0) -> None:
        self.side, stride, size = grouping
        self._transform = transform
        # Even a patch in the corner of a tiny picture must find enough others.
        self._least = self.side + int(np.ceil(np.sqrt(size))) - 1
        # Single precision would lose detail that rides on a large offset.
        self._offset = guide[:, ::8, ::8].mean(axis=(1, 2))
        image = self._interleaved(guide)[:, :-LANES]
        self.rows, self.columns = (
            np.unique(np.r_[0, shift % stride : n - self.side : stride, n - self.side])
            for n in image.shape[:2]
        )
        planes = np.full((len(guide), *np.add(image.shape[:2], 2 * REACH)), FAR, np.float32)
        planes[:, REACH:-REACH, REACH:-REACH] = np.moveaxis(image, -1, 0)
        #: Each patch's place in the search window of its group.
        self.members = np.empty((len(self.rows), len(self.columns), size), np.int16)
        self._work = self.members.size * _BYTES_PER_PATCH
        run(match, len(self.rows), self._work, planes, *self._layout)

    def shrink(self, planes: Array, pilot: Array, threshold: float | Array) -> Array:
        """Return `planes` without the components in which the groups of `pilot` are weak.

        `threshold` is the root mean square of a component that is halved. It may be a map.
        """
        image, steering = self._interleaved(planes), self._interleaved(pilot)
        total, counts = np.zeros_like(image), np.zeros(image.shape[:2], np.float32)
        height, width = planes.shape[1:]
        centres = np.ix_(
            np.minimum(self.rows + self.side // 2, height - 1),
            np.minimum(self.columns + self.side // 2, width - 1),
        )
        thresholds = np.broadcast_to(threshold, (height, width))[centres].astype(float, order="C")
        arguments = *self._layout, thresholds, total, counts
        for tiles in self._independent_tiles():
            run(loops.shrink, len(tiles), self._work // 4, image, steering, *arguments, tiles)
        del image, steering
        result = np.empty(planes.shape, planes.dtype)
        result[:] = self._offset[:, None, None]
        inverse = np.linalg.inv(self._transform).astype(planes.dtype, order="C")
        run(loops.average, height, 4 * total.nbytes, total, counts, self.side, inverse, result)
        return result

    @property
    def _layout(self) -> tuple[int, Array, Array, Array]:
        return self.side, self.rows, self.columns, self.members

    def _independent_tiles(self) -> Iterator[Array]:
        """Yield four sets of tiles. Any threads may share a set, and the sums keep their order."""
        down, across = (
            list(itertools.pairwise(np.searchsorted(at, range(0, at[-1] + _TILE + 1, _TILE))))
            for at in (self.rows, self.columns)
        )
        for i, j in itertools.product((0, 1), repeat=2):
            if tiles := [rows + columns for rows in down[i::2] for columns in across[j::2]]:
                yield np.array(tiles)

    def _interleaved(self, planes: Array) -> Array:
        if min(planes.shape[1:]) < self._least:
            missing = [(0, max(self._least - n, 0)) for n in planes.shape[1:]]
            planes = np.pad(planes, [(0, 0), *missing], "symmetric")
        channels, height, width = planes.shape
        image = np.zeros((height, width + LANES, channels), np.float32)
        matrix, offset = (
            a.astype(planes.dtype, order="C") for a in (self._transform, self._offset)
        )
        planes = np.ascontiguousarray(planes)
        run(loops.interleave, height, 4 * image.nbytes, planes, matrix, offset, image)
        return image
