"""The judge of a blur that varies: one judge for each of several windows."""

from collections.abc import Sequence

import numpy as np

from ..._typing import Array
from ..evidence._support import no_blur
from ._encodings import Encodings
from ._judge import Candidate, Judge
from ._tiles import cells

# There are about so many windows, within these sides. Fewer than the least tell nothing.
_WINDOWS, _SIDES, _LEAST = 12, (64, 256), 4

# A window can judge a kernel of up to this share of its side.
_LARGEST = 0.6

# The mean evidence that no sharp picture reached, in all and by the fall of its spectrum.
_TOTAL, _FALL = 0.15, 0.05

# The mean evidence by which one kernel must be beaten, and by which it may lead a first guess.
_LEAD, _LAG = 0.03, 0.1

# The share of the windows that must agree. Depth of field blurs only some of them.
_MAJORITY = 0.65

# The share of the windows that a first guess must win. Under a roll, one kernel fits only some.
_SOME = 0.15


class Panel:
    """Weighs a kernel for each window against no blur, and against one `uniform` kernel.

    A verdict has a row for each window: the total evidence, and that by the fall of the spectrum
    and by the restoration.

    Attributes
    ----------
    places : ndarray
        The centres of the windows, from the centre of the picture.
    """

    def __init__(self, views: Encodings, uniform: Candidate) -> None:
        windows, places = cells(views.stored.usable.shape, _WINDOWS, _SIDES)
        kept = [n for n, window in enumerate(windows) if views.stored.usable[window].mean() > 0.5]
        self._side, self.places = min(views.stored.usable[windows[0]].shape), places[kept]
        self._judges = [Judge(views.within(windows[n]), no_blur()) for n in kept]
        self._rival = np.zeros(len(kept))
        if uniform.psf.size > 1 and self.can_judge(uniform.psf):
            # Or a grid could win by its encoding alone.
            gammas = dict.fromkeys((uniform.gamma, views.gammas[0]))
            verdicts = [self([Candidate(uniform.psf, gamma)] * len(kept)) for gamma in gammas]
            self._rival = verdicts[self.best(verdicts)][:, 0]

    def __call__(self, candidates: Sequence[Candidate]) -> Array:
        """Return the verdict on `candidates`, which are those at `places`."""
        found = (judge(one) for judge, one in zip(self._judges, candidates, strict=True))
        return np.array([(each.total, each.fall, each.restoration) for each in found])

    def can_judge(self, psf: Array) -> bool:
        """Tell whether the windows are many and large enough for a kernel or a grid like `psf`."""
        return len(self._judges) >= _LEAST and max(psf.shape[-2:]) <= _LARGEST * self._side

    @staticmethod
    def best(verdicts: Sequence[Array]) -> int:
        """Return the index of the verdict with the most evidence."""
        return int(np.argmax([verdict[:, 0].mean() for verdict in verdicts]))

    def is_promising(self, verdict: Array) -> bool:
        """Tell whether a first guess is good enough to repay a search."""
        total = verdict[:, 0]
        is_close = total.mean() > max(self._rival.mean() - _LAG, _TOTAL / 2)
        return bool(is_close and np.mean(total > self._rival) > _SOME)

    def is_convinced(self, verdict: Array) -> bool:
        """Tell whether the kernels are surely better than no blur, and than the uniform one."""
        total, fall, restoration = verdict.T
        if total.mean() < max(_TOTAL, self._rival.mean() + _LEAD) or fall.mean() < _FALL:
            return False
        votes = total > self._rival, fall > 0, restoration > 0
        return bool(np.mean(votes, axis=1).min() > _MAJORITY)
