"""ADMM's step on the data term: a solve of the normal equations, and a fit to the data.

The unknown lies in the prior's colour space, and the model is scaled to a gain of 1. Where the data
have weights or gaps, the model's product is split off, so that neither enters the linear system.
"""

import math
from typing import Any

import numpy as np

from ..._runtime.threads import run
from ..._typing import Array
from ..fidelity.term import DataTerm
from ..forward.convolution import filtered
from ..forward.model import ForwardModel
from ..planes import mix, plane_dot
from . import admm_loops as loops

RELAXATION = 1.7

#: The penalty parameter of the data and of tied margins, over the root of `rho`, that of the
#: differences. Like `rho` it decides the speed and not the minimiser.
SPLIT = 0.35

# The first iterate of a model that has no guess: a few steps towards a smooth Tikhonov solution.
_FIRST_STEPS, _FIRST_WEIGHT = 5, 10

# Differences do not see a scene's mean, and the closed form for downsampling divides by their
# spectrum. This stands in for its zero, and shrinks the mean by less than single precision shows.
_LEAST_DIAGONAL = 1e-8


class DiagonalStep:
    """The step for a model that the transform of its frame makes diagonal.

    `laplacian` holds the spectra of the vertical and the horizontal differences.
    """

    #: The number of data for each unknown.
    density = 1.0

    def __init__(self, data: DataTerm, rotation: Array, laplacian: tuple[Array, Array]) -> None:
        self._rotation, self._laplacian = rotation, laplacian
        self._diagonalise(data)
        # Weights for each channel do not commute with the rotation.
        self._in_rgb = self._is_split and len(_weights(data)) > 1
        self.load(data.linear.b)
        if self._is_split:
            self.weigh(data)
            self._fitted = self._b.copy()
            self._target = self._frame.extend(mix(rotation, data.linear.b))

    def _diagonalise(self, data: DataTerm) -> None:
        """Set the frame of the data, whether they are split off, and what `_divide` needs."""
        assert data.model.kernel is not None
        self._frame = frame = data.model.frame
        kernel, dtype = data.model.kernel.matrix / data.model.gain, data.b.dtype
        if len(kernel) > 1:
            kernel = np.einsum("ar,rs...,bs->ab...", self._rotation, kernel, self._rotation)
        self._transfer, self._counts = frame.transfer(kernel, dtype), frame.counts(dtype)
        self._is_split = data.linear.weights is not None or data.robust or frame.padded

    def start(self, data: DataTerm) -> Array:
        """Return a first iterate."""
        return data.model.guess(mix(self._rotation, data.linear.b))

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
        mu = SPLIT * math.sqrt(rho * weight / self.density)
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


class AliasedStep(DiagonalStep):
    """The same for a convolution and then downsampling, whose normal solve has a closed form."""

    def _diagonalise(self, data: DataTerm) -> None:
        assert data.model.aliasing is not None
        self._model, self._aliasing = data.model, data.model.aliasing
        self._frame, self._is_split = self._aliasing.frame, True
        self.density = math.prod(self._frame.shape) / math.prod(data.model.frame.shape)

    def predicted(self, x: Array) -> Array:
        spectra = self._aliasing.apply(self._model.frame.forward(x.copy()))
        planes = mix(self._rotation.T / self._model.gain, self._frame.inverse(spectra))
        return planes[self._frame.window]

    def _divide(self, x: Array, target: Array, weight: float, tie: float) -> float:
        (down, across), gain = self._laplacian, self._model.gain
        inverse = (down + tie)[:, :, None] + across[:, None]
        inverse[:, 0, 0] += _LEAST_DIAGONAL * weight
        np.reciprocal(inverse, out=inverse)
        target[:] = self._aliasing.solve(x, gain * target, weight / gain**2, inverse) / gain
        return 0.0


class IterativeStep:
    """The same for any model, by one preconditioned step of steepest descent from the last iterate.

    The iterate's data are updated beside it, so that takes one product with the model and one with
    its adjoint. More exact steps save ADMM fewer of its own than they cost. The product is always
    split off, which gives the model less weight in the system, and so its fitted spectrum too.
    """

    def __init__(self, data: DataTerm, rotation: Array, laplacian: tuple[Array, Array]) -> None:
        self._model, rims = data.model.completed()
        model, self._rims = self._model, [(0, 0), *((rim, rim) for rim in rims)]
        self._rotation, self._power = rotation / model.gain, model.power(rotation) / model.gain**2
        self._laplacian = laplacian[0][:, :, None] + laplacian[1][:, None]
        self.density = data.count / math.prod(model.scene)
        self.weigh(data)
        guess = model.guess(data.linear.b)
        self._y = model.apply(guess[:, *model.frame.scene]) / model.gain
        self._x = model.frame.forward(mix(rotation, guess))
        # Where there are no data, the fit starts from what the guess gives.
        self._seen = np.s_[
            :, *(slice(a, a + n) for a, n in zip(rims, data.b.shape[1:], strict=True))
        ]
        self._b = self._y.copy()
        self.load(data.linear.b)
        for _ in range(0 if guess.any() else _FIRST_STEPS):
            self._descend(0 * self._x, self._b.copy(), _FIRST_WEIGHT / self.density, 0)
        self._fitted, self._target = self._b.copy(), self._b.copy()

    def start(self, data: DataTerm) -> Array:
        return self._model.frame.inverse(self._x.copy())

    def load(self, b: Array) -> None:
        self._b[self._seen] = b

    def weigh(self, data: DataTerm) -> None:
        self._weights = np.ascontiguousarray(np.pad(_weights(data), self._rims))

    def predicted(self, x: Array) -> Array:
        return self._y[self._seen].copy()

    def solve(self, x: Array, rho: float, weight: float, tie: float) -> float:
        mu = SPLIT * math.sqrt(rho * weight / self.density)
        self._descend(x, self._target, mu / rho, tie)
        x[:], self._target[:] = self._x, self._y
        return _fit(self._target, self._b, self._weights, self._fitted, mu)

    def _descend(self, rhs: Array, target: Array, weight: float, tie: float) -> None:
        """Approach the solution of ``(weight AᵀA + DᵀD + tie) x = weight Aᵀ target + rhs``.

        `rhs` and `target` are overwritten.
        """
        model, frame = self._model, self._model.frame
        diagonal = self._laplacian + tie if tie else self._laplacian
        misfit = np.subtract(target, self._y, out=target)
        rest = np.subtract(rhs, diagonal * self._x, out=rhs)
        step = mix(weight * self._rotation, frame.embed(model.apply_adjoint(misfit), frame.scene))
        step = frame.forward(step)
        step += rest
        step *= 1 / (weight * self._power + diagonal)
        image = mix(self._rotation.T, frame.inverse(step.copy()))
        image = model.apply(image[:, *frame.scene])
        # The search uses the model alone, so that an inexact adjoint cannot make it diverge.
        slope = weight * plane_dot(misfit, image) + frame.dot(rest, step)
        curvature = weight * plane_dot(image, image)
        curvature += frame.dot(step, np.multiply(diagonal, step, out=rest))
        length = slope / curvature if curvature > 0 else 0
        self._x += np.multiply(step, length, out=step)
        self._y += np.multiply(image, length, out=image)


def step_for(model: ForwardModel) -> Any:
    """Return the quickest kind of step that a model allows."""
    return DiagonalStep if model.is_diagonal else AliasedStep if model.aliasing else IterativeStep


def _weights(data: DataTerm) -> Array:
    weights = np.ones_like(data.b[:1]) if data.linear.weights is None else data.linear.weights
    # IRLS will give each channel its own.
    return np.broadcast_to(weights, data.b.shape) if data.robust else weights


def _fit(predicted: Array, b: Array, weights: Array, fitted: Array, mu: float) -> float:
    constants = np.array([RELAXATION, mu / 2], b.dtype)
    return sum(run(loops.fit, b.shape[1], 4 * b.nbytes, predicted, b, weights, fitted, constants))
