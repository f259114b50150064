"""The complex adjoint, in which complex LAPACK can work on a quaternion matrix."""

from typing import Any

import numpy as np

from .. import _checks as checks
from .._typing import Array
from . import _arguments as arguments
from ._hermitian import tolerance


def to_complex(a: Any) -> Array:
    """Return the complex adjoint of matrices, or the spinor of one vector.

    Parameters
    ----------
    a : array_like, shape (..., m, n, 4) or (n, 4)
        ``X + Y j``, where ``X = a0 + a1 i`` and ``Y = a2 + a3 i`` are complex.

    Returns
    -------
    ndarray, shape (..., 2m, 2n) or (2n,)
        ``[[X, Y], [-conj(Y), conj(X)]]``. For a vector it is the first column, ``[x, -conj(y)]``.

    Notes
    -----
    The map keeps sums, products and conjugate transposes. A spinor has all its spin-up components
    first. It has the norm of its vector, and a complex factor of it multiplies the vector from the
    right. The second column is its Kramers partner, which is the spinor of ``-a j``.

    Examples
    --------
    >>> pq.linalg.to_complex([[[1, 2, 3, 4]]])
    array([[ 1.+2.j,  3.+4.j],
           [-3.+4.j,  1.-2.j]])
    """
    (a,) = arguments.matrices(vector=True, a=a)
    dtype = checks.working_dtype(a.dtype)
    arguments.require_room(a.size // 2, dtype, "the complex adjoint")
    a = arguments.finite(a, "a", dtype)
    if a.ndim > 2:
        return complex_adjoint(a)
    x, y = halves(a)
    return np.concatenate([x, -y.conj()])


def from_complex(z: Any) -> Array:
    """Undo `to_complex`.

    Parameters
    ----------
    z : array_like, shape (..., 2m, 2n) or (2n,)
        Matrices of the form ``[[X, Y], [-conj(Y), conj(X)]]``, or any spinor.

    Returns
    -------
    ndarray, shape (..., m, n, 4) or (n, 4)
        ``X + Y j``. The two copies of each block are averaged.

    Raises
    ------
    ValueError
        If a matrix is further from that form than rounding errors explain.

    Examples
    --------
    >>> pq.linalg.from_complex([[1j, 2], [-2, -1j]])
    array([[[0., 1., 2., 0.]]])
    """
    if np.iscomplexobj(z) and not np.ma.is_masked(z) and not hasattr(z, "toarray"):
        z = np.asarray(z)
    elif checks.is_numpy_quaternion(z):
        raise TypeError("z holds quaternions already, but must be complex")
    else:
        z = checks.numeric_array(z, "z")
    if not z.ndim or any(size % 2 for size in z.shape[-2:]):
        raise ValueError(f"z has shape {z.shape}, but must be (2n,) or (..., 2m, 2n)")
    dtype = checks.working_dtype(z.real.dtype)
    arguments.require_room(2 * z.size, dtype, "the conversion of z")
    z = arguments.finite(z, "z", np.result_type(dtype, np.complex64))
    if z.ndim == 1:
        return from_spinors(z)
    A, axes = from_adjoint(z), (-2, -1)
    misses = abs(complex_adjoint(A) - z).max(axes, initial=0)
    if (faults := misses > tolerance(dtype) * abs(z).max(axes, initial=0)).any():
        index = np.argwhere(faults)[0].tolist()
        raise ValueError(
            f"z{index or ''} is not [[X, Y], [-conj(Y), conj(X)]]: it misses that form by "
            f"{misses[tuple(index)]:.2g}; if spins alternate, put the even rows and columns first"
        )
    return A


def halves(A: Array) -> tuple[Array, Array]:
    """Return complex views of ``X`` and ``Y`` in ``A = X + Y j``."""
    pairs = A.view(np.result_type(A.dtype, np.complex64))
    return pairs[..., 0], pairs[..., 1]


def from_halves(X: Array, Y: Array) -> Array:
    """Return ``X + Y j``."""
    return np.stack([X.real, X.imag, Y.real, Y.imag], axis=-1)


def complex_adjoint(A: Array) -> Array:
    """Do as `to_complex` does for matrices, without checks."""
    (X, Y), (m, n) = halves(A), A.shape[-3:-1]
    z = np.empty((*A.shape[:-3], 2 * m, 2 * n), X.dtype)
    z[..., :m, :n], z[..., :m, n:], z[..., m:, :n], z[..., m:, n:] = X, Y, -Y.conj(), X.conj()
    return z


def from_adjoint(z: Array) -> Array:
    """Return the quaternion matrices whose complex adjoints are nearest to `z`."""
    m, n, half = z.shape[-2] // 2, z.shape[-1] // 2, z / 2
    X, Y = (
        half[..., :m, :n] + half[..., m:, n:].conj(),
        half[..., :m, n:] - half[..., m:, :n].conj(),
    )
    return from_halves(X, Y)


def from_spinors(z: Array) -> Array:
    """Return the quaternion vector of a spinor, or a column for each column of `z`."""
    up, down = np.split(z, 2)
    return from_halves(up, -down.conj())
