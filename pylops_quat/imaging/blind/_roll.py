"""The search for the blur of a camera that rolled, and its contest with one kernel."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..._progress import Progress
from ..._runtime.pool import checkpoint
from ..._runtime.threads import each
from ..._typing import Array
from ...psf import gaussian
from .._photo import Photo
from ..evidence._support import enlarged
from ..evidence._view import interior
from ._encodings import Encodings, Gamma
from ._judge import Candidate
from ._panel import Panel
from ._poses import Poses, lattice
from ._tiles import TileSketcher

_ZOOM = math.sqrt(2)

# A step of the angle moves a corner by so many pixels.
_STEP = 1.3

# The shorter side of the coarsest picture, and the most of that on which the runs compete.
_COARSEST, _CONTEST = 90, 300

# The weights reach at most so many steps from their centre, and this share of the shorter side.
_REACH, _SHARE = 24, 1 / 14

# The zeros round the weights into which they may grow: in the angle, down and across.
_MARGINS = 2, 3, 3

# The alternations at the two finest scales, and at coarser ones, where they are cheap.
_FINE_STEPS, _COARSE_STEPS = 6, 9

# The ridge alone spreads the angle of a uniform shake by up to so many pixels at a corner.
_NO_ROLL = 1.5

# The kernels of a grid differ from their neighbours by about this many pixels, in the root mean
# square, unless the longer side would have more kernels than this.
_DIFFERENCE, _MOST_KERNELS = 0.6, 13


class _Run(NamedTuple):
    """A search from coarse to fine. Each kind fails on other pictures."""

    #: The price of an edge in the first alternation of a scale, and in the last.
    prices: tuple[float, float]
    ridge: float
    #: The least gradient that the sketch keeps, as a multiple of the typical one.
    edge: float


# The run that tells whether to go on, its rivals, and the run that finishes the best of them.
_FIRST = _Run((0.6, 0.1), 0.15, 1.6)
_RIVALS = _Run((1, 0.05), 0.15, 1.1), _Run((0.3, 0.05), 0.3, 1.1)
_LAST = _Run((0.3, 0.1), 0.2, 1.3)


class _Fit(NamedTuple):
    """The `poses` in a picture that is reduced `level` times."""

    poses: Poses
    level: int

    def kernels(self, places: Array) -> Array:
        """Return the kernels at `places`, both at full size."""
        zoom = _ZOOM**self.level
        return np.stack([enlarged(psf, zoom) for psf in self.poses.kernels(places / zoom)])


class RollSearch:
    """Looks in `views` of `photo` for a shake with a roll, with kernels within `reach`."""

    def __init__(self, photo: Photo, views: Encodings, reach: int, report: Progress) -> None:
        self._photo, self._views, self._reach, self._report = photo, views, reach, report
        view = views.grey(views.gammas[0])
        self._size = np.array(view.usable.shape)
        self._reduced = functools.cache(lambda level: view.reduced(_ZOOM**-level))

    def better_than(self, uniform: Candidate) -> Candidate | None:
        """Return a grid of kernels, if it is surely better than both `uniform` and no blur."""
        # Lights that draw the same streak all over the picture rule out a roll.
        if uniform.is_seen or self._size.min() < _ZOOM * _COARSEST:
            return None
        panel = Panel(self._views, uniform)
        if not panel.can_judge(uniform.psf):
            return None

        def judged(fit: _Fit, gamma: Gamma = self._views.gammas[0]) -> Array:
            return panel([Candidate(psf, gamma) for psf in fit.kernels(panel.places)])

        first = self._started(_FIRST)
        if not panel.is_promising(evidence := judged(first)):
            return None
        fits = [first, *each(self._started, _RIVALS)]
        fit = self._finished(fits[panel.best([evidence, *map(judged, fits[1:])])])
        if fit.poses.roll() * np.hypot(*self._size) / 2 < _NO_ROLL * _ZOOM**fit.level:
            return None
        verdicts = [judged(fit, gamma) for gamma in self._views.gammas]
        best, psfs = panel.best(verdicts), self._grid(fit)
        fits_in = max(psfs.shape[2:]) // 2 <= self._reach and panel.can_judge(psfs)
        if fits_in and panel.is_convinced(verdicts[best]):
            return Candidate(psfs, self._views.gammas[best])
        return None

    def _started(self, run: _Run) -> _Fit:
        coarsest = round(math.log(self._size.min() / _COARSEST, _ZOOM))
        finest = max(math.ceil(math.log(self._size.min() / _CONTEST, _ZOOM)), 1)
        step = _STEP * _ZOOM**coarsest / (np.hypot(*self._size) / 2)
        poses = Poses(gaussian(0.7).astype(np.float32)[None], step)
        return self._descended(self._alternated(poses, coarsest, run), run, finest)

    def _finished(self, fit: _Fit) -> _Fit:
        """Go on to the full size, or for as long as the weights stay within their reach."""
        room = int(math.log(2 * _REACH / max(fit.poses.weights.shape), _ZOOM))
        return self._descended(fit, _LAST, max(fit.level - max(room, 1), 0))

    def _descended(self, fit: _Fit, run: _Run, finest: int) -> _Fit:
        while fit.level > finest:
            poses = fit.poses.enlarged(_ZOOM)
            # In the roots of the weights, any spike has lost its hold.
            fit = self._alternated(poses.reweighted(np.sqrt(poses.weights)), fit.level - 1, run)
        return fit

    def _alternated(self, poses: Poses, level: int, run: _Run) -> _Fit:
        view = self._reduced(level)
        reach = min(_REACH, int(_SHARE * min(view.usable.shape)))
        widest = max(poses.kernels(np.array([view.usable.shape]) / 2).shape)
        sketcher = TileSketcher(view, widest // 2 + max(_MARGINS))
        for lam in np.geomspace(*run.prices, _FINE_STEPS if level < 2 else _COARSE_STEPS).tolist():
            checkpoint()
            poses = sketcher.refined(poses.framed(_MARGINS, reach), lam, run.ridge, run.edge)
        self._report()
        return _Fit(poses.framed((0, 0, 0), reach), level)

    def _grid(self, fit: _Fit) -> Array:
        """Return the kernels from corner to corner of the frame, which may have a plain border."""
        frame = np.array(self._photo.planes.shape[1:])
        origin = np.array([lines.start or 0 for lines in interior(self._photo)])
        first = -origin - (self._size - 1) / 2
        spacing = max(_DIFFERENCE / fit.poses.roll(), frame.max() / (_MOST_KERNELS - 1))
        counts = np.ceil(frame / spacing).astype(int) + 1
        psfs = fit.kernels(lattice(*map(np.linspace, first, first + frame - 1, counts)))
        return psfs.reshape(*counts, *psfs.shape[1:])
