"""A camera's noise, by a weighted vote of a picture's patches.

Demosaicing, noise reduction and JPEG leave noise that is level at low frequencies and falls off
steeply, so that the highest frequencies hardly show it. Texture is told from it by a spectrum that
rises towards low frequencies, by having little colour, and by not being Gaussian. No threshold on
one of these holds across cameras, so a small fitted network gives each patch its vote and weight.
"""

import numpy as np
import scipy.fft
import scipy.special

from ..._typing import Array
from .network import HIDDEN, OFFSET, OUTPUT
from .patches import whole_patches
from .white import ROUNDING

# Patches: their side, and the least and the greatest number that are used.
_SIDE, _FEWEST, _MOST = 16, 48, 1500

#: The edges of the bands, in cycles a pixel. Noise does its harm in the second, the middle band.
BAND_EDGES = np.array([0.04, 0.125, 0.25, 0.35, 0.5, 0.71])

# By at most this factor does noise exceed its middle band in the low one, in grey and in colour.
_PLATEAU = np.array([1.3, 1.8, 1.8])

# The variance of rounding to 8 bits, in a picture of range 1. Less than this tells nothing.
_FLOOR = 1e-6

# Ranges of brightness; the weight that draws each towards the whole; the least spread to heed.
_RANGES, _SHRINKAGE, _LEAST_VARIATION = 6, 0.1, 1.4

_ROWS, _COLUMNS = np.indices((_SIDE, _SIDE)).reshape(2, -1)
# The first row and column of coefficients hold slopes, and upright and level edges.
_BAND = np.digitize(np.hypot(_ROWS, _COLUMNS) / (2 * _SIDE), BAND_EDGES) * (_ROWS * _COLUMNS > 0)
_BANDS = (_BAND[:, None] == np.arange(1, 6)) / np.bincount(_BAND)[1:]


class Votes:
    """The cosine spectra of `patches` along the grey and the colour axes, and what they say.

    Attributes
    ----------
    power : ndarray, shape (channels, patches, bands)
    features : ndarray, shape (patches, features)
        The network's input, as `network.HIDDEN` lists it.
    level : float
        The deviation of the noise in the middle band of grey.
    """

    def __init__(self, patches: Array) -> None:
        squares = scipy.fft.dctn(patches, axes=(2, 3), norm="ortho") ** 2
        squares = squares.reshape(*patches.shape[:2], -1)
        self.power = squares @ _BANDS
        grey, is_colour = _log_deviation(self.power[0]), len(patches) > 1
        colour = _log_deviation(self.power[is_colour:].mean(axis=0))
        middle = grey[:, 1:2]
        cosines = squares[0][:, (_BAND == 2) | (_BAND == 3)] + _FLOOR / 10
        detail = np.diff(np.diff(patches[0], 2, axis=1), 2, axis=2).astype(float) ** 2 + _FLOOR / 10
        self.features = np.column_stack([
            grey[:, [0, 2, 3, 4]] - middle,
            (colour[:, :4] - middle) * is_colour,
            np.full(len(grey), is_colour),
            np.log(cosines).mean(axis=1) - np.log(cosines.mean(axis=1)),
            np.log((detail**2).mean(axis=(1, 2)) / detail.mean(axis=(1, 2)) ** 2),
            _log_deviation(patches[0].var(axis=(1, 2)))[:, None] - middle,
            middle - np.quantile(middle, 0.1),
            middle,
        ])  # fmt: skip
        scores, shifts = (np.tanh(HIDDEN[0] + self.features @ HIDDEN[1:]) @ OUTPUT).T
        self._weights = scipy.special.softmax(scores)
        self.level = float(np.exp(self._weights @ (middle[:, 0] + shifts) + OFFSET))
        self._spectrum = np.exp(self._weights @ np.log(self.power + 1e-20) / 2)
        self._brightness = patches[0].mean(axis=(1, 2)) / len(patches) ** 0.5

    @classmethod
    def of(cls, planes: Array, known: Array | None) -> "Votes | None":
        """Return the votes of the patches that are whole, or None if they are too few."""
        if min(planes.shape[1:]) < _SIDE:
            return None
        patches = whole_patches(planes, known, (_SIDE, _SIDE), _MOST)
        return cls(patches) if patches.shape[1] >= _FEWEST else None

    @property
    def is_white(self) -> bool:
        """Whether the spectrum is level at the top, above rounding. A sensor's halves there.

        Colour shows it where grey is still falling with the scene's detail. But colour has little
        detail, so if it is far stronger in the middle band, that is coarse noise.
        """
        middle, _, high, top = self._spectrum[:, 1:].T
        is_level = (top > 0.8 * high) & (top > max(0.6 * top[0], 1.5 * ROUNDING))
        return bool(is_level[0] or np.any(is_level & (top > 0.45 * middle)))

    @property
    def share(self) -> float:
        """`level` over what the voting patches hold. Below 1, it was told from texture."""
        return self.level / float(self._spectrum[0, 1])

    def shape(self, level: float) -> Array:
        """Return the spectrum of noise that has this `level` in the middle band, over it."""
        shape = self._spectrum / min(level, self._spectrum[0, 1])
        shape[:, 1:] = shape[:, 1:].clip(max=1)
        return np.minimum(shape, _PLATEAU[: len(shape), None])

    def by_brightness(self) -> tuple[Array, Array] | None:
        """Return levels of brightness and the relative deviation at each, unless that is even."""
        ranges = np.array_split(np.argsort(self._brightness), _RANGES)
        fine = _log_deviation(self.power[0, :, -1 if self.is_white else -2])
        excess = self._weights * (fine - self._weights @ fine)
        factors = np.exp([excess[r].sum() / (self._weights[r].sum() + _SHRINKAGE) for r in ranges])
        if factors.max() < _LEAST_VARIATION * factors.min():
            return None
        levels = np.array([self._brightness[each].mean() for each in ranges])
        return levels, factors / np.sqrt(np.mean(factors**2))


def _log_deviation(variance: Array) -> Array:
    return np.log(variance + _FLOOR) / 2
