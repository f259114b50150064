"""A kernel and a border as a linear map on planes."""

import dataclasses
import functools
from typing import Any

import numpy as np

from ..._typing import Array, Shape
from .frame import Frame
from .kernel import Kernel


@dataclasses.dataclass(frozen=True, eq=False)
class Convolution:
    """The `Blur` of a kernel, for a picture of this `size` and precision."""

    kernel: Kernel
    boundary: str
    size: Shape
    dtype: np.dtype[Any]

    @property
    def scene(self) -> Shape:
        return tuple(n + margin for n, margin in zip(self.size, self._margins, strict=True))

    @property
    def window(self) -> tuple[Any, ...]:
        return ..., *(
            slice(m // 2, m // 2 + n) for n, m in zip(self.size, self._margins, strict=True)
        )

    @property
    def gain(self) -> float:
        return self.kernel.gain

    @functools.cached_property
    def frame(self) -> Frame:
        """The grid on which a transform makes the convolution diagonal."""
        return Frame(self.size, self.kernel.matrix, self.boundary)

    @functools.cached_property
    def transfer(self) -> Array:
        """The transfer function from each channel to each, or one for all."""
        return self.frame.transfer(self.kernel.matrix, self.dtype)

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
        """Return the squared gain at each frequency for the colours in the rows of `axes`."""
        if len(self.transfer) == 1:
            return np.abs(self.transfer[0]) ** 2
        gains = (np.einsum("rsij,s->rij", self.transfer, axis) for axis in axes.astype(self.dtype))
        return np.stack([(np.abs(gain) ** 2).sum(axis=0) for gain in gains])

    @property
    def _margins(self) -> Shape:
        rows, columns = self.kernel.weights.shape[:2]
        return (rows - 1, columns - 1) if self.boundary == "unknown" else (0, 0)


def filtered(transfer: Array, spectra: Array, *, adjoint: bool = False) -> Array:
    """Return `spectra`, which may be overwritten, times a transfer function or its adjoint."""
    if adjoint:
        transfer = transfer.conj().swapaxes(0, 1)
    if len(transfer) > 1:
        return np.einsum("rsij,sij->rij", transfer, spectra)
    spectra *= transfer[0]
    return spectra
