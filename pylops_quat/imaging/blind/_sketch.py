"""The two halves of blind deconvolution at one scale: the sharp sketch, and the kernel."""

import math

import numpy as np
import scipy.ndimage

from ..._typing import Array
from ..evidence._grid import PaddedGrid
from ..evidence._support import pruned, spread
from ..evidence._view import View
from ._sketch_loops import nonnegative_sweeps, strong_edges

# The gradients that a sketch keeps, step by step, as multiples of the picture's typical gradient.
GREATEST, LEAST, _SPLITTINGS = 8.0, 1.1, 5

# A region counts half where its misfit is this multiple of the mean.
TOLERANCE = 0.7

# Alternation creeps, so each new kernel is extrapolated by this share of its change.
EXTRAPOLATION = 0.5

# The fit is whitened by the sketch's spectrum, smoothed over lags of this share of the kernel's
# side. Otherwise the scene's strongest stripes would rule it, and enter the kernel.
_LAGS = 0.5

_SWEEPS = 6


class Sketcher:
    """Fits a plane as a kernel times a sketch, which has few nonzero gradients.

    The picture is padded for the FFT. The padding and the pixels that are not usable are unknown,
    so each sketch replaces them by what it predicts there.
    """

    def __init__(self, view: View, margin: int) -> None:
        rows, columns = view.usable.shape
        self._grid = grid = PaddedGrid((rows, columns), margin)
        planes = (view.planes - view.planes.mean()) / max(view.slope(), 1e-6)
        self._data = grid.bridged(planes)
        self._usable = np.zeros(grid.shape, np.float32)
        self._usable[:rows, :columns] = view.usable
        self._pairs = [self._usable * np.roll(self._usable, -1, axis) for axis in (0, 1)]
        self._spectrum = self._grid.forward(self._data)
        self._first_edges = self._grid.forward(sharp_edges(self._data, GREATEST))

    def refined(self, psf: Array, lam: float, ridge: float) -> Array:
        """Return the kernel that best maps the edges of the sketch under `psf` to the picture's.

        `lam` is the price of an edge in the sketch, before it is scaled to the blur. `ridge` is a
        quadratic penalty on the kernel, relative to the diagonal of its normal equations. It
        spreads the kernel, and so leads away from the false minimum at no blur.
        """
        grid, area = self._grid, min(spread(psf), 50)
        transfer = grid.transfer(psf.astype(np.float32))
        # Blur weakens the gradients, which are the unit of the price.
        x = self._sketch(transfer, lam * math.sqrt(area))
        # What lies between the edges still holds the blur, and would draw the fit to no blur.
        edges = sharp_edges(x, LEAST)
        sketch = self._grid.forward(edges) * (1 / grid.laplacian)
        sketch[:, 0, 0] = 0
        misfit, weights = self._weighted_misfit(transfer * sketch, max(9, int(6 * math.sqrt(area))))
        power = (np.abs(self._grid.forward(edges * np.sqrt(weights))) ** 2).sum(
            axis=0
        ) / grid.laplacian
        power[0, 0] = power[0, 1]
        cross = (sketch.conj() * misfit).sum(axis=0)
        whitener = whitening(grid, power, max(psf.shape))
        power, cross = power * whitener, cross * whitener
        autocorrelation = grid.lags(power, tuple(2 * side - 1 for side in psf.shape))
        return _fitted(psf, autocorrelation, grid.lags(cross, psf.shape), ridge)

    def _sketch(self, transfer: Array, lam: float) -> Array:
        """Return the sketch, and take what it predicts for the pixels that are unknown."""
        x, predicted = l0_sketch(self._grid, transfer, self._spectrum, self._first_edges, lam)
        self._spectrum = self._grid.forward(predicted + self._usable * (self._data - predicted))
        return x

    def _weighted_misfit(self, predicted: Array, side: int) -> tuple[Array, Array]:
        """Return the spectrum of ``Dᵀ W D (data - predicted)``, and the weights `W`.

        These are the weights of IRLS, over squares of `side` pixels. They discount texture, lamps
        and anything else that no sketch explains.
        """
        misfit = self._grid.inverse(self._spectrum - predicted)
        down, across = ((np.roll(misfit, -1, a + 1) - misfit) * self._pairs[a] for a in (0, 1))
        local = scipy.ndimage.uniform_filter((down**2 + across**2).sum(axis=0), side)
        weights = 1 / (1 + np.abs(local) / (TOLERANCE * local.mean() + 1e-9))
        down *= weights
        across *= weights
        return self._grid.forward(
            np.roll(down, 1, 1) - down + np.roll(across, 1, 2) - across
        ), weights


def l0_sketch(
    grid: PaddedGrid,
    transfer: Array,
    spectra: Array,
    edges: Array,
    lam: float,
    least: float = LEAST,
) -> tuple[Array, Array]:
    """Return the L0 sketch of each plane and its blurred picture, by half-quadratic splitting.

    The planes have these `spectra`, and `edges` are those of their `sharp_edges` above `GREATEST`.
    """
    thresholds = np.geomspace(GREATEST, least, _SPLITTINGS).tolist()
    gain, back = np.abs(transfer) ** 2, transfer.conj() * spectra
    for threshold, following in zip(thresholds, [*thresholds[1:], None], strict=True):
        penalty = lam / threshold**2
        spectrum = (back + penalty * edges) * (1 / (gain + penalty * grid.laplacian))
        x = grid.inverse(spectrum)
        if following is not None:
            edges = grid.forward(sharp_edges(x, following))
    return x, grid.inverse(transfer * spectrum)


def sharp_edges(planes: Array, threshold: float) -> Array:
    """Return the `strong_edges` of each plane by itself."""
    return np.concatenate([strong_edges(plane[None], threshold) for plane in planes])


def whitening(grid: PaddedGrid, power: Array, side: int) -> Array:
    """Return weights that level the peaks of `power` and keep its sum, for a kernel's `side`."""
    lags = (np.fft.fftfreq(n, 1 / n).astype(np.float32) for n in grid.shape)
    window = np.outer(*(np.exp(-0.5 * (line / (_LAGS * side)) ** 2) for line in lags))
    smooth = grid.forward(grid.inverse(power) * window).real.clip(0)
    weights = 1 / (1 + smooth / (smooth.mean() + 1e-20))
    return weights * (power.sum() / (np.vdot(power, weights) + 1e-20))


def _fitted(psf: Array, autocorrelation: Array, residual: Array, ridge: float) -> Array:
    """Solve the normal equations for a non-negative kernel. `residual` is theirs at `psf`."""
    centre = tuple(side - 1 for side in psf.shape)
    if (diagonal := autocorrelation[centre]) < 1:  # The sketch has no edge.
        return psf
    autocorrelation[centre] *= 1 + ridge
    residual -= ridge * diagonal * psf
    fitted = psf.copy()
    nonnegative_sweeps(autocorrelation, residual, fitted, _SWEEPS)
    if not fitted.any():
        return psf
    fitted /= fitted.sum()
    return pruned(fitted + EXTRAPOLATION * (fitted - psf))
