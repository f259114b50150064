"""LAPACK's divide and conquer for real tridiagonal and bidiagonal matrices, in double precision.

SciPy has these routines for Cython, and for Python only in part.
"""

import ctypes
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

from .._typing import Array


def tridiagonal_eigh(diagonal: Array, beside: Array, vectors: bool) -> tuple[Array, Array]:
    """Return the ascending eigenvalues and, as rows, the eigenvectors if `vectors`."""
    n, values, kept = len(diagonal), diagonal.copy(), len(diagonal) * vectors
    Z, work, indices = (
        np.empty((kept, n)),
        np.empty(1 + 4 * n + kept**2),
        np.empty(3 + 5 * n, np.int64),
    )
    job = b"I" if vectors else b"N"
    _call(
        "dstedc", job, n, values, np.append(beside, 0), Z, n, work, len(work), indices, len(indices)
    )
    return values, Z


def bidiagonal_svd(diagonal: Array, below: Array, vectors: bool) -> tuple[Array, Array, Array]:
    """Return the left vectors, the descending singular values and the right vectors.

    Vectors are rows, and there are none unless `vectors`.
    """
    n, values, kept = len(diagonal), diagonal.copy(), len(diagonal) * vectors
    U, V = np.empty((kept, n)), np.empty((kept, n))
    work, indices = np.empty(3 * kept**2 + 6 * n), np.empty(8 * n, np.int64)
    job = b"I" if vectors else b"N"
    _call("dbdsdc", b"L", job, n, values, np.append(below, 0), U, n, V, n, 0, 0, work, indices)
    return U, values, V.T


def _call(name: str, *args: Any) -> None:
    # As for GEMM, an integer of 64 bits serves a library that reads 32.
    info = ctypes.c_int64(0)
    _routine(name, len(args) + 1)(*map(_reference, args), ctypes.byref(info))
    if info.value:
        raise np.linalg.LinAlgError(f"LAPACK's {name} did not converge")


def _reference(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.ctypes.data
    return value if isinstance(value, bytes) else ctypes.byref(ctypes.c_int64(value))


@functools.cache
def _routine(name: str, count: int) -> Callable[..., None]:
    address = get_cython_function_address("scipy.linalg.cython_lapack", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * count)(address)
