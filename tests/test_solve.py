"""`solve`: what it chooses, and that the answer is right whatever it chooses."""

import numpy as np
import pylops
import pytest
import scipy.io
import scipy.sparse as sp

import pylops_quat as pq
from pylops_quat.solvers.auto import _route, _solve

from matrices import star, times, unitary
from problems import example_1, similar_quaternion_matrix
from reference import dense_counterpart, random_parts, relative_error


def helmholtz(side, shift):
    line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side))
    return sp.kronsum(line, line) - shift * sp.eye_array(side**2)


def test_an_easy_system_keeps_the_cheap_preconditioner():
    Op, b, x = pq.gallery.convection_diffusion((14, 15, 16))
    result = pq.solve(Op, b, rtol=1e-12)
    assert result.preconditioner == "ilu0"
    assert relative_error(result.x, x) < 1e-9


def test_a_slow_iteration_moves_to_a_factorisation(rng):
    line = sp.diags_array([-1.05, 2, -0.95], offsets=[-1, 0, 1], shape=(13, 13))
    M = sp.kronsum(sp.kronsum(line, line), line) - 2.5 * sp.eye_array(13**3)
    Op, x = similar_quaternion_matrix(M), rng.standard_normal(4 * 13**3)
    result = pq.solve(Op, Op @ x, rtol=1e-11)
    assert result.preconditioner.endswith(", then lu")
    assert relative_error(result.x, x) < 1e-7


@pytest.fixture
def no_room(monkeypatch):
    """Leaves no memory for a factorisation."""
    monkeypatch.setattr(_solve, "available_memory", lambda: 1)


@pytest.mark.parametrize(
    ("matrix", "method"),
    [
        (helmholtz(46, 0), "qcg"),
        (helmholtz(46, 0.3), "qcg, then qminres"),
        (-helmholtz(46, 0), "qminres"),
    ],
    ids=["definite", "indefinite", "negative"],
)
def test_a_hermitian_system_without_room_for_factors(matrix, method, rng, no_room):
    Op, steps = similar_quaternion_matrix(matrix), []
    b = Op @ rng.standard_normal(Op.shape[1])

    def callback(state):
        steps.append(state.iteration)
        assert relative_error(Op @ state.x, b) == pytest.approx(state.relres, rel=0.01, abs=1e-12)

    first, second = pq.solve(Op, [b, b], rtol=1e-11, callback=callback)
    assert (first.method, second.converged) == (method, True)
    assert relative_error(Op.tosparse() @ first.x, b) <= 1e-11
    assert steps[: first.niter] == list(range(1, len(first.residuals)))


def test_a_large_singular_hermitian_system_gets_its_least_squares_solution(rng):
    D = pq.QGradient((46, 50))
    b = rng.standard_normal((46, 50, 4))
    result = pq.solve(pq.QMatrixMult(*(D.H @ D).parts), b)
    assert result.status.startswith("singular")
    assert relative_error(D.H @ (D @ result.x), b - b.mean(axis=(0, 1))) < 1e-4


def test_a_large_hermitian_toeplitz_system_keeps_the_circulant(rng):
    Op = pq.QToeplitz(np.outer(0.98 ** np.arange(2100), [1, 0, 0, 0]))
    result = pq.solve(Op, [rng.standard_normal(8400)])[0]
    assert (result.converged, result.preconditioner) == (True, "circulant")


def test_conjugate_gradients_cut_short_are_no_worse_than_the_start(no_room):
    assert pq.solve(pq.QMatrixMult(helmholtz(46, 0)), np.ones((46**2, 4)), maxiter=3).relres <= 1


@pytest.mark.parametrize("shape", [(100, 4), (150, 120), (120, 150)])
@pytest.mark.parametrize("rank_loss", [0, 2])
@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_least_squares_with_columns_of_very_different_sizes(shape, rank_loss, form, rng):
    parts, b = np.array(random_parts(rng, *shape)), rng.standard_normal(4 * shape[0])
    parts[..., :rank_loss] = parts[..., -1:]
    even = dense_counterpart(parts)
    least = np.linalg.norm(b - even @ np.linalg.lstsq(even, b)[0]) / np.linalg.norm(b)
    result = pq.solve(pq.QMatrixMult(*map(form, parts * np.logspace(0, -8, shape[1]))), b)
    assert result.converged
    assert result.relres == pytest.approx(least, abs=1e-6)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_a_slow_wide_system_gets_the_solution_of_least_norm(form, rng):
    parts = np.array(random_parts(rng, 100, 130)) * np.logspace(0, -4, 100)[:, None]
    b = rng.standard_normal(400)
    result = pq.solve(pq.QMatrixMult(*map(form, parts)), b, rtol=1e-10)
    assert result.preconditioner.endswith("qr" if form is np.array else "normal equations")
    assert relative_error(result.x, np.linalg.lstsq(dense_counterpart(parts), b)[0]) < 1e-5


def test_preconditioning_on_the_left():
    Op, b, _ = pq.gallery.convection_diffusion((9, 12))
    expected = pq.qgmres(Op, b, M=pq.preconditioners.ilu0(Op), side="left")
    np.testing.assert_array_equal(pq.solve(Op, b, side="left").residuals, expected.residuals)


def test_superlu_serves_where_static_pivots_fail(rng, monkeypatch):
    def refuse(*arguments, **options):
        raise np.linalg.LinAlgError("a zero pivot")

    monkeypatch.setattr(_route, "sparse_lu", refuse)
    Op = similar_quaternion_matrix(sp.csr_array(helmholtz(30, -0.5))[rng.permutation(900)])
    x = rng.standard_normal(3600)
    result = pq.solve(Op, Op @ x)
    assert result.preconditioner.endswith("superlu")
    assert relative_error(result.x, x) < 1e-9


def with_values(rng, m, n, values):
    k = len(values)
    return times(unitary(rng, m)[:, :k] * np.array(values)[:, None], unitary(rng, n)[:k])


@pytest.mark.parametrize("shape", [(70, 30), (30, 70)])
@pytest.mark.parametrize("real_linear", [False, True])
def test_a_dense_rectangular_system_is_solved_stably(shape, real_linear, rng):
    Op = pq.QMatrixMult(with_values(rng, *shape, np.geomspace(1, 1e-9, 30)))
    A = Op.todense() * (rng.uniform(1, 2, Op.shape[1]) if real_linear else 1)
    b, x0 = A @ rng.standard_normal(A.shape[1]), rng.standard_normal(A.shape[1])
    result = pq.solve(A if real_linear else Op, b, x0)
    assert result.converged
    assert relative_error(result.x, x0 + np.linalg.lstsq(A, b - A @ x0)[0]) < 1e-5
    assert real_linear or relative_error(Op / b, np.linalg.lstsq(A, b)[0]) < 1e-5


@pytest.mark.parametrize("shape", [(24, 24), (210, 210), (50, 31), (31, 50)])
@pytest.mark.parametrize(("dtype", "error"), [("f8", 1e-9), ("f4", 1e-3)])
@pytest.mark.parametrize("hermitian", [False, True])
def test_a_dense_system_of_low_rank_gets_the_least_norm(shape, dtype, error, hermitian, rng):
    A = with_values(rng, *shape, rng.uniform(1, 3, 17))
    A = times(A, star(A)) if hermitian else A
    B = rng.standard_normal((2, len(A), 4))
    inverse = np.linalg.pinv(dense_counterpart(np.moveaxis(A, -1, 0)), 1e-10)
    for b, result in zip(B, pq.solve(pq.QMatrixMult(A, dtype=dtype), B.astype(dtype)), strict=True):
        assert result.status.startswith("singular" if len(A) == A.shape[1] else "converged to")
        assert result.x.dtype == dtype
        assert relative_error(result.x, inverse @ b.ravel()) < error


@pytest.mark.parametrize("n", [60, 150])
@pytest.mark.parametrize("rtol", [1e-6, 1e-12])
def test_one_null_vector_is_noticed(n, rtol, rng):
    Op = pq.QMatrixMult(times(rng.normal(size=(n, n - 1, 4)), rng.normal(size=(n - 1, n, 4))))
    x = Op.H @ rng.standard_normal((n, 4))
    b = Op @ x + 1e-3 * rng.standard_normal((n, 4))
    assert (
        relative_error(
            pq.solve(Op, b, rtol=rtol).x, np.linalg.lstsq(Op.todense(), b.ravel(), 1e-12)[0]
        )
        < 1e-6
    )


@pytest.mark.parametrize("side", [7, 45])
@pytest.mark.parametrize("drift", [0, 0.3])
@pytest.mark.parametrize("outside", [1, 1e-4, 1e-7])
def test_a_sparse_singular_system_gets_no_huge_solution(side, drift, outside, rng):
    """Rows and columns sum to zero on a torus, so the null space is the constants on both sides."""
    shift = sp.csr_array(np.roll(np.eye(side), 1, axis=0))
    ring = 2 * sp.eye_array(side) - (1 + drift) * shift - (1 - drift) * shift.T
    Op = pq.QMatrixMult(*(part * sp.kronsum(ring, ring) for part in (1, drift, 0, -drift)))
    x = rng.standard_normal((side**2, 4))
    x -= x.mean(axis=0)
    result = pq.solve(Op, Op @ x + outside * rng.standard_normal(4), rtol=1e-10)
    assert result.status.startswith("singular")
    assert relative_error(result.x, x) < 1e-6


def test_a_singular_system_without_room_for_factors(rng, no_room):
    D = pq.QGradient((26, 31))
    Op, b = pq.QMatrixMult(*(D.H @ D).parts), rng.standard_normal((26 * 31, 4))
    result = pq.solve(Op, b)
    assert result.status.startswith("singular") and abs(result.x.mean(axis=0)).max() < 1e-6
    assert relative_error(Op @ result.x, b - b.mean(axis=0)) < 1e-6


@pytest.mark.parametrize("dims", [(23,), (6, 9), (3, 5, 4)])
def test_a_periodic_convolution_is_inverted_by_fft(dims, rng):
    B = pq.QBlur(dims, rng.standard_normal((*[3] * len(dims), 4)), "wrap")
    b = rng.standard_normal(B.shape[0])
    for Op in B, B.H @ B + 0.1 * B:
        result = pq.solve(Op, b, rtol=1e-11)
        assert (result.preconditioner, result.niter) == ("circulant", 1)
        assert relative_error(result.x, np.linalg.solve(Op.todense(), b)) < 1e-9
        assert relative_error(pq.preconditioners.circulant(Op).H @ (Op.H @ b), b) < 1e-9


@pytest.mark.parametrize("psf", [[[1, -1]], [[[1, 0, 0, 0], [0, 0, 1, 0]]]])
def test_a_singular_periodic_convolution_gets_the_least_norm(psf, rng):
    Op, b = pq.QBlur((5, 8), psf, "wrap"), rng.standard_normal(160)
    result = pq.solve(Op, b)
    assert result.status.startswith("singular")
    assert relative_error(result.x, np.linalg.lstsq(Op.todense(), b, 1e-10)[0]) < 1e-10


@pytest.mark.parametrize("density", [None, 0.05])
def test_a_singular_system_gets_its_least_squares_solution(density, rng):
    parts = random_parts(rng, 40, density=density, shift=4)
    parts = [part @ sp.diags_array(1.0 * (np.arange(40) != 9)) for part in parts]
    A, b = dense_counterpart(parts), rng.standard_normal(160)
    result = pq.solve(pq.QMatrixMult(*parts), b)
    assert not result.converged
    assert result.status.startswith("singular")
    assert relative_error(result.x, np.linalg.lstsq(A, b)[0]) < 1e-6
    assert pq.solve(pq.QMatrixMult(*parts), A @ b).converged


def test_each_kind_of_operator_gets_its_method(rng):
    square, tall = random_parts(rng, 12, shift=6), random_parts(rng, 20, 12)
    A = dense_counterpart(square)
    kernel = rng.standard_normal((3, 2, 4)) / 10 + np.eye(6, 4, -2).reshape(3, 2, 4)
    cases = [
        (pq.QMatrixMult(*square), "fqgmres"),
        (pylops.FunctionOperator(lambda x: A @ x, 48), "fqgmres"),
        (pq.QBlur((3, 4), kernel).H @ pq.QBlur((3, 4), kernel) + pylops.Identity(48), "fqgmres"),
        (pq.gallery.lorenz_filter(12)[0], "fqgmres"),
        (pylops.MatrixMult(rng.standard_normal((48, 48))), "gmres"),
        (pq.QMatrixMult(*tall), "qlsqr"),
    ]
    for Op, method in cases:
        b = rng.standard_normal(Op.shape[0])
        dense = np.transpose([Op @ column for column in np.eye(48)])
        result = pq.solve(Op, b, rtol=1e-12)
        assert (result.method, result.converged) == (method, True)
        assert relative_error(result.x, np.linalg.lstsq(dense, b)[0]) < 1e-8


@pytest.mark.parametrize("method", ["auto", "qgmres", "fqgmres", "gmres", "qcg", "qlsqr"])
@pytest.mark.parametrize("M", ["auto", None, "sgs", "superlu"])
def test_named_methods_and_preconditioners(method, M, rng):
    Op, x = similar_quaternion_matrix(helmholtz(6, -0.5)), rng.standard_normal((36, 4))
    result = pq.solve(Op, Op @ x, method=method, M=M, rtol=1e-11)
    assert result.method == method.replace("auto", "fqgmres")
    assert M == "auto" or result.preconditioner == M
    assert relative_error(result.x, x) < 1e-8


def test_many_right_hand_sides_share_one_factorisation(rng, monkeypatch):
    built, lu = [], _route.sparse_lu
    monkeypatch.setattr(_route, "sparse_lu", lambda *a, **k: built.append(1) or lu(*a, **k))
    Op, b, _ = pq.gallery.convection_diffusion((90, 100))
    assert pq.solve(Op, b).preconditioner == "ilu0"
    X, guesses = rng.standard_normal((2, 60, *b.shape))
    X[7], steps = 0, []
    results = pq.solve(Op, [Op @ x for x in X], guesses, callback=lambda s: steps.append(s.x))
    assert len(built) == 1 and [result.niter for result in results] == [1] * 7 + [0] + [1] * 52
    assert relative_error([result.x for result in results], X) < 1e-11
    assert relative_error(steps, np.delete(X, 7, axis=0)) < 1e-11


def test_show_prints_the_plan_with_its_reasons(capsys):
    pq.solve(similar_quaternion_matrix(helmholtz(9, 0)), np.ones((81, 4)), show=True)
    output = capsys.readouterr()
    assert not output.out and "81×81, sparse, 369 entries, Hermitian" in output.err
    assert "1. fqgmres with banded lu" in output.err and "small or narrow" in output.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "cg"}, "method must be one of"),
        ({"method": "fqgmres", "side": "left"}, "does not apply to fqgmres"),
        ({"M": "ilu"}, "M must be one of"),
        ({"method": "qcg", "restart": 5}, "restart does not apply"),
        ({"b": np.ones((12, 2))}, "along the first axis"),
        ({"b": [np.ones((3, 4)), np.full((3, 4), np.nan)]}, r"b\[1\] contains NaN"),
        ({"b": np.ones((2, 12)), "x0": np.ones((3, 12))}, "3 guesses, but b holds 2"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        pq.solve(pq.QMatrixMult(np.eye(3)), **{"b": np.ones(12)} | options)


def test_example_1(shared_data):
    Op, b = example_1(shared_data)
    assert pq.qgmres(Op, b, M=pq.preconditioners.sgs(Op)).niter <= 80
    x = pq.solve(Op, b, rtol=1e-8).x
    assert relative_error(Op.tosparse() @ x.ravel(), b) <= 1e-8


def test_public_matrices(shared_data, rng):
    paths = sorted((shared_data / "matrices").glob("*.mtx*"))
    assert paths
    for path in paths:
        Op = similar_quaternion_matrix(scipy.io.mmread(path, spmatrix=False))
        b = Op @ rng.standard_normal(Op.shape[1])
        assert relative_error(Op.tosparse() @ pq.solve(Op, b, rtol=1e-8).x, b) <= 1e-8, path.name
