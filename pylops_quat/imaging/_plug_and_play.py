"""Plug-and-play ADMM: a denoiser takes the place of the prior's proximal operator."""

import dataclasses
import math

import numpy as np

from .._inverse.fidelity.term import DataTerm
from .._inverse.optimize.problem import InverseProblem, Solution
from .._inverse.planes import plane_dot
from .._inverse.priors.denoising import DENOISERS, DenoisingPrior, Plugged
from .._inverse.priors.fill import biharmonic_fill
from .._inverse.priors.schedule import Difficulty, Step
from .._typing import Array
from ..solvers._result import CONVERGED, Reason, Stop, out_of_steps
from ._methods import total_variation

# Steps of conjugate gradients in a data step. A kernel has a preconditioner and an operator none.
_KERNEL_STEPS, _OPERATOR_STEPS = 2, 12

# The share of total variation in the result, by the `_slope`. Its errors are
# partly independent of a denoiser's, so a little of it always helps.
_SLOPES, _SHARES = (-2, -0.8, 0.6, 1.6, 2), (0.35, 0.05, 0.05, 0.7, 1)

_OVERRULED = Stop(Reason.CONVERGED, "the prior kept noise, so this is mostly total variation")


def by_plug_and_play(problem: InverseProblem) -> Solution:
    """Improve on the result of total variation with the non-local prior or a user's denoiser."""
    tv = total_variation(dataclasses.replace(problem, prior="weighted-qtv", lam=None, maxiter=None))
    return improved(problem, tv)


def improved(problem: InverseProblem, tv: Solution) -> Solution:
    """Return the solution of `problem`, starting from that of total variation."""
    data, lam, start = tv.data, problem.lam or 1.0, tv.x
    measured = tv.noise.level or tv.noise.least
    difficulty = Difficulty.of(data, measured * math.sqrt(lam))
    prior: DenoisingPrior
    if callable(problem.prior):
        prior = Plugged(problem.prior, np.eye(len(start)))
    else:
        prior = DENOISERS[problem.prior](difficulty, tv.noise, start)
    if data.is_pointwise and data.known is not None:
        start = biharmonic_fill(start, data.known, np.linalg.cholesky(prior.metric).T)
    count = prior.schedule.count
    steps = prior.schedule.steps(difficulty, min(count, problem.maxiter or count))
    x, misfits = _iterate(problem, data, prior, steps, start)
    # A smaller `lam` is meant to keep noise, and a larger one to drop detail.
    slope = _slope(data, start, x, measured)
    slope = 0 if (lam - 1) * slope < 0 else slope
    # The data say nothing of what fills a gap.
    share = float(np.interp(slope, _SLOPES, _SHARES)) * (1 - difficulty.gaps) ** 2
    x += share * (start - x)
    stop = out_of_steps(len(steps)) if len(steps) < count else CONVERGED
    stop = _OVERRULED if stop is CONVERGED and share > 0.5 else stop
    return Solution(x, data, lam, tv.noise, stop, misfits, np.sqrt(misfits) / data.norm())


def _iterate(
    problem: InverseProblem, data: DataTerm, prior: DenoisingPrior, steps: list[Step], start: Array
) -> tuple[Array, Array]:
    """Return the scene after these steps, and the misfit after each."""
    inner = _OPERATOR_STEPS if data.kernel is None else _KERNEL_STEPS
    x, z, dual, misfits = start, start, np.zeros_like(start), []
    for step in steps:
        # One array holds the dual variable and the input of each half of the step in turn.
        target = np.subtract(z, dual, out=dual)
        x = data.prox(target, step.mu * prior.metric, x, inner)
        noisy = np.subtract(2 * z + prior.schedule.relaxation * (x - z), target, out=target)
        z = prior.denoise(noisy, z, step)
        dual = np.subtract(noisy, z, out=noisy)
        misfits.append(np.square(data.residual(z)).sum(dtype=np.float64))
        problem.report("applying the prior")
    # Ending on the data step gives back the known pixels of a clean picture.
    target = np.subtract(z, dual, out=dual)
    return data.prox(target, steps[-1].mu * prior.metric, x, inner), np.array(misfits)


def _slope(data: DataTerm, tv: Array, x: Array, level: float) -> float:
    """Check `x` against the data, by how far it has followed the residual of total variation.

    The residual of `tv` is mostly noise. Its slope against the change to `x` is near zero if that
    change comes from the prior. It is large if `x` has followed the noise, and negative if `x` has
    dropped detail that the data show. A residual far below the `level` casts doubt on that level.
    """
    residual = data.residual(tv)
    change = residual - data.residual(x)
    squares, moved = plane_dot(residual, residual), plane_dot(change, change)
    if not squares or not moved:
        return 0.0
    weight = 1.0 if data.factors is None else float(data.factors.mean())
    confirmed = min(math.sqrt(squares / data.count / weight) / level, 1)
    # Without a blur, no noise is amplified, and only a wrong level does harm.
    unit = 2 * confirmed**2 if data.is_pointwise else confirmed
    return plane_dot(residual, change) / moved / unit
