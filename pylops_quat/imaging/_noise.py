"""The noise of a picture, from the picture alone."""

from typing import Any

from .._inverse.optimize.lam import choose_lam
from .._inverse.optimize.problem import InverseProblem
from .._runtime.threads import serial_blas
from ._model import data_term, noise_model, observation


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
