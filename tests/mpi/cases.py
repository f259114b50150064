"""Checks that every rank runs, under mpiexec. A failure on any rank aborts them all."""

import sys

import numpy as np
import pylops
import pylops_mpi
import pytest
import scipy.linalg
import scipy.sparse as sp
from mpi4py import MPI
from pylops.optimization.callback import CostToDataCallback
from pylops_mpi import DistributedArray, Partition

import pylops_quat as pq

from reference import dense_counterpart, random_parts, relative_error

comm = MPI.COMM_WORLD
Matrix, blockwise = pq.distributed.MPIQMatrixMult, pq.distributed.blockwise
N, LAST = 41, comm.size - 1
SPLITS = {1: [[N]], 2: [[30, 11], [0, N]], 3: [[7, 22, 12], [20, 0, 21], [N, 0, 0]]}[comm.size]

rng = np.random.default_rng(0)
PARTS = random_parts(rng, N, density=0.04, shift=3)
SERIAL, DENSE, B = pq.QMatrixMult(*PARTS), dense_counterpart(PARTS), rng.standard_normal(4 * N)


def own_rows(parts, counts):
    start = sum(counts[: comm.rank])
    return Matrix(*(part[start : start + counts[comm.rank]] for part in parts))


def problems():
    for A in [Matrix.scatter(SERIAL if comm.rank == 0 else None)] + [
        own_rows(PARTS, counts) for counts in SPLITS
    ]:
        yield A, A.scatter_vector(B if comm.rank == 0 else None)


def check_products():
    for columns in (N, 17, 2):
        parts = random_parts(rng, N, columns, density=0.2)
        dense, x = dense_counterpart(parts), rng.standard_normal(4 * columns)
        for counts in SPLITS:
            for A in own_rows(parts, counts), Matrix.scatter(pq.QMatrixMult(*parts), rows=counts):
                assert len(A.rows) == counts[comm.rank]
                # The default split of pylops-mpi cuts quaternions apart.
                assert (
                    relative_error((A @ DistributedArray.to_dist(x)).asarray(), dense @ x) < 1e-14
                )
                y = A.vector(B.reshape(-1, 4)[A.rows.start : A.rows.stop])
                assert relative_error((A.H @ y).asarray(), dense.T @ B) < 1e-14


def check_only_ghosts_travel():
    band = sp.diags_array([1.0, 2, 3], offsets=[-1, 0, 1], shape=(N, N))
    A = Matrix.scatter(pq.QMatrixMult(band, band.T))
    expected = [row for row in (A.rows.start - 1, A.rows.stop) if 0 <= row < N]
    assert A.local.halo.ghosts.tolist() == expected


def check_histories():
    for solver in pq.qgmres, pq.fqgmres, pq.gmres:
        for restart in None, 9:
            expected = solver(SERIAL, B, B / 3, restart=restart, rtol=1e-9)
            for A, b in problems():
                result = solver(A, b, A.scatter_vector(B / 3), restart=restart, rtol=1e-9)
                np.testing.assert_allclose(result.residuals, expected.residuals, rtol=0, atol=1e-10)
                assert result.converged
                assert relative_error(DENSE @ result.x.asarray(), B) <= 1e-9


def check_one_reduction_a_pass():
    A, b = next(problems())
    solver, calls = pq.QGMRES(A), []
    solver.setup(b)
    team, reduce = A.local.team, A.local.team._reduce
    team._reduce = lambda *args: calls.append(1) or reduce(*args)
    solver.run(niter=10)
    del team._reduce
    assert 10 <= len(calls) <= 20


def check_other_operators():
    blocks = [random_parts(rng, 5 + rank, shift=6) for rank in range(comm.size)]
    dense = scipy.linalg.block_diag(*map(dense_counterpart, blocks))
    Op = pylops_mpi.MPIBlockDiag([pq.QMatrixMult(*blocks[comm.rank])])
    b = B[: len(dense)]
    local = DistributedArray.to_dist(b, local_shapes=Op.local_shapes_n)
    x = pq.qgmres(Op, local, rtol=1e-12).x
    assert relative_error(x.asarray(), np.linalg.solve(dense, b)) < 1e-10
    assert pq.qgmres(Op, local, M=pq.preconditioners.superlu(Op.ops[0])).niter == 1

    A = Matrix.scatter(SERIAL)
    expected = np.linalg.solve(DENSE.T @ DENSE + DENSE, B)
    for b in DistributedArray.to_dist(B), DistributedArray.to_dist(B.reshape(-1, 4)):
        x = pq.qgmres(A.H @ A + A, b, rtol=1e-12).x
        assert x.local_shape == b.local_shape
        assert relative_error(x.asarray(), expected) < 1e-9

    copied = DistributedArray.to_dist(B, partition=Partition.BROADCAST)
    x = pq.solve(pylops_mpi.asmpilinearoperator(SERIAL), copied, rtol=1e-12).x
    assert relative_error(x.asarray(), np.linalg.solve(DENSE, B)) < 1e-9

    by_channel = pylops_mpi.MPIBlockDiag([pylops.Diagonal(np.arange(1.0, 9))])
    ones = DistributedArray.to_dist(np.ones(8 * comm.size))
    with pytest.raises(ValueError, match="use gmres"):
        pq.qgmres(by_channel, ones)
    np.testing.assert_allclose(pq.solve(by_channel, ones).x.local_array, 1 / np.arange(1, 9))


def check_short_recurrences():
    hermitian = SERIAL.H @ SERIAL
    for solver, Op in (pq.qcg, hermitian), (pq.qminres, SERIAL + SERIAL.H), (pq.qlsqr, SERIAL):
        expected = solver(Op, B, B / 3, maxiter=12)
        for counts in SPLITS:
            A = Matrix.scatter(Op, rows=counts)
            b = A.scatter_vector(B)
            result = solver(A, b, A.scatter_vector(B / 3), maxiter=12)
            np.testing.assert_allclose(result.residuals, expected.residuals, atol=1e-10)
            result = pq.solve(A, b, method=solver.__name__, rtol=1e-10)
            assert relative_error(Op @ result.x.asarray(), B) <= 1e-10


def check_least_squares():
    for columns, damp in (17, 0), (2, 0.5), (50, 0.5):
        parts = random_parts(rng, N, columns, density=0.3)
        dense = np.vstack([dense_counterpart(parts), damp * np.eye(4 * columns)])
        expected = np.linalg.lstsq(dense, np.r_[B, np.zeros(4 * columns)])[0]
        for counts in SPLITS:
            A = own_rows(parts, counts)
            for Op in A, 1.0 * A:
                result = pq.qlsqr(Op, DistributedArray.to_dist(B), damp=damp, rtol=1e-11)
                assert result.converged
                assert relative_error(result.x.asarray(), expected) < 1e-8
    blocks = [random_parts(rng, 4, 3) for _ in range(comm.size)]
    stack, b = pylops_mpi.MPIVStack([pq.QMatrixMult(*blocks[comm.rank])]), B[: 16 * comm.size]
    expected = np.linalg.lstsq(np.vstack(list(map(dense_counterpart, blocks))), b)[0]
    x = pq.solve(stack, DistributedArray.to_dist(b), rtol=1e-11).x
    assert relative_error(x.asarray(), expected) < 1e-8


def check_a_pylops_callback_sees_the_whole_norm():
    for A, b in problems():
        result = pq.QGMRES(A, callbacks=[CostToDataCallback(0.1)]).solve(b)
        assert result.residuals[-1] < 0.1 <= result.residuals[-2]


def check_the_share_of_cores():
    from pylops_quat._runtime.threads import thread_count
    from pylops_quat.distributed._team import Team, core_share

    masks = [{0, 1, 2, 3}, {0, 1, 2, 3}, {4, 5, 6}]
    assert [core_share(masks, rank) for rank in range(3)] == [2, 2, 3]
    Team.of(comm)
    before = thread_count()
    Team.of(comm.Split(comm.rank))
    assert thread_count() == before


def schwarz(counts, overlap):
    """The dense matrix of the restricted additive Schwarz method."""
    coupled = abs(DENSE).reshape(N, 4, N, 4).sum(axis=(1, 3)) > 0
    owner, inverse = np.repeat(range(len(counts)), counts), np.zeros_like(DENSE)
    for rank in np.flatnonzero(counts):
        kept = own = owner == rank
        for _ in range(overlap):
            kept = kept | coupled[kept].any(axis=0)
        block, padded = np.ix_(kept.repeat(4), kept.repeat(4)), np.zeros_like(DENSE)
        padded[block] = np.linalg.inv(DENSE[block])
        inverse[own.repeat(4)] = padded[own.repeat(4)]
    return inverse


def check_blockwise():
    for counts in SPLITS:
        A = own_rows(PARTS, counts)
        b = A.scatter_vector(B)
        for overlap in 0, 1, 2:
            M = blockwise(A, pq.preconditioners.superlu, overlap=overlap)
            dense = schwarz(counts, overlap)
            assert relative_error((M @ b).asarray(), dense @ B) < 1e-12
            for side in "left", "right":
                result = pq.qgmres(A, b, M=M, side=side)
                expected = pq.qgmres(SERIAL, B, M=dense, side=side)
                np.testing.assert_allclose(result.residuals, expected.residuals, atol=1e-10)
        assert pq.gmres(A, b, M=1.0 * M).converged
        assert pq.qgmres(A, b, M=lambda v, M=M: M @ v).converged
        assert pq.fqgmres(A, b, M=blockwise(A, pq.preconditioners.krylov)).converged
        assert pq.solve(A, b).preconditioner == "blockwise ilu0, overlap 1"


def check_callbacks_and_precision():
    for A, b in problems():

        def callback(state):
            assert state.residual.norm() / np.linalg.norm(B) == pytest.approx(state.relres)
            if comm.rank == LAST and state.iteration == 3:
                raise StopIteration

        weights = pq.preconditioners.residual_weights()
        result = pq.fqgmres(A, b, M=weights, callback=callback)
        expected = pq.fqgmres(SERIAL, B, M=weights, maxiter=3)
        np.testing.assert_allclose(result.residuals, expected.residuals, atol=1e-10)
    for counts in SPLITS:
        A = own_rows([part.astype("f4") for part in PARTS], counts)
        result = pq.solve(A, A.scatter_vector(B))
        assert result.converged
        assert result.x.dtype == np.float32


def check_an_error_on_one_rank_is_raised_on_all():
    def fail(value):
        if comm.rank == LAST:
            raise KeyError("only here")
        return value

    A, b = next(problems())
    failing = pylops_mpi.MPIBlockDiag([pylops.FunctionOperator(fail, fail, 8)])
    for call in (
        lambda: pq.qgmres(A, b, callback=fail),
        lambda: pq.fqgmres(A, b, M=lambda v: fail(v.local_array)),
        lambda: blockwise(A, lambda block: fail(pq.preconditioners.sgs(block))),
        lambda: pq.gmres(failing, DistributedArray.to_dist(np.ones(8 * comm.size))),
    ):
        with pytest.raises(KeyError, match="only here"):
            call()
    with pytest.raises(TypeError, match="must be a pylops_mpi.DistributedArray"):
        pq.qgmres(A, B)
    for call in lambda: pq.qgmres(SERIAL, b), lambda: pq.io.write_vector("x.npy", b):
        with pytest.raises(TypeError, match="is distributed, but must be whole"):
            call()
    with pytest.raises(ValueError, match="A0 contains NaN"):
        Matrix(np.full((1, comm.size), np.nan if comm.rank == LAST else 1))
    with pytest.raises(ValueError, match="add up to 41"):
        Matrix.scatter(SERIAL, rows=[1] * comm.size)
    assert pq.qgmres(A, b).converged
    b.local_array[0] = np.nan if comm.rank == LAST else 0
    with pytest.raises(ValueError, match="b contains NaN"):
        pq.qgmres(A, b)


def fail_before_a_message():
    """The other ranks wait for the last one inside their preconditioner."""
    pq.distributed._team._PATIENCE = 0.2

    def M(v):
        if comm.rank == LAST:
            raise KeyError("only here")
        comm.Barrier()
        return v

    pq.fqgmres(*next(problems()), M=M)


if __name__ == "__main__":
    for name in sys.argv[1:] or [name for name in dir() if name.startswith("check_")]:
        globals()[name]()
        if comm.rank == 0:
            print("passed", name, flush=True)
