"""Kernels and correlations on the periodic grid of a real FFT."""

import numpy as np
from scipy.fft import next_fast_len

from ..._typing import Array, Shape
from ...operators._spectra import FourierGrid


class PaddedGrid(FourierGrid):
    """A grid with room for `size` and a `margin`, in single precision.

    Attributes
    ----------
    shape : tuple of int
    down, across : ndarray
        The frequencies, in cycles a pixel, as a column and a row.
    laplacian : ndarray
        The symbol of ``DᵀD``, where `D` takes forward differences. It is never quite zero.
    """

    def __init__(self, size: Shape, margin: int = 0) -> None:
        super().__init__(tuple(next_fast_len(n + margin, real=True) for n in size))
        self.down, self.across = np.ix_(*(f.astype(np.float32) for f in self.frequencies()))
        sines = np.sin(np.pi * self.down) ** 2 + np.sin(np.pi * self.across) ** 2
        self.laplacian = np.maximum(4 * sines, 1e-12)

    def lags(self, spectrum: Array, sides: Shape) -> Array:
        """Return the central lags of the correlation that has this `spectrum`."""
        pairs = zip(sides, self.shape, strict=True)
        return self.inverse(spectrum)[np.ix_(*((np.arange(k) - k // 2) % n for k, n in pairs))]

    def bridged(self, planes: Array) -> Array:
        """Extend `planes` to the grid, with ramps from their last lines back to their first."""
        for axis, length in enumerate(self.shape, 1):
            ramp = np.linspace(0, 1, length - planes.shape[axis] + 2, dtype=np.float32)[1:-1]
            ramp = ramp[:, None] if axis == 1 else ramp
            first, last = planes.take([0], axis), planes.take([-1], axis)
            planes = np.concatenate([planes, last + ramp * (first - last)], axis)
        return planes


def taper(length: int, fade: float) -> Array:
    """Return a Tukey window, which falls to zero over `fade` of its entries at each end."""
    inward = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(inward / fade, 1)).astype(np.float32) ** 2
