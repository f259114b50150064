"""Plug-and-play ADMM: a denoiser takes the place of the prior's proximal operator."""

import math

import numpy as np

from ..._typing import Array
from ...solvers._result import CONVERGED, out_of_steps
from ..priors.denoising import denoising_prior
from ..priors.fill import biharmonic_fill
from ..priors.schedule import Degradation
from .problem import InverseProblem, Solution

# The most steps of conjugate gradients in a data step, and the reduction of the residual that ends
# them: where the model's own spectrum is the preconditioner, and where a fitted one is.
_INNER, _FITTED_INNER = (2, 0), (12, 0.1)

# Fine noise is stronger at edges than where it is measured, so its spectrum is given a floor.
_LEAST_GAIN = 0.45

# Cameras smooth colour, which leaves its noise so many times as strong below the lowest band.
_BLOTCHES = 4


def by_plug_and_play(problem: InverseProblem, start: Array) -> Solution:
    """Run the schedule of the non-local prior or of a user's denoiser, from the scene `start`."""
    data, noise, lam = problem.data, problem.noise, problem.lam or 1.0
    degradation = Degradation.of(data, noise.at(noise.deviation * math.sqrt(lam)))
    prior = denoising_prior(problem.prior, degradation, noise, start)
    if data.is_pointwise and data.known is not None:
        start = biharmonic_fill(start, data.known, np.linalg.cholesky(prior.metric).T)
    count = prior.schedule.steps
    steps = prior.schedule.run(degradation, min(count, problem.maxiter or count))
    inner = _INNER if data.model.is_diagonal else _FITTED_INNER
    gains = noise.gains(start.shape[1:], _BLOTCHES) if degradation.is_coarse else None

    def data_step(z: Array, x: Array, mu: float) -> Array:
        if gains is None:
            return data.prox(z, mu * prior.metric, x, *inner)
        return data.whitened_prox(z, mu * prior.metric, gains.clip(_LEAST_GAIN))

    x, z, dual, misfits = start, start, np.zeros_like(start), np.zeros(len(steps))
    for k, step in enumerate(steps):
        # One array holds the dual variable and the input of each half of the step in turn.
        target = np.subtract(z, dual, out=dual)
        x = data_step(target, x, step.mu)
        noisy = np.subtract(2 * z + prior.schedule.relaxation * (x - z), target, out=target)
        z = prior.denoise(noisy, z, step)
        dual = np.subtract(noisy, z, out=noisy)
        misfits[k] = np.square(data.residual(z)).sum(dtype=np.float64)
        problem.report("applying the prior")
    # Ending on the data step gives back the known pixels of a clean picture.
    x = data_step(np.subtract(z, dual, out=dual), x, steps[-1].mu)
    stop = out_of_steps(len(steps)) if len(steps) < count else CONVERGED
    return Solution(x, data, lam, noise, stop, misfits, np.sqrt(misfits) / data.norm())
