"""The check of a kernel against the power spectrum of the picture."""

import functools

import numpy as np
import scipy.ndimage

from ..._typing import Array
from ._grid import PaddedGrid, taper
from ._support import no_blur
from ._view import View

# The frequencies that count, in cycles a pixel. Demosaicing and compression reshape those above.
_LOWEST, _HIGHEST = 0.015, 0.25

# The scene's power is free in each of so many directions, and falls with one of these exponents.
_SECTORS, _RINGS = 24, 8
_EXPONENT, _STEEPEST, _FLATTEST = 2.2, 3.0, 1.4

# No real blur is so uniform that its zeros are exact: this share of its mean power fills them.
_LEAK = 0.05

_STEPS = 8


class Periodogram:
    """Whittle's likelihood of a picture, as a blurred scene with a smooth spectrum plus noise.

    A shake or a defocus leaves dark bands in the spectrum. A kernel that puts them elsewhere is
    unlikely, and it is just there that its restoration would ring.

    Attributes
    ----------
    count : int
        The number of frequencies that are judged.
    """

    #: The side of a window that has frequencies enough.
    SIDE = 512

    def __init__(self, view: View) -> None:
        self._grid = grid = PaddedGrid(view.usable.shape)
        inner = scipy.ndimage.minimum_filter(view.usable, 5).astype(np.float32)
        window = np.outer(*(taper(n, n / 8) for n in inner.shape))
        window *= scipy.ndimage.uniform_filter(inner, 5)
        # The Laplacian flattens the spectrum, or the strong frequencies would leak into the weak.
        curvature = scipy.ndimage.laplace(view.grey().planes[0]) * window
        radius = np.hypot(grid.down, grid.across)
        self._band = band = (radius > _LOWEST) & (radius < _HIGHEST)
        self._moduli = np.abs(grid.forward(curvature))
        power = (self._moduli[band] / grid.laplacian[band]) ** 2
        self._power = power / (power.mean() or 1) + 1e-12
        self.count = len(power)
        self._log_radius = np.log(radius[band] / 0.1)
        angle = np.arctan2(grid.down, grid.across)[band]
        self._sector = np.rint(angle / np.pi * _SECTORS).astype(np.intp) % _SECTORS
        self._ring = (radius[band] / _HIGHEST * _RINGS).astype(np.intp)
        self._noise = float(np.quantile(self._power[self._ring >= _RINGS - 1], 0.3))

    def evidence(self, psf: Array) -> float:
        """Return the log-likelihood that a frequency gains by the bands of `psf`."""
        return self._sharp[0] - self._cost(psf, any_profile=True)

    def fall(self, psf: Array) -> float:
        """Return what it gains if the scene must follow a power law, as a sharp one does."""
        return self._sharp[1] - self._cost(psf, any_profile=False)

    def echo(self, reach: int) -> tuple[int, int]:
        """Return the lag within `reach` at which the cepstrum is least.

        Evenly spaced bands make a dip there: at the length of a streak, or the diameter of a disk.
        """
        logarithm = np.log(self._moduli + 1e-3 * self._moduli.mean() + 1e-30)
        logarithm -= scipy.ndimage.gaussian_filter(logarithm, len(logarithm) / 16, truncate=2)
        half = min(reach, (min(self._grid.shape) - 1) // 2)
        cepstrum = self._grid.lags(logarithm, (2 * half + 1,) * 2)
        lags = np.indices(cepstrum.shape).reshape(2, -1) - half
        down, across = lags[:, np.where(np.hypot(*lags) > 3, cepstrum.ravel(), np.inf).argmin()]
        return int(down), int(across)

    @functools.cached_property
    def _sharp(self) -> list[float]:
        return [self._cost(no_blur(), any_profile=each) for each in (True, False)]

    def _cost(self, psf: Array, *, any_profile: bool) -> float:
        """Return the negative log-likelihood for one frequency, at the best scene and noise.

        The scene's power falls as a power of the frequency, unless it may have `any_profile`.
        """
        power, log_radius = self._power, self._log_radius
        gain = np.abs(self._grid.transfer(psf.astype(np.float32))[self._band]) ** 2
        gain += _LEAK * _ratios(self._ring, gain, np.ones_like(gain)) + 1e-9
        exponent, noise = _EXPONENT, self._noise
        signal = gain * np.exp(-exponent * log_radius)
        low = (log_radius < 0.5).astype(np.float32)
        signal *= _ratios(self._sector, low * power * np.exp(exponent * log_radius), low * gain)
        for _ in range(_STEPS):
            share, excess = signal / (signal + noise), power / (signal + noise)
            signal *= _ratios(self._sector, share * excess, share)
            noise *= float(np.vdot(1 - share, excess) / (np.sum(1 - share) + 1e-9)) + 1e-9
            if any_profile:
                share, excess = signal / (signal + noise), power / (signal + noise)
                signal *= _ratios(self._ring, share * excess, share)
            else:
                lever = share * (log_radius - np.average(log_radius, weights=share**2))
                step = np.clip(np.vdot(lever, 1 - excess) / np.vdot(lever, lever), -0.3, 0.3)
                step = min(max(exponent + float(step), _FLATTEST), _STEEPEST) - exponent
                signal *= np.exp(-step * log_radius)
                exponent += step
        return float(np.mean(np.log(signal + noise) + power / (signal + noise)))


def _ratios(groups: Array, above: Array, below: Array) -> Array:
    """Return for each entry the sum of `above` over that of `below`, within its group."""
    ratios = (np.bincount(groups, above) + 1e-12) / (np.bincount(groups, below) + 1e-12)
    return ratios.astype(np.float32)[groups]
