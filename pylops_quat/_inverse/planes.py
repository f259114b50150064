"""Arrays of shape (channels, rows, columns), which hold both scenes and data."""

from collections.abc import Callable

import numpy as np

from .._typing import Array
from ..regularization._priors import PRIORS

Map = Callable[[Array], Array]


def quaternion_parts(channels: int) -> slice:
    """Return the parts of a quaternion that hold the planes: grey is real and colour is pure."""
    return slice(0, 1) if channels == 1 else slice(1, 4)


def opponent_axes(channels: int) -> Array:
    """Return the orthogonal matrix whose rows are the grey axis and any colour axes."""
    parts = quaternion_parts(channels)
    return PRIORS["svtv"].rotation[parts, parts]


def mix(matrix: Array, planes: Array) -> Array:
    """Return new planes: `matrix` applied to the channels of each pixel."""
    if np.array_equal(matrix, np.eye(len(planes))):
        return planes.copy()
    return (matrix.astype(planes.dtype) @ planes.reshape(len(planes), -1)).reshape(planes.shape)


def conjugate_gradients(
    normal: Map,
    precondition: Map,
    dot: Callable[..., float],
    x: Array,
    residual: Array,
    steps: int,
    rtol: float = 0,
) -> Array:
    """Improve `x` in place. Unlike `qcg`, this works on planes or spectra and holds four arrays."""
    direction = precondition(residual)
    energy = dot(residual, direction)
    floor = rtol**2 * energy
    for step in range(steps):
        if not (energy > floor and (curvature := dot(direction, product := normal(direction))) > 0):
            break
        product *= energy / curvature
        residual -= product
        x += np.multiply(direction, energy / curvature, out=product)
        del product
        if step + 1 < steps:
            update, last = precondition(residual), energy
            energy = dot(residual, update)
            direction *= energy / last
            direction += update
            del update
    return x


def plane_dot(a: Array, b: Array) -> float:
    """Return the inner product of two arrays of planes."""
    return float(np.einsum("cij,cij->ci", a, b).sum(dtype=np.float64))
