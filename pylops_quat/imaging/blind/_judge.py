"""The one judge of all candidates for a blur, however they were found."""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from ..._typing import Array
from ..evidence._periodogram import Periodogram
from ..evidence._support import covariance, enlarged, no_blur, spread
from ..evidence._view import View, squared_gradient
from ._encodings import Encodings, Gamma
from ._octaves import Octave, octaves
from ._trial import Trial

# The weights of the restoration and of the kernel's haze beside the spectrum. The restoration
# alone would favour too large a blur, under which any scene is a cartoon, and some haze fits
# any picture a little.
_RESTORATION, _HAZE = 0.25, 0.4

# What each encoding must win by. Cameras blur linear light, but its errors show more in a trial.
_UNUSUAL = 0.0, 0.06, 0.09

#: Every lens spreads a point over about this many pixels, and that is not a blur to remove.
LENS = 3.0

# The evidence that no sharp picture reached, in all and by the fall of its spectrum.
_TOTAL, _FALL = 0.1, 0.03

# A kernel of a few spikes also explains a sharp pattern that repeats. So the evidence of its
# restoration must be this much over the number of its pixels.
_ECHO = 2.0

# The evidence of a restoration in which streaks have gathered into lamps.
_GATHERED = 0.4

# The spectrum is judged in octaves down to this side. In less, a scene's own forms rule it.
_COARSEST = 300


@dataclasses.dataclass(frozen=True, eq=False)
class Candidate:
    """A kernel or a grid of them, and the encoding in whose linear light it acted."""

    psf: Array
    gamma: Gamma
    #: Whether the picture's lights show it, whose clipping may then hide it from the spectrum.
    is_seen: bool = False


class Evidence(NamedTuple):
    """The log-likelihood that a pixel gains over no blur, by several accounts."""

    #: By the dark bands of the spectrum.
    bands: float
    #: By those and the spectrum's fall, which no sharp picture has.
    fall: float
    #: By a trial restoration, which alone sees the kernel's phase, and any ringing.
    restoration: float
    #: By what kernels and encodings are usual, whatever the picture.
    prior: float

    @property
    def total(self) -> float:
        """The sum by which candidates are ranked."""
        return self.bands + self.fall + _RESTORATION * self.restoration + self.prior


class Judge:
    """Weighs candidates as large as `psf` against no blur, in the busiest window of a picture.

    It asks a candidate only for its kernel in that window. So a `Panel` of judges can weigh a blur
    that varies across the frame.
    """

    def __init__(self, views: Encodings, psf: Array) -> None:
        self._views, self._window = views, views.stored.around(psf)
        self._plane = _clearest_plane(self._window)
        self._noise = _noise(self._plane)
        self._trial = functools.cache(self._new_trial)
        self._octaves = functools.cache(self._new_octaves)

    def __call__(self, candidate: Candidate) -> Evidence:
        """Return the evidence for `candidate`."""
        trial, sharp = self._trial(candidate.gamma)
        return self.spectral(candidate)._replace(restoration=sharp - trial.cost(candidate.psf))

    def spectral(self, candidate: Candidate) -> Evidence:
        """Return the evidence without the trial restoration, which takes longest."""
        psf, found = candidate.psf, []
        for zoom, spectrum in self._octaves(candidate.gamma):
            found.append([gain(enlarged(psf, zoom)) for gain in (spectrum.evidence, spectrum.fall)])
        bands, fall = np.mean(found, axis=0).tolist()
        prior = -_HAZE * _haze(psf) - _UNUSUAL[self._views.gammas.index(candidate.gamma)]
        return Evidence(bands, fall, 0.0, prior)

    def is_credible(self, candidate: Candidate, evidence: Evidence) -> bool:
        """Tell whether `candidate` is surely better than no blur.

        Bricks and lines of text leave bands too, and a scene of blocks is sparser once it is
        "deblurred". So each account must agree.
        """
        area = spread(candidate.psf)
        if area < LENS or evidence.total < _TOTAL or evidence.restoration < _ECHO / area:
            return False
        if candidate.is_seen and evidence.restoration > _GATHERED:
            # Lamps have a shape of their own, so the spectrum must not speak against a round one.
            return evidence.bands + evidence.fall > 0 or not _is_round(candidate.psf)
        if evidence.fall - _HAZE * max(_haze(candidate.psf), 0) < _FALL:
            return False
        # One bright object that is out of focus must not speak for a sharp scene.
        rest = self._views.unclipped(candidate.gamma).busiest(Periodogram.SIDE).backdrop()
        return rest is None or Periodogram(rest).fall(candidate.psf) > _FALL

    def _new_trial(self, gamma: Gamma) -> tuple[Trial, float]:
        trial = Trial(self._plane, self._views.curve(gamma), self._views.ceiling, self._noise)
        return trial, trial.cost(no_blur())

    def _new_octaves(self, gamma: Gamma) -> list[Octave]:
        view = self._views.unclipped(gamma)
        return octaves(view, Periodogram.SIDE, _COARSEST / math.sqrt(view.usable.size))


def _haze(psf: Array) -> float:
    """Return how much more of `psf` is faint than of a point, by the sum of its roots."""

    def roots(psf: Array) -> float:
        psf = scipy.ndimage.gaussian_filter(np.pad(psf, 3), 0.8)  # Or a thin path would be all rim.
        return float(np.sqrt(psf).sum()) / math.sqrt(spread(psf))

    return math.log(roots(psf) / roots(no_blur()))


def _is_round(psf: Array) -> bool:
    """Tell whether `psf` fills a third of the disk of its greatest moment, as no streak does."""
    return bool(spread(psf) > 4 * math.pi * np.linalg.eigvalsh(covariance(psf))[-1] / 3)


def _clearest_plane(view: View) -> View:
    """Return green, of which a sensor and a JPEG file keep most, unless it has little contrast."""
    powers = [squared_gradient(plane[None]).sum() for plane in view.planes]
    green = len(powers) // 2
    channel = green if powers[green] > max(powers) / 4 else int(np.argmax(powers))
    return View(view.planes[channel][None], view.usable)


def _noise(view: View) -> float:
    """Return the deviation of the noise, from the quietest quarter of the finest detail."""
    detail = np.diff(np.diff(view.planes[0], axis=0), axis=1) / 2
    power = scipy.ndimage.uniform_filter(detail**2, 9)[view.usable[1:, 1:]]
    return float(np.sqrt(max(np.quantile(power, 0.25), 0))) if power.size else 0.0
