"""A periodic convolution of which every few samples are kept, and its normal equations.

Sampling adds up the frequencies that are aliases of each other, so ``A D⁻¹ Aᵀ`` is diagonal on the
coarse grid for any `D` that is on the fine one. Woodbury's identity then gives the solve.
"""

import numpy as np

from ..._typing import Array
from .frame import Frame


class Aliasing:
    """The map `A` on spectra that filters by `transfer` and takes the means of blocks.

    The blocks have a side of `factor`, which divides the fine `frame`, and tile its window.

    Attributes
    ----------
    frame : Frame
        That of the blocks, whose window holds the data.
    """

    def __init__(self, frame: Frame, transfer: Array, factor: int) -> None:
        self.frame, self._factor = frame.coarser(factor), factor
        down, across = (
            np.exp(1j * np.outer(angles, span.start % factor + np.arange(factor))).mean(axis=1)
            for angles, span in zip(frame.frequencies(), frame.window[1:], strict=True)
        )
        self._transfer = transfer * down.astype(transfer.dtype)[:, None]
        self._transfer *= across.astype(transfer.dtype)

    def apply(self, spectra: Array) -> Array:
        """Return the coarse spectra."""
        return self._sampled(self._transfer * spectra)

    def solve(self, x: Array, target: Array | float, weight: float, inverse: Array) -> Array:
        """Solve ``(weight AᵀA + 1 / inverse) y = weight Aᵀ target + x``, and return ``A y``.

        All are spectra, and `y` replaces `x`.
        """
        x *= inverse
        gram = self._sampled(np.square(np.abs(self._transfer)) * inverse)
        residual = (target - self.apply(x)) / (1 + weight * gram)
        repeats = _all_columns(weight * residual, self.frame.shape[1])
        repeats = repeats.take(np.arange(x.shape[2]), axis=2, mode="wrap")
        adjoint, rows = self._transfer.conj(), self.frame.shape[0]
        inverse = np.broadcast_to(inverse, x.shape)
        for top in range(0, x.shape[1], rows):
            band = np.s_[..., top : top + rows, :]
            x[band] += adjoint[band] * inverse[band] * repeats
        return target - residual

    def _sampled(self, spectra: Array) -> Array:
        """Return the spectra of the planes' samples."""
        factor, (rows, columns) = self._factor, self.frame.shape
        spectra = spectra.reshape(len(spectra), factor, rows, -1).sum(axis=1)
        aliases = _all_columns(spectra, factor * columns).reshape(-1, rows, factor, columns)
        return aliases[..., : columns // 2 + 1].sum(axis=2) / factor**2


def _all_columns(spectra: Array, width: int) -> Array:
    """Return the whole spectra of real planes of this `width`, from the half that is kept."""
    mirrored = spectra[:, -np.arange(spectra.shape[1]), (width - 1) // 2 : 0 : -1]
    return np.concatenate([spectra, mirrored.conj()], axis=2)
