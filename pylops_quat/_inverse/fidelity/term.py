"""The data term of a restoration: how far a scene is from explaining the data."""

import dataclasses
import functools
from typing import Any

import numpy as np
import scipy.fft
import scipy.ndimage
from numpy.lib.stride_tricks import sliding_window_view

from ..._typing import Array
from ..forward.model import ForwardModel
from ..planes import mix, opponent_axes
from .least_squares import LeastSquares
from .robust import finest_detail, robust_weights, spikes
from .transfer import TransferCurve

# In linear light, shadows darker than this fraction of white weigh no more than it does.
_DEEPEST_SHADOW = 0.2

# Data that often lie this fraction of white below zero are signed, and not merely noisy.
_SIGNED = 0.1

# The attributes of a data term that have a value for each pixel.
_MAPS = "known", "factors", "visible", "kernel_error", "detail"


@dataclasses.dataclass(frozen=True, eq=False)
class DataTerm:
    """The weighted squared misfit ``||model(x) - b||²_W``.

    Attributes
    ----------
    b : ndarray, shape (channels, rows, columns)
        The data, of order 1. Missing entries hold a first guess.
    model : ForwardModel
        The map from a scene to its data.
    known : ndarray of bool, shape (1 or channels, rows, columns), or None
        The entries that were measured, unless all were.
    white : float
        The value of white.
    curve : TransferCurve or None
        If given, the model acts on the light that `x` and `b` encode, and the misfit in light is
        scaled to that in encoded values.
    robust : bool
        Whether `reweighted` takes clipped entries as bounds and discounts outliers.
    factors : ndarray or None
        Weights of the entries, such as those of IRLS.
    visible : ndarray of bool, shape (1, rows, columns), or None
        The pixels that are not fully transparent, unless that is all of them.
    kernel_error : ndarray, shape (1, rows, columns), or None
        The variance that an inexact kernel adds to the noise, for which `reweighted` allows.
    detail : ndarray, shape (1, rows, columns), or None
        The contrast that an outlier must exceed, unless a blur has left no fine lines.
    """

    b: Array
    model: ForwardModel
    known: Array | None = None
    white: float = 1.0
    curve: TransferCurve | None = None
    robust: bool = False
    factors: Array | None = None
    visible: Array | None = None
    kernel_error: Array | None = None
    detail: Array | None = None

    @property
    def is_pointwise(self) -> bool:
        """Whether there is no blur, as in denoising and inpainting."""
        kernel = self.model.kernel
        return self.model.is_diagonal and kernel is not None and kernel.weights.size == 1

    @property
    def is_light(self) -> bool:
        """Whether `gamma` or `loss` declare the scene to be light, which cannot be negative."""
        if self.is_pointwise or not (self.robust or self.curve) or not self.model.keeps_sign:
            return False
        return bool(np.mean(self.b < -_SIGNED * self.white) < 0.01)

    @functools.cached_property
    def weights(self) -> Array | None:
        """The diagonal of ``W``, which is zero where an entry is missing, or None for ones."""
        if self.known is None:
            return self.factors
        return (
            self.known.astype(self.b.dtype) if self.factors is None else self.known * self.factors
        )

    @property
    def roots(self) -> Array:
        """The root of the weight of each entry."""
        roots = self.b.dtype.type(1) if self.weights is None else np.sqrt(self.weights)
        return np.broadcast_to(roots, self.b.shape)

    @property
    def gaps(self) -> float:
        """The share of the unknowns for which there is no datum."""
        return max(1 - self.count / self.crop(np.broadcast_to(0, self.model.scene)).size, 0)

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
            self.curve.decode(self.b), self.model, self.known, self.white, factors=factors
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
        return x[self.model.window]

    def decode(self, x: Array) -> Array:
        """Return the linear light of encoded planes."""
        return x if self.curve is None else self.curve.decode(x)

    def encode(self, light: Array) -> Array:
        """Undo `decode`."""
        return light if self.curve is None else self.curve.encode(light)

    def residual(self, x: Array) -> Array:
        """Return the planes whose squared norm is the misfit."""
        residual, weights = self.model.apply(self.decode(x)) - self.linear.b, self.linear.weights
        return residual if weights is None else residual * np.sqrt(weights)

    def prox(self, z: Array, mu: float | Array, x: Array, steps: int = 4, rtol: float = 0) -> Array:
        """Return about the minimiser of the misfit plus ``(x - z)ᵀ mu (x - z)``.

        `mu` is a number, or a positive definite matrix on the channels of each pixel. It takes
        `steps` of conjugate gradients from `x`, or as many as reduce the residual by `rtol`. A
        transfer curve is linearised about `x`.
        """
        metric = np.asarray(mu) if np.ndim(mu) else mu * np.eye(len(z))
        slope = None if self.curve is None else self.curve.slope(x)
        term = LeastSquares(self.model, self.linear.b, self.linear.weights, slope)
        moved = term.proximal(z, metric, x, self.decode(x), steps, rtol)
        if self.curve is not None:
            # Where the curve steepens, the step would add far more light than it was meant to.
            for new, old in zip(moved, x, strict=True):
                meant = self.encode(self.decode(old) + self.curve.slope(old) * (new - old))
                np.copyto(new, meant, where=np.abs(meant - old) < np.abs(new - old))
        return moved

    def whitened_prox(self, z: Array, mu: Array, gains: Array) -> Array:
        """Do as `prox` without a blur, for noise with these `gains` in its cosine spectra.

        `mu` must be diagonal along the grey and the colour axes, as the gains are. Entries of less
        than full weight are taken from `z` for the rest of it.
        """
        axes, options = (
            opponent_axes(len(z)),
            {"axes": (1, 2), "norm": "ortho", "overwrite_x": True},
        )
        step = self.b / self.model.gain - z
        step = scipy.fft.dctn(
            mix(axes, step if self.weights is None else step * self.weights), **options
        )
        step /= (
            1
            + np.diag(axes @ mu @ axes.T).astype(z.dtype)[:, None, None]
            * (gains / self.model.gain) ** 2
        )
        return z + mix(axes.T, scipy.fft.idctn(step, **options))

    def made_robust(self) -> "DataTerm":
        """Return the term with the robust loss. IRLS starts with hot and dead pixels left out."""
        is_blurred = self.model.kernel is not None and self.model.kernel.is_wide
        detail = None if is_blurred else finest_detail(self.b)
        found = spikes(self.b, detail) & self.model.gives_pictures
        factors = (~found).astype(self.b.dtype) if found.any() else None
        return dataclasses.replace(self, robust=True, factors=factors, detail=detail)

    def despiked(self) -> "DataTerm":
        """Return the term with the median of its neighbours in the place of each outlier."""
        if self.factors is None:
            return self
        b, spiked = self.b.copy(), np.nonzero(self.factors == 0)
        around = sliding_window_view(np.pad(b, [(0, 0), (1, 1), (1, 1)], "edge"), (3, 3), (1, 2))
        b[spiked] = np.median(around[spiked], axis=(1, 2))
        return dataclasses.replace(self, b=b, factors=None)

    def reweighted(self, predicted: Array, level: float) -> "DataTerm":
        """Return the term after a step of IRLS at the `predicted` data, which are overwritten."""
        # Without a blur, nothing tells how far beyond its bound an entry lay.
        factors = robust_weights(
            self.b, predicted, level, self.detail, bounds=not self.is_pointwise
        )
        if self.kernel_error is not None:
            factors /= np.maximum(self.kernel_error / level**2, 1)
        return dataclasses.replace(self, factors=factors)

    def tile(self, rows: slice, columns: slice) -> "DataTerm":
        """Return the term of a part of the data. The model must have a kernel."""
        b = self.b[:, rows, columns]
        if b.shape == self.b.shape:
            return self
        maps = {name: getattr(self, name) for name in _MAPS}
        parts: dict[str, Any] = {
            name: a if a is None else a[:, rows, columns] for name, a in maps.items()
        }
        return dataclasses.replace(self, b=b, model=self.model.tile(rows, columns), **parts)
