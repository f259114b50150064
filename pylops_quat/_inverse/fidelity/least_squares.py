"""The proximal step of a weighted least squares term, by preconditioned conjugate gradients."""

import dataclasses
from typing import Any

import numpy as np

from ..._typing import Array
from ..forward.convolution import filtered
from ..planes import Map, conjugate_gradients, mix, plane_dot


@dataclasses.dataclass(frozen=True, eq=False)
class LeastSquares:
    """``||model(light) - b||²_weights``, where `slope` is the derivative of light, if not 1."""

    model: Any
    b: Array
    weights: Array | None
    slope: Array | None

    def proximal(
        self, z: Array, metric: Array, x: Array, light: Array, steps: int, rtol: float
    ) -> Array:
        """Return about the minimiser with ``(x - z)ᵀ metric (x - z)`` added, starting from `x`."""
        if self.model.is_diagonal and self.slope is None:
            if self.model.kernel.weights.size == 1:
                return self._pointwise(z, metric)
            if not self.model.frame.tied:
                return self._in_spectra(z, metric, x, steps)

        def normal(v: Array) -> Array:
            product = self._pulled_back(
                self.model.apply(v if self.slope is None else self.slope * v)
            )
            product += mix(metric, v)
            return product

        residual = mix(metric, z - x)
        residual -= self._pulled_back(self.model.apply(light) - self.b)
        del light
        precondition = self._periodic_inverse(metric)
        return conjugate_gradients(normal, precondition, plane_dot, x.copy(), residual, steps, rtol)

    def _pulled_back(self, y: Array) -> Array:
        if self.weights is not None:
            y *= self.weights
        x = self.model.apply_adjoint(y)
        if self.slope is not None:
            x *= self.slope
        return x

    def _pointwise(self, z: Array, metric: Array) -> Array:
        """Solve the small positive definite system of each pixel by Gauss-Jordan elimination."""
        gain, channels = self.model.kernel.weights.item(), range(len(z))
        weights = np.ones((1, 1, 1), z.dtype) if self.weights is None else self.weights
        x = mix(metric, z) + gain * weights * self.b
        system: list[list[Any]] = metric.tolist()
        for c in channels:
            system[c][c] += gain**2 * weights[c % len(weights)]
        for pivot in channels:
            x[pivot] /= system[pivot][pivot]
            row = [entry / system[pivot][pivot] for entry in system[pivot]]
            for c in set(channels) - {pivot}:
                factor = system[c][pivot]
                x[c] -= factor * x[pivot]
                system[c] = [a - factor * b for a, b in zip(system[c], row, strict=True)]
            system[pivot] = row
        return x

    def _diagonalised(self, metric: Array) -> tuple[Array, Array, float]:
        """Return the metric's axes and eigenvalues, and the weight of typical data."""
        values, vectors = np.linalg.eigh(metric)
        # Weights that undo a slope are about 1 in terms of the unknown.
        weight = 1.0 if self.weights is None or self.slope is not None else self.weights.mean()
        return vectors.T, values.astype(self.b.dtype)[:, None, None], float(weight)

    def _periodic_inverse(self, metric: Array) -> Map:
        """Return the normal solve for equal weights on the frame, or else that for the spectrum."""
        frame, aliasing = self.model.frame, self.model.aliasing
        axes, values, weight = self._diagonalised(metric)
        inverse = 1 / (values if aliasing else weight * self.model.power(axes) + values)

        def precondition(v: Array) -> Array:
            v = frame.forward(frame.embed(mix(axes, v), frame.scene))
            if aliasing:
                aliasing.solve(v, 0, weight, inverse)
            else:
                v *= inverse
            v = frame.inverse(v)
            return mix(axes.T, v)[:, *frame.scene]

        return precondition

    def _in_spectra(self, z: Array, metric: Array, x: Array, steps: int) -> Array:
        """Iterate on spectra along the metric's axes, which takes a third of the transforms."""
        frame, transfer = self.model.frame, self.model.transfer
        axes, values, weight = self._diagonalised(metric)
        inverse = 1 / (weight * self.model.power(axes) + values)
        # One kernel and one weight for all channels commute with the change of axes.
        commutes = len(transfer) == 1 and (self.weights is None or len(self.weights) == 1)

        def turned(matrix: Array, planes: Array) -> Array:
            return planes if commutes else mix(matrix, planes)

        def pulled_back(spectra: Array, b: Array | None = None) -> Array:
            planes = frame.inverse(filtered(transfer, turned(axes.T, spectra.copy())))
            seen = planes[frame.window]
            if b is not None:
                seen -= mix(axes, b) if commutes else b
            if self.weights is not None:
                seen *= self.weights
            frame.clear_margins(planes)
            return turned(axes, filtered(transfer, frame.forward(planes), adjoint=True))

        def normal(v: Array) -> Array:
            product = pulled_back(v)
            for total, value, plane in zip(product, values, v, strict=True):
                total += value * plane
            return product

        residual, x = (frame.forward(frame.embed(mix(axes, a), frame.scene)) for a in (z, x))
        residual -= x
        residual *= values
        residual -= pulled_back(x, self.b)
        is_exact = commutes and self.weights is None and not frame.padded
        steps = 1 if is_exact else steps
        x = conjugate_gradients(normal, lambda r: r * inverse, frame.dot, x, residual, steps)
        return mix(axes.T, frame.inverse(x)[:, *frame.scene])
