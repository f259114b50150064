"""The disk, the Gaussian or the straight streak that best explains a picture's spectrum.

A free fit gives thousands of entries their own noise. Where the blur is one of these, one or two
numbers describe it better, and all their values can be tried.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from ..._typing import Array
from ...psf import disk, gaussian, motion
from ..evidence._support import covariance, pruned
from ..evidence._view import View
from ._octaves import Octave, octaves

FAMILIES = ("disk", "gaussian", "motion")

# The sides of the window in which an octave is searched: the most, and the least.
_WINDOW, _LEAST_SIDE = 288, 64

# A disk of these radii has its first two dark rings among the frequencies that a periodogram
# judges. Smaller ones are tried at full size only, and larger ones in the next octave.
_RADII = np.geomspace(4.5, 9, 10)
_SMALL_RADII = np.geomspace(1.5, 4.5, 8, endpoint=False)

# The longest streak that is sought in an octave, and the deviations of the Gaussians.
_LENGTH, _SIGMAS = 40, (0.8, 1.1, 1.5, 2.0)

# No lens draws a sharper rim than a Gaussian of this deviation leaves.
_LENS = 0.5

# A streak is level, so entries below this share of a typical one are no part of it.
_CORE = 0.6

# A shape is refined only if it has this much evidence, in all octaves together.
_PROMISING = 0.005

# The relative steps in which a shape is varied, each tried either way.
_STEPS = 0.08, 0.04, 0.02, 0.01


class _Shape(NamedTuple):
    """A radius, a deviation or a length, in pixels at full size, and an angle in radians."""

    size: float
    angle: float = 0.0


class ShapeSearch:
    """Fits shapes within `reach` of their centre to a `view`, at each halving of its size."""

    def __init__(self, view: View, reach: int) -> None:
        least_zoom = max(_RADII[0] / reach, _LEAST_SIDE / min(view.usable.shape))
        self._reach, self._octaves = reach, octaves(view, _WINDOW, least_zoom)

    def best(self, family: str, hints: Sequence[Array] = ()) -> Array:
        """Return the likeliest of a `family`. A streak also starts from the kernels `hints`."""
        score = functools.cache(functools.partial(self._score, family))
        starts = [
            max(self._starts(family, octave), key=functools.partial(score, octave))
            for octave in self._octaves
        ]
        if family == "motion":
            starts += map(_streak_like, hints)

        def total(shape: _Shape) -> float:
            return sum(score(octave, shape) for octave in self._octaves)

        shape = max(starts, key=total)
        if total(shape) > _PROMISING:
            shape = _climbed(shape, total, turns=family == "motion")
        return _kernel(family, shape, 1)

    def _starts(self, family: str, octave: Octave) -> list[_Shape]:
        if family == "motion":
            down, across = octave.spectrum.echo(min(_LENGTH, int(2 * octave.zoom * self._reach)))
            return [_Shape(math.hypot(down, across) / octave.zoom, math.atan2(-down, across))]
        radii = [*_SMALL_RADII, *_RADII] if octave.zoom == 1 else _RADII
        return [_Shape(size / octave.zoom) for size in (radii if family == "disk" else _SIGMAS)]

    def _score(self, family: str, octave: Octave, shape: _Shape) -> float:
        extent = {"disk": 1, "gaussian": 2, "motion": 0.5}[family] * shape.size
        if extent > max(self._reach, _SIGMAS[0] * 2):
            return -extent
        psf = _kernel(family, shape, octave.zoom)
        # A Gaussian leaves no dark bands, only a fall.
        return (octave.spectrum.fall if family == "gaussian" else octave.spectrum.evidence)(psf)


def _kernel(family: str, shape: _Shape, zoom: float) -> Array:
    if family == "motion":
        return motion(zoom * shape.size, math.degrees(shape.angle))
    if family == "gaussian":
        return gaussian(zoom * shape.size)
    return scipy.ndimage.gaussian_filter(np.pad(disk(zoom * shape.size), 1), zoom * _LENS, radius=1)


def _streak_like(psf: Array) -> _Shape:
    """Return the streak that has the moments of `psf`."""
    (minor, major), axes = np.linalg.eigh(covariance(pruned(psf, _CORE)))
    return _Shape(math.sqrt(12 * (major - minor) + 1), math.atan2(-axes[0, 1], axes[1, 1]))


def _climbed(shape: _Shape, score: Callable[[_Shape], float], *, turns: bool) -> _Shape:
    """Return a better shape nearby, by compass search."""
    for step in _STEPS:
        sizes = (shape.size * math.exp(sign * step) for sign in (0, -1, 1))
        shape = max((shape._replace(size=size) for size in sizes), key=score)
        angles = (shape.angle + sign * step for sign in ((0, -1, 1) if turns else (0,)))
        shape = max((shape._replace(angle=angle) for angle in angles), key=score)
    return shape
