"""The automatic `lam` of a total variation, by SURE or cross-validation on tiles of the data."""

import copy
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.ndimage

from ..._runtime.threads import each
from ..._typing import Array
from ...regularization._priors import prior_named
from ...regularization._risk import Risk, first_guess
from ..fidelity.robust import clipped
from ..fidelity.term import DataTerm
from ..noise.model import Noise
from ..planes import quaternion_parts
from .admm import ADMM
from .problem import InverseProblem
from .ringing import restrained

# A large picture is represented by this many tiles, of this side or, with their margins, of at
# least four times the kernel's.
_TILES, _TILE_SIDE = 9, 128

# ADMM steps for the first candidate, and for each later one.
_COLD_STEPS, _WARM_STEPS = 18, 9

# A model that is no blur, such as a tomograph, takes so many times as long to fit its data.
_SLOWER = 3

# ADMM steps for a candidate that is suspected of ringing, which builds up and dies down slowly.
_CAREFUL_STEPS = 54

# Entries whose weight has a smaller root than this are outliers, and have no say.
_LEAST_ROOT = 0.2

_STAGE = "choosing lam"


class _TileFit:
    """The minimisers on some tiles of a picture, for changing data and `lam`.

    Data and fits are flat, and scaled by the roots of their weights, which evens out the noise.
    """

    def __init__(self, solvers: list[ADMM], report: Callable[[str], Any]) -> None:
        # What a step changes is copied, and the data term is shared.
        self._solvers = [
            copy.deepcopy(admm, {id(part): part for part in (admm.data, admm.data.model)})
            for admm in solvers
        ]
        self._report, self._steps = report, _COLD_STEPS

    def __call__(self, b: Array, lam: float, steps: int | None = None) -> Array:
        def solve(solver: ADMM, data: Array) -> Array:
            roots, b = solver.data.linear.roots, solver.data.linear.b.copy()
            solver.data_step.load(np.divide(data.reshape(b.shape), roots, out=b, where=roots > 0))
            for _ in range(steps or self._steps * (1 if solver.data.model.kernel else _SLOWER)):
                solver.step(lam)
            return (roots * solver.predicted()).ravel()

        # A tile is too small to share among threads, so each thread takes whole ones.
        fitted = each(solve, self._solvers, np.split(b, len(self._solvers)))
        self._report(_STAGE)
        self._steps = _WARM_STEPS
        return np.concatenate(fitted)

    def pictures(self) -> Array:
        """Return the minimisers."""
        return np.stack([solver.data.crop(solver.scene()) for solver in self._solvers])


def choose_lam(problem: InverseProblem) -> tuple[float, Noise]:
    """Return `lam`, and the noise as it was known or as the search revealed it."""
    data, noise, prior = problem.data, problem.noise, prior_named(problem.prior)
    if problem.lam is not None:
        return problem.lam, noise
    model = data.model
    gain = model.column_norm / model.gain / prior.scale[quaternion_parts(model.scene[0])].min()
    solvers = [ADMM(tile, prior) for tile in _tiles(data)]
    encoded = np.stack([solver.data.b for solver in solvers])
    if data.robust:
        level = noise.deviation
        lam = first_guess(gain, level, max(float(encoded.std()), level))
        each(lambda solver: solver.reweigh(lam, level, lambda: None), solvers)
    light = np.stack([solver.data.linear.b for solver in solvers])
    roots = np.stack([solver.data.linear.roots for solver in solvers])
    b, counted = (roots * light).ravel(), roots.ravel() > _LEAST_ROOT

    def shaped(white: Array) -> Array:
        return np.ravel([*map(noise.shaped, white.reshape(encoded.shape), encoded)])

    def outcome(lam: float, warm: _TileFit | None = None) -> tuple[Array, Array]:
        fit = warm or _TileFit(solvers, problem.report)
        residual = (fit(b, lam, None if warm else _CAREFUL_STEPS) - b)[counted]
        x = float(matrix.sum()) / len(matrix) * fit.pictures()
        if data.is_light:
            # Rings around clipped lights are cut off in the end, and say nothing against `lam`.
            lights = clipped(encoded, 0.0)[0].any(axis=1, keepdims=True)
            near = scipy.ndimage.maximum_filter(lights, (1, 1, *(2 * k for k in matrix.shape[2:])))
            for axis in 2, 3:  # The scene may be larger or finer than the data.
                near = near.take(np.arange(n := x.shape[axis]) * near.shape[axis] // n, axis)
            x = np.where(near, x.clip(0, data.white), x)
        return x, residual

    plain, nudged = (_TileFit(solvers, problem.report) for _ in range(2))
    lam, level = Risk(plain, nudged, b, counted, noise.level, noise.least, shaped).minimise(gain)
    if model.kernel is None:  # Only a blur has zeros to ring at.
        return lam * model.gain, noise.at(level)
    matrix = model.kernel.matrix / model.kernel.gain
    raised = restrained(outcome, lam, outcome(lam, plain), light, data.white)
    return raised * model.gain, noise.at(level, rang=raised > lam)


def _tiles(data: DataTerm) -> list[DataTerm]:
    """Return the whole of a small picture, or tiles from its smoothest to its busiest."""
    if data.model.kernel is None:
        return [data]
    b, known, kernel, size = data.b, data.known, data.model.kernel.matrix, data.b.shape[1:]
    # With the margins that the kernel needs, a tile then has a length that transforms quickly.
    least = _TILE_SIDE // max(data.model.scene[1] // size[0], 1)  # A finer scene costs more.
    reach = [max(least, 2 ** (4 * k).bit_length()) for k in kernel.shape[-2:]]
    sides = [min(n, r - k + 1) for n, r, k in zip(size, reach, kernel.shape[-2:], strict=True)]
    # A tile has one kernel, which is several times quicker than a grid of them.
    if b[0].size <= (_TILES if data.model.psfs is None else 1) * sides[0] * sides[1]:
        return [data]
    spans = (
        [slice(a, a + side) for a in np.linspace(0, n - side, -(-n // side), dtype=int)]
        for n, side in zip(size, sides, strict=True)
    )
    tiles = [tile for tile in itertools.product(*spans) if known is None or known[:, *tile].any()]
    activity = np.array([_activity(b[:, *tile]) for tile in tiles])
    order = np.argsort(activity, kind="stable")
    # Where nothing varies, as in a burnt-out sky, there is no noise either.
    order = order[activity[order] > 0] if activity.any() else order
    count = min(_TILES, len(order))
    chosen = order[(2 * np.arange(count) + 1) * len(order) // (2 * count)]
    return [data.tile(*tiles[index]) for index in chosen]


def _activity(tile: Array) -> float:
    coarse = tile[:, ::4, ::4]
    return float(sum(np.abs(np.diff(coarse, axis=axis)).sum() for axis in (1, 2)))
