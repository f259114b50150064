"""The point spread function of a photograph, from the photograph alone."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from ... import _checks as checks
from ..._inverse.forward.model import ForwardModel
from ..._pixels import warn
from ..._progress import progress
from ..._runtime.threads import each, serial_blas
from ..._typing import Array
from .._photo import Photo
from ..evidence._support import no_blur, spread
from ..evidence._view import View
from ._encodings import GAMMAS, Encodings, Gamma
from ._judge import LENS, Candidate, Judge
from ._roll import RollSearch
from ._search import Search

# A kernel is sought up to this far from its centroid, and up to this share of the shorter side.
_REACH, _SHARE = 100, 1 / 7

# A smaller picture has too few edges and frequencies to go by.
_LEAST_SIDE = 48

# What each encoding must win by under a known kernel. That leaves the trial less to get wrong than
# an estimate does, and a close call goes to the exponent between, which costs least if it is wrong.
_MARGINS = np.array([0, 0.025, 0.055])


def estimate_psf(
    image: Any,
    size: int | None = None,
    *,
    check: bool = True,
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
    check : bool, optional
        With False, the best kernel is returned even if the picture does not bear it out.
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
        If no kernel is borne out by the picture. The result is then ``[[1]]``, and the warning
        says what to try.

    Notes
    -----
    Candidates come from searches from coarse to fine in supports of several sizes, from the streaks
    of lights, and from disks, Gaussians and straight streaks. One judge weighs them and no blur, by
    the picture's power spectrum and by a trial restoration.

    References
    ----------
    .. [1] L. Xu, S. Zheng and J. Jia, "Unnatural L0 sparse representation for natural image
       deblurring", CVPR 2013.
    .. [2] A. Levin, Y. Weiss, F. Durand and W. Freeman, "Efficient marginal likelihood optimization
       in blind deconvolution", CVPR 2011.
    .. [3] Z. Hu, S. Cho, J. Wang and M.-H. Yang, "Deblurring low-light images with light streaks",
       CVPR 2014.

    Examples
    --------
    >>> from scipy.ndimage import convolve
    >>> from skimage.data import camera
    >>> psf = pq.estimate_psf(convolve(camera()[60:260, 150:390], pq.psf.motion(9)))
    >>> int(np.sum(psf > psf.max() / 2))
    9
    """
    return find_blur(Photo(image, channel_axis, mask), size, check=check, show=show).psf


def find_blur(
    photo: Photo,
    size: Any,
    family: str | None = None,
    gammas: Sequence[Gamma] = GAMMAS,
    *,
    check: bool,
    show: bool | None,
    may_vary: bool = False,
) -> Candidate:
    """Return the likeliest blur, of a `family` or of any kind, or warn and return no blur.

    If it `may_vary`, it may be a grid of kernels, from a camera that rolled.
    """
    size = None if size is None else checks.integer(size, "size", at_least=3)
    if not _can_show_blur(photo):
        return _none_found("the picture is too flat or too small to show one; give psf")
    views = Encodings(photo, gammas)
    if check and views.grey(gammas[-1]).is_drawn():
        return _none_found(
            "the picture has sharper edges than any lens leaves. To look anyway, give check=False "
            "(--no-check)"
        )
    side = min(views.stored.usable.shape)
    room = reach = min(_REACH, int(_SHARE * side))
    if size is not None:
        reach = min((size - 1) // 2, side // 3)
        room = min(3 * reach // 2 + 2, side // 3)
    with serial_blas(), progress(show, "estimating the blur") as report:
        (best, evidence), judge = Search(views, reach, room, report).best(family)
        found = Candidate(no_blur(), None)
        if is_accepted := not check or judge.is_credible(best, evidence):
            found = dataclasses.replace(best, psf=best.psf / best.psf.sum(dtype=np.float64))
        if may_vary and (roll := RollSearch(photo, views, reach, report).better_than(found)):
            return roll
        if is_accepted:
            return found
    if spread(best.psf) < LENS or evidence.total < 0:
        if family is not None:
            return _none_found(f"the picture shows no {family} blur; leave psf out to try any kind")
        return _none_found(
            "the picture seems sharp. If only a part is blurred, crop to that; if the blur is over "
            f"{2 * reach + 1} pixels long, give a larger size"
        )
    rows, columns = best.psf.shape
    return _none_found(
        f"the best kernel, of {columns}×{rows} pixels, is in doubt. To use it anyway, give "
        "check=False (--no-check)"
    )


def likeliest_gamma(photo: Photo, model: ForwardModel) -> Gamma:
    """Return the `gamma` under which a known blur best explains a picture."""
    weights = None if model.kernel is None else model.kernel.weights
    # Only a blur of light is nonnegative, and keeps the channels apart.
    if weights is None or weights.shape[-1] == 4 or weights.min() < 0 or weights[..., 0].size == 1:
        return None
    if not _can_show_blur(photo):
        return None
    psf, views = weights.sum(axis=-1) / weights.sum(), Encodings(photo)
    with serial_blas():
        found = each(Judge(views, psf), [Candidate(psf, gamma) for gamma in GAMMAS])
    return GAMMAS[int(np.argmax([e.total - e.prior for e in found] - _MARGINS))]


def _can_show_blur(photo: Photo) -> bool:
    usable = View.known(photo).usable
    return not photo.constant and min(usable.shape) >= _LEAST_SIDE <= usable.sum() ** 0.5


def _none_found(reason: str) -> Candidate:
    warn(f"no blur was found: {reason}")
    return Candidate(no_blur().astype(np.float64), None)
