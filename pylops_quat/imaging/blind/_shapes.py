"""The disk or the straight streak that best explains a picture.

A fit gives thousands of entries their own noise. Where the blur is one of these, one or two numbers
describe it better.
"""

import math
from collections.abc import Callable

import numpy as np

from ..._typing import Array
from ...psf import disk, motion
from ..evidence._periodogram import Periodogram
from ..evidence._support import covariance, no_blur, pruned

# Both shapes are level, so entries below this share of a typical one are no part of them.
_CORE = 0.6

# The relative steps in which a shape is varied, each tried twice either way.
_STEPS = 0.12, 0.04, 0.013

#: A family of kernels, and the number of its parameters, which are zero at the first guess.
Family = tuple[Callable[..., Array], int]


def ideal_shape(psf: Array, reach: int, spectrum: Periodogram) -> Array:
    """Return the likeliest shape within `reach`, from the moments of `psf` or the cepstrum."""

    def evidence(shape: Array) -> float:
        return spectrum.evidence(shape) if max(shape.shape) <= 2 * reach + 1 else -math.inf

    (minor, major), axes = np.linalg.eigh(covariance(pruned(psf, _CORE)))
    down, across = spectrum.echo(2 * reach)
    families = (
        _disks(math.sqrt(2 * (minor + major))),
        _disks(math.hypot(down, across) / 2),
        _streaks(math.sqrt(12 * (major - minor) + 1), *axes[:, 1]),
        _streaks(math.hypot(down, across), down, across),
    )
    shape, count = max(families, key=lambda family: evidence(family[0]()))
    best = np.zeros(count)
    for step in _STEPS:
        for direction in np.eye(count):
            tried = best + step * np.outer([0, -1, 1, -2, 2], direction)
            best = max(tried, key=lambda parameters: evidence(shape(*parameters)))
    return shape(*best) if evidence(shape(*best)) > 0 else no_blur()


def _disks(radius: float) -> Family:
    return lambda stretch=0: disk(radius * math.exp(stretch)), 1


def _streaks(length: float, down: float, across: float) -> Family:
    def streak(stretch: float = 0, turn: float = 0) -> Array:
        angle = math.atan2(-down, across) + turn / 3
        return motion(length * math.exp(stretch), math.degrees(angle))

    return streak, 2
