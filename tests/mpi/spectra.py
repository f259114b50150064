"""Eigenpairs and singular triplets on two ranks, against LAPACK on the complex adjoint."""

import numpy as np
import pylops_mpi
import pytest
import scipy.linalg
import scipy.sparse as sp
from mpi4py import MPI
from numpy.testing import assert_allclose

import pylops_quat as pq

from reference import assert_orthonormal, complex_adjoint, random_parts

comm, rng = MPI.COMM_WORLD, np.random.default_rng(0)
Matrix = pq.distributed.MPIQMatrixMult

# Two copies of one block make each eigenvalue double.
parts = random_parts(rng, 20, density=0.2)
parts = [parts[0] + parts[0].T, *(part - part.T for part in parts[1:])]
BLOCK = pq.QMatrixMult(*parts)
A = pq.QMatrixMult(*(sp.block_diag([part] * 2) for part in parts))
M = pq.QMatrixMult(sp.diags_array(np.tile(rng.uniform(1, 2, 20), 2)))


def check_pairs(Op, A, k, M=None, mass=None, **options):
    matrices = [complex_adjoint(B.parts) for B in (A, M) if B is not None]
    w, V = pq.eigsh(Op, k, M=mass, which="SA", **options)
    assert_allclose(w, scipy.linalg.eigvalsh(*matrices)[: 2 * k : 2], atol=1e-9)
    whole = [v.asarray().ravel() for v in V]
    assert_orthonormal(whole, 1e-12, M)
    for value, v in zip(w, whole, strict=True):
        assert_allclose(A @ v, value * (v if M is None else M @ v), atol=1e-8)
    return V


check_pairs(Matrix.scatter(A, rows=[0, 40]), A, 40)
Op = Matrix.scatter(A, rows=[27, 13])
check_pairs(Op, A, 2, v0=check_pairs(Op, A, 3, ncv=16))
check_pairs(Op, A, 4, M, Matrix.scatter(M))
check_pairs(pylops_mpi.MPIBlockDiag([BLOCK]), A, 4)

# A penalty on one row: the values below it need deflation, and the lowest would need a shift.
stiff = pq.QMatrixMult(*(A + pq.QDiagonal(1e20 * (np.arange(40) == 0))).parts)
free = scipy.linalg.eigvalsh(complex_adjoint([part[1:, 1:] for part in A.parts]))
assert_allclose(pq.eigsh(Matrix.scatter(stiff), 3, which="LA")[0], [*free[-4::2], 1e20])
with pytest.raises(np.linalg.LinAlgError, match="differ greatly in size"):
    pq.eigsh(Matrix.scatter(stiff), 2, which="SA")

for shape in ((50, 17), (17, 50)):
    B = pq.QMatrixMult(*random_parts(rng, *shape, density=0.2))
    U, s, V = pq.svds(Matrix.scatter(B), 3, ncv=8)
    assert_allclose(s, np.linalg.svd(complex_adjoint(B.parts), compute_uv=False)[:6:2])
    assert_allclose(B @ V[2].asarray().ravel(), s[2] * U[2].asarray().ravel(), atol=1e-8)

with pytest.raises(np.linalg.LinAlgError, match="no convergence"):
    pq.eigsh(Op, 2, maxiter=3)
with pytest.raises(ValueError, match="need a factorisation"):
    pq.eigsh(Op, 2, sigma=0)
with pytest.raises(ValueError, match="must be real and diagonal"):
    pq.eigsh(Op, 2, M=Op)
with pytest.raises(ValueError, match="not Hermitian"):
    pq.eigsh(Matrix.scatter(pq.QMatrixMult(*random_parts(rng, 20, density=0.2))))
if comm.rank == 0:
    print("passed")
