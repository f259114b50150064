"""`preconditioners.lu` is accurate in spite of its static pivots, or says why not."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from test_solve import helmholtz

import pylops_quat as pq
from pylops_quat.preconditioners import cholesky, lu
from pylops_quat.solvers.spectral import _inverse

from problems import similar_quaternion_matrix
from reference import random_parts, relative_error


def example(kind, rng):
    if kind in ("dense", "random"):
        return pq.QMatrixMult(*random_parts(rng, 40, density=0.2 if kind == "random" else None))
    A = sp.csr_array(helmholtz(8, -0.5))
    B, upper = A[::3], sp.triu(A, 1).multiply(rng.uniform(1, 2, A.shape))
    matrix = {
        "indefinite": helmholtz(8, 2.9),
        "tiny diagonal": helmholtz(8, 4)
        + sp.diags_array(np.resize([1e-14, 1.3, 2.7, -0.4, 0.9], 64)),
        "saddle point": sp.block_array([[A, B.T], [B, None]]),
        "skew": upper - upper.T,
        "shuffled": A[rng.permutation(64)],
    }[kind]
    return similar_quaternion_matrix(matrix)


KINDS = ["dense", "random", "indefinite", "tiny diagonal", "saddle point", "skew", "shuffled"]


@pytest.mark.parametrize("kind", KINDS)
def test_it_agrees_with_a_dense_solve(kind, rng):
    Op = example(kind, rng)
    inverse, A = pickle.loads(pickle.dumps(lu(Op))), Op.todense()
    B, error = rng.standard_normal((len(A), 3)), 1e-14 * np.linalg.cond(A)
    assert relative_error(inverse @ B, np.linalg.solve(A, B)) < error
    assert relative_error(inverse.H @ B[:, 0], np.linalg.solve(A.T, B[:, 0])) < error
    again = lu(3 * Op, like=inverse)
    assert relative_error(3 * again @ B[:, 0], inverse @ B[:, 0]) < error
    assert again.analysis is inverse.analysis


def test_single_precision(rng):
    Op = pq.QMatrixMult(*example("saddle point", rng).parts, dtype="f4")
    b = rng.standard_normal(Op.shape[0]).astype("f4")
    x = lu(Op) @ b
    assert x.dtype == np.float32 and relative_error(Op.todense() @ x, b) < 1e-4


def test_a_small_singular_value_is_not_lifted_away(rng):
    least = 4 - 4 * np.cos(np.pi / 9)
    Op = similar_quaternion_matrix(helmholtz(8, least - 1e-11))
    b = rng.standard_normal(256)
    assert relative_error(lu(Op) @ b, np.linalg.solve(Op.todense(), b)) < 1e-3


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("fault", ["empty row", "dependent rows"])
def test_a_singular_matrix_is_refused(form, fault):
    D = pq.QGradient((5, 7))
    A = (D.H @ D).parts[0].toarray()
    if fault == "empty row":
        A += np.eye(35)
        A[9] = 0
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        lu(pq.QMatrixMult(form(A), form(A / 3)))


def test_like_must_cover_the_pattern(rng):
    Op = example("shuffled", rng)
    extra = pq.QMatrixMult(sp.coo_array(([1.0], ([5], [60])), (64, 64)))
    with pytest.raises(ValueError, match=r"entry at \(5, 60\)"):
        lu(Op + extra, like=lu(Op))
    with pytest.raises(TypeError, match="like must be"):
        lu(Op, like=Op)
    definite = similar_quaternion_matrix(helmholtz(8, 0))
    assert lu(-definite, like=(like := cholesky(definite))).analysis is like.analysis


@pytest.mark.parametrize("sigma", [1.7, 4 - 2 * np.cos(np.pi / 15) - 2 * np.cos(6 * np.pi / 15)])
def test_eigsh_needs_no_superlu_inside_the_spectrum(sigma, monkeypatch):
    monkeypatch.setattr(_inverse, "superlu", lambda B: pytest.fail("SuperLU was called"))
    exact = np.linalg.eigvalsh(helmholtz(14, 0).toarray())
    values = pq.eigsh(similar_quaternion_matrix(helmholtz(14, 0)), 4, sigma=sigma)[0]
    assert np.sort(abs(values - sigma)) == pytest.approx(np.sort(abs(exact - sigma))[:4], abs=1e-10)
