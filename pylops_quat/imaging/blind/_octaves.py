"""A picture's periodograms at each halving of its size."""

from typing import NamedTuple

from ..evidence._periodogram import Periodogram
from ..evidence._view import View


class Octave(NamedTuple):
    """The `spectrum` of the busiest window of a picture whose sides are multiplied by `zoom`."""

    zoom: float
    spectrum: Periodogram


def octaves(view: View, side: int, least_zoom: float) -> list[Octave]:
    """Return the octaves from the full size down to `least_zoom`, in windows of this `side`.

    The dark bands of a large blur lie at frequencies of which a window at full size has few.
    """
    found, zoom = [Octave(1.0, Periodogram(view.busiest(side)))], 0.5
    while zoom >= least_zoom:
        view = view.reduced(0.5)
        found.append(Octave(zoom, Periodogram(view.busiest(side))))
        zoom /= 2
    return found
