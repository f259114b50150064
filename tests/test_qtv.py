"""qtv_fqgmres against a primal-dual method, closed forms and dense projections."""

import functools
import tracemalloc

import numpy as np
import pylops
import pytest
from scipy.sparse.linalg import aslinearoperator
from skimage import data

import pylops_quat as pq
from pylops_quat.regularization._priors import PRIORS
from pylops_quat.regularization._reweighting import Reweighting

from reference import random_parts, relative_error, right_multiples
from tv_reference import minimiser, objective

BASES = ["generalized", "arnoldi", "flexible"]
GRID = (12, 15)


def blocks(dims, rng):
    """A piecewise constant array of quaternions."""
    return rng.random((*(3 for _ in dims), 4))[np.ix_(*(3 * np.arange(n) // n for n in dims))]


@functools.cache
def problem(kind):
    """An operator of norm up to one, its data and the grid."""
    rng = np.random.default_rng(0)
    dims = {"signal": (59,), "volume": (5, 6, 4), "dense": (30,)}.get(kind, GRID)
    psf = rng.random((3,) * len(dims))
    mixing = rng.random((2, 3, 4)) * [3, 1, -1, 1]
    hole = np.ones(GRID)
    hole[3:9, 4:11] = 0
    Op = {
        "valid": lambda: pq.QBlur(dims, psf / psf.sum(), "valid"),
        "cross-channel": lambda: pq.QBlur(dims, mixing / pq.qabs(mixing).sum(), "wrap"),
        "hole": lambda: pq.QDiagonal(hole),
        "mosaic": lambda: pylops.Restriction(720, np.flatnonzero(rng.random(720) < 0.5)[:320]),
        "dense": lambda: pq.QMatrixMult(*random_parts(rng, 20, 30)) / 21,
    }.get(kind, lambda: pq.QBlur(dims, psf / psf.sum(), "wrap"))()
    return Op, Op @ blocks(dims, rng).ravel() + 0.02 * rng.standard_normal(Op.shape[0]), dims


def excess(result, Op, b, lam, dims, prior="qtv", steps=1200):
    best = objective(Op, b, lam, minimiser(Op, b, lam, dims, prior, steps), prior)
    return objective(Op, b, lam, result.x.reshape(*dims, 4), prior) / best - 1


@pytest.mark.parametrize(
    ("kind", "prior"),
    [(kind, "qtv") for kind in ("blur", "valid", "hole", "mosaic", "dense", "signal")]
    + [("cross-channel", prior) for prior in PRIORS]
    + [("volume", "svtv"), ("valid", "weighted-qtv")],
)
def test_ends_within_its_tolerance_of_the_minimum(kind, prior):
    Op, b, dims = problem(kind)
    result = pq.qtv_fqgmres(Op, b, 0.03, dims=dims, prior=prior)
    assert (result.converged, result.lam) == (True, 0.03)
    assert abs(excess(result, Op, b, 0.03, dims, prior)) < 1e-3
    value = objective(Op, b, 0.03, result.x.reshape(*dims, 4), prior)
    assert result.objective[-1] == pytest.approx(value)
    assert result.residuals[-1] == pytest.approx(result.relres)
    assert len(result.objective) == len(result.residuals) == result.niter + 1
    assert (np.diff(result.objective) <= 0).all()


@pytest.mark.parametrize(("sigma", "lam"), [(0.5, 0.016), (1.5, 0.004)])
@pytest.mark.parametrize("name", ["astronaut", "coffee"])
def test_photographs_take_at_most_40_steps(rng, name, sigma, lam):
    x = pq.from_rgb(getattr(data, name)()[40:200:5, 150:350:5])
    A = pq.QBlur(x.shape[:-1], pq.psf.gaussian(sigma))
    b = A @ x + 5 / 255 * pq.from_rgb(rng.standard_normal((*x.shape[:-1], 3)))
    result = pq.qtv_fqgmres(A, b, lam, maxiter=40)
    assert abs(excess(result, A, b, lam, x.shape[:-1], steps=600)) < 0.005
    assert result.x.shape == x.shape
    assert not result.x[..., 0].any()


@pytest.mark.parametrize("basis", BASES)
def test_a_step_shrinks_as_the_closed_form_says(basis):
    jump = np.array([1, -2, 2, 4])
    b = np.outer([0, 0, 1, 1, 1], jump)
    expected = b + np.outer([1 / 2, 1 / 2, -1 / 3, -1 / 3, -1 / 3], jump / 5)
    result = pq.qtv_fqgmres(pq.QDiagonal(np.ones(5)), b, 2, basis=basis, rtol=1e-7)
    assert relative_error(result.x, expected) < 1e-5
    # The Krylov space holds the minimiser here, but not the subgradient that would prove it.
    assert result.converged or basis == "arnoldi"


@pytest.mark.parametrize("basis", BASES[1:])
def test_a_poor_space_does_not_pass_for_converged(basis):
    Op, b, dims = problem("blur")
    result = pq.qtv_fqgmres(Op, b, 0.03, basis=basis, maxiter=20)
    assert result.objective[-1] < result.objective[0] / 10
    assert excess(result, Op, b, 0.03, dims) > 0.01
    assert not result.converged


def test_slow_progress_does_not_pass_for_converged(rng):
    U = np.linalg.qr(rng.standard_normal((40, 40)))[0]
    Op, x = pq.QMatrixMult(U * np.logspace(0, -6, 40) @ U.T), blocks((40,), rng)
    b = Op @ x + 1e-5 * rng.standard_normal(x.shape)
    result = pq.qtv_fqgmres(Op, b, 1e-8, maxiter=150)
    assert result.objective[-1] > 1.1 * objective(Op, b, 1e-8, x)
    assert result.status.startswith("maxiter")


@pytest.mark.parametrize("prior", ["qtv", "svtv"])
def test_arnoldi_minimises_over_the_krylov_space(rng, prior):
    """The coefficients are quaternions for plain QTV, and real for a prior that rules them out."""
    Op, b, dims = problem("cross-channel")
    solver = pq.QTVFQGMRES(Op)
    start = solver.setup(b, 0.1, basis="arnoldi", prior=prior)
    powers = [b - Op @ start]
    powers += [Op @ powers[0], Op @ (Op @ powers[0])]
    V = np.hstack([right_multiples(v) if prior == "qtv" else v[:, None] for v in powers])
    solver.run(start, niter=2)
    # Scaling x and b alike divides the weights by the same factor.
    weights = solver._basis.tv.weights.reshape(-1, 4) / solver._model.unit
    rotation = pylops.Kronecker(pylops.Identity(180), pylops.MatrixMult(PRIORS[prior].rotation))
    P = np.sqrt(0.05 * np.tile(weights.ravel(), 2))[:, None] * (
        pq.QGradient(dims).tosparse() @ pq.real_counterpart(rotation) @ np.c_[V, start]
    )
    stacked, right = np.vstack([Op.tosparse() @ V, P[:, :-1]]), np.r_[powers[0], -P[:, -1]]
    solver.step()
    x = solver._model.outward(solver._basis.x)
    assert relative_error(x, start + V @ np.linalg.lstsq(stacked, right)[0]) < 1e-9


@pytest.mark.parametrize("quaternion", [True, False])
def test_arnoldi_without_a_penalty_is_gmres(rng, quaternion):
    Op = pq.QMatrixMult(*random_parts(rng, 12, shift=15))
    if not quaternion:
        Op = Op @ pylops.Diagonal(np.tile([1.0, 2, 3, 4], 12))
    b = rng.standard_normal(48)
    result = pq.qtv_fqgmres(Op, b, 0, basis="arnoldi")
    expected = (pq.qgmres if quaternion else pq.gmres)(Op, b)
    assert result.converged
    np.testing.assert_allclose(result.residuals, expected.residuals, rtol=0, atol=1e-9)


def test_flexible_without_a_penalty_solves_the_system(rng):
    Op, x = pq.QMatrixMult(*random_parts(rng, 12, shift=15)), rng.standard_normal((12, 4))
    result = pq.qtv_fqgmres(Op, Op @ x, 0, basis="flexible", rtol=1e-9)
    assert (result.converged, result.niter) == (True, 11)
    assert relative_error(result.x, x) < 1e-8


@pytest.mark.parametrize(
    ("basis", "lam"), [("generalized", 0.003), ("arnoldi", 0), ("flexible", 0)]
)
def test_stops_at_the_first_step_that_explains_the_noise(rng, basis, lam):
    x = pq.from_rgb(blocks((24, 30), rng)[..., 1:])
    A = pq.QBlur((24, 30), pq.psf.gaussian(1.5))
    b = A @ x + 0.02 * pq.from_rgb(rng.standard_normal((24, 30, 3)))
    result = pq.qtv_fqgmres(A, b, lam, basis=basis, noise=0.02)
    before, last = result.residuals[-2:] * np.linalg.norm(b) / np.sqrt(24 * 30 * 3)
    assert result.converged
    assert last <= 1.01 * 0.02 < before
    assert basis == "arnoldi" or relative_error(result.x, x) < relative_error(b, x)


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize(("a", "s"), [(1, 1e-150), (1, 1e150), (1e150, 1), (1e-150, 1e-100)])
def test_scale_changes_nothing(basis, a, s):
    Op, b, _ = problem("blur")
    options = {"basis": basis, "prior": "weighted-qtv", "maxiter": 12}
    plain = pq.qtv_fqgmres(Op, b, 0.03, **options)
    scaled = pq.qtv_fqgmres(a * Op, s * b, 0.03 * a * s, **options)
    assert scaled.niter == plain.niter
    assert relative_error(scaled.x * (a / s), plain.x) < 1e-8
    np.testing.assert_allclose(scaled.objective / s / s, plain.objective, rtol=1e-8)


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("scale", [1, 1e-25, 1e25])
def test_float32_stays_float32(basis, scale):
    Op, b, dims = problem("cross-channel")
    single = pq.QBlur(dims, Op.psf, "wrap", dtype=np.float32)
    options = {"basis": basis, "maxiter": 100 if basis == "generalized" else 8}
    result = pq.qtv_fqgmres(single, (scale * b).astype(np.float32), 0.03 * scale, **options)
    expected = pq.qtv_fqgmres(Op, b, 0.03, **options)
    assert (result.x.dtype, result.converged) == (np.float32, expected.converged)
    assert result.objective[-1] / scale**2 == pytest.approx(expected.objective[-1], rel=1e-3)


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("dims", [(1,), (1, 1), (5, 1), (6, 7)])
@pytest.mark.parametrize("colour", [(0, 0, 0, 0), (0, 0.1, 0.7, 3)])
def test_constant_data_take_no_step(basis, dims, colour, dtype):
    b = np.tile(np.array(colour, dtype), (*dims, 1))
    Op = pq.QBlur(dims, np.ones((3,) * len(dims)) / 3 ** len(dims), dtype=dtype)
    result = pq.qtv_fqgmres(Op, b, 0.1, basis=basis, prior="svtv")
    assert (result.converged, result.niter) == (True, 0)
    np.testing.assert_allclose(result.x, b, atol=1e-5)


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("lam", [1e3, 1e300])
def test_a_huge_lam_gives_the_mean(rng, basis, lam):
    b = rng.random((6, 7, 4))
    result = pq.qtv_fqgmres(pylops.Identity(b.size), b, lam, basis=basis)
    assert result.converged
    np.testing.assert_allclose(result.x, np.broadcast_to(b.mean(axis=(0, 1)), b.shape))


@pytest.mark.parametrize("factor", [0, 1])
def test_operator_that_is_blind_to_constants(rng, factor):
    Op = factor / 3 * pq.QGradient(GRID)
    b = Op @ blocks(GRID, rng) + 0.02 * rng.standard_normal(Op.dimsd)
    result = pq.qtv_fqgmres(Op, b, 0.03)
    assert result.converged
    assert abs(excess(result, Op, b, 0.03, GRID)) < 1e-3
    assert np.abs(result.x).max() < 10


def test_warm_start_saves_steps_and_changes_no_input():
    Op, b, _ = problem("valid")
    near, cold = (pq.qtv_fqgmres(Op, b, lam) for lam in (0.035, 0.03))
    x0, before = near.x.copy(), b.copy()
    warm = pq.qtv_fqgmres(Op, b, 0.03, x0=x0)
    assert warm.converged
    assert warm.niter < cold.niter * 2 / 3
    assert warm.objective[-1] == pytest.approx(cold.objective[-1], rel=1e-3)
    assert (x0 == near.x).all()
    assert (b == before).all()


def test_a_resumed_solve_does_not_end_early():
    Op, b, dims = problem("signal")
    for steps in (5, 15, 25):
        result = pq.qtv_fqgmres(Op, b, 0.03, x0=pq.qtv_fqgmres(Op, b, 0.03, maxiter=steps).x)
        assert result.converged
        assert abs(excess(result, Op, b, 0.03, dims)) < 1e-3


def test_a_longer_basis_and_a_scipy_operator_reach_the_same_minimum():
    Op, b, dims = problem("valid")
    short = pq.qtv_fqgmres(Op, b, 0.03)
    long = pq.qtv_fqgmres(aslinearoperator(Op.tosparse()), b, 0.03, dims=dims, restart=6)
    assert long.converged
    assert long.objective[-1] == pytest.approx(short.objective[-1], rel=1e-3)


@pytest.mark.parametrize(("basis", "restart"), [(BASES[0], None), *((b, 5) for b in BASES)])
def test_memory_is_bounded_and_predicted(rng, basis, restart):
    Op, b = pq.QDiagonal(rng.random((70, 90))), rng.random((70, 90, 4))
    options = {"basis": basis, "restart": restart, "prior": "svtv", "rtol": 0}
    pq.qtv_fqgmres(Op, b, 0.1, maxiter=2, **options)
    solver = pq.QTVFQGMRES(Op)
    tracemalloc.start()
    solver.solve(b, 0.1, maxiter=20, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.7 < peak / solver.memory_usage() <= 1


def test_callback_sees_the_iterates_and_can_stop():
    Op, b, dims = problem("blur")
    seen = []

    def watch(state):
        seen.append(objective(Op, b, 0.03, state.x.reshape(*dims, 4)))
        if state.iteration == 4:
            raise StopIteration

    result = pq.qtv_fqgmres(Op, b, 0.03, callback=watch)
    assert (result.converged, result.status) == (False, "stopped by a callback")
    np.testing.assert_allclose(seen, result.objective[1:])


@pytest.mark.parametrize("dims", [(7,), (1, 5), (4, 1), (3, 5), (2, 3, 4), (2, 2, 3, 2)])
def test_reweighting_is_the_product_of_the_public_operators(rng, dims):
    x, v = rng.standard_normal((2, *dims, 4))
    tv = Reweighting(PRIORS["qtv"], dims, np.float64)
    tv.move(x)
    tv.smooth(0.1 * PRIORS["qtv"].norms(x).max())
    P = pq.qtv_weights(x, eps=0.1) @ pq.QGradient(dims)
    assert tv.penalty == pytest.approx(pq.qtv(x))
    assert relative_error(tv.apply(v.ravel()), P.H @ P @ v) < 1e-13
    assert tv.project(x, v.reshape(1, -1))[0] == pytest.approx(np.sum((P @ v) ** 2))
    mass = 1 + rng.random(dims)
    solved = tv.solve(mass, ((pq.QDiagonal(mass, dims=dims) + P.H @ P) @ v).ravel())
    assert relative_error(solved, v) < (1e-13 if max(dims) == mass.size else 0.1)


@pytest.mark.parametrize("prior", PRIORS)
def test_projection_gives_the_second_derivative(rng, prior):
    x, v = rng.standard_normal((2, 4, 5, 4))
    tv, values = Reweighting(PRIORS[prior], (4, 5), np.float64), []
    for t in (-1e-4, 1e-4, 0):
        tv.move(x + t * v)
        tv.smooth(0.3)
        values.append(tv.smoothed)
    quadratic, excess = tv.project(x, v.reshape(1, -1))
    assert quadratic - excess == pytest.approx(np.dot(values, [1, 1, -2]) / 1e-8, rel=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lam": -1}, "lam must be finite"),
        ({"lam": 0}, "needs basis='flexible'"),
        ({"basis": "arnoldi"}, "needs a square Op"),
        ({"basis": "krylov"}, "basis must be one of"),
        ({"prior": "tv"}, "prior must be one of"),
        ({"dims": (12, 15, 4)}, "leaves out the final 4"),
        ({"noise": -1}, "noise must be"),
        ({"restart": 0}, "restart must be at least 1"),
        ({"x0": np.ones(3)}, "x0 has shape"),
        ({"b": np.full(520, np.nan)}, "b contains NaN"),
        ({"Op": pylops.MatrixMult(np.full((520, 4), np.nan))}, "Op returned NaN"),
        ({"Op": aslinearoperator(np.ones((520, 6)))}, "4m×4n"),
    ],
)
def test_refuses_bad_input(options, message):
    Op, b, _ = problem("valid")
    with pytest.raises(ValueError, match=message):
        pq.qtv_fqgmres(**{"Op": Op, "b": b, "lam": 0.1} | options)


def test_refuses_a_basis_that_cannot_fit():
    with pytest.raises(MemoryError, match="lower restart"):
        pq.qtv_fqgmres(*problem("blur")[:2], 0.1, restart=10**12, maxiter=10**12)


@pytest.mark.parametrize("seed", [25, 40, 46, 111])
def test_a_badly_scaled_operator_does_not_fool_the_flexible_basis(seed):
    rng = np.random.default_rng(seed)
    x = pq.from_rgb(data.astronaut()[80:98:2, 200:224:2])
    Op = pq.QDiagonal(10 ** rng.uniform(-3, 0, (9, 12)))
    b = Op @ x + 0.01 * rng.standard_normal(x.shape)
    result, best = (pq.qtv_fqgmres(Op, b, 0.1, basis=basis) for basis in BASES[::-2])
    excess = result.objective[-1] / best.objective[-1] - 1
    assert best.converged and excess < 0.05
    assert result.converged == (excess < 0.002)
    assert result.converged or "use basis='generalized'" in result.status
