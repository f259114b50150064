"""The methods that operators inherit from PyLops, against the dense real counterpart."""

import warnings

import numpy as np
import pylops
import pytest
import quaternion
import scipy.sparse as sp
from numpy.testing import assert_allclose

import pylops_quat as pq

from reference import random_parts

OPERATORS = {
    "dense": lambda rng: pq.QMatrixMult(*random_parts(rng, 25)),
    "sparse": lambda rng: pq.QMatrixMult(*random_parts(rng, 12, density=0.3, shift=2)),
    "tall": lambda rng: pq.QMatrixMult(*random_parts(rng, 9, 5, density=0.6)),
    "wide": lambda rng: pq.QMatrixMult(*random_parts(rng, 5, 9, density=0.6)),
    "blur": lambda rng: pq.QBlur((4, 5), rng.random((3, 3, 4))),
    "products": lambda rng: pq.preconditioners.superlu(pq.QMatrixMult(*random_parts(rng, 6))),
    "real-linear": lambda rng: pq.QDiagonal(rng.random((5, 4))) @ pylops.Diagonal(rng.random(20)),
}


@pytest.fixture(params=OPERATORS)
def pair(request, rng):
    Op = OPERATORS[request.param](rng)
    return Op, np.transpose([Op.matvec(column) for column in np.eye(Op.shape[1])])


def test_trace_and_condition_number(pair, monkeypatch):
    Op, A = pair
    assert_allclose(Op.cond(), np.linalg.cond(A))
    monkeypatch.setattr("pylops_quat.operators._spectrum.SMALL", 0)
    assert_allclose(Op.cond(), np.linalg.cond(A), rtol=1e-5)
    if A.shape[0] == A.shape[1]:
        assert_allclose([Op.trace(), Op.trace(method="explicit")], np.trace(A))
    else:
        with pytest.raises(ValueError, match="square"):
            Op.trace()


def test_the_condition_number_of_a_singular_operator():
    assert pq.QDiagonal(np.arange(5.0)).cond() == pq.QDiagonal(np.arange(500.0)).cond() == np.inf
    assert pq.QGradient((21, 22)).cond() > 1e10


def test_eigs_misses_no_copy(pair):
    Op, A = pair
    if A.shape[0] == A.shape[1]:
        moduli = np.sort(abs(np.linalg.eigvals(A)))
    else:
        moduli = np.sqrt(np.linalg.eigvalsh(A.T @ A).clip(0))
    for k in 1, 9:
        assert_allclose(np.sort(abs(Op.eigs(k))), moduli[-k:], atol=1e-6)
        assert_allclose(np.sort(abs(Op.eigs(k, which="SM"))), moduli[:k], atol=1e-6)
    assert_allclose((Op.H @ Op).eigs(6, symmetric=True), np.linalg.eigvalsh(A.T @ A)[:-7:-1])


def test_the_other_methods(pair, rng):
    (Op, A), columns = pair, [7, 0, 2]
    X, Y = rng.random((A.shape[1], 3)), rng.random((A.shape[0], 3))
    for actual, expected in [
        (Op.todense(), A),
        (Op.tosparse().toarray(), A),
        (Op.toreal().todense(), A),
        (Op.toimag().todense(), 0 * A),
        (Op.matmat(sp.csr_array(X)), A @ X),
        (Op.rmatmat(Y), A.T @ Y),
        (Op.apply_columns(columns) @ X[:3, 0], A[:, columns] @ X[:3, 0]),
        (Op.apply_columns(columns).H @ Y[:, 0], A[:, columns].T @ Y[:, 0]),
    ]:
        assert_allclose(actual, expected, atol=1e-12, strict=True)


@pytest.mark.parametrize("columns", [1, 3, 4, 5])
def test_a_matrix_of_numpy_quaternion_on_the_right(columns, rng):
    A, B = (quaternion.as_quat_array(rng.random((*s, 4))) for s in [(7, 5), (5, columns)])
    expected = quaternion.as_float_array((A[..., None] * B).sum(axis=1))
    assert_allclose(pq.QMatrixMult(A) @ B, expected, strict=True)
    blur, images = pq.QBlur((3, 4), rng.random((2, 2, 4)), "valid"), rng.random((3, 4, columns, 4))
    expected = np.stack([blur @ images[:, :, c] for c in range(columns)], axis=2)
    assert_allclose(blur @ quaternion.as_quat_array(images), expected, strict=True)
    assert_allclose(blur @ quaternion.as_quat_array(images[:, :, 0]), expected[:, :, 0])
    with pytest.raises(ValueError, match="operator needs"):
        pq.QMatrixMult(A) @ np.resize(B, 20)


def test_solve_warns_that_it_takes_the_rows_of_a_square_matrix(rng):
    A, B = quaternion.as_quat_array(rng.standard_normal((2, 6, 6, 4)))
    with pytest.warns(UserWarning, match="each row"):
        results = pq.solve(A, B)
    with warnings.catch_warnings(action="error"):
        assert_allclose([r.x for r in results], [r.x for r in pq.solve(A, list(B))])
        X = quaternion.as_quat_array([r.x for r in pq.solve(A, list(B.T))]).T
        assert len(pq.solve(A, B[:5])) == 5
    assert_allclose(pq.QMatrixMult(A) @ X, quaternion.as_float_array(B), atol=1e-5)
