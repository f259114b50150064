"""Real convolution on a periodic grid, by FFT: the transform, and a kernel's transfer function."""

from typing import Any

import numpy as np
import scipy.fft

from .._runtime.threads import thread_count
from .._typing import Array, Shape


class FourierGrid:
    """The real FFT on a grid of this `shape`, for arrays with so many `trailing` axes after it."""

    def __init__(self, shape: Shape, trailing: int = 0) -> None:
        self.shape, self.axes = shape, range(-len(shape) - trailing, -trailing)

    def forward(self, x: Array) -> Array:
        """Return the spectra of `x`, padded with zeros to the grid."""
        return scipy.fft.rfftn(x, self.shape, self.axes, workers=workers(x))

    def inverse(self, spectra: Array, *, overwrite: bool = False) -> Array:
        """Undo `forward`. Unlike irfftn, this takes no copy of spectra that it may `overwrite`."""
        options: dict[str, Any] = {"workers": workers(spectra), "overwrite_x": overwrite}
        spectra = scipy.fft.ifftn(spectra, axes=self.axes[:-1], **options)
        return scipy.fft.irfft(spectra, self.shape[-1], self.axes[-1], **options)

    def transfer(self, kernel: Array, *, centred: bool = True) -> Array:
        """Return the transfer function of a kernel whose origin is its centre or its corner."""
        # Axis by axis, the first transforms cover only the kernel's few lines.
        for axis, n in zip(self.axes[::-1], self.shape[::-1], strict=True):
            lines = np.moveaxis(kernel, axis, 0)
            wrapped = np.zeros((n, *lines.shape[1:]), kernel.dtype)
            for start in range(0, len(lines), n):
                places = np.arange(len(lines))[start : start + n] - centred * (len(lines) // 2)
                wrapped[places % n] += lines[start : start + n]
            transform = scipy.fft.rfft if axis == self.axes[-1] else scipy.fft.fft
            kernel = transform(np.moveaxis(wrapped, 0, axis), axis=axis)
        return np.ascontiguousarray(kernel)

    def frequencies(self) -> list[Array]:
        """Return the frequencies along each axis of a spectrum, in cycles a sample."""
        return [*map(scipy.fft.fftfreq, self.shape[:-1]), scipy.fft.rfftfreq(self.shape[-1])]


def workers(x: Array) -> int:
    """Return the number of threads that a transform of `x` repays."""
    return thread_count() if x.size > 2**16 else 1
