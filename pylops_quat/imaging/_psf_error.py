"""The error that an inexact kernel adds to the noise, for the robust loss.

That error is a convolution with the scene, so it is as large as the contrast nearby. It is why a
lamp or a skyline rings where a wall does not.
"""

import math

import numpy as np
import scipy.ndimage

from .._typing import Array
from .evidence._periodogram import Periodogram
from .evidence._support import covariance, spread
from .evidence._view import View

# A kernel with this much evidence, or less, errs by the whole of the local contrast.
_SCANT = 0.035

# A kernel that spreads a point over fewer pixels has less to get wrong.
_WIDE = 50

# A picture shows the bands of a kernel if it has this side, and so many times the kernel's.
_LEAST_SIDE, _LEAST_KERNELS = 96, 3


def kernel_error(planes: Array, psf: Array, view: View) -> Array | None:
    """Return the variance to allow for at each pixel, or None if the picture cannot tell.

    `psf` is 2-D, and `view` shows `planes` in the encoding in which it acted.
    """
    window = view.busiest(max(Periodogram.SIDE, _LEAST_KERNELS * max(psf.shape))).filled()
    least = np.maximum(_LEAST_SIDE, _LEAST_KERNELS * np.array(psf.shape))
    if psf.min() < 0 or (window.usable.shape < least).any() or not window.slope():
        return None
    psf, spectrum = psf / psf.sum(), Periodogram(window)
    evidence = max(spectrum.evidence(psf), spectrum.fall(psf) / 2, _SCANT)
    error = _SCANT / evidence * min(spread(psf) / _WIDE, 1)
    side = 2 * int(math.sqrt(np.trace(covariance(psf)))) + 3
    contrast = sum((plane - scipy.ndimage.uniform_filter(plane, side)) ** 2 for plane in planes)
    return scipy.ndimage.uniform_filter(contrast * (error**2 / len(planes)), side).clip(0)[None]
