"""ADMM's step on the data term: a solve of the normal equations, and a fit to the data.

The unknown lies in the prior's colour space, and the model is scaled to a gain of 1. Where the data
have weights or gaps, the model's product is split off, so that neither enters the linear system.
"""

import math

import numpy as np

from ..._runtime.threads import run
from ..._typing import Array
from ..fidelity.term import DataTerm
from ..forward.convolution import filtered
from ..planes import mix, plane_dot
from . import admm_loops as loops

RELAXATION = 1.7

#: The penalty parameter of the data and of tied margins, over the root of `rho`, that of the
#: differences. Like `rho` it decides the speed and not the minimiser.
SPLIT = 0.35

# The first iterate of a model that is not diagonal: a few steps towards a smooth Tikhonov solution.
_FIRST_STEPS, _FIRST_WEIGHT = 5, 10


class DiagonalStep:
    """The step for a model that the transform of its frame makes diagonal.

    `laplacian` holds the spectra of the vertical and the horizontal differences.
    """

    #: The number of data for each unknown.
    density = 1.0

    def __init__(self, data: DataTerm, rotation: Array, laplacian: tuple[Array, Array]) -> None:
        assert data.model.kernel is not None
        self._frame = frame = data.model.frame
        self._rotation, self._laplacian, dtype = rotation, laplacian, data.b.dtype
        kernel = data.model.kernel.matrix / data.model.gain
        if len(kernel) > 1:
            kernel = np.einsum("ar,rs...,bs->ab...", rotation, kernel, rotation)
        self._transfer, self._counts = frame.transfer(kernel, dtype), frame.counts(dtype)
        self._is_split = data.linear.weights is not None or data.robust or frame.padded
        # Weights for each channel do not commute with the rotation.
        self._in_rgb = self._is_split and len(_weights(data)) > 1
        self.load(data.linear.b)
        if self._is_split:
            self.weigh(data)
            self._fitted, self._target = self._b.copy(), self.start(data)

    def start(self, data: DataTerm) -> Array:
        """Return a first iterate."""
        return self._frame.extend(mix(self._rotation, data.linear.b))

    def load(self, b: Array) -> None:
        """Replace the data."""
        planes = self._frame.extend(b if self._in_rgb else mix(self._rotation, b))
        self._b = planes if self._is_split else self._frame.forward(planes)

    def weigh(self, data: DataTerm) -> None:
        """Replace the weights."""
        self._weights = self._frame.extend(_weights(data), "constant")

    def predicted(self, x: Array) -> Array:
        """Return the data of the last iterate, `x`."""
        planes = self._frame.inverse(filtered(self._transfer, self._frame.forward(x.copy())))
        return mix(self._rotation.T, planes)[self._frame.window]

    def solve(self, x: Array, rho: float, weight: float, tie: float) -> float:
        """Replace the spectra `x` of a right-hand side by those of the iterate; return its misfit.

        `weight` is that of typical data, and `tie` the penalty parameter of any constraint.
        """
        if not self._is_split:
            return self._divide(x, self._b, 2 / rho, tie)
        # Each array takes the place of the last, which keeps the peak of memory down.
        mu = SPLIT * math.sqrt(rho * weight)
        self._target = self._frame.forward(self._target)
        self._divide(x, self._target, mu / rho, tie)
        self._target = self._frame.inverse(self._target)
        if self._in_rgb:
            self._target = mix(self._rotation.T, self._target)
        misfit = _fit(self._target, self._b, self._weights, self._fitted, mu)
        if self._in_rgb:
            self._target = mix(self._rotation, self._target)
        return misfit

    def _divide(self, x: Array, target: Array, weight: float, tie: float) -> float:
        function = loops.divide if len(self._transfer) == 1 else loops.divide_coupled
        (down, across), counts = self._laplacian, self._counts
        system = self._transfer, down + tie, across, counts, counts.dtype.type(weight)
        return sum(run(function, x.shape[1], 4 * x.nbytes, x, target, *system, self._is_split))


class IterativeStep:
    """The same for any model, by one preconditioned step of steepest descent from the last iterate.

    The iterate's data are updated beside it, so that takes one product with the model and one with
    its adjoint. More exact steps save ADMM fewer of its own than they cost. The product is always
    split off, which gives the model less weight in the system, and so its fitted spectrum too.
    """

    def __init__(self, data: DataTerm, rotation: Array, laplacian: tuple[Array, Array]) -> None:
        self._model = model = data.model
        self._rotation, self._power = rotation / model.gain, model.power(rotation) / model.gain**2
        self._laplacian = laplacian[0][:, :, None] + laplacian[1][:, None]
        self.density = data.count / math.prod(model.scene)
        self.load(data.linear.b)
        self.weigh(data)
        self._x, self._y = np.zeros(model.scene, data.b.dtype), np.zeros_like(self._b)
        for _ in range(_FIRST_STEPS):
            self._descend(0 * self._x, self._b, _FIRST_WEIGHT / self.density, 0)
        self._fitted, self._target = self._b.copy(), self._b.copy()

    def start(self, data: DataTerm) -> Array:
        return self._model.frame.inverse(self._x.copy())

    def load(self, b: Array) -> None:
        self._b = np.ascontiguousarray(b)

    def weigh(self, data: DataTerm) -> None:
        self._weights = np.ascontiguousarray(_weights(data))

    def predicted(self, x: Array) -> Array:
        return self._y.copy()

    def solve(self, x: Array, rho: float, weight: float, tie: float) -> float:
        mu = SPLIT * math.sqrt(rho * weight / self.density)
        self._descend(x, self._target, mu / rho, tie)
        x[:] = self._x
        self._target = self._y.copy()
        return _fit(self._target, self._b, self._weights, self._fitted, mu)

    def _descend(self, rhs: Array, target: Array, weight: float, tie: float) -> None:
        """Approach the solution of ``(weight AᵀA + DᵀD + tie) x = weight Aᵀ target + rhs``."""
        model, diagonal = self._model, self._laplacian + tie
        misfit, rest = target - self._y, rhs - diagonal * self._x
        step = model.frame.forward(mix(weight * self._rotation, model.apply_adjoint(misfit))) + rest
        step /= weight * self._power + diagonal
        image = model.apply(mix(self._rotation.T, model.frame.inverse(step.copy())))
        # The search uses the model alone, so that an inexact adjoint cannot make it diverge.
        slope = weight * plane_dot(misfit, image) + plane_dot(rest, step)
        curvature = weight * plane_dot(image, image) + plane_dot(step, diagonal * step)
        length = slope / curvature if curvature > 0 else 0
        self._x += length * step
        self._y += length * image


def _weights(data: DataTerm) -> Array:
    weights = np.ones_like(data.b[:1]) if data.linear.weights is None else data.linear.weights
    # IRLS will give each channel its own.
    return np.broadcast_to(weights, data.b.shape) if data.robust else weights


def _fit(predicted: Array, b: Array, weights: Array, fitted: Array, mu: float) -> float:
    constants = np.array([RELAXATION, mu / 2], b.dtype)
    return sum(run(loops.fit, b.shape[1], 4 * b.nbytes, predicted, b, weights, fitted, constants))
