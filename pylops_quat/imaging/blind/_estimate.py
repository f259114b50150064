"""The point spread function of a photograph, from the photograph alone."""

import functools
from typing import Any

import numpy as np

from ... import _checks as checks
from ..._inverse.fidelity.transfer import transfer_curve
from ..._pixels import warn
from ..._progress import Progress, progress
from ..._runtime.threads import each, serial_blas
from ..._typing import Array
from .._photo import Photo
from ..evidence._periodogram import Periodogram
from ..evidence._support import framed, no_blur, variants
from ..evidence._view import View
from ._pyramid import coarse_to_fine
from ._shapes import ideal_shape
from ._verdict import is_credible

# A kernel is sought up to this far from its centroid, and up to this share of the shorter side.
_REACH, _SHARE = 100, 1 / 7

# A smaller picture has too few edges and frequencies to go by.
_LEAST_SIDE = 48

# The kernels of so many of the finest scales are checked. A coarser one is too thick, which its
# bands hardly show, so each step back discounts its evidence.
_SCALES, _HANDICAP = 3, 0.93


def estimate_psf(
    image: Any,
    size: int | None = None,
    *,
    mask: Any = None,
    channel_axis: int | None = -1,
    show: bool | None = None,
) -> Array:
    """Estimate the point spread function of a photograph: a shake, a streak or a defocus.

    Parameters
    ----------
    image : array_like
        Grey or RGB, as for `restore`.
    size : int, optional
        The largest side that the kernel may have. The default is to find it, up to 201 pixels or
        2/7 of the picture's shorter side.
    mask, channel_axis, show : optional
        As for `restore`.

    Returns
    -------
    ndarray
        A kernel for `restore` or `QBlur`: nonnegative, with odd sides and a sum of 1, and centred
        on its centroid.

    Warns
    -----
    UserWarning
        If no kernel is borne out by the picture. The result is then ``[[1]]``.

    Notes
    -----
    From coarse to fine, a sketch with few nonzero quaternion gradients alternates with the kernel
    that best maps it to the picture. That is done on the values as stored and in linear light, and
    the picture's power spectrum decides among the results.

    References
    ----------
    .. [1] L. Xu, S. Zheng and J. Jia, "Unnatural L0 sparse representation for natural image
       deblurring", CVPR 2013.

    Examples
    --------
    >>> from scipy.ndimage import convolve
    >>> from skimage.data import camera
    >>> psf = pq.estimate_psf(convolve(camera()[60:260, 150:390], pq.psf.motion(9)))
    >>> int(np.sum(psf > psf.max() / 2))
    9
    """
    size = None if size is None else checks.integer(size, "size", at_least=3)
    photo = Photo(image, channel_axis, mask)
    view = View.of(photo)
    side = min(view.usable.shape)
    if photo.constant or side < _LEAST_SIDE or view.usable.sum() < _LEAST_SIDE**2:
        return _none_found("is too flat or too small to show a blur")
    room = reach = min(_REACH, int(_SHARE * side))
    if size is not None:
        # The coarse scales overshoot, and would go astray if they were held to the size.
        reach = min((size - 1) // 2, side // 3)
        room = min(3 * reach // 2 + 2, side // 3)
    view = view.filled()
    views = view, view.decoded(transfer_curve("srgb", photo.white))
    with serial_blas(), progress(show, "estimating the blur") as report:
        found = each(functools.partial(_best_kernel, room=room, reach=reach, report=report), views)
    if not any(found):
        return _none_found("seems sharp, or no single kernel explains its blur")
    _, psf = max(filter(None, found), key=lambda candidate: candidate[0])
    return psf / psf.sum(dtype=np.float64)


def _best_kernel(view: View, room: int, reach: int, report: Progress) -> tuple[float, Array] | None:
    """Return the evidence for the likeliest kernel and that kernel, if it is credible."""
    window = view.busiest(Periodogram.SIDE)
    spectrum = Periodogram(window)
    scales = coarse_to_fine(view, room, report)[::-1][:_SCALES]
    fits = [(k, level) for level, psf in enumerate(scales) for k in variants(framed(psf, 0, reach))]
    psf, _ = max(fits, key=lambda fit: spectrum.evidence(fit[0]) * _HANDICAP ** fit[1])
    shape = ideal_shape(psf, reach, spectrum)
    if all(gain(shape) > gain(psf) for gain in (spectrum.evidence, spectrum.fall)):
        psf = shape
    return (spectrum.evidence(psf), psf) if is_credible(psf, window, spectrum) else None


def _none_found(reason: str) -> Array:
    warn(f"no blur was found: the picture {reason}")
    return no_blur().astype(np.float64)
