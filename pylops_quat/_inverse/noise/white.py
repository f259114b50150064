"""The level of white noise, from the frequencies that the blur has emptied, and its floor."""

import numpy as np
import scipy.fft

from ..._typing import Array, Shape
from .patches import whole_patches

# The least noise, over a picture's standard deviation. Rounding to 8 bits and the errors of a
# kernel leave about this much, and trusting the data any further makes a picture ring.
_LEAST_NOISE = 0.01

# JPEG's blocks: their side; by how much, as a logarithm, their seams must be rougher than the rest
# to count; and the roughness, in a picture of range 1, that marks an edge of the scene instead.
_BLOCK, _SEAM, _EDGE = 8, 0.1, 0.25

# Seams recur in every block, so the roughest blocks, such as the two at a dark rim, are left out.
_OUTLIERS = 2

# The most rows or columns that are examined for these.
_LINES = 128

# Noise below this, in a picture of range 1, may be the rounding to 8 bits alone.
ROUNDING = 0.5 / 255

# Patches: their side, the least side and the least number that will do, and the most that are used.
_SIDE, _LEAST_SIDE, _FEWEST, _MOST = 24, 12, 4, 128

# Frequencies are sorted into bands by what the blur leaves of them, and a few bands are averaged.
_BANDS, _BANDS_AVERAGED = 16, 4

# The bands that show how strong the scene is. The first holds what is left of a patch's mean.
_STRONG = slice(1, 4)

# Bands count as emptied if the scene is expected to give less than this share of their power.
_LEAK = 0.05

# A patch whose last band has so many times the usual power holds a hot pixel, or a sharp edge.
_HOT = 30

# In any noise, three quarters of the small blocks have well over this share of its variance.
_QUARTILE = 0.3


def clean_noise(planes: Array) -> float:
    """Return the noise to allow for in planes of range 1 that were never compressed."""
    sample = planes[:, :: 1 + planes.shape[1] // _LINES]  # Hot pixels in it must not count.
    return _LEAST_NOISE * (
        float(sample.clip(*np.quantile(sample, (1e-3, 1 - 1e-3))).std() or sample.std()) or 1.0
    )


def least_noise(planes: Array) -> float:
    """Return the noise to allow for in planes of range 1, however clean they look."""
    rows = planes[:, :: 1 + planes.shape[1] // _LINES]
    columns = planes[:, :, :: 1 + planes.shape[2] // _LINES].swapaxes(1, 2)
    least = clean_noise(planes)
    seams = [_seam_noise(lines.mean(axis=0), least) for lines in (rows, columns)]
    return max(least, float(np.mean(seams)) if all(seams) else 0.0)


def _seam_noise(lines: Array, least: float) -> float:
    """Return the error that JPEG compression left along `lines`, or zero if there is no sign of it.

    JPEG empties the very frequencies in which noise is sought. Its error shows instead as steps
    between blocks, wherever cropping has left those.
    """
    # A third difference ignores what is smooth, and doubles a step.
    steps = np.abs(np.diff(lines, 3, axis=1)) / 2
    if (blocks := steps.shape[1] // _BLOCK) <= _OUTLIERS + 1:
        return 0.0
    steps = steps[:, : blocks * _BLOCK].reshape(-1, blocks, _BLOCK)

    def typical(values: Array) -> Array:
        return np.sort(values.mean(axis=0, dtype=np.float64), axis=0)[:-_OUTLIERS].mean(axis=0)

    roughness = typical(np.log(steps + least / 2))
    seam = roughness.argmax()
    if roughness[seam] - np.median(roughness) < _SEAM + 2 / np.sqrt(len(steps) * blocks):
        return 0.0
    power = typical(np.where(steps < _EDGE, steps**2, 0))
    return float(np.sqrt(power[seam] - power.min()))


def white_noise(planes: Array, kernel: Array, known: Array | None) -> float | None:
    """Return the standard deviation of the noise, or None if too little of the picture is whole.

    `planes` have a range of 1, and `kernel` is a `Kernel.matrix`.
    """
    size = tuple(min(_SIDE, n) for n in planes.shape[1:])
    if (
        min(size) < _LEAST_SIDE
        or (patches := whole_patches(planes, known, size, _MOST)).shape[1] < _FEWEST
    ):
        return None
    power, expected = _band_powers(patches, kernel)
    power = power[:, power[0, :, -1] <= _HOT * np.median(power[0, :, -1])]
    variance, emptied = _floor(power[0], expected)
    if len(planes) == 3:
        # Colour has far less detail than brightness, so it shows the noise where that does not.
        # But a grey picture, or one whose colour was subsampled, has no noise there.
        colour, _ = _floor(power[1:].mean(axis=0), expected)
        if emptied:
            variance = max(variance, colour)
        elif colour > ROUNDING**2:
            variance = min(variance, colour)
    return float(np.sqrt(min(variance, _between_edges(patches[0]))))


def _between_edges(patches: Array) -> float:
    """Return a bound on the variance from the quieter blocks of 4×4 pixels in each patch.

    Noise is everywhere. Print and drawings leave no patch flat, but do leave a part of each.
    """
    count, rows, columns = len(patches), *(n // 4 for n in patches.shape[1:])
    blocks = patches[:, : 4 * rows, : 4 * columns].reshape(count, rows, 4, columns, 4)
    variances = np.square(np.diff(np.diff(blocks, axis=2), axis=4)).mean(axis=(2, 4)) / 4
    return float(np.quantile(variances, 0.25)) / _QUARTILE


def _band_powers(patches: Array, kernel: Array) -> tuple[Array, Array]:
    """Return the power of each patch in each band, and that which a typical scene would have."""
    size = patches.shape[-2:]
    taper = np.outer(*(np.sin(np.pi * (np.arange(n) + 0.5) / n) ** 2 for n in size))
    taper /= np.linalg.norm(taper)
    patches = patches - patches.mean(axis=(2, 3), keepdims=True)
    spectra = scipy.fft.rfft2(patches * taper.astype(patches.dtype))
    power = np.abs(spectra).reshape(*patches.shape[:2], -1) ** 2
    expected = _expected_power(kernel, taper)[:, : spectra.shape[-1]].ravel()
    bands = np.array_split(np.argsort(-expected, kind="stable"), _BANDS)
    return (
        np.stack([power[..., band].mean(axis=-1) for band in bands], axis=-1),
        np.array([expected[band].mean() for band in bands]),
    )


def _expected_power(kernel: Array, taper: Array) -> Array:
    """Return the spectrum of a tapered patch of a blurred scene whose power falls as 1 / f²."""
    fine: Shape = tuple(
        n * max(4, -(-2 * k // n)) for n, k in zip(taper.shape, kernel.shape[-2:], strict=True)
    )
    down, across = (np.fft.fftfreq(n) ** 2 for n in fine)
    gain = (np.abs(scipy.fft.fft2(kernel, fine)) ** 2).sum(axis=(0, 1))
    scene = gain / (down[:, None] + across + max(taper.shape) ** -2.0)
    spread = np.abs(scipy.fft.fft2(taper, fine)) ** 2
    seen = np.abs(scipy.fft.ifft2(scipy.fft.fft2(scene) * scipy.fft.fft2(spread)))
    return seen[:: fine[0] // taper.shape[0], :: fine[1] // taper.shape[1]]


def _floor(power: Array, expected: Array) -> tuple[float, bool]:
    """Return the power in the first bands that are emptied, or else in the last, and which it is.

    Ever smoother patches are tried. The first bands are preferred because noise that is not white
    matters most where the restoration works, at the edge of what the blur leaves.
    """
    order = np.argsort((power[:, _STRONG] / expected[_STRONG]).mean(axis=1))
    for share in 1, 2, 4, 8:
        level = power[order[: max(len(order) // share, 8)]].mean(axis=0)
        excess = level[_STRONG] - level[-_BANDS_AVERAGED:].mean()
        scene = (excess / expected[_STRONG]).mean() * expected
        for first in range(2, _BANDS - _BANDS_AVERAGED + 1):
            span = slice(first, first + _BANDS_AVERAGED)
            if scene[span].mean() <= _LEAK * level[span].mean():
                return float(level[span].mean()), True
    return float(level[span].mean()), False
