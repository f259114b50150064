"""Right eigenvalues and eigenvectors."""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from .._algebra import qabs
from .._typing import Array
from . import _arguments as arguments
from ._bridge import from_halves, halves
from ._product import eye, product
from ._schur import schur_form
from ._triangular import diagonal_of


class EigResult(NamedTuple):
    eigenvalues: Array
    eigenvectors: Array


def eig(a: Any) -> EigResult:
    """Solve ``a v = v w`` for general matrices.

    With ``w``, every ``u⁻¹ w u`` is a right eigenvalue. Each such class is given once, as its
    complex member with ``imag >= 0``. So a conjugate pair of a real matrix appears as one value,
    twice.

    Parameters
    ----------
    a : array_like, shape (..., n, n, 4)
        Matrices.

    Returns
    -------
    eigenvalues : complex ndarray, shape (..., n)
        The values, in no particular order.
    eigenvectors : ndarray, shape (..., n, n, 4)
        Columns of unit length. Those of a defective matrix are nearly dependent, as in NumPy.

    Examples
    --------
    >>> A = pq.from_parts([[1, 2], [0, 0]], q3=[[0, 0], [0, 3]])
    >>> w, V = pq.linalg.eig(A)
    >>> w
    array([1.+0.j, 0.+3.j])
    >>> np.allclose(pq.linalg.matmul(A, V), pq.qmul(V, pq.from_parts(w.real, w.imag)))
    True
    """
    (a,) = arguments.matrices(square=True, a=a)
    size = a.shape[-2] ** 2
    return EigResult(*arguments.over_stack(_eigenpairs, size, 6 * size, a=a))


def _eigenpairs(A: Array) -> tuple[Array, Array]:
    A, exponent = arguments.moderate(A)
    scales = _balancing(A)
    values, V = _by_schur(A * (scales / scales[:, None])[..., None], scales)
    if (scales != 1).any():
        # Balancing can spoil the vectors of a nearly triangular matrix (Watkins, 2006).
        X, Y = halves(V)
        miss = product(A, V) - from_halves(X * values, Y * values.conj())
        noise = 8 * len(A) * float(np.finfo(A.dtype).eps) * arguments.largest_part(A)
        if not arguments.largest_part(miss) <= noise:
            values, V = _by_schur(A, np.ones_like(scales))
    arguments.rescale(values.view(A.dtype), exponent, "an eigenvalue")
    return values, V


def _balancing(A: Array) -> Array:
    """Return the powers of two ``d`` that give ``D⁻¹ A D`` rows and columns of like norms."""
    if not len(A):
        return np.ones(0, A.dtype)
    moduli = qabs(A)
    (balance,) = scipy.linalg.get_lapack_funcs(["gebal"], [moduli])
    return np.asarray(balance(moduli, scale=1, permute=0)[3])


def _by_schur(A: Array, scales: Array) -> tuple[Array, Array]:
    """Return the eigenvalues of `A`, and the unit vectors along `scales` times its eigenvectors."""
    T, Z = schur_form(A)
    values = halves(diagonal_of(T))[0].copy()
    V = product(Z, _triangular_vectors(T)) * (scales / scales.max(initial=1))[:, None, None]
    V /= abs(V).max(axis=(0, 2), initial=0, keepdims=True)
    return values, V / np.sqrt(np.square(V).sum(axis=(0, 2), keepdims=True))


def _triangular_vectors(T: Array) -> Array:
    """Return the eigenvectors of a Schur form by back substitution, with no part above 1.

    For ``x = u + v j``, the equation ``x w - t x = c`` is two complex ones, with ``w - t`` and
    ``conj(w) - t`` as their factors.
    """
    n, info = len(T), np.finfo(T.dtype)
    T = np.ldexp(T, -np.frexp(arguments.largest_part(T))[1])
    X, values = eye(n, dtype=T.dtype), halves(diagonal_of(T))[0]
    both, noise = np.stack([values, values.conj()], axis=-1), 8 * n * info.eps
    least = np.maximum(info.eps * abs(both), info.tiny / info.eps)
    for i in range(n - 2, -1, -1):
        later = slice(i + 1, None)
        sums = product(T[i : i + 1, later], X[later, later])[0].view(values.dtype)
        gaps = both[later] - values[i]
        # Where an eigenvalue repeats and is not defective, noise over noise would skew the basis.
        sums[(abs(gaps) <= noise) & (abs(sums) <= noise)] = 0
        X[i, later] = (sums / np.where(abs(gaps) < least[later], least[later], gaps)).view(T.dtype)
        if len(grown := np.flatnonzero((sizes := abs(X[i]).max(axis=-1)) > 1)):
            X[i:, grown] /= sizes[grown, None]
    return X
