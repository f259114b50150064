"""The non-local prior: similar patches form a matrix of low rank."""

import numpy as np

from ..._typing import Array
from ..noise.model import Noise
from ..planes import opponent_axes
from .groups import PatchGroups
from .recipes import recipe_for
from .schedule import Degradation, Step


class LowRank:
    """The `DenoisingPrior` that shrinks groups of similar patches, for a `scene` with `noise`."""

    def __init__(self, degradation: Degradation, noise: Noise, scene: Array) -> None:
        channels = len(scene)
        self._degradation, self._recipe = (
            degradation,
            recipe_for(degradation, channels, scene[0].size),
        )
        self.schedule = self._recipe.schedule
        scale = np.array([self._recipe.grey_weight(degradation), 1, 1])[:channels]
        self._transform = scale[:, None] * opponent_axes(channels)
        self.metric = self._transform.T @ self._transform
        # The threshold follows the noise from pixel to pixel.
        relative = noise.relative(scene / degradation.contrast)
        self._relative = 1.0 if relative is None else relative[0]
        self._matched: tuple[int, PatchGroups] | None = None

    def denoise(self, noisy: Array, last: Array, step: Step) -> Array:
        groupings, degradation = self._recipe.groupings, self._degradation
        stage = int(step.progress * len(groupings) + 1e-9)
        if self._matched is None or self._matched[0] != stage:
            self._matched = None  # The old groups make room first.
            self._matched = stage, PatchGroups(last, self._transform, groupings[stage], stage)
        # Noise that passed for a component of its group would be kept, and grow at each step. So
        # the components are taken from a pilot with only as much of it as the threshold removes.
        share = self._recipe.pilot_noise * step.sigma / (degradation.noise * degradation.sharpness)
        pilot = noisy if share >= 1 else last + share * (noisy - last)
        return self._matched[1].shrink(noisy, pilot, step.sigma * self._relative)
