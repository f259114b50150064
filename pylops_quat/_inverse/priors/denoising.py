"""The priors of plug-and-play ADMM, which knows them only by how they denoise."""

import dataclasses
from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..._typing import Array
from ..noise.model import Noise
from .low_rank import LowRank
from .schedule import Degradation, Schedule, Step

#: Takes planes and the standard deviation of their noise, and returns cleaner ones.
Denoiser = Callable[[Array, float], Array]


class DenoisingPrior(Protocol):
    """A prior for one run of ADMM."""

    schedule: Schedule
    #: The matrix on the channels of a pixel in which the data step stays near the last result.
    metric: Array

    def denoise(self, noisy: Array, last: Array, step: Step) -> Array:
        """Return new planes with the noise removed, given the `last` such result."""


@dataclasses.dataclass
class Plugged:
    """A user's denoiser, whose ``sigma`` is the deviation of the white noise that it removes."""

    denoiser: Denoiser
    metric: Array
    schedule = Schedule(12, 3, 2.2, 0.55, 0.55, 0.5, 0.15, relaxation=1)

    def denoise(self, noisy: Array, last: Array, step: Step) -> Array:
        return self.denoiser(noisy, step.sigma)


#: The priors that have a name. Each is made from the problem's degradation, its noise and a scene.
DENOISERS: dict[str, Callable[[Degradation, Noise, Array], DenoisingPrior]] = {"nonlocal": LowRank}


def denoising_prior(
    prior: str | Denoiser, degradation: Degradation, noise: Noise, scene: Array
) -> DenoisingPrior:
    """Return the prior of a name or of a function."""
    if callable(prior):
        return Plugged(prior, np.eye(len(scene)))
    return DENOISERS[prior](degradation, noise, scene)
