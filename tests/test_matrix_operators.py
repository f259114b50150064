"""Operators on matrices, the Fourier transform, and the nuclear norm."""

import pickle

import numpy as np
import pytest
import quaternion
import scipy.sparse as sp
from numpy.testing import assert_allclose

import pylops_quat as pq

from matrices import lift, matrix, times, unitary
from reference import assert_acts_as, dense_counterpart, random_parts


def real_matrix(function, dims):
    """The matrix of a map on quaternion arrays, column by column."""
    units = np.eye(4 * np.prod(dims)).reshape(-1, *dims, 4)
    return np.stack([function(unit).ravel() for unit in units], axis=1)


@pytest.mark.parametrize(("dtype", "tol"), [(np.float64, 1e-12), (np.float32, 1e-5)])
@pytest.mark.parametrize("density", [None, 0.5])
@pytest.mark.parametrize("otherdims", [1, 5, (2, 3)])
def test_a_matrix_acts_on_matrices_from_either_side(rng, otherdims, density, dtype, tol):
    parts, count = random_parts(rng, 3, 7, density=density), np.prod(otherdims)
    A, others = np.stack([sp.csr_array(p).toarray() for p in parts], -1), np.atleast_1d(otherdims)
    left = pq.QMatrixMult(*parts, otherdims=otherdims, dtype=dtype)
    right = pq.QMatrixMult(*parts, otherdims=otherdims, side="right", dtype=dtype)
    assert (left.dims, left.dimsd) == ((7, *others, 4), (3, *others, 4))
    assert (right.dims, right.dimsd) == ((*others, 3, 4), (*others, 7, 4))
    assert_acts_as(left, real_matrix(lambda X: times(A, X), (7, count)), rng, tol)
    assert_acts_as(right, real_matrix(lambda X: times(X, A), (count, 3)), rng, tol)
    X = rng.standard_normal(right.dims)
    Y = pickle.loads(pickle.dumps(right)) @ X
    assert (Y.shape, Y.dtype) == (right.dimsd, np.float64)
    assert_allclose(Y.reshape(count, 7, 4), times(X.reshape(count, 3, 4), A), atol=tol)


@pytest.mark.parametrize("shape", [(30, 45), (45, 30)])
def test_a_dense_matrix_takes_many_vectors_at_once(rng, shape):
    parts = random_parts(rng, *shape)
    Op, R = pq.QMatrixMult(*parts), dense_counterpart(parts)
    X, Y = (rng.standard_normal((n, 33)) for n in R.shape[::-1])
    assert_allclose(Op.matmat(X), R @ X, atol=1e-12)
    assert_allclose(Op.rmatmat(Y), R.T @ Y, atol=1e-12)


def test_a_matrix_on_the_right_of_a_row_or_of_numpy_quaternion(rng):
    A, X = matrix("random", rng, 3, 5), matrix("random", rng, 2, 3)
    expected, Op = times(X, A), pq.QMatrixMult(A, otherdims=2, side="right")
    assert_allclose(pq.QMatrixMult(A, side="right") @ X[0], expected[0])
    A[:] = 0  # The operator has its own copy.
    assert_allclose(Op @ quaternion.from_float_array(X), expected)
    with pytest.raises(ValueError, match="not quaternion-linear"):
        _ = Op.parts
    with pytest.raises(ValueError, match="side must be one of"):
        pq.QMatrixMult(A, side="both")
    with pytest.raises(ValueError, match="otherdims must be at least 1"):
        pq.QMatrixMult(A, otherdims=0)


@pytest.mark.parametrize("density", [None, 0.2])
def test_solve_takes_sylvesters_equation(rng, density):
    A, B = (random_parts(rng, n, density=density, shift=9) for n in (14, 9))
    C = matrix("random", rng, 14, 9)
    Op = pq.QMatrixMult(*A, otherdims=9) + pq.QMatrixMult(*B, otherdims=14, side="right")
    A, B = (np.stack([sp.csr_array(p).toarray() for p in parts], -1) for parts in (A, B))
    X = pq.solve(Op, C, rtol=1e-11).x
    assert_allclose(times(A, X) + times(X, B), C, atol=1e-9)


@pytest.mark.parametrize(("dtype", "tol"), [(np.float64, 1e-12), (np.float32, 1e-5)])
@pytest.mark.parametrize("mu", [(1, 1, 1), (-2, 0, 0), (0, 0.3, -1, 2)])
@pytest.mark.parametrize("dims", [(5,), (3, 4)])
def test_the_fourier_transform_is_its_sum(rng, dims, mu, dtype, tol):
    places = np.indices(dims).reshape(len(dims), -1).T
    angles, axis = 2 * np.pi * (places / dims) @ places.T, np.array([0, *mu[-3:]])
    W = lift(np.cos(angles)) - np.sin(angles)[..., None] * axis / np.linalg.norm(axis)
    dense = real_matrix(lambda x: times(W, x), (len(W), 1)) / np.sqrt(len(W))
    F = pq.QFFT(dims, mu, dtype=dtype)
    assert_acts_as(F, dense, rng, tol)
    x = rng.standard_normal(F.dims)
    assert_allclose(F.H @ (F @ x), x, atol=tol)


@pytest.mark.parametrize("mu", [(0, 0, 0), (1, 1, 1, 1), (1, 2), (np.nan, 1, 1)])
def test_the_axis_of_a_fourier_transform_is_pure(mu):
    with pytest.raises(ValueError, match="mu"):
        pq.QFFT(4, mu)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_the_nuclear_norm_thresholds_singular_values(rng, dtype):
    pytest.importorskip("pyproximal")
    U, V, values = unitary(rng, 7)[:, :4], unitary(rng, 4), np.array([[5], [3], [3], [0.5]])
    X, penalty = times(U * values, V).astype(dtype), pq.proximal.Nuclear((7, 4), 2.0)
    assert penalty(X.ravel()) == pytest.approx(23, 1e-5)
    for tau in 0.5, 2, 9:
        Z = penalty.prox(X.ravel(), tau)
        assert Z.dtype == dtype
        assert_allclose(Z, times(U * np.maximum(values - 2 * tau, 0), V).ravel(), atol=1e-5)
    with pytest.raises(ValueError, match="needs"):
        penalty.prox(X.swapaxes(0, 1), 1)
    with pytest.raises(ValueError, match="rows and columns"):
        pq.proximal.Nuclear(28)
