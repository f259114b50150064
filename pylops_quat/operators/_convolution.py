"""Direct, separable and FFT convolution of a padded array, and the choice among them.

Each computes ``y[t] = sum(psf[j] x[t - j])`` on arrays of its own `shape`. The methods agree only
on the valid outputs, whose inputs all lie inside the array.
"""

import math
from typing import Any

import numpy as np
import scipy.fft

from .._algebra import qconj
from .._runtime.threads import run
from .._typing import Array, Shape
from . import _fourier as fourier
from ._spectra import FourierGrid
from .loops import taps as loops

# Costs for each entry of the array, in units of one real tap.
_QUATERNION_TAP = 12
_PASS = 6  # One more pass through memory.
_FFT = 12  # A forward and an inverse FFT, divided by log2 of the size.


class Taps:
    """Direct convolution with each of `factors` in turn. Zero weights cost nothing."""

    def __init__(self, factors: list[Array], shape: Shape) -> None:
        self.shape = shape
        self.passes = []
        for factor in factors:
            where = np.nonzero(factor.any(axis=-1))
            self.passes.append((np.ravel_multi_index(where, shape), factor[where]))

    @property
    def cost(self) -> float:
        taps = sum(len(w) * (_QUATERNION_TAP if w.shape[1] == 4 else 1) for _, w in self.passes)
        return (taps + _PASS * len(self.passes)) * math.prod(self.shape)

    def __call__(self, x: Array, *, adjoint: bool) -> Array:
        for shifts, weights in self.passes:
            shifts, weights = -shifts if adjoint else shifts, weights.astype(x.dtype)
            if weights.shape[1] == 4:
                function, x = loops.convolve_quaternions, x.reshape(-1, 4)
                weights = qconj(weights) if adjoint else weights
            else:
                function, x = loops.convolve, x.reshape(-1)
                shifts, weights = 4 * shifts, weights.reshape(-1)
            y = np.empty_like(x)
            run(function, len(x), x.nbytes * (2 + weights.size // 4), shifts, weights, x, y)
            x = y
        return x.reshape(*self.shape, 4)


class Fourier:
    """Circular convolution by FFT, on the next size that transforms quickly."""

    def __init__(self, psf: Array, shape: Shape) -> None:
        self.psf = psf
        self.shape = tuple(scipy.fft.next_fast_len(size, real=True) for size in shape)
        self._spectra: dict[np.dtype, Array] = {}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Earlier releases held the spectrum of a quaternion kernel in another form.
        vars(self).update(state, _spectra={})

    @property
    def cost(self) -> float:
        size = math.prod(self.shape)
        return (_FFT * math.log2(size) + _PASS * self.psf.shape[-1]) * size

    def __call__(self, x: Array, *, adjoint: bool) -> Array:
        grid, real = FourierGrid(self.shape, trailing=1), self.psf.shape[-1] == 1
        if (transfer := self._spectra.get(x.dtype)) is None:
            psf = self.psf.astype(x.dtype, order="C")
            transfer = self._spectra[x.dtype] = (
                grid.transfer(psf, centred=False) if real else fourier.spectrum(psf, self.shape)
            )
        if not real:
            return fourier.multiply(transfer, x, self.shape, adjoint=adjoint)
        spectrum = grid.forward(x)
        spectrum *= transfer.conj() if adjoint else transfer
        return grid.inverse(spectrum, overwrite=True)


def cheapest(psf: Array, shape: Shape) -> Taps | Fourier:
    """Return the fastest convolution on `shape`. The last axis of `psf` holds one part or four."""
    ways: list[Taps | Fourier] = [Taps([psf], shape), Fourier(psf, shape)]
    if factors := _separate(psf):
        ways.append(Taps(factors, shape))
    return min(ways, key=lambda way: way.cost)


def _separate(psf: Array) -> list[Array]:
    """Return the one-dimensional factors of a separable real kernel, or an empty list."""
    if psf.shape[-1] == 4 or not psf.any():
        return []
    peak = np.unravel_index(np.abs(psf).argmax(), psf.shape)
    point = [slice(i, i + 1) for i in peak]
    unit = psf.astype(np.float64) / psf[peak]
    lines = [unit[(*point[:a], slice(None), *point[a + 1 :])] for a in range(psf.ndim - 1)]
    if np.abs(unit - math.prod(lines)).sum() > 8 * np.finfo(psf.dtype).eps * np.abs(unit).sum():
        return []
    return [lines[0] * psf[peak], *lines[1:]]
