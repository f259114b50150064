"""A kernel and a border as a forward model."""

import functools
from typing import Any

import numpy as np

from ..._typing import Array, Shape
from .frame import Frame
from .kernel import Kernel


class Convolution:
    """The `ForwardModel` of a kernel, for data of this `shape` and precision.

    The border "valid" is as "unknown", but the user gets the whole scene. The frame suits
    downsampling by `factor`.
    """

    is_diagonal = gives_pictures = True
    psfs = aliasing = None

    def __init__(
        self, kernel: Kernel, boundary: str, shape: Shape, dtype: np.dtype[Any], factor: int = 1
    ) -> None:
        self.kernel: Any = kernel
        self.psf = kernel.psf
        self.boundary, self._dtype, matrix = boundary, dtype, kernel.matrix
        border = "unknown" if boundary == "valid" else boundary
        self.frame = Frame(shape[1:], matrix, border, factor)
        self.scene: Shape = shape[0], *(span.stop - span.start for span in self.frame.scene)
        self.window = self.frame.window if boundary == "unknown" else (...,)
        self.gain, self.column_norm = (
            kernel.gain,
            float(np.linalg.norm(matrix)) / len(matrix) ** 0.5,
        )
        self.keeps_sign = kernel.weights.shape[-1] < 4 and bool((kernel.flat_response >= 0).all())

    @functools.cached_property
    def transfer(self) -> Array:
        """The transfer function from each channel to each, or one for all."""
        return self.frame.transfer(self.kernel.matrix, self._dtype)

    def apply(self, x: Array) -> Array:
        frame = self.frame
        spectra = frame.forward(frame.extend(x) if frame.tied else frame.embed(x, frame.scene))
        return frame.inverse(filtered(self.transfer, spectra))[frame.window]

    def apply_adjoint(self, y: Array) -> Array:
        frame = self.frame
        spectra = frame.forward(frame.embed(y, frame.window[1:]))
        planes = frame.inverse(filtered(self.transfer, spectra, adjoint=True))
        return frame.fold(planes) if frame.tied else planes[:, *frame.scene]

    def power(self, axes: Array) -> Array:
        if len(self.transfer) == 1:
            return np.abs(self.transfer[0]) ** 2
        gains = (np.einsum("rsij,s->rij", self.transfer, axis) for axis in axes.astype(self._dtype))
        return np.stack([(np.abs(gain) ** 2).sum(axis=0) for gain in gains])

    def guess(self, b: Array) -> Array:
        return self.frame.extend(-b if self.kernel.flat_response.trace() < 0 else b)

    def completed(self, factor: int = 1) -> tuple["Convolution", Shape]:
        return self, (0, 0)

    def tile(self, rows: slice, columns: slice) -> "Convolution":
        shape = self.scene[0], rows.stop - rows.start, columns.stop - columns.start
        return Convolution(self.kernel, "unknown", shape, self._dtype)


def filtered(transfer: Array, spectra: Array, *, adjoint: bool = False) -> Array:
    """Return `spectra`, which may be overwritten, times a transfer function or its adjoint."""
    if adjoint:
        transfer = transfer.conj().swapaxes(0, 1)
    if len(transfer) > 1:
        return np.einsum("rsij,sij->rij", transfer, spectra)
    spectra *= transfer[0]
    return spectra
