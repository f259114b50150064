"""The error of the model, from the power that a picture has at the zeros of its blur.

Whatever is found there did not come through the kernel: it is noise, however coarse, or the error
of a measured kernel, or light that was clipped or encoded. The periodogram of a tile is fitted by
maximum likelihood as ``floor + scene * |transfer|² / frequency^2.5``.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage

from ..._typing import Array
from ..fidelity.robust import clipped
from ..fidelity.term import DataTerm

# Edges of rings of frequencies, in cycles a pixel: those in which the floor is fitted, and the wide
# one in which a blur is told from none. The scene has a strength for each ring and direction.
_FLOOR_RINGS, _BLUR_RINGS, _DIRECTIONS = (0.12, 0.173, 0.25), (0.04, 0.25), 8

# The power law of the scene.
_EXPONENT = 2.5

# A blur shows the floor if a tenth of the band keeps less than this share of its power.
_DEPTH = 0.05

# Under a Hann window, this many coefficients of a periodogram are worth one independent one.
_REDUNDANCY = (35 / 18) ** 2

# Tiles have this side, or four times the kernel's. To avoid what is missing or clipped they may be
# halved, down to the least side or this many times the kernel's.
_SIDE, _LEAST_SIDE, _LEAST_KERNELS = 256, 64, 2.5

# The most tiles that are fitted, and the most places that are tried along an axis.
_TILES, _PLACES = 6, 12

# With a robust loss, this share of a tile may be clipped.
_FEW_CLIPPED = 2e-4

# Noise exceeds so many times its mean power at 1% of the frequencies. Print has far higher peaks.
_PEAK = 4.6

_STEPS = 30


class Floor(NamedTuple):
    """The variance at the zeros, and twice the logarithm of two likelihood ratios in its favour."""

    variance: float
    #: Against the variance that was assumed.
    over_assumed: float
    #: Against a picture that was not blurred.
    over_sharp: float


def floor_at_zeros(data: DataTerm, assumed: float) -> Floor | None:
    """Return the floor as a variance of encoded grey values, or None if the picture hides it.

    `assumed` is the deviation of white noise that it is compared with.
    """
    if not (blur := data.model.kernel) or blur.weights.shape[-1] > 1 or blur.weights.size == 1:
        return None
    if data.model.psfs is not None:  # Its zeros move across a tile, and the scene fills them.
        return None
    kernel, size = blur.weights[..., 0] / blur.gain, data.b.shape[1:]
    sides = np.minimum(size, np.maximum(_SIDE, 4 * np.array(kernel.shape)))
    bright: Any = clipped(data.b, 0.0)[0].any(axis=0) if data.robust else None
    while (sides >= np.maximum(_LEAST_SIDE, _LEAST_KERNELS * np.array(kernel.shape))).all():
        if not (zeros := _Zeros(kernel, sides.tolist())).are_deep:
            break
        tiles = [
            tile
            for tile in itertools.product(*map(_spans, size, sides))
            if (data.known is None or data.known[:, *tile].all())
            and (bright is None or zeros.mean(bright[tile]) < _FEW_CLIPPED)
        ]
        if tiles:
            count = min(_TILES, len(tiles), round(math.prod(size) / sides.prod()))
            chosen = (tiles[(2 * i + 1) * len(tiles) // (2 * count)] for i in range(count))
            floors = [zeros.floor(_grey(data.tile(*tile), zeros), assumed**2) for tile in chosen]
            variance, over_assumed, over_sharp = np.sum(floors, axis=0)
            return Floor(variance / count, over_assumed, over_sharp)
        sides //= 2
    return None


def _grey(tile: DataTerm, zeros: "_Zeros") -> Array:
    """Return the grey plane in which the blur acted, scaled so that noise keeps its level."""
    b = tile.b
    scale = 1.0 if tile.curve is None else zeros.mean(np.mean(tile.curve.slope(b) ** 2, axis=0))
    return tile.decode(b).sum(axis=0) / math.sqrt(len(b) * max(scale, 1e-6))


class _Zeros:
    """The fit for one kernel, which is 2-D and sums to 1, in tiles with these `sides`."""

    def __init__(self, kernel: Array, sides: list[int]) -> None:
        windows = [np.sin(np.pi * (np.arange(n) + 0.5) / n) ** 2 for n in sides]
        self._taper = np.outer(*(w / np.linalg.norm(w) for w in windows))
        self._narrow, self._wide = _Band(sides, _FLOOR_RINGS), _Band(sides, _BLUR_RINGS)
        # The taper blurs the spectrum, which is to multiply the autocorrelations.
        blur, taper = (
            scipy.fft.irfft2(np.abs(scipy.fft.rfft2(a, sides)) ** 2, sides)
            for a in (kernel, self._taper)
        )
        self._gain = np.abs(scipy.fft.rfft2(blur * taper))
        self.are_deep = np.quantile(self._gain[self._narrow.inside], 0.1) < _DEPTH

    def mean(self, tile: Array) -> float:
        """Return the mean of a tile, weighted as its periodogram is."""
        return float(np.einsum("ij,ij,ij", tile, self._taper, self._taper))

    def floor(self, tile: Array, assumed: float) -> Floor:
        """Fit one plane of a tile, whose noise is `assumed` to have this variance."""
        power = np.abs(scipy.fft.rfft2((tile - tile.mean()) * self._taper)) ** 2 + 1e-20
        variance, deviance = self._narrow.fit(power, self._gain)
        _, if_assumed = self._narrow.fit(power, self._gain, assumed)
        (_, if_blurred), (_, if_sharp) = (self._wide.fit(power, self._gain**n) for n in (1, 0))
        return Floor(variance, if_assumed - deviance, if_sharp - if_blurred)


class _Band:
    """The frequencies of a tile with these `sides` that lie between the edges of `rings`."""

    def __init__(self, sides: list[int], rings: tuple[float, ...]) -> None:
        down, across = scipy.fft.fftfreq(sides[0])[:, None], scipy.fft.rfftfreq(sides[1])
        frequency = np.hypot(down, across)
        self.inside = inside = (frequency >= rings[0]) & (frequency < rings[-1])
        direction = np.rint(np.arctan2(down, across)[inside] / np.pi * _DIRECTIONS) % _DIRECTIONS
        ring = np.digitize(frequency[inside], rings) - 1
        self._sector = direction.astype(int) + _DIRECTIONS * ring
        self._scene = frequency[inside] ** -_EXPONENT

    def fit(self, power: Array, gain: Array, fixed: float | None = None) -> tuple[float, float]:
        """Return the floor and the deviance, by multiplicative updates that keep all positive."""
        power, signal = power[self.inside], gain[self.inside] * self._scene

        def ratio(above: Array, below: Array) -> Array:
            return (np.bincount(self._sector, above) / np.bincount(self._sector, below))[
                self._sector
            ]

        floor = power.mean() / 10 if fixed is None else fixed
        signal = signal * ratio(power, signal)
        for _ in range(_STEPS):
            inverse = 1 / (floor + signal)
            excess = power * inverse**2
            signal *= ratio(excess * signal, inverse * signal)
            floor *= (
                np.minimum(excess, _PEAK * inverse).sum() / inverse.sum() if fixed is None else 1
            )
        expected = floor + signal
        return float(floor), 2 * float(
            np.sum(np.minimum(power / expected, _PEAK) + np.log(expected))
        ) / _REDUNDANCY


def _spans(length: int, side: int) -> list[slice]:
    count = min(_PLACES, 1 + 4 * (length - side) // side)
    starts = (
        np.linspace(0, length - side, count, dtype=int) if count > 1 else [(length - side) // 2]
    )
    return [slice(start, start + side) for start in starts]
