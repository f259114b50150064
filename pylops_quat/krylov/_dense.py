"""Eigenpairs and singular triplets of small operators, from their dense matrices."""

from collections.abc import Callable

import numpy as np

from .._algebra import qconj
from .._limits import require_memory
from .._runtime.threads import serial_blas
from .._typing import Array
from ..linalg import _eigh, _svd
from ._ritz import Map, Space


def eigenpairs(apply: Map, space: Space, choose: Callable[[Array], Array]) -> Array:
    """Return, as rows, the eigenvectors at the indices that `choose` picks from the values."""
    with serial_blas():
        vectors = _eigh.hermitian_pairs(_matrix(apply, space, space), choose)[1]
    return _rows(vectors.swapaxes(0, 1), space)


def triplets(apply: Map, space: Space, range_space: Space, k: int) -> tuple[Array, Array, Array]:
    """Return the `k` leading left vectors, singular values and right vectors. Vectors are rows."""
    with serial_blas():
        U, values, Vh = _svd.triplets(_matrix(apply, space, range_space))
    return _rows(U[:, :k].swapaxes(0, 1), range_space), values[:k], _rows(qconj(Vh[:k]), space)


def matrix_of(apply: Map, m: int, n: int, dtype: np.dtype) -> Array:
    """Return, in float64, the ``m × n`` matrix of a quaternion-linear map on vectors of `dtype`."""
    A = np.empty((m, n, 4))
    for column in range(n):
        A[:, column] = apply(np.eye(1, 4 * n, 4 * column, dtype)[0]).reshape(m, 4)
    return A


def _matrix(apply: Map, space: Space, range_space: Space) -> Array:
    m, n = range_space.dimension, space.dimension
    require_memory(32 * n * (4 * m + 2 * n), f"a dense {m:,}×{n:,} matrix", "ask for fewer values")
    return matrix_of(apply, m, n, space.dtype)


def _rows(vectors: Array, space: Space) -> Array:
    return vectors.astype(space.dtype, order="C").reshape(len(vectors), space.size)
