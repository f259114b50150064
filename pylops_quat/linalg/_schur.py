"""The Hessenberg and Schur forms."""

import math
from typing import Any

import numpy as np
import scipy.linalg

from .._algebra import left_matrices, qabs, qconj, qmul
from .._typing import Array
from . import _arguments as arguments
from ._bridge import complex_adjoint, from_spinors
from ._householder import lq, multiply
from ._product import Adjoint, eye, formed, product
from ._reductions import to_hessenberg
from ._triangular import clear_below, diagonal_of
from .loops import francis as loops

# Steps without a deflation after which a shift is exceptional, as in LAPACK, and after which the
# iteration has failed.
_STALL, _MOST_STEPS = 10, 300


def hessenberg(a: Any, calc_q: bool = False) -> Any:
    """Reduce matrices to the Hessenberg form ``H = Q* a Q``.

    Parameters
    ----------
    a : array_like, shape (..., n, n, 4)
        Matrices.
    calc_q : bool, optional
        Return ``Q`` too.

    Returns
    -------
    H : ndarray, shape (..., n, n, 4)
        Zero below its first subdiagonal.
    Q : ndarray, shape (..., n, n, 4)
        Unitary. Only with `calc_q`.

    Examples
    --------
    >>> H = pq.linalg.hessenberg(np.random.default_rng(0).normal(size=(3, 3, 4)))
    >>> H[2, 0]
    array([0., 0., 0., 0.])
    """
    (a,) = arguments.matrices(square=True, a=a)

    def reduce(A: Array) -> tuple[Array, ...]:
        A, exponent = arguments.moderate(A)
        reflectors = to_hessenberg(H := A.copy())
        arguments.rescale(H, exponent, "H")
        if not calc_q:
            return (H,)
        rows = eye(len(A), dtype=A.dtype)
        multiply(rows[1:, 1:], reflectors, adjoint=True, triangular=True)
        return H, formed(Adjoint(rows))

    size = a.shape[-2] ** 2
    results = arguments.over_stack(reduce, (2 if calc_q else 1) * size, 2 * size, a=a)
    return results if calc_q else results[0]


def schur(a: Any) -> tuple[Array, Array]:
    """Factorise ``a = Z T Z*``, with a triangular ``T`` and a unitary ``Z``.

    Parameters
    ----------
    a : array_like, shape (..., n, n, 4)
        Matrices, which may be defective.

    Returns
    -------
    T : ndarray, shape (..., n, n, 4)
        Upper triangular. Its diagonal holds the right eigenvalues as complex numbers: the i parts
        are not negative, and the j and k parts are zero.
    Z : ndarray, shape (..., n, n, 4)
        The Schur vectors, as columns.

    Notes
    -----
    This is the QR algorithm in quaternion arithmetic [1]_. The Schur vectors of the complex adjoint
    would not serve where eigenvalues are real or repeated.

    References
    ----------
    .. [1] A. Bunse-Gerstner, R. Byers and V. Mehrmann, "A quaternion QR algorithm", Numer. Math. 55
       (1989), 83-95.

    Examples
    --------
    >>> T, Z = pq.linalg.schur([[[1, 0, 3, 4]]])
    >>> T
    array([[[1., 5., 0., 0.]]])
    """
    (a,) = arguments.matrices(square=True, a=a)
    size = a.shape[-2] ** 2
    T, Z = arguments.over_stack(schur_form, 2 * size, 3 * size, a=a)
    return T, Z


def schur_form(A: Array) -> tuple[Array, Array]:
    """Return ``T`` and ``Z`` of one matrix."""
    n, (A, exponent) = len(A), arguments.moderate(A)
    H, rows = np.zeros((n + 1, n + 1, 4), A.dtype), eye(n + 1, n, dtype=A.dtype)
    H[:n, :n] = A
    multiply(rows[1:n, 1:], to_hessenberg(H[:n, :n]), adjoint=True, triangular=True)
    _triangularise(H, rows)
    # A Newton-Schulz step removes the drift from orthonormality that so many reflectors leave.
    rows = rows[:n]
    drift = product(rows, Adjoint(rows)) - eye(n, dtype=A.dtype)
    rows = rows - product(drift, rows) / 2
    # A unit quaternion turns each eigenvalue into the complex plane.
    T, values = H[:n, :n], diagonal_of(H)[:n].copy()
    units = _turning(values)
    turns = left_matrices(qconj(units)).swapaxes(1, 2)
    T = formed(Adjoint(formed(Adjoint(T @ turns)) @ turns))
    diagonal_of(T)[:] = 0
    diagonal_of(T)[:, 0], diagonal_of(T)[:, 1] = values[:, 0], qabs(values * [0, 1, 1, 1])
    return arguments.rescale(clear_below(T), exponent, "T"), formed(Adjoint(rows @ turns))


def _triangularise(H: Array, rows: Array) -> None:
    """Overwrite `H` with ``P H P*`` and `rows` with ``P rows``. Both are padded for the loops."""
    info, last, steps = np.finfo(H.dtype), len(H) - 2, 0
    eps, least = float(info.eps), float(info.tiny / info.eps)
    while last > 0:
        # Among equal eigenvalues no shift can shrink the noise, so a stall lets more count as zero.
        if not steps:
            floor = least
        elif steps % _STALL == 0:
            floor = eps * (steps // _STALL) ** 2 * arguments.largest_part(H[: last + 1, : last + 1])
        first = loops.split(H, last, eps, max(floor, least))
        if last - first < 2:
            if last > first:
                _split_pair(H, rows, first)
            last, steps = first - 1, 0
        elif (steps := steps + 1) > _MOST_STEPS:
            raise np.linalg.LinAlgError("the QR algorithm did not converge")
        else:
            shift = _shift(H[last - 2 : last + 1, last - 2 : last + 1], steps)
            loops.chase(H, rows, first, last, shift.real, abs(shift.imag))


def _shift(corner: Array, steps: int) -> complex:
    """Return the eigenvalue of the last 2×2 block that is nearest to that of the last entry."""
    real, *imaginary = corner[2, 2].tolist()
    target = complex(real, math.hypot(*imaginary))
    if steps % _STALL == 0:
        size = math.hypot(*corner[2, 1].tolist()) + math.hypot(*corner[1, 0].tolist())
        return target + size * complex(math.cos(steps), math.sin(steps))
    size = arguments.largest_part(block := corner[1:, 1:])  # Some builds of LAPACK need it near 1.
    values = size * np.linalg.eigvals(complex_adjoint(block / size))
    return complex(values[abs(values - target).argmin()])


def _split_pair(H: Array, rows: Array, i: int) -> None:
    """Make a 2×2 block triangular by an eigenvector. Real shifts cannot part equal eigenvalues."""
    pair = slice(i, i + 2)
    # The first Schur vector has a small residual, even if the block is defective.
    block = H[pair, pair] / arguments.largest_part(H[pair, pair])
    vectors = scipy.linalg.schur(complex_adjoint(block), check_finite=False)[1]
    lq(reflector := qconj(from_spinors(vectors[:, 0]))[None])
    multiply(P := eye(2, dtype=H.dtype), reflector, adjoint=False)
    H[pair, i:], rows[pair] = product(P, H[pair, i:]), product(P, rows[pair])
    multiply(H[: i + 2, pair], reflector, adjoint=False)
    H[i + 1, i] = 0


def _turning(values: Array) -> Array:
    """Return the units ``u`` for which ``conj(u) value u`` is complex, with ``imag >= 0``."""
    axes = values * np.array([0, 1, 1, 1], values.dtype)
    lengths = qabs(axes)[:, None]
    x, y, z = (axes / np.where(lengths > 0, lengths, 1)).T[1:]
    # The half-way rotation from i, or from -i after a half turn about j, whichever does not cancel.
    units = np.stack([1 + abs(x), 0 * x, -z, y], axis=-1)
    units[x < 0] = qmul(qconj(units[x < 0]), np.array([0, 0, 1, 0], values.dtype))
    return units / qabs(units)[:, None]
