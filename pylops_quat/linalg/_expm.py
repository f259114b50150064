"""The matrix exponential."""

from typing import Any

import numpy as np
import scipy.linalg

from .._typing import Array
from . import _arguments as arguments
from ._bridge import complex_adjoint, from_adjoint


def expm(A: Any) -> Array:
    """Return the exponential of matrices, by `scipy.linalg.expm` on their complex adjoints.

    Parameters
    ----------
    A : array_like, shape (..., n, n, 4)
        Matrices.

    Returns
    -------
    ndarray, shape (..., n, n, 4)
        The exponentials.

    Raises
    ------
    OverflowError
        If one is beyond the range of the precision.

    Examples
    --------
    >>> pq.linalg.expm([[[0, 0, np.pi / 2, 0]]]).round(9) + 0
    array([[[0., 0., 1., 0.]]])
    """
    (A,) = arguments.matrices(square=True, A=A)

    def exponential(A: Array) -> tuple[Array]:
        with np.errstate(over="ignore", invalid="ignore"):
            result = from_adjoint(scipy.linalg.expm(complex_adjoint(A))) if len(A) else A.copy()
        arguments.require_in_range(result, "the exponential")
        return (result,)

    size = A.shape[-2] ** 2
    return arguments.over_stack(exponential, size, 16 * size, A=A)[0]
