"""The warning that a picture does not fit its model, with the likely cause and the remedy."""

import numpy as np

from .._inverse.fidelity.robust import clipped, spikes
from .._inverse.fidelity.term import DataTerm
from .._inverse.noise.model import Noise
from .._pixels import warn
from ._gamma import linear_advantage

# The share of clipped pixels, and the ratio of two floors, that explain a poor fit.
_CLIPPED, _ADVANTAGE = 2e-3, 1.5

# A wide blur leaves no spikes, so one of this many deviations is a bad pixel.
_HOT = 8.0


def warn_of_misfit(data: DataTerm, noise: Noise) -> None:
    """Warn if an automatic `lam` had to allow for more than noise."""
    if not noise.misfit:
        if remedy := _bad_pixels(data, noise):
            warn(remedy)
    elif cause := _outliers(data, noise) or _encoding(data):
        warn(f"lam was raised to keep the picture from ringing; {cause}")
    else:
        warn(
            "the picture does not fit this psf, so lam was raised to keep it from ringing; "
            + _blur(data)
        )


def _outliers(data: DataTerm, noise: Noise) -> str | None:
    if not data.robust and (share := clipped(data.b, 0.0)[0].any(axis=0).mean()) > _CLIPPED:
        return f"{share:.1%} of the pixels are clipped: try loss='robust', or else a smaller blur"
    return _bad_pixels(data, noise)


def _bad_pixels(data: DataTerm, noise: Noise) -> str | None:
    kernel = data.model.kernel
    if data.robust or kernel is None or not kernel.is_wide:
        return None
    where = np.nonzero(spikes(data.b) & (True if data.known is None else data.known))
    # Where the spikes are many, they are the detail of a sharp picture.
    if not 0 < len(where[0]) < _CLIPPED * data.b.size:
        return None
    channel, row, column = where
    beside = data.b[channel, row, np.abs(column - 1)]
    hot = np.abs(data.b[where] - beside) > _HOT * noise.deviation
    count = len(set(zip(row[hot], column[hot], strict=True)))
    return f"hot or dead pixels ({count}) will ring: try loss='robust'" if count else None


def _encoding(data: DataTerm) -> str | None:
    advantage = linear_advantage(data) or 1.0
    if data.curve is None and advantage > _ADVANTAGE:
        return "it seems to have been blurred in linear light, as by a camera: try gamma='srgb'"
    if data.curve is not None and advantage < 1 / _ADVANTAGE:
        return "it does not seem to have been blurred in linear light: try without gamma"
    return None


def _blur(data: DataTerm) -> str:
    if getattr(data.model, "boundary", "unknown") not in ("unknown", "valid"):
        return "the true blur may be smaller, or the border another: try boundary='unknown'"
    return "the true blur may be smaller or of another shape: estimate_psf can tell"
