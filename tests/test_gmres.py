"""The GMRES family against dense least squares and SciPy."""

import numpy as np
import pylops
import pytest
import scipy.sparse.linalg as sla
from pylops.optimization import callback as stock

import pylops_quat as pq

from reference import dense_counterpart, random_parts, relative_error, right_multiples


@pytest.fixture(params=[None, 0.3], ids=["dense", "sparse"])
def problem(request, rng):
    parts = random_parts(rng, 30, density=request.param, shift=7)
    return pq.QMatrixMult(*parts), dense_counterpart(parts), rng.standard_normal(120)


def least_squares_history(A, r, steps):
    """Least residual norms over the right-quaternion Krylov spaces of A and r."""
    basis, history, v = np.empty((len(r), 0)), [np.linalg.norm(r)], r
    for _ in range(steps):
        basis = np.linalg.qr(np.hstack([basis, right_multiples(v)]))[0]
        history.append(np.linalg.norm(r - A @ basis @ np.linalg.lstsq(A @ basis, r)[0]))
        v = A @ basis[:, -1]
    return np.array(history)


@pytest.mark.parametrize("solver", [pq.qgmres, pq.fqgmres])
def test_history_is_the_least_residual_over_the_krylov_space(problem, solver, rng):
    Op, A, b = problem
    x0 = rng.standard_normal(120)
    result = solver(Op, b, x0, rtol=0, maxiter=25)
    expected = least_squares_history(A, b - A @ x0, 25) / np.linalg.norm(b)
    np.testing.assert_allclose(result.residuals, expected, rtol=0, atol=1e-11)
    assert result.relres == pytest.approx(relative_error(A @ result.x, b))
    assert (result.converged, result.niter) == (False, 25)
    assert result.status.startswith("maxiter")


@pytest.mark.parametrize("side", ["left", "right"])
def test_preconditioned_history(problem, side, rng):
    Op, A, b = problem
    M = np.linalg.inv(A + dense_counterpart(random_parts(rng, 30)) / 4)
    B, r = (M @ A, M @ b) if side == "left" else (A @ M, b)
    result = pq.qgmres(Op, b, M=M, side=side, rtol=0, maxiter=12)
    expected = least_squares_history(B, r, 12) / np.linalg.norm(r)
    np.testing.assert_allclose(result.residuals, expected, rtol=0, atol=1e-11)


def test_flexible_history_is_the_least_residual_over_what_m_returned(problem, rng):
    Op, A, b = problem
    columns, expected = [], [1.0]

    def M(v, state):
        assert state.iteration == len(columns)
        assert np.linalg.norm(state.residual) / np.linalg.norm(b) == pytest.approx(expected[-1])
        z = np.tanh(v) * rng.uniform(0.5, 2, v.size)
        columns.append(A @ right_multiples(z))
        AZ = np.hstack(columns)
        expected.append(relative_error(AZ @ np.linalg.lstsq(AZ, b)[0], b))
        return z

    result = pq.fqgmres(Op, b, M=M, rtol=0, maxiter=20)
    np.testing.assert_allclose(result.residuals, expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize("restart", [5, 40])
def test_real_gmres_matches_scipy(problem, restart):
    Op, A, b = problem
    history = [1.0]
    options = {"callback": history.append, "callback_type": "pr_norm", "rtol": 1e-30}
    sla.gmres(A, b, restart=restart, maxiter=40 // restart, **options)
    result = pq.gmres(Op, b, restart=restart, maxiter=40, rtol=0)
    np.testing.assert_allclose(result.residuals, history[: result.niter + 1], rtol=0, atol=1e-11)
    assert result.niter > 25


def test_restart_continues_from_the_last_iterate(problem):
    Op, A, b = problem
    first = pq.qgmres(Op, b, maxiter=6)
    second = least_squares_history(A, b - A @ first.x, 6) / np.linalg.norm(b)
    restarted = pq.qgmres(Op, b, restart=6, maxiter=12)
    np.testing.assert_allclose(restarted.residuals[6:], second, rtol=0, atol=1e-11)


@pytest.mark.parametrize("solver", [pq.qgmres, pq.fqgmres, pq.gmres])
@pytest.mark.parametrize("wrap", [np.array, sla.aslinearoperator, pylops.MatrixMult])
def test_any_class_of_operator_is_solved(problem, solver, wrap):
    _, A, b = problem
    result = solver(wrap(A), b.reshape(-1, 4), rtol=1e-12)
    assert result.converged
    assert result.x.shape == (30, 4)
    assert relative_error(result.x, np.linalg.solve(A, b)) < 1e-9


def test_several_threads(rng, monkeypatch):
    monkeypatch.setattr("pylops_quat._runtime.threads._BYTES_PER_THREAD", 1000)
    parts = random_parts(rng, 601, density=0.01, shift=6)
    A, b = dense_counterpart(parts), rng.standard_normal(2404)
    result = pq.qgmres(pq.QMatrixMult(*parts), b, rtol=0, maxiter=8)
    expected = least_squares_history(A, b, 8) / np.linalg.norm(b)
    np.testing.assert_allclose(result.residuals, expected, rtol=0, atol=1e-12)


def test_ill_conditioned_system_ends_within_its_order(rng):
    U, V = (np.linalg.qr(rng.standard_normal((60, 60)))[0] for _ in range(2))
    units = rng.standard_normal((60, 4))
    Op = pq.QLift(U) @ pq.QDiagonal(units * np.logspace(0, -9, 60)[:, None]) @ pq.QLift(V)
    result = pq.qgmres(Op, Op @ rng.standard_normal(240), rtol=1e-13)
    assert result.converged
    assert result.niter <= 60


def test_lucky_breakdown_gives_the_exact_solution(rng):
    d = np.tile([[2.0, 0, 0, 0], [3, 0, 0, 0]], (20, 1))
    b = rng.standard_normal((40, 4))
    result = pq.qgmres(pq.QDiagonal(d), b, rtol=1e-14)
    assert result.niter == 2
    np.testing.assert_allclose(result.x, b / d[:, :1], atol=1e-14)


def test_unlucky_breakdown_is_reported(problem):
    Op, _, b = problem
    result = pq.fqgmres(Op, b, M=lambda v, state: np.ones_like(v))
    assert not result.converged
    assert result.status.startswith("breakdown")
    assert result.relres <= 1


def test_left_preconditioning_stops_on_the_true_residual(problem):
    Op, A, b = problem
    result = pq.qgmres(Op, b, M=pq.QDiagonal(np.logspace(0, -5, 30)), side="left")
    assert result.converged
    assert relative_error(A @ result.x, b) <= 1e-6


def test_operator_that_is_not_quaternion_linear_points_to_gmres(rng):
    Op, b = pylops.Diagonal(np.tile([1, 1, 1.01, 1], 5)), rng.standard_normal(20)
    for solver in (pq.qgmres, pq.fqgmres):
        with pytest.raises(ValueError, match="not quaternion-linear.*use gmres"):
            solver(Op, b)
    assert relative_error(Op @ pq.gmres(Op, b).x, b) < 1e-6


def test_preconditioner_that_is_not_quaternion_linear(problem, rng):
    Op, A, b = problem
    M = np.linalg.inv(A + rng.standard_normal(A.shape) / 20)
    assert relative_error(A @ pq.qgmres(Op, b, M=M).x, b) < 1e-6
    with pytest.raises(ValueError, match="M is not quaternion-linear"):
        pq.qgmres(Op, b, M=M, side="left")


def test_preconditioner_that_is_not_additive_is_run_as_a_flexible_one(problem):
    Op, _, b = problem

    def M(v):
        return pq.qgmres(Op, v, maxiter=3).x

    expected = pq.fqgmres(Op, b, M=M).residuals
    np.testing.assert_allclose(pq.qgmres(Op, b, M=M).residuals, expected, atol=1e-12)
    with pytest.raises(ValueError, match="M is not linear"):
        pq.qgmres(Op, b, M=M, side="left")


def test_callback_sees_each_iterate_and_can_stop(problem):
    Op, A, b = problem
    states = []

    def callback(state):
        assert relative_error(A @ state.x, b) == pytest.approx(state.relres)
        np.testing.assert_allclose(state.residual, b - A @ state.x, atol=1e-12)
        states.append(state)
        if state.iteration == 7:
            raise StopIteration

    result = pq.qgmres(Op, b, restart=3, callback=callback)
    assert [state.iteration for state in states] == list(range(1, 8))
    assert result.status.startswith("stopped")
    np.testing.assert_array_equal(result.x, states[-1].x)


def test_state_read_too_late_is_an_error(problem):
    states = []
    pq.qgmres(problem[0], problem[2], callback=states.append)
    with pytest.raises(RuntimeError, match="moved on"):
        _ = states[0].x


@pytest.mark.parametrize("Solver", [pq.QGMRES, pq.FQGMRES, pq.GMRES])
def test_stock_pylops_callbacks(problem, Solver):
    Op, A, b = problem
    metrics = stock.MetricsCallback(np.linalg.solve(A, b), which=("mse",))
    callbacks = [metrics, stock.CostNanInfCallback(), stock.CostToDataCallback(0.1)]
    result = Solver(Op, callbacks=callbacks).solve(b)
    assert result.status.startswith("stopped")
    assert result.residuals[-1] < 0.1 <= result.residuals[-2]
    assert len(metrics.metrics["mse"]) == result.niter


def test_stepping_by_hand_equals_the_function(problem):
    Op, _, b = problem
    solver = pq.QGMRES(Op)
    x = solver.run(solver.step(solver.setup(b)), niter=4)
    np.testing.assert_allclose(x, pq.qgmres(Op, b, maxiter=5).x)


def test_progress_bar(problem, capsys):
    pq.qgmres(problem[0], problem[2], show=True)
    assert "residual" in capsys.readouterr().err
