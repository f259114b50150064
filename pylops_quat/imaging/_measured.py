"""What other programs leave in a kernel: a background level, or its centre in a corner."""

import numpy as np

from .._pixels import warn
from .._typing import Array

# A background covers at least this share of the entries, lies below this share of the peak, and
# matters if it holds this share of the sum.
_COVERAGE, _HIGHEST, _HEAVY = 0.5, 0.2, 0.01

# Entries within this many deviations of the rim belong to the background.
_DEVIATIONS = 4

# A kernel is centred in its corner if its middle holds less than this share of what its corners do.
_HOLLOW = 0.05


def without_background(kernel: Array) -> Array:
    """Return a 2-D kernel less any level that most of it sits on, with a warning."""
    return without_backgrounds(kernel[None, None])[0, 0]


def without_backgrounds(psfs: Array) -> Array:
    """Do so for each kernel of a grid, with one warning for the highest level."""
    kernels = psfs.reshape(-1, *psfs.shape[2:])
    cleaned, levels = zip(*map(_separated, kernels), strict=True)
    if level := max(levels):
        kernel = kernels[levels.index(level)]
        warn(
            f"psf sits on a background of {level / kernel.max():.2%} of its peak, "
            f"{min(level * kernel.size / kernel.sum(), 1):.0%} of its sum, which was subtracted; "
            "if that is part of the blur, divide psf by its sum and pass normalize=False"
        )
    return np.reshape(cleaned, psfs.shape)


def _separated(kernel: Array) -> tuple[Array, float]:
    """Return a kernel without its background, and the level of that."""
    if min(kernel.shape) < 7:
        return kernel, 0
    rim = np.concatenate([kernel[0], kernel[-1], kernel[1:-1, 0], kernel[1:-1, -1]])
    level, peak = float(np.median(rim)), float(kernel.max())
    tolerance = _DEVIATIONS * 1.48 * np.median(np.abs(rim - level)) + 1e-9 * peak
    is_background = np.abs(kernel - level) <= tolerance
    inner = kernel[2:-2, 2:-2][is_background[2:-2, 2:-2]]
    if not (
        0 < level < _HIGHEST * peak
        and level * kernel.size > _HEAVY * kernel.sum()
        and is_background.mean() > _COVERAGE
        # The tail of a wide blur rises inwards, and a background does not.
        and inner.size
        and abs(np.median(inner) - level) < 0.15 * level
        and np.sum(kernel[~is_background] - level) > _HEAVY * kernel.sum()
        and peak - level > 5 * tolerance
    ):
        return kernel, 0
    return np.where(is_background, 0, kernel - level), level


def centred(kernel: Array) -> Array:
    """Return a 2-D kernel with its centre in the middle, with a warning if that was at [0, 0]."""
    if min(kernel.shape) < 7 or abs(kernel[0, 0]) < _HIGHEST * np.abs(kernel).max():
        return kernel
    shifted = np.fft.fftshift(kernel)
    middle = tuple(slice(n // 4, n - n // 4) for n in kernel.shape)
    if np.abs(kernel[middle]).sum() > _HOLLOW * np.abs(shifted[middle]).sum():
        return kernel
    warn(
        "psf has its centre in its corner, as for an FFT, and was moved to the middle by fftshift; "
        "if it is meant as it is, divide psf by its sum and pass normalize=False"
    )
    return shifted
