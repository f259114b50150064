"""ADMM for ``||A x - b||²_W + lam * penalty(x)``, where the penalty is a total variation."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.ndimage

from ..._limits import require_memory
from ..._runtime.threads import run
from ..._typing import Array
from ...regularization._priors import Prior
from ..fidelity.term import DataTerm
from ..planes import mix, quaternion_parts
from . import admm_loops as loops
from .data_step import RELAXATION, SPLIT, DiagonalStep, step_for

# Nonnegativity binds at few pixels, and a full penalty parameter would hold back all the others.
_LOOSE = 0.25
# Convergence is fastest when the threshold, lam / rho, is about this many mean differences. It has
# a floor, lest rounding errors swamp the data where the picture is flat.
_THRESHOLD, _LEAST_THRESHOLD = 1.25, 1e-4

# Steps of IRLS, and steps of ADMM before each.
_IRLS_STEPS, _STEPS_BETWEEN = 8, 5


@dataclasses.dataclass
class History:
    """The squared misfit and the objective after each step, and whether they have settled."""

    misfit: list[float] = dataclasses.field(default_factory=list)
    objective: list[float] = dataclasses.field(default_factory=list)
    converged: bool = False

    def record(self, misfit: float, objective: float, rtol: float) -> None:
        """Add a step and judge convergence."""
        self.misfit.append(misfit)
        self.objective.append(objective)
        # ADMM's error falls at least as 1 / steps. At that rate, what is left of it is twice
        # what the last third of the steps removed.
        steps = len(self.objective)
        recent = self.objective[2 * steps // 3 - 1 :]
        self.converged = steps >= 6 and 2 * (max(recent) - min(recent)) <= rtol * objective


class ADMM:
    """The iteration for one data term. It keeps its state from one `lam` to the next.

    The differences are split off, and so is the scene itself if its margins are tied to it or it
    must be `nonnegative`. The model is scaled to a gain of 1.
    """

    def __init__(self, data: DataTerm, prior: Prior, *, nonnegative: bool = False) -> None:
        data = dataclasses.replace(data)  # What the copy caches is freed when IRLS replaces it.
        self.data, self.nonnegative, self.frame = data, nonnegative, data.model.frame
        frame, dtype, (channels, *size) = self.frame, data.b.dtype, data.model.scene
        is_split = data.linear.weights is not None or data.robust or frame.padded
        arrays = (7 if data.model.is_diagonal else 14) + 3 * (
            is_split + (frame.tied or nonnegative)
        )
        nbytes = arrays * channels * math.prod(frame.shape) * dtype.itemsize
        rows, columns = data.crop(np.broadcast_to(0, size)).shape
        require_memory(nbytes, f"restoring {rows:,}×{columns:,} pixels")

        # The work is done in the prior's colour space, where its weights are a scale a channel.
        parts = quaternion_parts(channels)
        self.rotation = prior.rotation[parts, parts]
        scale = prior.scale[parts]
        group = np.unique(prior.membership[parts].argmax(axis=1), return_inverse=True)[1]
        self.differences = scale.astype(dtype), group, *frame.penalised(dtype)
        down, across = (np.outer(scale, 2 * np.sin(a / 2)) ** 2 for a in frame.frequencies())
        laplacian = down.astype(dtype), across.astype(dtype)
        self.data_step: DiagonalStep = step_for(data.model)(data, self.rotation, laplacian)

        self.x = self.data_step.start(data)
        self.local = self._local_weights()
        # The penalty parameters follow the typical weight, as they would if all were equal.
        self.weight = float(self.local.mean() if data.curve else 1) ** 2
        self.unprojected = self.x.copy() if frame.tied or nonnegative else None
        self.t = np.zeros((2, *self.x.shape), dtype)
        self.shrinkage = np.zeros((group.max() + 1, *frame.shape), dtype)
        self.threshold, self.penalty = 1.0, 0.0
        self._shrink(1)
        self.shrinkage[:] = 0
        self._shrink(1)

    def step(self, lam: float) -> tuple[float, float]:
        """Take a step, and return the squared misfit and the penalty of the new iterate.

        Constraints are met only in the limit, so early values are too low.
        """
        rho = lam / self.threshold
        self._run(loops.divergence, self.t, self.shrinkage, *self.differences, self.x)
        tie = 0.0
        if self.unprojected is not None:
            tie = SPLIT * math.sqrt(self.weight * self.data_step.density / rho)
            tie *= 1 if self.frame.tied else _LOOSE
            self._constrain(self.unprojected, tie)
        self.x = self.frame.forward(self.x)
        misfit = self.data_step.solve(self.x, rho, self.weight, tie)
        self.x = self.frame.inverse(self.x)
        if self.unprojected is not None:
            self.unprojected += RELAXATION * self.x
        self._shrink(RELAXATION)
        return misfit, self.penalty

    def minimise(self, lam: float, rtol: float, maxiter: int, report: Callable[[], Any]) -> History:
        """Step until the objective is estimated to be within `rtol` of its minimum."""
        history = History()
        # From here on the minimiser is constant, and more would only magnify rounding errors.
        lam = min(lam, 100.0 * sum(self.frame.shape))
        while len(history.objective) < maxiter and not history.converged:
            misfit, penalty = self.step(lam)
            history.record(misfit, misfit + lam * penalty, rtol)
            report()
        return history

    def reweigh(self, lam: float, level: float, report: Callable[[], Any]) -> None:
        """If the loss is robust, update `data` by IRLS for noise of this `level`."""
        for _ in range(_IRLS_STEPS if self.data.robust else 0):
            for _ in range(_STEPS_BETWEEN):
                self.step(lam)
                report()
            self.data = self.data.reweighted(self.data.encode(self.predicted()), level)
            self.data_step.weigh(self.data)

    def scene(self) -> Array:
        """Return the iterate's planes."""
        planes = mix(self.rotation.T, self.x[:, *self.frame.scene])
        return np.maximum(planes, 0, out=planes) if self.nonnegative else planes

    def predicted(self) -> Array:
        """Return the data that the iterate predicts."""
        return self.data_step.predicted(self.x)

    def _constrain(self, unprojected: Array, penalty: float) -> None:
        """Add the constraints' term to the right-hand side, and begin their dual update."""
        for x, dual, feasible in zip(
            self.x, unprojected, self._projected(unprojected), strict=True
        ):
            dual -= feasible
            x += penalty * (feasible - dual)
            dual -= (RELAXATION - 1) * feasible

    def _projected(self, planes: Array) -> Array:
        """Return the nearest planes that meet the constraints, as a new array."""
        if self.frame.tied:
            planes = self.frame.tie(planes)
        if self.nonnegative:
            planes = mix(self.rotation.T, planes)
            planes = mix(self.rotation, np.maximum(planes, 0, out=planes))
        return planes

    def _shrink(self, relaxation: float) -> None:
        wanted = (
            max(_THRESHOLD * self.penalty / self.shrinkage.size, _LEAST_THRESHOLD) / self.weight
        )
        # The threshold follows only large changes, and so ends up constant, as the theory needs.
        old = self.threshold
        self.threshold = old if 0.9 < wanted / old < 1.1 else wanted
        constants = np.array([relaxation, self.threshold, self.threshold / old], self.x.dtype)
        state = self.x, self.t, self.shrinkage
        self.penalty = self._run(
            loops.shrink, *state, *self.differences, self.local, self.frame.periodic, constants
        )

    def _run(self, function: Callable[..., Any], *args: Any) -> float:
        return sum(filter(None, run(function, self.frame.shape[0], 2 * self.t.nbytes, *args)))

    def _local_weights(self) -> Array:
        """Return the weight of the penalty at each pixel of the frame, or one row for all."""
        data, frame = self.data, self.frame
        local = np.ones((1, frame.shape[1]), data.b.dtype)
        if data.curve is not None:
            # A difference of light counts as much as the difference of values that encodes it.
            local = np.mean(1 / data.slope(data.encode(mix(self.rotation.T, self.x))), axis=0)
        if data.visible is not None and data.model.is_diagonal and data.model.kernel:
            # Nobody sees what lies deep under transparency, and inpainting it would take longest.
            sides = np.add(data.model.kernel.weights.shape[:2], 2)
            reach = scipy.ndimage.maximum_filter(data.visible[0], sides)
            local = np.where(frame.extend(reach, "edge"), local, local * 1e-6)
        return local
