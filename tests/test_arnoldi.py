"""Gram-Schmidt and the Arnoldi process, against plain quaternion arithmetic."""

import numpy as np
import pytest

import pylops_quat as pq
from pylops_quat._loops.basis import Vectors
from pylops_quat.krylov._gram_schmidt import GramSchmidt

from reference import relative_error


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("count", "n"), [(1, 1), (2, 3), (3, 8), (7, 2051)])
def test_sums_hold_whatever_is_left_over_from_registers_and_groups(rng, count, n, dtype):
    V, w, h = rng.normal(size=(count, n, 4)), rng.normal(size=(n, 4)), rng.normal(size=(count, 4))
    vectors = Vectors.from_rows(V.reshape(count, -1).astype(dtype))
    products = pq.qmul(pq.qconj(V), w).sum(axis=1)
    assert relative_error(vectors.dots(w.astype(dtype)), products) < 1e-5
    combination = pq.qmul(V, h[:, None]).sum(axis=0).ravel()
    assert relative_error(vectors.combination(h), combination) < 1e-5
    assert relative_error(vectors.combination(h, np.float64), combination) < 1e-5


@pytest.mark.parametrize(("semi", "loss"), [(False, 1e-10), (True, 1e-6)])
@pytest.mark.parametrize("real", [False, True])
def test_the_basis_stays_orthonormal_where_every_step_cancels(rng, real, semi, loss):
    d = pq.from_parts(1 + np.geomspace(1e-6, 1, 200)) + 1e-7 * rng.normal(size=(200, 4))
    basis = GramSchmidt(80, 800, np.dtype(float), real=real, semiorthogonal=semi)
    for _ in range(2):  # The second cycle must forget the first.
        r = rng.normal(size=800)
        basis.start(r, np.linalg.norm(r))
        for _ in range(80):
            basis.extend(pq.qmul(d, basis.last.reshape(-1, 4)))
        V = basis.vectors.data[: basis.count]
        if not real:
            V = pq.qmul(V.reshape(-1, 1, 200, 4), np.eye(4)[:, None]).reshape(-1, 800)
        assert basis.count == 81
        assert abs(V @ V.T - np.eye(len(V))).max() < loss


def test_sgs_gives_the_product_with_its_own_matrix_only(rng):
    A, other = (pq.gallery.convection_diffusion((5, 7)).Op for _ in range(2))
    M, v = pq.preconditioners.sgs(A), rng.normal(size=A.shape[1])
    z, product = M.with_product(A, v.dtype)(v)
    assert relative_error(z, M @ v) < 1e-14
    assert relative_error(product, A.todense() @ z) < 1e-13
    assert M.with_product(other, v.dtype) is M.with_product(A, np.dtype(np.float32)) is None
