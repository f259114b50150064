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

_TYPICAL_NOISE, _TYPICAL_BLUR = 7 / 255, 0.25

# The laws were fitted down to this sharpness, and are held constant below it.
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


class PowerLaw(NamedTuple):
    """A constant, as a power of the noise and of the sharpness about those of a typical photo."""

    typical: float
    noise_power: float = 0.0
    sharpness_power: float = 0.0

    def __call__(self, degradation: Degradation) -> float:
        noise = degradation.noise / degradation.contrast / _TYPICAL_NOISE
        sharpness = max(degradation.sharpness, _LEAST_SHARPNESS) / _TYPICAL_BLUR
        return float(self.typical * noise**self.noise_power * sharpness**self.sharpness_power)


class Step(NamedTuple):
    """One step of plug-and-play ADMM."""

    #: The strength of the denoiser.
    sigma: float
    #: The weight of its last result in the data step.
    mu: float
    #: The share of the steps that come before this one.
    progress: float


@dataclasses.dataclass(frozen=True)
class Schedule:
    """A run of ADMM, with the first and the last value of what changes geometrically along it.

    Attributes
    ----------
    count : int
        The steps of a full run.
    relaxation : float
        The factor by which the data step is lengthened.
    strength : tuple of PowerLaw
        The denoiser's ``sigma`` over the noise.
    weight : tuple of PowerLaw
        ``mu * sigma²`` over the variance of the noise: the weight of the prior against the data.
    gap_strength : tuple of float
        What ``sigma`` is at least where nearly all is missing, be there ever so little noise.
    """

    count: int
    relaxation: float
    strength: tuple[PowerLaw, PowerLaw]
    weight: tuple[PowerLaw, PowerLaw]
    gap_strength: tuple[float, float] = 0.086, 0.024

    def steps(self, degradation: Degradation, count: int) -> list[Step]:
        """Return `count` steps that end with the last values."""
        noise, gaps = degradation.noise, math.sqrt(degradation.gaps) * degradation.contrast
        first, last = (
            math.hypot(law(degradation) * noise, least * gaps)
            for law, least in zip(self.strength, self.gap_strength, strict=True)
        )
        sigmas = np.geomspace(last, first, count)[::-1]
        weights = np.geomspace(self.weight[1](degradation), self.weight[0](degradation), count)[
            ::-1
        ]
        mus = weights * (degradation.gain * noise / sigmas) ** 2
        return [Step(float(sigmas[k]), float(mus[k]), k / count) for k in range(count)]
