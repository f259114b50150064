"""Whether a picture was blurred in linear light, or after it was encoded."""

import dataclasses

from .._inverse.fidelity.term import DataTerm
from .._inverse.fidelity.transfer import transfer_curve
from .._inverse.noise.white import clean_noise
from .._inverse.noise.zeros import floor_at_zeros

# Twice the logarithm of the likelihood ratio by which the two floors must differ.
_EVIDENCE = 4.0


def linear_advantage(data: DataTerm) -> float | None:
    """Return the power at the blur's zeros in encoded values over that in light, if it shows."""
    data, assumed = (data if data.robust else data.made_robust()).despiked(), clean_noise(data.b)
    curve = data.curve or transfer_curve("srgb", data.white)
    if (linear := floor_at_zeros(dataclasses.replace(data, curve=curve), assumed)) is None:
        return None
    # Below the noise of a clean picture, a difference is of no consequence.
    variance = max(linear.variance, assumed**2)
    encoded = floor_at_zeros(dataclasses.replace(data, curve=None), variance**0.5)
    if encoded is None or encoded.over_assumed < _EVIDENCE:
        return 1.0
    return float(max(encoded.variance, assumed**2) / variance)
