"""What decides the strength of a denoiser at each step: the noise, the blur and the gaps."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ..fidelity.term import DataTerm
from ..noise.model import Noise

#: With fewer gaps than this and no blur, a problem is plain denoising.
FEW_GAPS = 0.002

_TYPICAL_NOISE, _TYPICAL_SHARPNESS = 7 / 255, 0.25

#: For the last step and the first: the power of the blur by which ``sigma`` grows, and its least
#: value where nearly all is missing. They are fitted with the recipes.
BLUR_POWERS, GAP_STRENGTHS = np.array([0.25, 0.73]), np.array([0.021, 0.09])

# The powers were fitted down to this sharpness, which is taken for any below it.
_LEAST_SHARPNESS = 0.1


@dataclasses.dataclass(frozen=True)
class Degradation:
    """A data term in a few numbers.

    Attributes
    ----------
    gain : float
        The root of the mean of ``Aᵀ W A`` on a flat scene.
    noise : float
        The noise on the scale of the scene, which is that of the data over `gain`.
    sharpness : float
        The share of white noise that comes through to the scene: 1 without a blur, and otherwise
        the Euclidean norm of a kernel that sums to 1.
    gaps : float
        The share of the unknowns for which there is no datum.
    contrast : float
        About the range of the scene, given that the data have a range of 1.
    is_coarse : bool
        Whether there is only noise to remove, and it is not white.
    """

    gain: float
    noise: float
    sharpness: float
    gaps: float
    contrast: float
    is_coarse: bool

    @property
    def severity(self) -> float:
        """The noise over that of a typical photograph."""
        return self.noise / self.contrast / _TYPICAL_NOISE

    @classmethod
    def of(cls, data: DataTerm, noise: Noise) -> "Degradation":
        """Measure a term with this `noise`, by its response to two scenes."""

        def response(scene: Array) -> float:
            seen = np.square(data.model.apply(scene))
            if data.known is not None:
                seen *= data.known
            return math.sqrt(seen.sum(dtype=np.float64) / unknowns)

        unknowns = data.crop(flat := np.ones(data.model.scene, data.b.dtype)).size
        signs = 2 * np.random.default_rng(0).integers(2, size=data.model.scene, dtype=np.int8) - 1
        white = response(flat * signs)
        gain = max(response(flat), white)
        is_plain = (
            data.is_pointwise and data.model.keeps_sign and not data.curve and data.gaps < FEW_GAPS
        )
        is_coarse = is_plain and noise.spectrum is not None
        return cls(
            gain, noise.deviation / gain, white / gain, data.gaps, 1 / data.model.gain, is_coarse
        )


class Step(NamedTuple):
    """One step of plug-and-play ADMM."""

    #: The strength of the denoiser.
    sigma: float
    #: The weight of its last result in the data step.
    mu: float
    #: The share of the steps that come before this one.
    progress: float


class Schedule(NamedTuple):
    """A run of ADMM for a typical photograph. Strength and weight change geometrically along it.

    Attributes
    ----------
    steps : int
        The length of a full run.
    first, last : float
        The denoiser's ``sigma`` over the noise.
    first_weight, last_weight : float
        ``mu * sigma²`` over the variance of the noise: the weight of the prior against the data.
    first_power, last_power : float
        The powers of the noise by which `first` and `last` fall.
    relaxation : float
        The factor by which the data step is lengthened.
    """

    steps: int
    first: float
    last: float
    first_weight: float
    last_weight: float
    first_power: float = 0.37
    last_power: float = 0.2
    relaxation: float = 1.7

    def run(self, degradation: Degradation, count: int) -> list[Step]:
        """Return `count` steps that end with the last values."""
        noise, contrast = degradation.noise, degradation.contrast
        blur = _TYPICAL_SHARPNESS / max(degradation.sharpness, _LEAST_SHARPNESS)
        ends = noise * np.array([self.last, self.first]) * blur**BLUR_POWERS
        ends /= degradation.severity ** np.array([self.last_power, self.first_power])
        ends = np.hypot(ends, GAP_STRENGTHS * math.sqrt(degradation.gaps) * contrast)
        sigmas = np.geomspace(ends[0], ends[1], count)[::-1]
        weights = np.geomspace(self.last_weight, self.first_weight * blur ** -(1 / 3), count)[::-1]
        mus = weights * (degradation.gain * noise / sigmas) ** 2
        return [Step(float(sigmas[k]), float(mus[k]), k / count) for k in range(count)]
