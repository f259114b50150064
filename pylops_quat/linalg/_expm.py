"""The matrix exponential."""

import math
from typing import Any

import numpy as np
import scipy.linalg

from .._typing import Array
from . import _arguments as arguments
from ._bridge import complex_adjoint, from_adjoint
from ._product import product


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
        if not len(A):
            return (A.copy(),)
        # SciPy forms powers up to the tenth before it scales, so a huge matrix is halved here.
        most = np.finfo(A.dtype).maxexp // 16
        squarings = max(math.frexp(arguments.largest_part(A))[1] - most, 0)
        with np.errstate(over="ignore", invalid="ignore"):
            result = from_adjoint(scipy.linalg.expm(complex_adjoint(np.ldexp(A, -squarings))))
            while squarings and 0 < arguments.largest_part(result) < math.inf:
                result, squarings = product(result, result), squarings - 1
        arguments.require_in_range(result, "the exponential")
        return (result,)

    size = A.shape[-2] ** 2
    return arguments.over_stack(exponential, size, 16 * size, A=A)[0]
