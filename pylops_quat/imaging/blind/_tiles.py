"""The alternation of a sketch and the poses of a camera, on tiles that each have one kernel."""

import math

import numpy as np
import scipy.ndimage

from ..._typing import Array, Shape
from ..evidence._grid import PaddedGrid, taper
from ..evidence._view import View, squared_gradient
from ._poses import Poses, lattice
from ._sketch import EXTRAPOLATION, GREATEST, TOLERANCE, l0_sketch, sharp_edges, whitening
from ._sketch_loops import nonnegative_sweeps

# The picture is divided into about so many cells. A tile is the middle of one, within these sides.
_CELLS, _SIDES = 40, (24, 80)

_SWEEPS = 10

# Each tile is scaled by its own gradients, so that all have a say, down to this share of the mean.
_FAINTEST = 0.3


class TileSketcher:
    """Fits tiles of a picture as their kernels times a sketch, as `Sketcher` does a whole one.

    Each tile is sketched with a `margin` of the picture round it, over which its fit fades out.
    """

    def __init__(self, view: View, margin: int) -> None:
        cores, self._places = cells(view.usable.shape, _CELLS, _SIDES)

        def tiles(padded: Array) -> Array:
            windows = ((slice(s.start, s.stop + 2 * margin) for s in core) for core in cores)
            return np.stack([padded[*window] for window in windows])

        planes = tiles(np.pad(view.planes[0], margin, "edge"))
        planes -= planes.mean(axis=(1, 2), keepdims=True)
        rows, columns = planes.shape[1:]
        self._grid = grid = PaddedGrid((rows, columns), margin)
        slopes = np.sqrt([squared_gradient(plane[None]).mean() for plane in planes])
        unit = np.maximum(slopes, _FAINTEST * view.slope() + 1e-6)
        self._data = grid.bridged(planes / unit[:, None, None].astype(np.float32))
        self._usable = np.zeros_like(self._data)
        self._usable[:, :rows, :columns] = tiles(np.pad(view.usable, margin))
        window = np.zeros(grid.shape, np.float32)
        window[:rows, :columns] = np.outer(*(taper(n, 1.5 * margin) for n in (rows, columns)))
        self._window = window * self._usable
        for axis in 1, 2:  # A difference needs both of its pixels.
            self._window *= np.roll(self._usable, -1, axis)
        self._spectra = grid.forward(self._data)
        self._first_edges = grid.forward(sharp_edges(self._data, GREATEST))

    def refined(self, poses: Poses, lam: float, ridge: float, edge: float) -> Poses:
        """Return the poses that best map the edges of the sketch under `poses` to the picture's.

        `lam` and `ridge` are as for `Sketcher`, and `edge` is the least gradient of the sketch.
        """
        grid = self._grid
        transfers = poses.transfers(grid, self._places)
        area = min(1 / float(np.mean(np.abs(transfers) ** 2)), 50)
        price = lam * math.sqrt(area)
        x, predicted = l0_sketch(grid, transfers, self._spectra, self._first_edges, price, edge)
        self._spectra = grid.forward(predicted + self._usable * (self._data - predicted))
        edges = sharp_edges(x, edge)
        sketch = grid.forward(edges) * (1 / grid.laplacian)
        sketch[:, 0, 0] = 0
        misfit, weights = self._weighted_misfit(transfers * sketch, max(9, int(6 * area**0.5)))
        power = np.abs(grid.forward(edges * np.sqrt(weights))) ** 2 / grid.laplacian
        power[:, 0, 0] = power[:, 0, 1]
        whitener = whitening(grid, power.sum(axis=0), max(poses.weights.shape[1:]))
        return self._fitted(poses, power * whitener, sketch.conj() * misfit * whitener, ridge)

    def _weighted_misfit(self, predicted: Array, side: int) -> tuple[Array, Array]:
        """Return the spectra of the misfit under the weights of IRLS, and those weights."""
        misfit = self._grid.inverse(self._spectra - predicted)
        down, across = (np.roll(misfit, -1, axis) - misfit for axis in (1, 2))
        local = scipy.ndimage.uniform_filter((down**2 + across**2) * self._window, (1, side, side))
        mean = local.sum() / (self._window.sum() + 1e-9)
        weights = self._window / (1 + np.abs(local) / (TOLERANCE * mean + 1e-9))
        down *= weights
        across *= weights
        divergence = np.roll(down, 1, 1) - down + np.roll(across, 1, 2) - across
        return self._grid.forward(divergence), weights

    def _fitted(self, poses: Poses, power: Array, cross: Array, ridge: float) -> Poses:
        """Solve the normal equations of all tiles, from their spectra, for nonnegative weights.

        They are of Toeplitz form in the angle too. With each plane of weights laid out in one line,
        and gaps that must stay zero between its rows, they are those of a kernel.
        """
        grid, (angles, rows, columns) = self._grid, poses.weights.shape
        back = poses.phases(grid, -self._places)

        def correlations(spectra: Array, sides: tuple[int, int]) -> Array:
            lags = []
            for _ in range(angles):
                lags.append(grid.lags(spectra.sum(axis=0), sides))
                spectra = spectra * back
            return np.stack(lags)

        first = poses.phases(grid, angles // 2 * self._places)
        residual = correlations(cross * first, (rows, columns))
        later = correlations(power, (2 * rows - 1, 2 * columns - 1))
        if (diagonal := later[0, rows - 1, columns - 1]) < 1:  # The sketch has no edge.
            return poses
        later[0, rows - 1, columns - 1] *= 1 + ridge
        residual -= ridge * diagonal * poses.weights

        def in_lines(planes: Array, gap: float) -> Array:
            padded = np.pad(planes, [(0, 0), (0, 0), (0, columns - 1)], constant_values=gap)
            return padded.reshape(angles, -1)[:, : 1 - columns].copy()

        lines = in_lines(poses.weights, 0)
        autocorrelation = np.concatenate([np.flip(later[1:]), later]).reshape(2 * angles - 1, -1)
        nonnegative_sweeps(autocorrelation, in_lines(residual, -1e30), lines, _SWEEPS)
        fitted = np.pad(lines, [(0, 0), (0, columns - 1)]).reshape(angles, rows, -1)[..., :columns]
        fitted /= fitted.sum() + 1e-20
        return poses.reweighted(fitted + EXTRAPOLATION * (fitted - poses.weights))


def cells(
    shape: Shape, count: int, sides: tuple[int, int]
) -> tuple[list[tuple[slice, ...]], Array]:
    """Return the middles of about `count` equal cells, within these `sides`, and their places."""
    size = np.array(shape)
    counts = np.maximum(np.rint(size / max(math.sqrt(size.prod() / count), sides[0])), 2)
    core = np.minimum(size // counts, sides[1]).astype(int)
    corners = ((lattice(*map(np.arange, counts)) + 0.5) * size / counts - core / 2).astype(int)
    windows = [tuple(map(slice, corner, corner + core)) for corner in corners]
    return windows, corners + (core - size) / 2
