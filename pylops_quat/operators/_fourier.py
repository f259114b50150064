"""Quaternion circulants on a grid of any number of axes, by FFT.

Write a quaternion as ``u + v j`` with complex `u` and `v`. A product from the left is
complex-linear in the pair ``(u, conj(v))``, so the FFT turns a quaternion circulant into one
complex 2×2 block a frequency.
"""

from collections.abc import Callable

import numpy as np
import scipy.fft

from .._typing import Array, Shape
from ._spectra import workers


def spectrum(column: Array, grid: Shape | None = None) -> Array:
    """Return the blocks ``(2, 2, *grid)`` of the circulant with this first column, zero-padded."""
    u, v = _pairs(column)
    blocks = np.array([[u, -v], [v.conj(), u.conj()]])
    axes = range(2, blocks.ndim)
    return scipy.fft.fftn(blocks, grid, axes, overwrite_x=True, workers=workers(blocks))


def multiply(blocks: Array, x: Array, shape: Shape, *, adjoint: bool = False) -> Array:
    """Return the corner of this `shape` of a circulant's product with `x`, padded with zeros."""
    u, v = _pairs(x)
    padded = np.zeros(blocks.shape[1:], u.dtype)
    inside = padded[:, *map(slice, u.shape)]
    inside[0] = u
    np.conjugate(v, out=inside[1])
    first, second = _transform(scipy.fft.fft, padded)
    left, right = blocks.conj() if adjoint else blocks.swapaxes(0, 1)
    with np.errstate(invalid="ignore", over="ignore"):  # NaN and infinity pass on to the caller.
        mixed = left * first
        mixed += right * second
    u, v = _transform(scipy.fft.ifft, mixed)[:, *map(slice, shape)]
    y = np.empty((*shape, 4), x.dtype)
    _pairs(y)[0] = u
    np.conjugate(v, out=_pairs(y)[1])
    return y


def _transform(fft: Callable[..., Array], pair: Array) -> Array:
    for axis in range(1, pair.ndim):
        pair = fft(pair, axis=axis, overwrite_x=True, workers=workers(pair))
    return pair


def _pairs(q: Array) -> Array:
    """View C-contiguous quaternions as the two complex arrays `u` and `v` of ``u + v j``."""
    pairs = q.view(np.result_type(q.dtype, np.complex64))
    return pairs.transpose(-1, *range(q.ndim - 1))
