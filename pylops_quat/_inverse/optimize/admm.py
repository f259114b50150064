"""ADMM for ``||kernel ∗ x - b||²_W + lam * penalty(x)`` on the planes of a picture."""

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
from ..forward.convolution import Convolution, filtered
from ..forward.frame import Frame
from ..planes import mix, quaternion_parts
from . import admm_loops as loops

_RELAXATION = 1.7
# The penalty parameter of the data and of tied margins, over the root of `rho`, that of the
# differences. Like `rho` it decides the speed and not the minimiser.
_SPLIT = 0.35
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
    """The iteration for one picture. It keeps its state from one `lam` to the next.

    The differences are split off, which leaves a linear system that the frame's transform makes
    diagonal. Where pixels of the frame have no data, the blurred picture is split off too, and so
    is the picture itself if its margins are tied to it or it must be `nonnegative`. The kernel is
    scaled to a gain of 1.
    """

    def __init__(self, data: DataTerm, prior: Prior, *, nonnegative: bool = False) -> None:
        data = dataclasses.replace(data)  # What the copy caches is freed when IRLS replaces it.
        assert isinstance(data.blur, Convolution)
        b, kernel = data.linear.b, data.blur.kernel.matrix / data.gain
        self.data, self.nonnegative = data, nonnegative
        self.frame = frame = data.blur.frame
        self.shape, self.dtype = b.shape, b.dtype
        dtype = b.dtype
        self.masked = data.linear.weights is not None or data.robust or frame.padded
        arrays = 6 + 3 * self.masked + 3 * (frame.tied or nonnegative) + len(kernel)
        nbytes = arrays * len(b) * math.prod(frame.shape) * b.itemsize
        require_memory(nbytes, f"restoring {b.shape[1]:,}×{b.shape[2]:,} pixels")

        # The work is done in the prior's colour space, where its weights are a scale a channel.
        parts = quaternion_parts(len(b))
        self.rotation = prior.rotation[parts, parts]
        if len(kernel) > 1:
            kernel = np.einsum("ar,rs...,bs->ab...", self.rotation, kernel, self.rotation)
        scale = prior.scale[parts]
        group = np.unique(prior.membership[parts].argmax(axis=1), return_inverse=True)[1]
        self.differences = scale.astype(dtype), group, *frame.penalised(dtype)
        down, across = (np.outer(scale, 2 * np.sin(a / 2)) ** 2 for a in frame.frequencies())
        self.transfer, self.counts = frame.transfer(kernel, dtype), frame.counts(dtype)
        self.down, self.across = down.astype(dtype), across.astype(dtype)

        self.x = frame.extend(mix(self.rotation, b))
        self.local = _local_weights(data, frame)
        # The penalty parameters follow the typical weight, as they would if all were equal.
        self.weight = 1.0 if data.curve is None else float(self.local.mean()) ** 2
        if self.masked:
            self._weigh(data)
            self.b = frame.extend(b) if self._fits_in_rgb else self.x.copy()
            self.fitted, self.target = self.b.copy(), self.x.copy()
        else:
            self.b = frame.forward(self.x.copy())
        self.unprojected = self.x.copy() if frame.tied or nonnegative else None
        self.t = np.zeros((2, *self.x.shape), dtype)
        self.shrinkage = np.zeros((group.max() + 1, *frame.shape), dtype)
        self.threshold, self.penalty = 1.0, 0.0
        self._shrink(1)
        self.shrinkage[:] = 0
        self._shrink(1)

    def load(self, b: Array) -> None:
        """Replace the data, and keep the iterate."""
        planes = self.frame.extend(b if self._fits_in_rgb else mix(self.rotation, b))
        self.b = planes if self.masked else self.frame.forward(planes)

    def step(self, lam: float) -> tuple[float, float]:
        """Take a step, and return the squared misfit and the penalty of the new iterate.

        Constraints are met only in the limit, so early values are too low.
        """
        rho = lam / self.threshold
        self._run(loops.divergence, self.t, self.shrinkage, *self.differences, self.x)
        if self.unprojected is None:
            misfit = self._solve(rho, 0)
        else:
            penalty = _SPLIT * math.sqrt(self.weight / rho) * (1 if self.frame.tied else _LOOSE)
            self._constrain(self.unprojected, penalty)
            misfit = self._solve(rho, penalty)
            self.unprojected += _RELAXATION * self.x
        self._shrink(_RELAXATION)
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
        """Take steps of IRLS for a robust loss and noise of this `level`, and update `data`."""
        for _ in range(_IRLS_STEPS):
            for _ in range(_STEPS_BETWEEN):
                self.step(lam)
                report()
            self._weigh(self.data.refitted(self.data.encode(self.blurred()), level))

    def scene(self) -> Array:
        """Return the iterate's planes."""
        planes = mix(self.rotation.T, self.x[:, *self.frame.scene])
        return np.maximum(planes, 0, out=planes) if self.nonnegative else planes

    def blurred(self) -> Array:
        """Return the data that the iterate predicts."""
        planes = self.frame.inverse(filtered(self.transfer, self.frame.forward(self.x.copy())))
        return mix(self.rotation.T, planes)[self.frame.window]

    def _solve(self, rho: float, tie: float) -> float:
        """Replace the right-hand side in `x` by the next iterate, and return its misfit."""
        frame = self.frame
        # Each transform takes the place of its input, which keeps the peak of memory down.
        self.x = frame.forward(self.x)
        if self.masked:
            mu = _SPLIT * math.sqrt(rho * self.weight)
            self.target = frame.forward(self.target)
            self._divide(self.target, mu / rho, tie)
            self.target = frame.inverse(self.target)
            misfit = self._fit(mu)
        else:
            misfit = self._divide(self.b, 2 / rho, tie)
        self.x = frame.inverse(self.x)
        return misfit

    def _constrain(self, unprojected: Array, penalty: float) -> None:
        """Add the constraints' term to the right-hand side, and begin their dual update."""
        for x, dual, feasible in zip(
            self.x, unprojected, self._projected(unprojected), strict=True
        ):
            dual -= feasible
            x += penalty * (feasible - dual)
            dual -= (_RELAXATION - 1) * feasible

    def _projected(self, planes: Array) -> Array:
        """Return the nearest planes that meet the constraints, as a new array."""
        if self.frame.tied:
            planes = self.frame.tie(planes)
        if self.nonnegative:
            planes = mix(self.rotation.T, planes)
            planes = mix(self.rotation, np.maximum(planes, 0, out=planes))
        return planes

    def _weigh(self, data: DataTerm) -> None:
        self.data = data
        weights = data.linear.weights
        if weights is None:
            weights = np.ones_like(data.b[:1])
        if data.robust:  # IRLS will give each channel its own.
            weights = np.broadcast_to(weights, data.b.shape)
        self.weights = self.frame.extend(weights, "constant")

    @property
    def _fits_in_rgb(self) -> bool:
        """Whether each channel has its own weights, which do not commute with the rotation."""
        return self.masked and len(self.weights) > 1

    def _fit(self, mu: float) -> float:
        if self._fits_in_rgb:
            self.target = mix(self.rotation.T, self.target)
        constants = np.array([_RELAXATION, mu / 2], self.dtype)
        misfit = self._run(loops.fit, self.target, self.b, self.weights, self.fitted, constants)
        if self._fits_in_rgb:
            self.target = mix(self.rotation, self.target)
        return misfit

    def _divide(self, target: Array, weight: float, tie: float) -> float:
        function = loops.divide if len(self.transfer) == 1 else loops.divide_coupled
        system = self.transfer, self.down + tie, self.across, self.counts
        return self._run(function, self.x, target, *system, self.dtype.type(weight), self.masked)

    def _shrink(self, relaxation: float) -> None:
        wanted = (
            max(_THRESHOLD * self.penalty / self.shrinkage.size, _LEAST_THRESHOLD) / self.weight
        )
        # The threshold follows only large changes, and so ends up constant, as the theory needs.
        old = self.threshold
        self.threshold = old if 0.9 < wanted / old < 1.1 else wanted
        constants = np.array([relaxation, self.threshold, self.threshold / old], self.dtype)
        state = self.x, self.t, self.shrinkage
        self.penalty = self._run(
            loops.shrink, *state, *self.differences, self.local, self.frame.periodic, constants
        )

    def _run(self, function: Callable[..., Any], *args: Any) -> float:
        return sum(filter(None, run(function, self.frame.shape[0], 2 * self.t.nbytes, *args)))


def _local_weights(data: DataTerm, frame: Frame) -> Array:
    """Return the weight of the penalty at each pixel of the frame, or one row for all."""
    local = np.ones((1, frame.shape[1]), data.b.dtype)
    if data.curve is not None:
        # A difference of light counts as much as the difference of values that encodes it.
        local = frame.extend(np.mean(1 / data.slope(data.b), axis=0), "edge")
    if data.visible is not None and data.kernel is not None:
        # Nobody sees what lies deep under transparency, and inpainting it would take longest.
        reach = scipy.ndimage.maximum_filter(
            data.visible[0], np.add(data.kernel.weights.shape[:2], 2)
        )
        local = np.where(frame.extend(reach, "edge"), local, local * 1e-6)
    return local
