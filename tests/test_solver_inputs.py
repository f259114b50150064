"""Awkward and bad input to the linear solvers."""

import concurrent.futures
import multiprocessing
import os
import pickle
import shutil
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pylops
import pytest
import quaternion
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import pylops_quat as pq

from reference import dense_counterpart, random_parts, relative_error

ARNOLDI = [pq.qgmres, pq.fqgmres, pq.gmres, pq.solve]
SQUARE = [*ARNOLDI, pq.qcg, pq.qminres]
each_solver = pytest.mark.parametrize("solver", [*SQUARE, pq.qlsqr])


@pytest.fixture
def parts(rng):
    """A Hermitian positive definite matrix, which every solver takes."""
    A0, *others = random_parts(rng, 25, density=0.1, shift=6)
    return [A0 + A0.T, *(part - part.T for part in others)]


@pytest.fixture
def Op(parts):
    return pq.QMatrixMult(*parts)


@pytest.fixture
def b(rng):
    return rng.integers(-9, 10, (25, 4)).astype(float)


@each_solver
def test_nothing_to_do_takes_no_step(solver, Op, b):
    for data, x0, x in (0 * b, None, 0 * b), (0 * b, b, 0 * b), (Op @ b, b, b):
        result = solver(Op, data, x0)
        assert (result.converged, result.niter, result.relres) == (True, 0, 0)
        np.testing.assert_array_equal(result.x, x)
        np.testing.assert_array_equal(result.residuals, [0])


@pytest.mark.parametrize("solver", ARNOLDI)
@pytest.mark.parametrize("restart", [1, 2, None])
def test_a_singular_system_never_gets_worse(solver, restart):
    Op = pq.QDiagonal([[1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 0]])
    result = solver(Op, np.ones((3, 4)), restart=restart)
    assert not result.converged
    assert result.status.startswith(("singular", "stalled"))
    assert (np.diff(result.residuals) <= 0).all()
    assert abs(result.x).max() < 100
    if restart is None:
        assert result.relres == pytest.approx(3**-0.5)


def troublesome(function, kind):
    buffer = np.empty(100)

    def wrapped(x):
        y = buffer if kind == "same buffer" else np.empty(100)
        y[:] = function(x)
        y.flags.writeable = kind != "read-only"
        return y

    return pylops.FunctionOperator(wrapped, wrapped, 100)


@each_solver
@pytest.mark.parametrize("kind", ["same buffer", "read-only"])
def test_what_operators_return_is_neither_kept_nor_written(solver, kind, Op, b):
    M = pq.preconditioners.jacobi(Op)
    expected = solver(Op, b, M=M)
    result = solver(troublesome(Op.matvec, kind), b, M=troublesome(M.matvec, kind))
    np.testing.assert_allclose(result.residuals, expected.residuals, atol=1e-12)
    np.testing.assert_allclose(result.x, expected.x, atol=1e-12)


@each_solver
def test_operators_that_return_their_input(solver, Op, b):
    np.testing.assert_allclose(solver(pylops.Identity(100), b).x, b, atol=1e-12)
    expected = solver(Op, b, M=None).x
    np.testing.assert_allclose(solver(Op, b, M=pylops.Identity(100)).x, expected, atol=1e-12)


@each_solver
def test_float32_stays_float32(solver, parts, b):
    Op = (np.float64(2) * pq.QMatrixMult(*parts, dtype="f4")).H
    result = solver(Op, b.astype("f4"))
    assert (result.converged, result.x.dtype) == (True, np.float32)
    assert relative_error(2 * dense_counterpart(parts) @ result.x.ravel(), b) < 2e-4


@each_solver
def test_a_stack_that_rounds_to_float32_is_solved_in_float32(solver, parts, b):
    Op = pq.QMatrixMult(*parts, dtype="f4")
    assert solver(Op, b, rtol=1e-10).x.dtype == np.float64
    result = solver(pylops.BlockDiag([Op, Op]), np.vstack([b, b]))
    assert (result.converged, result.x.dtype) == (True, np.float32)


@each_solver
def test_a_matrix_of_numpy_quaternion_is_an_operator(solver, parts, b):
    A = quaternion.as_quat_array(np.stack([part.toarray() for part in parts], axis=-1))
    assert relative_error(dense_counterpart(parts) @ solver(A, b).x.ravel(), b) < 1e-5


@each_solver
@pytest.mark.parametrize("build", [None, pq.preconditioners.sgs, pq.preconditioners.ilu0])
@pytest.mark.parametrize("of_A", [1e-150, 1, 1e150])
@pytest.mark.parametrize("of_b", [1e-150, 1e150])
def test_scale_changes_no_step(solver, build, of_A, of_b, parts, Op, b):
    scaled = pq.QMatrixMult(*(of_A * part for part in parts))
    expected = solver(Op, b, M=build and build(Op))
    result = solver(scaled, of_b * b, M=build and build(scaled))
    assert (result.converged, result.niter) == (True, expected.niter)
    np.testing.assert_allclose(result.x * of_A / of_b, expected.x, atol=1e-9)


@each_solver
def test_every_form_of_b_gives_the_same_and_stays_unchanged(solver, Op, b):
    frozen, x0 = b.copy(), b / 7
    frozen.flags.writeable = False
    expected = solver(Op, frozen, x0).x
    strided, packed = np.repeat(b, 2, axis=0)[::2], quaternion.as_quat_array(b)
    for form in b, b.astype("i1"), b.tolist(), np.asfortranarray(b), b.astype(">f8"), strided:
        np.testing.assert_array_equal(solver(Op, form, x0).x, expected)
    np.testing.assert_array_equal(solver(Op, packed, x0).x, expected)
    np.testing.assert_array_equal([b, x0], [frozen, frozen / 7])


@each_solver
def test_bad_input_is_named(solver, Op, b):
    nan = np.where(b > 5, np.nan, b)
    broken = pylops.FunctionOperator(lambda x: x * nan.ravel(), lambda x: x * nan.ravel(), 100)
    for arguments, options, error, message in [
        ((Op, b + 1j), {}, TypeError, "b is complex"),
        ((Op, nan), {}, ValueError, "b contains NaN"),
        ((Op, b, np.full_like(b, np.inf)), {}, ValueError, "x0 contains NaN or infinity"),
        ((Op, b.T), {}, ValueError, r"b has shape \(4, 25\).*transpose"),
        ((broken, b), {}, ValueError, "Op.* NaN"),
        ((Op, b), {"M": broken}, ValueError, "M.* NaN"),
        ((Op, b), {"M": np.eye(8)}, ValueError, "M is 8×8"),
        ((Op, b), {"M": pq.preconditioners.sgs}, TypeError, "sgs builds a preconditioner"),
        ((np.eye(25), b), {}, ValueError, "QMatrixMult|operator needs"),
        ((quaternion.x * pylops.VStack([Op]), b), {}, TypeError, "quaternion times a plain"),
        ((Op, b), {"rtol": -1}, ValueError, "rtol must be"),
        ((Op, b), {"maxiter": 2.5}, TypeError, "maxiter must be an integer"),
        ((pylops.MatrixMult(1j * np.eye(100), dtype=complex), b), {}, TypeError, "Op is complex"),
    ]:
        with pytest.raises(error, match=message):
            solver(*arguments, **options)


@pytest.mark.parametrize("solver", [pq.qgmres, pq.fqgmres, pq.gmres, pq.qcg])
def test_a_rectangular_operator_points_to_qlsqr(solver):
    with pytest.raises(ValueError, match="must be square; use qlsqr"):
        solver(pq.QMatrixMult(np.ones((3, 2))), np.ones((3, 4)))


@pytest.mark.parametrize("solver", [*ARNOLDI, pq.qlsqr])
def test_order_one(solver):
    a, b = quaternion.quaternion(1, 2, 3, 4), quaternion.quaternion(0, -1, 5, 2)
    result = solver(pq.QMatrixMult([[1]], [[2]], [[3]], [[4]]), [b.components], rtol=1e-13)
    np.testing.assert_allclose(result.x, [(a.inverse() * b).components], atol=1e-12)


@pytest.mark.parametrize("index", [np.int32, np.int64])
def test_unsorted_and_duplicate_indices(index, rng):
    indices, indptr = np.array([2, 0, 0, 1, 0, 2, 1, 2], index), np.array([0, 3, 5, 8], index)
    A = sp.csr_array((np.array([1.0, 2, 3, 7, 1, 4, 1, 2]), indices.copy(), indptr), (3, 3))
    Op, b = pq.QMatrixMult(A, None, A.T), rng.standard_normal(12)
    dense = np.array([[5, 0, 1], [1, 7, 0], [0, 1, 6]])
    expected = np.linalg.solve(dense_counterpart([dense, 0 * dense, dense.T]), b)
    assert relative_error(pq.solve(Op, b, rtol=1e-12).x, expected) < 1e-10
    np.testing.assert_array_equal(A.indices, indices)


@each_solver
def test_an_exception_in_a_callback_comes_through(solver, Op, b):
    with pytest.raises(ZeroDivisionError):
        solver(Op, b, callback=lambda state: 1 / (state.iteration - 1))
    assert solver(Op, b).converged


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("start", ["thread", "fork", "spawn"])
def test_solves_at_the_same_time(start, monkeypatch):
    monkeypatch.setattr("pylops_quat._runtime.threads._BYTES_PER_THREAD", 1000)
    Op, b, x = pq.gallery.convection_diffusion((30, 40))
    assert pickle.loads(pickle.dumps(pq.solve(Op, b))).converged  # The threads now run.
    if start == "thread":
        pool = concurrent.futures.ThreadPoolExecutor(4)
    else:
        pool = concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context(start))
    with pool:
        futures = [pool.submit(pq.solve, Op, k * b, rtol=1e-12) for k in range(1, 9)]
        for k, future in enumerate(futures, 1):
            assert relative_error(future.result(timeout=200).x, k * x) < 1e-9


def test_an_installation_with_nowhere_to_cache(tmp_path):
    package = tmp_path / "pylops_quat"
    shutil.copytree(Path(pq.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    # Permissions do not bind root, but a file in a folder's place does.
    blocked = package / "operators" / "loops" / "__pycache__"
    blocked.touch()
    env = os.environ | dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    code = "import pylops_quat as pq\n"
    code += "print(pq.__file__, pq.QDiagonal([[0, 2, 0, 0]]) @ pq.qconj([[0, 1, 0, 0]]))"
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=env, capture_output=True)
    assert run.stdout.decode().split("__init__.py") == [f"{package}{os.sep}", " [[2. 0. 0. 0.]]\n"]


def test_a_basis_that_cannot_fit_is_refused_at_once():
    Op = pylops.Identity(4 * 10**6)
    with pytest.raises(MemoryError, match="1000000 steps needs.*lower restart"):
        pq.qgmres(Op, np.ones(4 * 10**6), restart=10**6)


def test_the_default_cycle_keeps_to_the_budget(monkeypatch):
    Op, b, _ = pq.gallery.convection_diffusion((32, 32))
    monkeypatch.setattr(pq.limits, "basis_bytes", 20 * b.nbytes)
    expected = pq.qgmres(Op, b, restart=20)
    np.testing.assert_array_equal(pq.qgmres(Op, b).residuals, expected.residuals)


@pytest.mark.parametrize(("Solver", "bases"), [(pq.QGMRES, 1), (pq.GMRES, 1), (pq.FQGMRES, 2)])
@pytest.mark.parametrize("m", [5, 30])
def test_peak_memory_follows_the_formula(Solver, bases, m):
    Op, b, _ = pq.gallery.convection_diffusion((128, 160))
    options = {"M": pq.preconditioners.sgs(Op), "restart": m, "maxiter": 2 * m + 1, "rtol": 0}
    solver = Solver(Op)
    solver.solve(b, **options)  # Compiling takes memory too.
    tracemalloc.start()
    solver.solve(b, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    formula = (bases * m + 10) * b.nbytes + 16 * m * (m + 6)
    assert solver.memory_usage() == formula
    assert formula - 4 * b.nbytes < peak <= formula


@given(
    seed=st.integers(0, 2**32),
    n=st.integers(1, 20),
    decades=st.floats(0, 20),
    digits=st.integers(1, 17),
    restart=st.none() | st.integers(1, 8),
    weighted=st.booleans(),
)
@pytest.mark.parametrize("solver", ARNOLDI)
def test_converged_means_that_the_true_residual_is_within_the_tolerance(
    solver, seed, n, decades, digits, restart, weighted
):
    rng = np.random.default_rng(seed)
    parts = [part * np.logspace(0, -decades, n) for part in random_parts(rng, n, shift=2)]
    A, b = dense_counterpart(parts).astype(np.longdouble), rng.standard_normal(4 * n)
    options = {"M": pq.QDiagonal(rng.standard_normal((n, 4)))} if weighted else {}
    result = solver(pq.QMatrixMult(*parts), b, rtol=0.1**digits, restart=restart, **options)
    true = relative_error(A @ result.x, b)
    rounding = 1e-15 * np.linalg.norm(abs(A) @ abs(result.x)) / np.linalg.norm(b)
    assert abs(result.relres - true) <= rounding + 1e-15
    assert result.converged == (result.relres <= 0.1**digits)
    assert result.converged == result.status.startswith("converged")
    assert result.relres <= 1 + 1e-15
