"""The check of a denoiser's result against that of total variation, and their blend."""

import dataclasses
import math

import numpy as np

from ...solvers._result import CONVERGED, Reason, Stop
from ..planes import plane_dot
from .problem import Solution

# The share of total variation in the result, by the `_slope`. Its errors are
# partly independent of a denoiser's, so a little of it always helps.
_SLOPES, _SHARES = (-2, -0.8, 0.7, 1.8), (0.35, 0.05, 0.05, 1)

_OVERRULED = Stop(Reason.CONVERGED, "the prior kept noise, so this is mostly total variation")


def safeguarded(solution: Solution, tv: Solution) -> Solution:
    """Move `solution` towards `tv` as far as the data speak against it."""
    # A smaller `lam` is meant to keep noise, and a larger one to drop detail.
    slope = _slope(solution, tv)
    slope = 0 if (solution.lam - 1) * slope < 0 else slope
    # The data say nothing of what fills a gap.
    share = float(np.interp(slope, _SLOPES, _SHARES)) * (1 - tv.data.gaps) ** 2
    solution.x[:] += share * (tv.x - solution.x)
    is_overruled = solution.stop is CONVERGED and share > 0.5
    return dataclasses.replace(solution, stop=_OVERRULED) if is_overruled else solution


def _slope(solution: Solution, tv: Solution) -> float:
    """Return how far `solution` has followed the residual of total variation.

    That residual is mostly noise. Its slope against the change to `solution` is near zero if the
    change comes from the prior. It is large if the noise was followed, and negative if detail was
    dropped that the data show. A residual far below the level of noise casts doubt on that level.
    """
    data = tv.data
    residual = data.residual(tv.x)
    change = residual - data.residual(solution.x)
    squares, moved = plane_dot(residual, residual), plane_dot(change, change)
    if not squares or not moved:
        return 0.0
    slope, weight = (
        plane_dot(residual, change) / moved,
        1.0 if data.factors is None else data.factors.mean(),
    )
    confirmed = min(math.sqrt(squares / data.count / weight) / tv.noise.deviation, 1)
    if data.is_pointwise:  # No noise is amplified, and only a wrong level does harm.
        return slope / 2 / confirmed**2
    # A level that is too high keeps no noise, but drops detail.
    return slope * confirmed if slope > 0 else slope / confirmed
