"""The inner loops of blind deconvolution. Pictures are float32 (channels, rows, columns)."""

import numpy as np

from ..._runtime.jit import compiled
from ..._typing import Array


@compiled
def strong_edges(x: Array, threshold: float) -> Array:
    """Return ``Dᵀ g``: `g` is the periodic gradient of `x`, where its modulus exceeds `threshold`.

    The modulus is that of the quaternion, so the channels keep or lose an edge together.
    """
    channels, height, width = x.shape
    out = np.zeros_like(x)
    across, down = np.empty((channels, width + 1), x.dtype), np.empty((channels, width), x.dtype)
    square, least = np.empty(width, x.dtype), x.dtype.type(threshold * threshold)
    for i in range(height):
        below = (i + 1) % height
        square[:] = 0
        for c in range(channels):
            here, right, lower, u, v = x[c, i], x[c, i, 1:], x[c, below], across[c, 1:], down[c]
            for j in range(width - 1):
                u[j] = right[j] - here[j]
            u[-1] = here[0] - here[-1]
            for j in range(width):
                v[j] = lower[j] - here[j]
                square[j] += u[j] * u[j] + v[j] * v[j]
        for c in range(channels):
            left, u, v, here, lower = across[c], across[c, 1:], down[c], out[c, i], out[c, below]
            for j in range(width):
                kept = x.dtype.type(square[j] > least)
                u[j] *= kept
                v[j] *= kept
            left[0] = u[-1]
            for j in range(width):
                here[j] += left[j] - u[j] - v[j]
            for j in range(width):
                lower[j] += v[j]
    return out


@compiled
def nonnegative_sweeps(autocorrelation: Array, residual: Array, psf: Array, sweeps: int) -> None:
    """Improve `psf` by projected Gauss-Seidel on normal equations of Toeplitz form.

    `residual` is that of the equations, and is kept up to date. Entries that stay zero cost little.
    """
    height, width = psf.shape
    diagonal = autocorrelation[height - 1, width - 1]
    for sweep in range(sweeps):
        for n in range(psf.size):
            i, j = divmod(n if sweep % 2 else psf.size - 1 - n, width)
            step = max(residual[i, j] / diagonal, -psf[i, j])
            if step != 0:
                psf[i, j] += step
                for row in range(height):
                    lags = autocorrelation[height - 1 - i + row, width - 1 - j :]
                    line = residual[row]
                    for column in range(width):
                        line[column] -= step * lags[column]
