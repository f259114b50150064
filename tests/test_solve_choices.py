"""`solve` starts with the method that its sizes and its structure favour."""

import numpy as np
import pylops
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from test_docs import ROOT
from test_solve import helmholtz

import pylops_quat as pq
from pylops_quat.solvers._tables import METHODS, PRECONDITIONERS
from pylops_quat.solvers.auto import _route
from pylops_quat.solvers.auto._policy import Kind, Stage, plan

from problems import similar_quaternion_matrix
from reference import dense_counterpart, random_parts, relative_error


def test_a_mesh_is_factorised_at_once(rng):
    D = pq.QDirac(*pq.gallery.bumpy_sphere(4))
    Op, x = D.H @ pq.QDiagonal(D.face_areas) @ D, rng.standard_normal(D.dims)
    result = pq.solve(Op, Op @ x, rtol=1e-10)
    assert (result.preconditioner, result.niter) == ("cholesky", 1)
    assert relative_error(result.x, x) < 1e-7


def test_a_semidefinite_system_with_a_consistent_b(rng):
    D = pq.QGradient((60, 70))
    x = rng.standard_normal(D.dims)
    result = pq.solve(D.H @ D, D.H @ (D @ x), rtol=1e-11)
    assert result.converged
    assert relative_error(D @ result.x, D @ x) < 1e-8


@pytest.mark.parametrize("definite", [False, True])
def test_a_dense_system_is_factorised_at_once(definite, rng):
    Op = pq.QMatrixMult(*random_parts(rng, 210))
    Op = Op.H @ Op if definite else Op
    b = rng.standard_normal(840)
    result = pq.solve(Op, b, rtol=1e-10)
    assert (result.preconditioner, result.niter) == ("cholesky" if definite else "lu", 1)
    assert relative_error(result.x, np.linalg.solve(Op.todense(), b)) < 1e-7


@pytest.mark.parametrize("condition", [1e2, 1e10])
def test_single_precision_factors_are_refined_or_replaced(condition, rng, monkeypatch):
    built, lu = [], _route.dense_lu
    single = Stage(Kind.DIRECT, "fqgmres", "lu in float32", 0, "")
    monkeypatch.setattr(_route, "plan", lambda *arguments: [single, *plan(*arguments)])
    monkeypatch.setattr(
        _route, "dense_lu", lambda A, dtype: built.append(dtype) or lu(A, dtype=dtype)
    )
    U, s, V = pq.svds(pq.QMatrixMult(*random_parts(rng, 80)), 80)
    U, V = (pq.QMatrixMult(vectors.swapaxes(0, 1)) for vectors in (U, V))
    Op = U @ pq.QDiagonal(np.geomspace(1, condition, len(s))) @ V.H
    A, x = Op.todense(), rng.standard_normal(320)
    result = pq.solve(Op, A @ x, rtol=1e-13)
    assert built == [np.float32] + [np.float64] * (condition > 1e8)
    assert relative_error(A @ result.x, A @ x) < 2e-13


@pytest.mark.parametrize(
    ("matrix", "method"),
    [(helmholtz(50, 0), "qcg"), (helmholtz(50, 0.3), "qminres")],
    ids=["definite", "indefinite"],
)
def test_a_hermitian_operator_without_entries_keeps_no_basis(matrix, method, rng):
    A, x = similar_quaternion_matrix(matrix), rng.standard_normal(10_000)
    result = pq.solve(pylops.FunctionOperator(A.matvec, 10_000), A @ x, rtol=1e-10)
    assert result.method.endswith(method) and "gmres" not in result.method
    assert relative_error(result.x, x) < 1e-6


@pytest.mark.parametrize("kind", ["saddle point", "skew", "shuffled"])
def test_zeros_on_the_diagonal_need_no_superlu(kind, rng):
    A = sp.csr_array(helmholtz(18, -0.5))
    B, upper = A[::3], sp.triu(A, 1).multiply(rng.uniform(1, 2, A.shape))
    matrix = {
        "saddle point": sp.block_array([[A, B.T], [B, None]]),
        "skew": upper - upper.T,
        "shuffled": A[rng.permutation(324)],
    }[kind]
    Op = similar_quaternion_matrix(matrix)
    b = rng.standard_normal(Op.shape[0])
    result = pq.solve(Op, b, rtol=1e-11)
    assert result.preconditioner == "lu" and result.niter <= 3
    assert relative_error(result.x, np.linalg.solve(Op.todense(), b)) < 1e-8


def test_reordered_rows_rule_out_cholesky(rng, monkeypatch):
    """The matrix is Hermitian to rounding, but its analysis covers another order of its rows."""
    monkeypatch.setattr(_route, "sparse_cholesky", lambda *a, **k: pytest.fail("it was tried"))
    dust = sp.diags_array([1e-30] * 3, offsets=[1, 2, 3], shape=(400, 400))
    Op = similar_quaternion_matrix(sp.csr_array(np.roll(np.eye(400), 200, axis=0)) + dust)
    b = rng.standard_normal(1600)
    assert relative_error(pq.solve(Op, b).x, Op.H @ b) < 1e-12


@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize("offsets", [[0], [-1, 1], [-5, 0, 2], [-1, 0, 8], [0, 3], [-31, 0, 31]])
@pytest.mark.parametrize("shuffled", [False, True])
def test_a_band_with_a_weak_diagonal_is_solved_in_one_step(offsets, shuffled, dtype, rng):
    order = rng.permutation(32) if shuffled else np.arange(32)
    bands = [
        sp.dia_array((part, offsets), (32, 32)) for part in rng.normal(size=(4, len(offsets), 32))
    ]
    Op = pq.QMatrixMult(*(band.tocsr()[order][:, order] for band in bands), dtype=dtype)
    b = Op @ rng.standard_normal(128).astype(dtype)
    result = pq.solve(Op, b, rtol=100 * np.finfo(dtype).eps)
    assert (result.preconditioner, result.niter) == ("lu", 1)
    assert relative_error(Op.todense() @ result.x, b) < 100 * np.finfo(dtype).eps


def test_a_triangle_with_a_weak_diagonal_and_entries_of_every_size(rng):
    T = sp.triu(sp.random_array((300, 300), density=0.01, rng=rng), 1) + 0.1 * sp.eye_array(300)
    rows, columns = 10 ** rng.uniform(-8, 8, (2, 300, 1))
    Op, x = similar_quaternion_matrix(T.multiply(rows * columns.T)), rng.standard_normal((300, 4))
    result = pq.solve(Op, Op @ (x / columns))
    assert result.converged
    assert relative_error(result.x * columns, x) < 1e-6


def test_factors_whose_inverse_overflows_are_passed_over(rng):
    Op = similar_quaternion_matrix(sp.diags_array([0.1, 1], offsets=[0, 1], shape=(900, 900)))
    b = Op @ rng.standard_normal(3600)
    assert relative_error(Op @ pq.solve(Op, b).x, b) < 1e-6


def test_a_stencil_starts_with_a_short_recurrence():
    Op, b, x = pq.gallery.convection_diffusion((90, 110))
    result = pq.solve(Op, b, rtol=1e-11)
    assert (result.method, result.preconditioner) == ("bicgstab", "ilu0")
    assert relative_error(result.x, x) < 1e-8


def test_a_short_recurrence_spares_a_long_basis(rng):
    line = sp.diags_array([-1.1, 2, -0.9], offsets=[-1, 0, 1], shape=(50, 50))
    A, x = similar_quaternion_matrix(sp.kronsum(line, line)), rng.standard_normal(10_000)
    result = pq.solve(pylops.FunctionOperator(A.matvec, 10_000), A @ x, rtol=1e-10)
    assert result.method == "bicgstab"
    assert relative_error(result.x, x) < 1e-6


@pytest.mark.parametrize("options", [{}, {"method": "qgmres"}, {"method": "qcg"}, {"M": None}])
def test_boundary_values_imposed_by_a_penalty(options, rng):
    rim = np.pad(np.zeros((28, 28)), 1, constant_values=1).ravel()
    Op = similar_quaternion_matrix(helmholtz(30, 0) + sp.diags_array(1e9 * rim))
    b = (1e9 * rim[:, None] + 1) * rng.standard_normal((900, 4))
    result = pq.solve(Op, b, **options)
    assert result.converged
    assert relative_error(result.x, sla.spsolve(Op.tosparse().tocsc(), b.ravel())) < 1e-4
    assert result.relres == pytest.approx(relative_error(Op @ result.x, b), abs=1e-14)


def test_small_rows_that_are_not_solved_are_not_converged(rng):
    parts = np.array(random_parts(rng, 30)) * np.r_[1e9, np.ones(29)][:, None]
    b = dense_counterpart(parts) @ rng.standard_normal(120)
    result = pq.solve(pq.QMatrixMult(*parts), b, M=None, maxiter=5)
    assert not result.converged


def test_the_manual_has_a_row_for_each_method_and_preconditioner():
    manual = (ROOT / "docs" / "solvers.md").read_text("utf-8")
    rows = [(method.name, method.purpose) for method in METHODS.values()]
    for name, *texts in [*rows, *((name, *texts) for name, texts in PRECONDITIONERS.items())]:
        assert f"| `{name}` | {' | '.join(texts)} |" in manual
