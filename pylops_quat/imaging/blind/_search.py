"""Several candidates for a blur, and the choice among them."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..._progress import Progress
from ..._runtime.threads import each
from ..._typing import Array
from ..evidence._support import framed, trunk
from ._encodings import Encodings, Gamma
from ._judge import Candidate, Evidence, Judge
from ._lights import streak_kernels
from ._likelihood import polished
from ._pyramid import alternated, coarse_to_fine
from ._shapes import FAMILIES, ShapeSearch


class _Run(NamedTuple):
    """A search from coarse to fine. Each kind fails on other pictures."""

    #: Its share of the full reach. Too wide a support fills with the scene, too narrow cuts a path.
    share: float
    #: Whether it sees clipped pixels. Those of a sky still have edges, but those of lamps mislead.
    sees_clipped: bool
    polish: bool
    #: The factor on the price of an edge. Print needs a low one, and other scenes a high one.
    price: float = 1.0


# The first runs, with the index of the encoding of each.
_RUNS = (
    (_Run(0.7, sees_clipped=False, polish=False), 0),
    (_Run(0.7, sees_clipped=True, polish=False), -1),
    (_Run(0.45, sees_clipped=True, polish=True), 0),
    (_Run(0.4, sees_clipped=False, polish=False, price=0.25), -1),
)

# The run that follows, once the encoding is known.
_WIDEST = _Run(1, sees_clipped=False, polish=True)

# With less evidence than this in the first round, the picture is sharp and the search ends.
_PROMISING = 0.03

# The best kernel is refined at most so many times, while its evidence grows by this much.
_ROUNDS, _PROGRESS = 3, 0.02

# So many candidates with the best spectra go on to a trial restoration.
_FINALISTS = 4


class Finding(NamedTuple):
    """A candidate, and what the judge made of it."""

    candidate: Candidate
    evidence: Evidence


class Search:
    """Looks for a kernel within `reach` of its centroid.

    Coarse scales overshoot, and would go astray if they were held to that, so they get more `room`.
    """

    def __init__(self, views: Encodings, reach: int, room: int, report: Progress) -> None:
        self._views, self._reach, self._room, self._report = views, reach, room, report

    def best(self, family: str | None) -> tuple[Finding, Judge]:
        """Return the best candidate, of one `family` or of any kind, and its judge."""
        gammas = self._views.gammas
        runs = _RUNS if family in (None, "motion") else ()
        free = each(lambda run: self._free_form(run[0], gammas[run[1]]), runs)
        fits = functools.partial(self._shapes, [family] if family else FAMILIES, free)
        shapes = [s for some in each(fits, dict.fromkeys((gammas[0], gammas[-1]))) for s in some]
        candidates, lights = (shapes, []) if family else (free + shapes, self._lights())
        largest = max((c.psf for c in candidates + lights), key=lambda psf: max(psf.shape))
        judge = Judge(self._views, largest)
        finalists = _judged(judge.spectral, candidates)[:_FINALISTS]
        findings = _judged(judge, [finding.candidate for finding in finalists] + lights)
        best = likeliest_encoding(judge, findings[0].candidate, gammas)
        if family is not None or best.evidence.total < _PROMISING:
            return best, judge
        best = _improved(judge, best, self._widest, self._restarted, self._cleared)
        for _ in range(_ROUNDS):
            best, last = _improved(judge, best, self._polished, self._resketched), best
            if best.evidence.total < last.evidence.total + _PROGRESS:
                break
        return best, judge

    def _widest(self, candidate: Candidate) -> Array:
        return self._free_form(_WIDEST, candidate.gamma).psf

    def _free_form(self, run: _Run, gamma: Gamma) -> Candidate:
        view = self._views.grey(gamma) if run.sees_clipped else self._views.lampless(gamma)
        reach = math.ceil(run.share * self._room)
        psf = coarse_to_fine(view, reach, self._report, price=run.price, polish=run.polish)
        return Candidate(framed(psf, 0, self._reach), gamma)

    def _shapes(
        self, families: Sequence[str], hints: Sequence[Candidate], gamma: Gamma
    ) -> list[Candidate]:
        search = ShapeSearch(self._views.grey(gamma), self._reach)
        kernels = [hint.psf for hint in hints]
        return [Candidate(search.best(family, kernels), gamma) for family in families]

    def _lights(self) -> list[Candidate]:
        views = self._views
        kernels = streak_kernels(views.unclipped(views.gammas[0]), views.white, self._reach)
        return [Candidate(psf, g, is_seen=True) for psf in kernels for g in views.gammas[:2]]

    def _restarted(self, candidate: Candidate) -> Array:
        """Search again from a flattened kernel, in which any spike has lost its hold."""
        view, start = self._views.grey(candidate.gamma), np.sqrt(candidate.psf, dtype=np.float32)
        return coarse_to_fine(view, self._reach, self._report, start=start / start.sum())

    def _cleared(self, candidate: Candidate) -> Array:
        """Refit the trunk of a kernel, without the letters or stripes that have grown round it."""
        return self._resketched(dataclasses.replace(candidate, psf=trunk(candidate.psf)))

    def _polished(self, candidate: Candidate) -> Array:
        self._report()
        view = self._views.unclipped(candidate.gamma).around(candidate.psf)
        return polished(view, candidate.psf, self._reach)

    def _resketched(self, candidate: Candidate) -> Array:
        view = self._views.grey(candidate.gamma).around(candidate.psf)
        return alternated(view, candidate.psf.astype(np.float32), self._reach)


def likeliest_encoding(judge: Judge, candidate: Candidate, gammas: Sequence[Gamma]) -> Finding:
    """Return `candidate` with the one of `gammas` under which it has the most evidence."""
    return _judged(judge, [dataclasses.replace(candidate, gamma=gamma) for gamma in gammas])[0]


def _improved(judge: Judge, best: Finding, *steps: Callable[[Candidate], Array]) -> Finding:
    """Return `best`, or the kernel that one of `steps` makes of it if that is better."""

    def tried(step: Callable[[Candidate], Array]) -> Finding:
        candidate = Candidate(step(best.candidate), best.candidate.gamma)
        return Finding(candidate, judge(candidate))

    findings = each(tried, steps)
    if best.candidate.is_seen:  # The lights do not vouch for another kernel.
        findings = [finding for finding in findings if judge.is_credible(*finding)]
    return _ranked([best, *findings])[0]


def _judged(judge: Callable[[Candidate], Evidence], candidates: list[Candidate]) -> list[Finding]:
    return _ranked(map(Finding, candidates, each(judge, candidates)))


def _ranked(findings: Iterable[Finding]) -> list[Finding]:
    return sorted(findings, key=lambda finding: -finding.evidence.total)
