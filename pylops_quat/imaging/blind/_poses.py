"""The blur of a camera that rolls, as the time that it spends in each pose."""

import dataclasses
import math
from typing import Self

import numpy as np
import scipy.ndimage

from ..._typing import Array
from ..evidence._grid import PaddedGrid
from ..evidence._support import pruned

# A weight counts above this share of a typical one, and an island above this share of the sum.
_FAINT, _ISLAND = 0.2, 0.1


@dataclasses.dataclass(frozen=True)
class Poses:
    """Nonnegative `weights` ``(angles, down, across)``, with odd sides and a sum of 1.

    The angles lie `step` radians apart. Near a place, a small turn is a shift. So the kernel there
    is the sum of the planes of weights, each shifted in proportion to its angle. Places are rows of
    pixels down and across from the centre of the turn.
    """

    weights: Array
    step: float

    def roll(self) -> float:
        """Return the standard deviation of the angle."""
        shares = self.weights.sum(axis=(1, 2))
        return self.step * math.sqrt(shares @ (self._angles() - shares @ self._angles()) ** 2)

    def phases(self, grid: PaddedGrid, places: Array) -> Array:
        """Return the transfer function of one step of the angle, at each of `places`."""
        down, across = (self.step * places.T[..., None, None]).astype(np.float32)
        return np.exp(2j * np.pi * grid.down * across) * np.exp(-2j * np.pi * grid.across * down)

    def transfers(self, grid: PaddedGrid, places: Array) -> Array:
        """Return the transfer function at each of `places`."""
        phases = self.phases(grid, places)
        total = np.zeros_like(phases)
        for plane in self.weights[::-1]:  # Horner's rule.
            total *= phases
            total += grid.transfer(plane)
        return total * self.phases(grid, -(len(self.weights) // 2) * places)

    def kernels(self, places: Array) -> Array:
        """Return the kernels at `places`, in one frame, with the mean angle taken for none."""
        sweep = math.ceil(self.step * len(self.weights) / 2 * np.abs(places).max())
        sides = tuple(n + 2 * sweep + 2 for n in self.weights.shape[1:])
        grid, mean = PaddedGrid(sides), float(self.weights.sum(axis=(1, 2)) @ self._angles())
        transfers = self.transfers(grid, places) * self.phases(grid, -mean * places)
        psfs = np.stack([pruned(grid.lags(transfer, sides)) for transfer in transfers])
        top, left = np.minimum(*(np.argwhere(a)[:, 1:].min(0) for a in (psfs, np.flip(psfs))))
        return psfs[:, top : sides[0] - top, left : sides[1] - left]

    def framed(self, margins: tuple[int, int, int], reach: int) -> Self:
        """Centre the weights on their centroid, with `margins` of zeros, but within `reach`."""
        centre = np.rint(scipy.ndimage.center_of_mass(self.weights)).astype(int)
        halves = np.minimum(np.abs(np.argwhere(self.weights) - centre).max(axis=0) + margins, reach)
        window = tuple(slice(c, c + 2 * h + 1) for c, h in zip(centre, halves, strict=True))
        weights = np.pad(self.weights, [(h, h) for h in halves])[window]
        return self.reweighted(weights)

    def enlarged(self, zoom: float) -> Self:
        """Return the poses for a picture that is `zoom` times as large, with finer angles too."""
        weights = self.weights
        for side in weights.shape:
            half = int(side // 2 * zoom + 1)
            distance = np.arange(-half, half + 1) / zoom - (np.arange(side) - side // 2)[:, None]
            weights = np.tensordot(weights, np.maximum(1 - np.abs(distance), 0), (0, 0))
        return type(self)(self.weights, self.step / zoom).reweighted(weights)

    def reweighted(self, weights: Array) -> Self:
        """Return the poses with other `weights`, less the faint ones, unless none is positive."""
        weights = np.maximum(weights, 0, dtype=np.float32)
        return type(self)(pruned(weights, _FAINT, _ISLAND), self.step) if weights.any() else self

    def _angles(self) -> Array:
        return np.arange(len(self.weights)) - len(self.weights) // 2


def lattice(rows: Array, columns: Array) -> Array:
    """Return every pair of one of `rows` and one of `columns`, row by row."""
    return np.stack(np.meshgrid(rows, columns, indexing="ij"), axis=-1).reshape(-1, 2)
