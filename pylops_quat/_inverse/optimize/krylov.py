"""The paper's Krylov methods on planes. They work in linear light, with fixed weights."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._typing import Array
from ...operators._base import QuaternionOperator
from ...regularization._priors import prior_named
from ...solvers._result import SolveResult, Stop
from ...solvers.regularized._irfgmres import irfgmres
from ...solvers.regularized._qtv import QTVFQGMRES
from ..fidelity.term import DataTerm
from ..planes import quaternion_parts
from .admm import ADMM
from .lam import choose_lam
from .problem import InverseProblem, Solution
from .ringing import restrained


def by_qtv_fqgmres(problem: InverseProblem) -> Solution:
    """Minimise with a total variation in a generalised Krylov space."""
    data = problem.data
    # ADMM chooses `lam` sooner, but in linear light it weighs the penalty, and this does not.
    lam, noise = choose_lam(problem)
    if data.robust:
        admm = ADMM(data, prior_named(problem.prior))
        admm.reweigh(lam / data.model.gain, noise.deviation, lambda: problem.report("restoring"))
        data = admm.data

    def solver(Op: Any, b: Array, **options: Any) -> SolveResult:
        return QTVFQGMRES(Op).solve(b, prior=problem.prior, **options)

    weight = lam if data.curve is None else problem.lam
    return _solved(dataclasses.replace(problem, data=data, lam=weight, noise=noise), solver)


def by_irfgmres(problem: InverseProblem) -> Solution:
    """Regularise by hybrid flexible GMRES, which has a penalty of its own."""
    data = problem.data
    if data.robust or data.curve is not None:
        raise ValueError("method='irfgmres' takes neither gamma nor loss; leave method out")
    if data.model.scene != data.b.shape or data.known is not None:
        raise ValueError(
            "method='irfgmres' needs as many data as unknowns, which rules out a mask, transparent "
            "pixels, a rectangular operator and boundary='unknown'; try boundary='reflect'"
        )
    return _solved(problem, irfgmres)


def _solved(problem: InverseProblem, solver: Callable[..., SolveResult]) -> Solution:
    """Run `solver`, and raise a `lam` of its own choice if the result rings."""
    data, noise = problem.data.linear, problem.noise
    Op = _OnQuaternions(data)
    b = _packed(Op.roots * data.b)
    options = {"rtol": problem.rtol, "maxiter": problem.maxiter}
    options["callback"] = lambda _: problem.report("restoring")  # type: ignore[assignment]
    if problem.lam is not None:
        result = solver(Op, b, lam=problem.lam, **options)
    else:
        result = solver(Op, b, lam="auto", noise=noise.level, **options)
        counted = np.broadcast_to(Op.roots > 0, data.b.shape)

        def trial(lam: float) -> tuple[Array, Array]:
            nonlocal result
            result = result if lam == result.lam else solver(Op, b, lam=lam, **options)
            x = _planes(result.x, data.model.scene[0])
            return data.model.gain * data.crop(x), data.residual(x)[counted]

        if data.model.kernel is not None and data.model.keeps_sign:
            lam = result.lam or 0.0
            rang = restrained(trial, lam, trial(lam), data.b[counted], data.white) > lam
            noise = noise.at(noise.level, rang=rang)
    x = problem.data.encode(_planes(result.x, data.model.scene[0]))
    history = np.asarray(result.objective)[1:], result.residuals[1:]
    return Solution(x, problem.data, result.lam or 0.0, noise, Stop.of(result), *history)


class _OnQuaternions(QuaternionOperator):
    """The model of a data term, with each row scaled by the root of its weight."""

    def __init__(self, data: DataTerm) -> None:
        super().__init__(data.model.scene[1:], data.b.shape[1:], dtype=data.b.dtype)
        self._model, self.roots = data.model, data.roots

    def _forward(self, x: Array) -> Array:
        return _packed(self.roots * self._model.apply(_planes(x, self._model.scene[0])))

    def _backward(self, y: Array) -> Array:
        return _packed(self._model.apply_adjoint(self.roots * _planes(y, len(self.roots))))


def _planes(quaternions: Array, channels: int) -> Array:
    return np.moveaxis(quaternions[..., quaternion_parts(channels)], -1, 0)


def _packed(planes: Array) -> Array:
    quaternions = np.zeros((*planes.shape[1:], 4), planes.dtype)
    _planes(quaternions, len(planes))[:] = planes
    return quaternions
