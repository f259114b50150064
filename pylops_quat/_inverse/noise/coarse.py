"""The spectrum of a camera's noise and its dependence on brightness, from the flattest patches.

Demosaicing, noise reduction and JPEG leave noise that is level at low frequencies and falls off
steeply, so that the highest frequencies hardly show it. Texture is told from it by a spectrum that
rises towards low frequencies, by varying from patch to patch, and by having little colour.
"""

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from ..._typing import Array
from ..planes import mix, opponent_axes

# Patches: their side, and the least and the greatest number that are used.
_SIDE, _FEWEST, _MOST = 16, 48, 1500

# The share of the patches that count as flat, in the picture and in a range of brightness.
_FLAT, _FLAT_IN_RANGE, _RANGES = 1 / 7, 1 / 3, 6

#: The edges of the bands, in cycles a pixel. Noise does its harm in the second, the middle band.
BAND_EDGES = np.array([0.04, 0.125, 0.25, 0.35, 0.5, 0.71])
_LOW, _MIDDLE, _UPPER, _HIGH, _TOP = range(5)

# By at most this factor does noise exceed its middle band in the low one, in grey and in colour.
_PLATEAU = np.array([1.25, 1.8, 1.8])

# The factor by which brightness may raise or lower the noise, and the least that is believed.
_MOST_VARIATION, _LEAST_VARIATION = 2.0, 1.3

_ROWS, _COLUMNS = np.indices((_SIDE, _SIDE)).reshape(2, -1)
_FREQUENCY = np.hypot(_ROWS, _COLUMNS) / (2 * _SIDE)
# The first row and column of coefficients hold slopes, and upright and level edges.
_BANDS = (np.digitize(_FREQUENCY, BAND_EDGES)[:, None] == np.arange(1, 6)) & (
    (_ROWS * _COLUMNS > 0)[:, None]
)


class FlatPatches:
    """The cosine spectra of patches along the grey and the colour axes.

    Half of a patch's coefficients judge how flat it is and the other half measure it, and then
    they change places. Noise that happens to be weak in a patch therefore biases nothing.

    Attributes
    ----------
    spectrum : ndarray, shape (channels, bands)
        The deviation in each band of the flattest patches.
    """

    def __init__(self, patches: Array) -> None:
        spectra = scipy.fft.dctn(
            mix(opponent_axes(len(patches)), patches), axes=(2, 3), norm="ortho"
        )
        power = np.square(spectra.reshape(*patches.shape[:2], -1))
        even = (_ROWS + _COLUMNS) % 2 == 0
        telling = np.digitize(_FREQUENCY, (BAND_EDGES[0], 0.3)) == 1
        bands = [_BANDS & half[:, None] for half in (even, ~even)]
        self._activity = np.concatenate([power[0] @ (telling & half) for half in (~even, even)])
        self._power = np.concatenate([power @ (b / b.sum(axis=0)) for b in bands], axis=1) + 1e-20
        self._brightness = np.tile(patches.mean(axis=(0, 2, 3)), 2)
        self._order = np.argsort(self._activity, kind="stable")
        self._flat = self._order[: int(_FLAT * len(self._order))]
        self.spectrum = np.sqrt(self._power[:, self._flat].mean(axis=1))

    @property
    def level(self) -> float:
        """The deviation of grey in the middle band, which bounds that of the noise there."""
        return float(self.spectrum[0, _MIDDLE])

    @property
    def whiteness(self) -> float:
        """How surely the spectrum levels off at the top, as white noise makes it, from 0 to 1."""
        return 1 - _below(self.spectrum[0, _TOP] / self.spectrum[0, _HIGH], 0.68, 0.76)

    def coarse_belief(self) -> float:
        """Return how much the patches look like coarse noise and unlike texture, from 0 to 1."""
        grey = self.spectrum[0]
        following = self._order[len(self._flat) : 3 * len(self._flat)]
        spread = np.sqrt(np.median(self._power[0, following, _MIDDLE])) / self.level
        slope, fall = grey[_LOW] / self.level, grey[_HIGH] / self.level
        belief = min(_below(slope, 1.8, 2.0), _below(spread, 1.4, 1.6), _below(fall, 0.4, 0.5))
        if len(self.spectrum) == 3:
            # Each photosite has noise of its own, so a sensor's noise is about as coloured as grey.
            greyness = grey[_LOW] / np.sqrt(np.mean(self.spectrum[1:, _LOW] ** 2))
            tests = _below(greyness, 2.2, 2.8), _below(slope, 2.2, 2.5), _below(spread, 1.75, 2.1)
            belief = max(belief, min(tests))
        return min(belief, 1 - self.whiteness)

    def shape(self, level: float) -> Array:
        """Return the spectrum of noise that has this `level` in the middle band, over it."""
        shape = self.spectrum / level
        ceiling = _PLATEAU[: len(shape)]
        shape[0, _MIDDLE] = 1
        shape[:, _LOW] = np.minimum(shape[:, _LOW], ceiling * np.minimum(shape[:, _MIDDLE], 1))
        return np.minimum(shape, ceiling[:, None])

    def by_brightness(self, *, white: bool) -> tuple[Array, Array, float] | None:
        """Return levels of brightness, the deviation at each, and that in the flattest patches.

        The deviations have a mean square of 1. None means that brightness makes no difference.
        """
        band, levels, variances = _TOP if white else _UPPER, [], []
        for members in np.array_split(np.argsort(self._brightness, kind="stable"), _RANGES):
            flat = members[
                np.argsort(self._activity[members])[: int(_FLAT_IN_RANGE * len(members))]
            ]
            power = self._power[0, flat].mean(axis=0)
            # A range that has no flat patch shows its texture, by a steeper spectrum.
            usual = self.level / self.spectrum[0, band] * (1.15 if white else 1.3)
            if power[_MIDDLE] <= (1.3 if white else usual) ** 2 * power[band]:
                levels.append(self._brightness[flat].mean())
                variances.append(power[band])
        if len(levels) < 2 or max(variances) < _LEAST_VARIATION**2 * min(variances):
            return None
        deviations, typical = np.sqrt(variances), np.sqrt(np.median(variances))
        deviations = deviations.clip(typical / _MOST_VARIATION, typical * _MOST_VARIATION)
        each = np.interp(self._brightness, levels, deviations) ** 2
        flattest = float(np.sqrt(each[self._flat].mean() / each.mean()))
        return np.array(levels), deviations / np.sqrt(each.mean()), flattest


def flat_patches(planes: Array, known: Array | None) -> FlatPatches | None:
    """Return the patches that have no missing or clipped pixel, or None if they are too few."""
    if min(planes.shape[1:]) < _SIDE:
        return None
    stride = max(_SIDE // 2, int(np.sqrt(planes[0].size / _MOST)))

    def cut(array: Array) -> Array:
        windows = sliding_window_view(array, (_SIDE, _SIDE), axis=(1, 2))[:, ::stride, ::stride]
        return windows.reshape(len(array), -1, _SIDE, _SIDE)

    patches = cut(planes)
    usable = ((patches == patches.min()) | (patches == patches.max())).mean(axis=(0, 2, 3)) < 0.05
    usable &= np.ptp(patches, axis=(2, 3)).any(axis=0)
    if known is not None:
        usable &= cut(known).all(axis=(0, 2, 3))
    return FlatPatches(patches[:, usable]) if usable.sum() >= _FEWEST else None


def _below(value: float, surely: float, hardly: float) -> float:
    return float(np.interp(value, (surely, hardly), (1, 0)))
