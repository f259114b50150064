"""Dense, Toeplitz and sparse linear systems."""

import itertools
import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import _checks as checks
from .. import linalg
from .._algebra import from_rgb, qabs
from .._limits import require_memory
from .._typing import Array, Shape
from ..operators._assembly import dense_entries
from ..operators._base import QuaternionOperator
from ..operators._entries import SparseEntries
from ..operators._matrix import QMatrixMult
from ..operators._toeplitz import QToeplitz
from ._problem import Problem


def diagonally_dominant(n: int = 500, *, rng: Any = 0) -> Problem:
    """Return a dense random system that is strictly diagonally dominant.

    Every part of every entry is uniform between 0 and 1. The sum of the moduli in each row is then
    added to its diagonal entry.

    Parameters
    ----------
    n : int, optional
        The order.
    rng : int or numpy.random.Generator, optional
        Seed of the matrix and the solution.

    Returns
    -------
    Problem
        A dense `QMatrixMult` and a random solution.

    Examples
    --------
    >>> pq.gallery.diagonally_dominant(20).Op.qshape
    (20, 20)
    """
    n = checks.integer(n, "n", at_least=1)
    require_memory(160 * n**2, f"a dense matrix of order {n:,}")
    rng = np.random.default_rng(rng)
    A = rng.random((n, n, 4))
    A[range(n), range(n), 0] += qabs(A).sum(axis=1)
    return _with_random_solution(QMatrixMult(A), rng)


def lorenz_filter(order: int = 100, *, dense: bool = False, rng: Any = 0) -> Problem:
    """Return the square Toeplitz system for a filter that predicts the Lorenz attractor.

    The target ``y(t)`` is the solution of the Lorenz system with parameters (10, 28, 8/3) from
    (1, 1, 1), sampled every 0.02 time units, as pure quaternions. The input ``u(t)`` is
    ``y(t - 1)`` plus standard normal noise. The filter `w` satisfies
    ``y(t) = sum(u(t - s) w(s) for s in range(order))`` at `order` successive samples.

    Parameters
    ----------
    order : int, optional
        The number of coefficients, which is the order of the matrix.
    dense : bool, optional
        Give the operator as a dense `QMatrixMult` and not as a `QToeplitz`.
    rng : int or numpy.random.Generator, optional
        Seed of the noise.

    Returns
    -------
    Problem
        Its `x` is the filter, from a dense LU factorisation, which takes time cubic in `order`.

    Examples
    --------
    >>> Op, b, w = pq.gallery.lorenz_filter(30)
    >>> np.allclose(Op @ w, b)
    True
    """
    order = checks.integer(order, "order", at_least=1)
    require_memory(128 * order**2, f"the exact filter of order {order:,}")
    target = _lorenz(2 * order)
    noise = np.random.default_rng(rng).standard_normal((2 * order - 1, 3))
    signal = from_rgb(target[:-1] + noise)
    Op = QToeplitz(signal[order - 1 :], signal[order - 1 :: -1])
    A, b = dense_entries(Op), from_rgb(target[order:])
    w = linalg.solve(A, b)
    return Problem(QMatrixMult(A) if dense else Op, b, w)


def _lorenz(samples: int) -> Array:
    from scipy.integrate import solve_ivp

    def velocity(_: float, point: Array) -> list[float]:
        x, y, z = point
        return [10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z]

    times = 0.02 * np.arange(samples)
    path = solve_ivp(velocity, (0, times[-1]), [1, 1, 1], "DOP853", times, rtol=1e-10, atol=1e-10)
    return path.y.T


def convection_diffusion(shape: int | Shape = (100, 100), *, rng: Any = 0) -> Problem:
    """Return a sparse convection-diffusion system whose velocity is quaternion-valued.

    The equation is ``-Δu + v·∇u + u / 20 = b`` on a grid of unit spacing, with ``u = 0`` outside.
    Each component of `v` is a smooth quaternion field, so the coefficients do not commute. Central
    differences couple each point with all that touch it: 3, 9 or 27 entries a row in one, two or
    three dimensions.

    Parameters
    ----------
    shape : int or tuple of int, optional
        Points along each axis of the grid.
    rng : int or numpy.random.Generator, optional
        Seed of the velocity and the solution.

    Returns
    -------
    Problem
        A sparse `QMatrixMult` with one unknown a point, in C order, and a random solution.

    Notes
    -----
    As ``|v| ≤ 0.4``, the Hermitian part of the matrix is at least 0.01 times the identity. The
    number of steps to solve the system therefore stays bounded as the grid grows.

    Examples
    --------
    >>> pq.gallery.convection_diffusion((20, 30)).Op.qshape
    (600, 600)
    """
    shape = checks.shape(shape, "shape")
    nbytes = math.prod(shape) * (40 * 3 ** len(shape) + 200)
    require_memory(nbytes, f"a grid of shape {shape}")
    rng = np.random.default_rng(rng)
    entries = _stencil_entries(shape, _velocity(shape, rng))
    return _with_random_solution(QMatrixMult.from_entries(entries), rng)


def _velocity(shape: Shape, rng: np.random.Generator) -> Array:
    """Return ``(axes, points, 4)`` values, each part a plane wave across the grid."""
    axes = np.meshgrid(*(np.arange(size) / size for size in shape), indexing="ij", sparse=True)
    field = np.empty((len(shape), math.prod(shape), 4))
    for axis, part in np.ndindex(len(shape), 4):
        phase, *cycles = rng.uniform(-1, 1, 1 + len(shape))
        turns = phase + sum(count * t for count, t in zip(cycles, axes, strict=True))
        field[axis, :, part] = np.cos(2 * np.pi * turns).ravel()
    field *= 0.4 / math.sqrt(4 * len(shape))
    return field


def _stencil_entries(shape: Shape, velocity: Array) -> SparseEntries:
    """Fill the CSR arrays one stencil point at a time, so that no second copy of them is made."""
    n, weight = math.prod(shape), 3.0 ** (1 - len(shape))
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    steps = list(itertools.product((-1, 0, 1), repeat=len(shape)))
    points = np.arange(n).reshape(shape)

    def rows_with(step: Shape) -> Array:
        """Return the points whose neighbour at `step` is on the grid."""
        return points[tuple(slice(int(s < 0), -1 if s > 0 else None) for s in step)].ravel()

    indptr: Array = np.zeros(n + 1, np.int32 if n * len(steps) < 2**31 else np.int64)
    for step in steps:
        indptr[1:][rows_with(step)] += 1
    np.cumsum(indptr, out=indptr)
    indices, values = np.empty(indptr[-1], indptr.dtype), np.empty((indptr[-1], 4))
    cursor = indptr[:-1].copy()
    for step in steps:
        rows = rows_with(step)
        coefficient = np.tensordot(np.multiply(step, weight / 2), velocity, 1)
        coefficient[:, 0] += -weight if any(step) else weight * (len(steps) - 1) + 1 / 20
        places = cursor[rows]
        indices[places] = rows + np.dot(step, strides)
        values[places] = coefficient.take(rows, axis=0)
        cursor[rows] += 1
    pattern = sp.csr_array((np.ones(len(indices), bool), indices, indptr), shape=(n, n))
    return SparseEntries.from_pattern(pattern, values)


def _with_random_solution(Op: QuaternionOperator, rng: np.random.Generator) -> Problem:
    x = rng.standard_normal(tuple(Op.dims))
    return Problem(Op, Op @ x, x)
