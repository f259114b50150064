"""Whether a picture was blurred in linear light, or after it was encoded."""

import dataclasses

from .._inverse.fidelity.robust import clipped
from .._inverse.fidelity.term import DataTerm
from .._inverse.fidelity.transfer import transfer_curve
from .._inverse.forward.model import ForwardModel
from .._inverse.noise.white import clean_noise
from .._inverse.noise.zeros import floor_at_zeros
from .._runtime.threads import serial_blas
from ._model import data_term
from ._photo import Photo

# Twice the logarithm of the likelihood ratio by which the two floors must differ.
_EVIDENCE = 4.0

# A camera's tone curve is flatter than sRGB in the highlights. Where linear light wins by less than
# this ratio, an exponent between the two encodings serves best.
_NARROW, _BETWEEN = 1.12, 1.5


def likeliest_gamma(photo: Photo, model: ForwardModel) -> float | str | None:
    """Return the `gamma` under which `model` best explains a picture."""
    data = data_term(photo, model)
    if photo.constant or model.kernel is None or data.is_pointwise:
        return None
    with serial_blas():
        advantage = linear_advantage(data)
    if advantage is None:
        # Clipped lights that leave no part of a picture to judge by are the mark of a camera.
        return "srgb" if clipped(data.b, 0.0)[0].any() else None
    return None if advantage <= 1 else _BETWEEN if advantage < _NARROW else "srgb"


def linear_advantage(data: DataTerm) -> float | None:
    """Return the power at the blur's zeros in encoded values over that in light, if it shows."""
    data, assumed = data if data.robust else data.made_robust(), clean_noise(data.b)
    curve = data.curve or transfer_curve("srgb", data.white)
    if (linear := floor_at_zeros(dataclasses.replace(data, curve=curve), assumed)) is None:
        return None
    # Below the noise of a clean picture, a difference is of no consequence.
    variance = max(linear.variance, assumed**2)
    encoded = floor_at_zeros(dataclasses.replace(data, curve=None), variance**0.5)
    if encoded is None or encoded.over_assumed < _EVIDENCE:
        return 1.0
    return float(max(encoded.variance, assumed**2) / variance)
