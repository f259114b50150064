"""The non-local prior: similar patches form a matrix of low rank."""

import numpy as np

from ..._typing import Array
from ..noise.model import Noise
from ..planes import opponent_axes
from .groups import Grouping, PatchGroups
from .recipes import recipe_for
from .schedule import Degradation, Step

# Groups that start closer together cost more time than they gain.
_STRIDE = 5


class LowRank:
    """The `DenoisingPrior` that shrinks groups of similar patches, for a `scene` with `noise`."""

    def __init__(self, degradation: Degradation, noise: Noise, scene: Array) -> None:
        channels = len(scene)
        self._degradation = degradation
        self._recipe = recipe_for(degradation, channels, scene[0].size)
        self.schedule = self._recipe.schedule
        # Under strong noise, less is gained by treating grey apart.
        grey = self._recipe.grey_weight * degradation.severity**0.1
        scale = np.array([grey, 1, 1] if channels > 1 else [1])
        self._transform = scale[:, None] * opponent_axes(channels)
        self.metric = self._transform.T @ self._transform
        # The threshold follows the noise from pixel to pixel.
        relative = noise.relative(scene / degradation.contrast)
        self._relative = 1.0 if relative is None else relative[0]
        self._matched: tuple[int, PatchGroups] | None = None

    def denoise(self, noisy: Array, last: Array, step: Step) -> Array:
        sides, degradation = self._recipe.sides, self._degradation
        stage = int(step.progress * len(sides) + 1e-9)
        if self._matched is None or self._matched[0] != stage:
            self._matched = None  # The old groups make room first.
            grouping = Grouping(sides[stage], min(sides[stage], _STRIDE), self._recipe.group)
            self._matched = stage, PatchGroups(last, self._transform, grouping, stage)
        # Noise that passed for a component of its group would be kept, and grow at each step. So
        # the components are taken from a pilot with only as much of it as the threshold removes.
        share = self._recipe.pilot_noise * step.sigma / (degradation.noise * degradation.sharpness)
        pilot = noisy if share >= 1 else last + share * (noisy - last)
        return self._matched[1].shrink(noisy, pilot, step.sigma * self._relative)
