"""The kernel of a convolution of planes."""

import dataclasses

import numpy as np

from ..._algebra import left_matrices
from ..._typing import Array

# Rows and columns that hold less than this share of a kernel are empty.
_NEGLIGIBLE = 1e-9


@dataclasses.dataclass(frozen=True, eq=False)
class Kernel:
    """A convolution of the planes of a picture.

    Attributes
    ----------
    weights : ndarray, shape (rows, columns, 1 or 3 or 4)
        One kernel, one for each channel, or the four parts of a quaternion kernel.
    """

    weights: Array

    @property
    def matrix(self) -> Array:
        """Kernels from each channel to each, ``(3, 3, ...)``, or ``(1, 1, ...)`` if one serves."""
        count = self.weights.shape[-1]
        if count == 4:
            # A picture holds the i, j and k parts alone, before the blur and after it.
            return np.moveaxis(left_matrices(self.weights)[..., 1:, 1:], (0, 1), (2, 3))
        return np.einsum("rs,ijs->rsij", np.eye(count), self.weights)

    @property
    def psf(self) -> Array | None:
        """The kernel in the form that `restore` takes, or None if it changes nothing."""
        if self.weights.size == 1 and self.weights.item() == 1:
            return None
        return (self.weights[..., 0] if self.weights.shape[-1] == 1 else self.weights).copy()

    @property
    def gain(self) -> float:
        """A bound on the factor by which the blur scales a picture."""
        if self.weights.shape[-1] == 4:
            return float(np.hypot.reduce(self.weights, axis=-1).sum())
        return float(np.abs(self.weights).sum(axis=(0, 1)).max())

    @property
    def flat_response(self) -> Array:
        """The matrix by which the blur multiplies the colour of a constant picture."""
        return self.matrix.sum(axis=(2, 3))

    @property
    def is_wide(self) -> bool:
        """Whether it spreads a point so far that the data have no detail of one pixel."""
        return bool(np.abs(self.weights).max() < 0.15 * self.gain)

    @property
    def keeps_mean(self) -> bool:
        """Whether the data tell the mean colour of the scene."""
        return bool(np.linalg.svd(self.flat_response, compute_uv=False).min() > 1e-6 * self.gain)


def trimmed(weights: Array) -> Array:
    """Return ``(rows, columns, parts)`` without an empty rim, and with its centre in place."""
    size = np.abs(weights).sum(axis=-1)
    spans = []
    for mass in size.sum(axis=1), size.sum(axis=0):
        centre = len(mass) // 2
        reach = np.abs(np.flatnonzero(mass > _NEGLIGIBLE * mass.sum()) - centre).max()
        spans.append(slice(centre - reach, centre + reach + 1))
    return weights[*spans]
