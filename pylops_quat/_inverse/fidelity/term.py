"""The data term of a restoration: how far a scene is from explaining the picture."""

import dataclasses
import functools
from typing import Any, Protocol

import numpy as np
import scipy.ndimage

from ..._typing import Array, Shape
from ..forward.convolution import Convolution
from ..forward.kernel import Kernel
from .least_squares import LeastSquares
from .robust import robust_weights, spikes
from .transfer import TransferCurve

# In linear light, shadows darker than this fraction of white weigh no more than it does.
_DEEPEST_SHADOW = 0.2

# Data that often lie this fraction of white below zero are signed, and not merely noisy.
_SIGNED = 0.1

# The attributes of a data term that have a value for each pixel.
_MAPS = "known", "factors", "visible", "kernel_error"


class Blur(Protocol):
    """A linear map from the planes of a scene to those of a picture."""

    @property
    def scene(self) -> Shape:
        """The rows and columns of the scene."""

    @property
    def window(self) -> tuple[Any, ...]:
        """The index of the part of a scene that `restore` returns."""

    @property
    def gain(self) -> float:
        """About the factor by which a flat scene is scaled."""

    def apply(self, x: Array) -> Array:
        """Return the picture of a scene, as a new array."""

    def apply_adjoint(self, y: Array) -> Array:
        """Return the adjoint's product, as a new array."""


@dataclasses.dataclass(frozen=True, eq=False)
class DataTerm:
    """The weighted squared misfit ``||blur(x) - b||²_W``.

    Attributes
    ----------
    b : ndarray, shape (channels, rows, columns)
        The picture, of order 1. Missing entries hold a first guess.
    blur : Blur
        The forward model.
    known : ndarray of bool, shape (1 or channels, rows, columns), or None
        The entries that were measured, unless all were.
    white : float
        The value of white.
    curve : TransferCurve or None
        If given, the blur acts on the light that `x` and `b` encode, and the misfit in light is
        scaled to that in encoded values.
    robust : bool
        Whether `reweighted` takes clipped entries as bounds and discounts outliers.
    factors : ndarray or None
        Weights of the entries, such as those of IRLS.
    visible : ndarray of bool, shape (1, rows, columns), or None
        The pixels that are not fully transparent, unless that is all of them.
    kernel_error : ndarray, shape (1, rows, columns), or None
        The variance that an inexact kernel adds to the noise, for which `reweighted` allows.
    """

    b: Array
    blur: Blur
    known: Array | None = None
    white: float = 1.0
    curve: TransferCurve | None = None
    robust: bool = False
    factors: Array | None = None
    visible: Array | None = None
    kernel_error: Array | None = None

    @property
    def shape(self) -> Shape:
        """The shape of the unknown."""
        return len(self.b), *self.blur.scene

    @property
    def kernel(self) -> Kernel | None:
        """The kernel, unless the blur is an operator."""
        return self.blur.kernel if isinstance(self.blur, Convolution) else None

    @property
    def is_pointwise(self) -> bool:
        """Whether there is no blur, as in denoising and inpainting."""
        return self.kernel is not None and self.kernel.weights.size == 1

    @property
    def is_light(self) -> bool:
        """Whether `gamma` or `loss` declare the scene to be light, which cannot be negative."""
        kernel = self.kernel
        if kernel is None or self.is_pointwise or not (self.robust or self.curve):
            return False
        keeps_sign = kernel.weights.shape[-1] < 4 and (kernel.flat_response >= 0).all()
        return bool(keeps_sign and np.mean(self.b < -_SIGNED * self.white) < 0.01)

    @property
    def gain(self) -> float:
        """About the factor by which the blur scales a flat scene."""
        return self.blur.gain

    @functools.cached_property
    def weights(self) -> Array | None:
        """The diagonal of ``W``, which is zero where an entry is missing, or None for ones."""
        if self.known is None:
            return self.factors
        return (
            self.known.astype(self.b.dtype) if self.factors is None else self.known * self.factors
        )

    @property
    def count(self) -> int:
        """The number of entries that were measured."""
        if self.known is None:
            return self.b.size
        return int(np.count_nonzero(self.known)) * len(self.b) // len(self.known)

    @property
    def linear(self) -> "DataTerm":
        """The same misfit as a function of linear light."""
        # A term that cached itself would be freed only by the garbage collector.
        return self if self.curve is None else self._in_light

    @functools.cached_property
    def _in_light(self) -> "DataTerm":
        assert self.curve is not None
        # Weights that followed the noise of each pixel would darken the result.
        factors = np.stack([self.slope(scipy.ndimage.uniform_filter(p, 3)) ** -2 for p in self.b])
        if self.factors is not None:
            factors *= self.factors
        return DataTerm(
            self.curve.decode(self.b), self.blur, self.known, self.white, factors=factors
        )

    def slope(self, values: Array) -> Array:
        """Return the light that a unit of encoded error is taken to be worth at these `values`."""
        assert self.curve is not None
        return self.curve.slope(np.maximum(values, _DEEPEST_SHADOW * self.white))

    def norm(self) -> float:
        """Return the norm of the measured entries, or 1 if they are black."""
        return float(np.linalg.norm(self.b if self.known is None else self.b * self.known)) or 1.0

    def crop(self, x: Array) -> Array:
        """Return the part of a scene that `restore` returns."""
        return x[self.blur.window]

    def decode(self, x: Array) -> Array:
        """Return the linear light of encoded planes."""
        return x if self.curve is None else self.curve.decode(x)

    def encode(self, light: Array) -> Array:
        """Undo `decode`."""
        return light if self.curve is None else self.curve.encode(light)

    def predict(self, x: Array) -> Array:
        """Return the picture that the scene `x` would give."""
        return self.encode(self.blur.apply(self.decode(x)))

    def residual(self, x: Array) -> Array:
        """Return the planes whose squared norm is the misfit."""
        residual, weights = self.blur.apply(self.decode(x)) - self.linear.b, self.linear.weights
        return residual if weights is None else residual * np.sqrt(weights)

    def gradient(self, x: Array) -> Array:
        """Return half the gradient of the misfit."""
        return self._least_squares(x).gradient(self.decode(x))

    def prox(self, z: Array, mu: float | Array, x: Array, steps: int = 4) -> Array:
        """Return about the minimiser of the misfit plus ``(x - z)ᵀ mu (x - z)``.

        `mu` is a number, or a positive definite matrix on the channels of each pixel. It takes
        `steps` of conjugate gradients from `x`, about which a transfer curve is linearised.
        """
        metric = np.asarray(mu) if np.ndim(mu) else mu * np.eye(len(z))
        moved = self._least_squares(x).proximal(z, metric, x, self.decode(x), steps)
        if self.curve is not None:
            # Where the curve steepens, the step would add far more light than it was meant to.
            for new, old in zip(moved, x, strict=True):
                meant = self.encode(self.decode(old) + self.curve.slope(old) * (new - old))
                np.copyto(new, meant, where=np.abs(meant - old) < np.abs(new - old))
        return moved

    def made_robust(self) -> "DataTerm":
        """Return the term with the robust loss. IRLS starts with hot and dead pixels left out."""
        found = spikes(self.b)
        factors = (~found).astype(self.b.dtype) if found.any() else None
        return dataclasses.replace(self, robust=True, factors=factors)

    def reweighted(self, x: Array, level: float) -> "DataTerm":
        """Return the term after one step of IRLS at the scene `x`, for noise of this `level`."""
        return self.refitted(self.predict(x), level) if self.robust else self

    def refitted(self, predicted: Array, level: float) -> "DataTerm":
        """Do as `reweighted`, given the picture that the scene predicts, which is overwritten."""
        factors = robust_weights(self.b, predicted, level)
        if self.kernel_error is not None:
            factors /= np.maximum(self.kernel_error / level**2, 1)
        return dataclasses.replace(self, factors=factors)

    def tile(self, rows: slice, columns: slice) -> "DataTerm":
        """Return the term of a part of the picture. The blur must be a convolution."""
        b, blur = self.b[:, rows, columns], self.blur
        assert isinstance(blur, Convolution)
        if b.shape == self.b.shape:
            return self
        maps = {name: getattr(self, name) for name in _MAPS}
        parts: dict[str, Any] = {
            name: a if a is None else a[:, rows, columns] for name, a in maps.items()
        }
        blur = dataclasses.replace(blur, boundary="unknown", size=b.shape[1:])
        return dataclasses.replace(self, b=b, blur=blur, **parts)

    def _least_squares(self, x: Array) -> LeastSquares:
        slope = None if self.curve is None else self.curve.slope(x)
        return LeastSquares(self.blur, self.linear.b, self.linear.weights, slope)
