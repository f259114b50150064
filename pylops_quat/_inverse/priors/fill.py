"""A smooth first guess for missing pixels."""

import numpy as np

from ..._typing import Array
from ..planes import conjugate_gradients, mix, plane_dot

# Conjugate gradients close gaps of a few pixels in this many steps. Wider ones stay as they were.
_STEPS = 40


def biharmonic_fill(planes: Array, known: Array, transform: Array) -> Array:
    """Return `planes` with the entries that are not `known` moved to make them bend least.

    The bending is the squared Laplacian after the colour `transform`.
    """
    metric, missing = transform.T @ transform, ~known

    def bending(x: Array) -> Array:
        bent = _laplacian(_laplacian(x))
        # Where channels go missing together, each has the same answer in any metric.
        return (bent if len(known) == 1 else mix(metric, bent)) * missing

    x = planes.copy()
    return conjugate_gradients(bending, np.copy, plane_dot, x, -bending(x), _STEPS)


def _laplacian(x: Array) -> Array:
    """Return the five-point Laplacian of each plane, with mirrored borders."""
    result = np.zeros_like(x)
    step = np.diff(x, axis=1)
    result[:, :-1] += step
    result[:, 1:] -= step
    step = np.diff(x, axis=2)
    result[:, :, :-1] += step
    result[:, :, 1:] -= step
    return result
