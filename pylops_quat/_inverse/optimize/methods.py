"""The table of methods. Each takes an `InverseProblem` and returns a `Solution`."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._runtime.threads import serial_blas
from ..._typing import Array
from ...regularization._priors import prior_named
from ...solvers._result import CONVERGED, out_of_steps
from ..fidelity.term import DataTerm
from ..forward.convolution import Convolution
from ..forward.kernel import Kernel
from ..noise.model import Noise
from .admm import ADMM
from .krylov import by_irfgmres, by_qtv_fqgmres
from .lam import choose_lam
from .plug_and_play import by_plug_and_play
from .problem import InverseProblem, Solution
from .safeguard import safeguarded


def by_admm(problem: InverseProblem) -> Solution:
    """Minimise with a total variation by ADMM."""
    data, gain = problem.data, problem.data.model.gain
    # This comes first, since it refuses what the memory cannot hold.
    admm = ADMM(data, prior_named(problem.prior), nonnegative=data.is_light)
    (lam, noise), maxiter = choose_lam(problem), problem.maxiter or 1000
    report = functools.partial(problem.report, "restoring")
    admm.reweigh(lam / gain, noise.deviation, report)
    history = admm.minimise(lam / gain, problem.rtol, maxiter, report)
    x, data = admm.scene(), admm.data
    x /= gain
    stop = CONVERGED if history.converged else out_of_steps(maxiter)
    residuals = np.sqrt(history.misfit) / data.norm()
    return Solution(data.encode(x), data, lam, noise, stop, np.array(history.objective), residuals)


def by_denoiser(problem: InverseProblem) -> Solution:
    """Improve on total variation, which also settles the noise and the weights of a robust loss."""
    tv = by_admm(dataclasses.replace(problem, prior="weighted-qtv", lam=None, maxiter=None))
    problem = dataclasses.replace(problem, data=tv.data, noise=tv.noise)
    return safeguarded(by_plug_and_play(problem, tv.x), tv)


def denoised(planes: Array, level: float) -> Array:
    """Return `planes` of any scale without white noise of this `level`, by the non-local prior."""
    if not (level and (unit := float(np.ptp(planes, axis=(1, 2)).max()))):
        return planes
    mean = planes.mean(axis=(1, 2), keepdims=True)
    b, noise = ((planes - mean) / unit).astype(np.float32, order="C"), Noise(level / unit, 0.0)
    data = DataTerm(b, Convolution(Kernel(np.ones((1, 1, 1))), "reflect", b.shape, b.dtype))
    with serial_blas():
        # Total variation only guides the first matching, so a rough one will do.
        guide = by_admm(InverseProblem(data, "weighted-qtv", 3 * noise.deviation, noise, 0.1)).x
        return mean + unit * by_plug_and_play(InverseProblem(data, "nonlocal", 1, noise), guide).x


class Method(NamedTuple):
    """A way to minimise, and the power of the data's scale in its `lam`."""

    minimize: Callable[[InverseProblem], Solution]
    #: A total variation has one power less than the misfit.
    lam_power: int


METHODS = {
    "admm": Method(by_admm, 1),
    "qtv-fqgmres": Method(by_qtv_fqgmres, 1),
    "irfgmres": Method(by_irfgmres, 0),
    "plug-and-play": Method(by_denoiser, 0),
}
