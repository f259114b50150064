"""Deblurring of a camera's photograph, with nothing else given."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from .._typing import Array
from ._model import observation
from ._noise import certainty_of_noise
from ._photo import Photo
from ._restore import RestoreResult, is_denoiser, restore
from .blind._encodings import GAMMAS
from .blind._estimate import find_blur, likeliest_gamma
from .blind._shapes import FAMILIES

# An estimate has been fitted to the picture, so the picture understates its error.
_ESTIMATE_LAM = 2

# The weight of total variation that only fills what is missing, in a picture of range 1.
_NEXT_TO_NOTHING = 1e-4


def deblur(
    image: Any,
    psf: Any = "auto",
    *,
    size: int | None = None,
    check: bool = True,
    prior: str | Callable[[Array, float], Any] = "nonlocal",
    gamma: float | str | None = "auto",
    loss: str = "robust",
    mask: Any = None,
    channel_axis: int | None = -1,
    show: bool | None = None,
    **options: Any,
) -> RestoreResult:
    """Remove the blur and the noise of a camera's photograph: blind deconvolution.

    This is `estimate_psf`, then `restore` with the settings that suit a camera. If the camera
    rolled, a grid of kernels takes the place of the one.

    Parameters
    ----------
    image : array_like
        Grey or RGB, with or without alpha, as for `restore`.
    psf : "auto", "disk", "gaussian", "motion", None, or a blur as for `restore`, optional
        "auto" estimates the kernel. The next three estimate a blur of that family alone: a defocus,
        a soft lens or a straight streak. None removes noise alone.
    size : int, optional
        The largest side that the estimated kernel may have. The default is to find it.
    check : bool, optional
        With False, the best kernel is used even if the picture does not bear it out.
    prior : str or callable, optional
        As for `restore`. "weighted-qtv" is faster, and leaves less detail.
    gamma : "auto", "srgb", float or None, optional
        As for `restore`. "auto" is whichever of "srgb", 1.5 and None the picture fits best.
    loss, mask, channel_axis, show, **options : optional
        As for `restore`, which also gets any other keyword, such as `noise` or `lam`. With an
        estimated kernel, the default `lam` of the non-local prior or a denoiser is 2.

    Returns
    -------
    RestoreResult
        The `image`, and the kernel as `psf`. After a roll, that is the kernel at the centre, and
        `psfs` is the grid.

    Warns
    -----
    UserWarning
        If no blur is found. Then `psf` is ``[[1]]``, and only noise is removed. Faint noise, which
        may be the grain of the scene, stays unless `noise` or `lam` is given.

    Notes
    -----
    A roll is accepted only where it explains most parts of the picture better than one kernel and
    than no blur. Blur from depth or from a moving subject is removed only where it resembles the
    blur of the rest.

    Examples
    --------
    >>> from scipy.ndimage import convolve
    >>> from skimage.data import camera
    >>> true = camera()[60:220, 170:330] / 255
    >>> photo = convolve(true, pq.psf.motion(9, 30))
    >>> result = pq.deblur(photo)
    >>> pq.metrics.psnr(true, result.image) > pq.metrics.psnr(true, photo) + 2
    True
    """
    shared = {"mask": mask, "channel_axis": channel_axis, "show": show}
    takes_denoiser = is_denoiser(prior)
    if isinstance(psf, str) and psf in ("auto", *FAMILIES):
        if options.get("scale", 1) != 1:
            raise ValueError(
                "scale needs a psf on the finer grid, or None; an estimate is too coarse"
            )
        family, gammas = None if psf == "auto" else psf, GAMMAS if _is_auto(gamma) else [gamma]
        photo = Photo(image, channel_axis, mask)
        found = find_blur(photo, size, family, gammas, check=check, show=show, may_vary=not family)
        psf, gamma = found.psf, found.gamma
        del photo  # The restoration needs its memory.
        if psf.size == 1 and options.get("noise") is None:
            return _denoised(image, shared, prior=prior, loss=loss, **options)
        if psf.size > 1 and takes_denoiser and _is_auto(options.get("lam", "auto")):
            options["lam"] = _ESTIMATE_LAM
    elif size is not None:
        raise ValueError("size bounds the estimate of the kernel, but psf is given")
    if _is_auto(gamma):
        with warnings.catch_warnings(action="ignore"):  # The restoration will give them.
            gamma = likeliest_gamma(*observation(image, psf, channel_axis, mask))
    return restore(image, psf, prior=prior, gamma=gamma, loss=loss, **shared, **options)


def _denoised(image: Any, shared: dict[str, Any], **options: Any) -> RestoreResult:
    """Remove the noise of a picture that shows no blur, as far as it is surely noise."""
    photo = Photo(image, shared["channel_axis"], shared["mask"])
    certainty = certainty_of_noise(photo) if _is_auto(options.get("lam", "auto")) else 1
    result = kept = restore(image, None, lam=_NEXT_TO_NOTHING * photo.unit, **shared)
    if certainty:
        result = restore(image, None, **shared, **options)
        result.image[:] += (1 - certainty) * (kept.image - result.image)
    return dataclasses.replace(result, psf=np.ones((1, 1)))


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"
