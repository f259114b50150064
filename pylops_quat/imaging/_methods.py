"""The methods of `restore`. Each takes a `InverseProblem` and returns a `Solution`."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._inverse.optimize.admm import ADMM
from .._inverse.optimize.lam import choose_lam
from .._inverse.optimize.problem import InverseProblem, Solution
from .._inverse.optimize.ringing import restrained
from .._typing import Array
from ..regularization._priors import prior_named
from ..solvers._result import CONVERGED, SolveResult, Stop, out_of_steps
from ..solvers.regularized._irfgmres import irfgmres
from ..solvers.regularized._qtv import QTVFQGMRES
from ._operator import SceneOperator, weighted_operator

# The result of a Krylov solver for a `lam` or None, and the noise that it assumed or found.
_Outcome = tuple[SolveResult, float | None]
_KrylovSolver = Callable[[InverseProblem, SceneOperator, Array, float | None], _Outcome]

# Steps of IRLS around a Krylov solver, each a whole solve.
_IRLS_STEPS = 4


def by_admm(problem: InverseProblem) -> Solution:
    """Minimise with a total variation by ADMM. The blur must be a convolution."""
    data, gain = problem.data, problem.data.gain
    # This comes first, since it refuses what the memory cannot hold.
    admm = ADMM(data, prior_named(problem.prior), nonnegative=data.is_light)
    (lam, noise), maxiter = choose_lam(problem), problem.maxiter or 1000
    report = functools.partial(problem.report, "restoring")
    if data.robust:
        admm.reweigh(lam / gain, noise.level or noise.least, report)
    history = admm.minimise(lam / gain, problem.rtol, maxiter, report)
    x, data = admm.scene(), admm.data
    x /= gain
    stop = CONVERGED if history.converged else out_of_steps(maxiter)
    residuals = np.sqrt(history.misfit) / data.norm()
    return Solution(data.encode(x), data, lam, noise, stop, np.array(history.objective), residuals)


def by_qtv_fqgmres(problem: InverseProblem) -> Solution:
    """Minimise with a total variation in a generalised Krylov space."""
    # ADMM chooses `lam` sooner, but in linear light it weighs the penalty, and this does not.
    if problem.data.kernel is not None and problem.data.curve is None:
        lam, noise = choose_lam(problem)
        problem = dataclasses.replace(problem, lam=lam, noise=noise)
    solution = _by_krylov(problem, _qtv_fqgmres)
    for _ in range(_IRLS_STEPS if problem.data.robust else 0):
        noise = solution.noise
        data = solution.data.reweighted(solution.x, noise.level or noise.least)
        problem = dataclasses.replace(problem, data=data, lam=solution.lam, noise=noise)
        solution = _by_krylov(problem, _qtv_fqgmres)
    return solution


def by_irfgmres(problem: InverseProblem) -> Solution:
    """Regularise by hybrid flexible GMRES, which has a penalty of its own."""
    data = problem.data
    if data.robust or data.curve is not None:
        raise ValueError("method='irfgmres' takes neither gamma nor loss; leave method out")
    if data.shape != data.b.shape or data.known is not None:
        raise ValueError(
            "method='irfgmres' needs as many data as unknowns, which rules out a mask, transparent "
            "pixels, a rectangular operator and boundary='unknown'; try boundary='reflect'"
        )
    return _by_krylov(problem, _irfgmres)


def total_variation(problem: InverseProblem) -> Solution:
    """Minimise with a total variation, by the fastest method that takes the blur."""
    return (by_qtv_fqgmres if problem.data.kernel is None else by_admm)(problem)


def _by_krylov(problem: InverseProblem, solver: _KrylovSolver) -> Solution:
    """Solve in linear light with fixed weights. Raise an automatic `lam` if the result rings."""
    data, noise = problem.data.linear, problem.noise
    Op = weighted_operator(data)
    solve = functools.partial(solver, problem, Op, Op.data(data.b))
    result, level = solve(problem.lam)
    if problem.lam is None:
        counted = np.broadcast_to(True if data.weights is None else data.weights > 0, data.b.shape)
        gain = data.predict(np.ones(data.shape, data.b.dtype))[counted].mean()

        def trial(lam: float) -> tuple[Array, Array]:
            nonlocal result
            result = result if lam == result.lam else solve(lam)[0]
            x = Op.planes(result.x)
            return gain * data.crop(x), data.residual(x)[counted]

        lam = result.lam or 0.0
        raised = restrained(trial, lam, trial(lam), data.b[counted], data.white)
        noise = noise.at(level, rang=raised > lam)
    x = problem.data.encode(Op.planes(result.x))
    history = np.asarray(result.objective)[1:], result.residuals[1:]
    return Solution(x, problem.data, result.lam or 0.0, noise, Stop.of(result), *history)


def _qtv_fqgmres(
    problem: InverseProblem, Op: SceneOperator, b: Array, lam: float | None
) -> _Outcome:
    solver = QTVFQGMRES(Op)
    solver.least_noise = problem.noise.least
    result = solver.solve(b, prior=problem.prior, **_options(problem, lam))
    return result, solver.noise


def _irfgmres(problem: InverseProblem, Op: SceneOperator, b: Array, lam: float | None) -> _Outcome:
    return irfgmres(Op, b, **_options(problem, lam)), problem.noise.level


def _options(problem: InverseProblem, lam: float | None) -> dict[str, Any]:
    weight = {"lam": "auto", "noise": problem.noise.level} if lam is None else {"lam": lam}
    stop = {"rtol": problem.rtol, "maxiter": problem.maxiter}
    return weight | stop | {"callback": lambda _: problem.report("restoring")}
