"""The noise of a picture, from the picture alone."""

from typing import Any

import numpy as np

from .._inverse.noise.votes import Votes
from .._inverse.optimize.lam import choose_lam
from .._inverse.optimize.problem import InverseProblem
from .._runtime.threads import serial_blas
from ._model import data_term, noise_model, observation
from ._photo import Photo

# Film and fine texture pass for noise up to the first of these levels, and up to the first of these
# shares of all detail. A camera's noise that shows has reached the second of one or the other.
_STRENGTHS, _SHARES = (6 / 255, 9 / 255), (0.27, 0.45)

# Where no patch is free of texture, the level may be nearly twice too high. Removing this much of
# such noise does no harm.
_TEXTURED = (0.75, 0.9), (0.65, 1)

# Foliage that fills a picture passes for so many times as much noise as film does.
_CAUTION = (0.55, 0.8), (2.7, 1)


def estimate_noise(image: Any, *, mask: Any = None, channel_axis: int | None = -1) -> float:
    """Estimate the standard deviation of a picture's noise.

    Parameters
    ----------
    image, mask, channel_axis
        As for `restore`.

    Returns
    -------
    float
        The `noise` that ``restore(image, None)`` reports, with white at 1 for uint8 and uint16.

    Examples
    --------
    >>> from skimage.data import camera
    >>> noisy = camera() / 255 + np.random.default_rng(0).normal(0, 0.05, (512, 512))
    >>> round(pq.estimate_noise(noisy), 2)
    0.05
    """
    photo, model = observation(image, None, channel_axis, mask)
    with serial_blas():
        noise = noise_model(photo, data := data_term(photo, model))
        if noise.level is None:  # Only a fit can tell it.
            _, noise = choose_lam(InverseProblem(data, "weighted-qtv", None, noise))
    return (noise.level or 0.0) * photo.unit


def certainty_of_noise(photo: Photo) -> float:
    """Return from 0 to 1 how surely what passes for noise is not the grain of the scene itself."""
    if photo.constant or (votes := Votes.of(photo.planes, photo.known)) is None:
        return 0.0
    # In colour, a spectrum that is level at the top is noise. In grey it may be grass.
    purity = 1.0 if votes.is_white and len(photo.planes) > 1 else votes.share
    level = votes.level / np.interp(purity, *_CAUTION)
    strength, share = level / photo.white, level / votes.power[0, :, 1].mean() ** 0.5
    shows = max(np.interp(strength, _STRENGTHS, (0, 1)), np.interp(share, _SHARES, (0, 1)))
    return float(shows * np.interp(purity, *_TEXTURED))
