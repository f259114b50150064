"""The priors of plug-and-play ADMM, which knows them only by how they denoise."""

import dataclasses
from collections.abc import Callable
from typing import Protocol

from ..._typing import Array
from ..noise.model import Noise
from ..optimize.problem import Denoiser
from .low_rank import LowRank
from .schedule import Difficulty, Law, Schedule, Step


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
    schedule = Schedule(
        12, 1, (Law(3, -0.5, -0.7), Law(2.2, -0.15, -0.25)), (Law(0.55), Law(0.55)), (0.1, 0.03)
    )

    def denoise(self, noisy: Array, last: Array, step: Step) -> Array:
        return self.denoiser(noisy, step.sigma)


#: The priors that have a name. Each is made from the problem's difficulty, its noise and a scene.
DENOISERS: dict[str, Callable[[Difficulty, Noise, Array], DenoisingPrior]] = {"nonlocal": LowRank}
