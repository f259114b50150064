"""Eigenpairs where rows or masses differ greatly in size, against the problem without them."""

import numpy as np
import pylops
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.testing import assert_allclose

import pylops_quat as pq

from reference import assert_orthonormal, complex_adjoint

both_ways = pytest.mark.parametrize("n", [30, 120], ids=["lapack", "lanczos"])


def chain(rng, n):
    """The stiffness and mass of an uneven chain, and which of its nodes are to be held."""
    D = np.diff(np.eye(n), axis=0) * rng.uniform(0.7, 1.4, (n - 1, 1))
    return D.T @ D + np.eye(n) / 50, np.eye(n) + abs(D.T @ D) / 5, np.arange(n) % 13 == 4


def turned(*matrices, dtype=float):
    """Real matrices with each unknown turned by a unit quaternion, which keeps their spectrum."""
    q = np.random.default_rng(3).standard_normal((len(matrices[0]), 4))
    Q = pq.QDiagonal(q / pq.qabs(q)[:, None])
    return [
        pq.QMatrixMult(*(Q.H @ pq.QLift(sp.csr_array(A)) @ Q).parts, dtype=dtype) for A in matrices
    ]


def without(held, K, M):
    return scipy.linalg.eigvalsh(K[~held][:, ~held], M[~held][:, ~held])


def check(A, M, expected, tol=1e-8, **options):
    """Check each value, and each residual, relative to that value."""
    w, V = pq.eigsh(A, len(expected), M=M, **options)
    assert_allclose(w, expected, rtol=tol)
    assert_orthonormal(V, tol, M)
    for value, v in zip(w, V, strict=True):
        inertia = value * (v if M is None else M @ v)
        assert abs(A @ v - inertia).max() <= 100 * tol * abs(inertia).max()


@both_ways
@pytest.mark.parametrize("penalty", [1e13, 1e28])
def test_a_penalty(n, penalty, rng):
    K, M, held = chain(rng, n)
    w, (A, B) = without(held, K, M), turned(K + np.diag(penalty * held), M)
    check(A, B, w[:3], sigma=0)
    check(A, B, w[5:7], sigma=(w[4] + w[5]) / 2, which="LA")
    check(A, B, w[:3], which="SA")
    check(-A + 0.3 * B, B, 0.3 - w[2::-1], which="LA")


@both_ways
@pytest.mark.parametrize("penalty", [1e13, 1e28])
def test_the_largest_values_reach_below_a_penalty(n, penalty, rng):
    K, _, held = chain(rng, n)
    w = np.append(without(held, K, np.eye(n)), penalty * (1 + np.arange(n)[held]))
    (A,) = turned(K + np.diag(penalty * held * (1 + np.arange(n))))
    for k in [held.sum() + 2, n] if n == 30 else [held.sum() + 2]:
        assert_allclose(pq.eigsh(A, k)[0], w[-k:], rtol=1e-8)


@both_ways
def test_a_penalty_in_single_precision(n, rng):
    K, M, held = chain(rng, n)
    A, B = turned(K + np.diag(1e9 * held), M, dtype=np.float32)
    for options in {"sigma": 0}, {"which": "SA"}:
        assert_allclose(pq.eigsh(A, 3, M=B, **options)[0], without(held, K, M)[:3], rtol=1e-4)


@both_ways
@pytest.mark.parametrize("mass", [1e-18, 1e-307, 0])
@pytest.mark.parametrize("lumped", [False, True])
def test_tiny_and_zero_masses(n, mass, lumped, rng):
    K, M, light = chain(rng, n)
    M = np.diag(M.diagonal()) if lumped else M * ~light * ~light[:, None]
    M[light, light] = mass
    A, B = turned(K, M)
    w = 1 / scipy.linalg.eigvalsh(M, K)[::-1]
    check(A, B, w[:4], sigma=0)
    check(A, B, w[6:7], sigma=w[6])
    if mass:
        check(A, B, w[:4], which="SA")


def test_a_singular_mass_without_empty_rows(rng):
    K, _, _ = chain(rng, 12)
    C = rng.standard_normal((12, 7))
    (A, B), w = turned(K, C @ C.T), 1 / scipy.linalg.eigvalsh(C @ C.T, K)[:4:-1]
    for sigma in 0, w[2]:
        check(A, B, w, sigma=sigma)
    with pytest.raises(np.linalg.LinAlgError, match="fewer than 8 eigenvalues may be finite"):
        pq.eigsh(A, 8, M=B, sigma=0)
    with pytest.raises(ValueError, match="needs a shift"):
        pq.eigsh(A, 2, M=B)


def test_lagrange_multipliers(rng):
    K, M, held = chain(rng, 30)
    C = np.eye(30)[held]
    A, B = turned(np.block([[K, C.T], [C, 0 * C @ C.T]]), np.pad(M, (0, len(C))))
    check(A, B, without(held, K, M)[:4], sigma=0)
    with pytest.raises(np.linalg.LinAlgError, match="may be finite"):
        pq.eigsh(A, 29, M=B, sigma=0)


def test_a_nearly_dependent_basis(rng):
    basis = scipy.linalg.qr(rng.standard_normal((40, 40)))[0] * np.geomspace(1, 1e-5, 40)
    parts = rng.standard_normal((4, 40, 40))
    H = [parts[0] + parts[0].T, *(part - part.T for part in parts[1:])]
    A = pq.QMatrixMult(*(basis @ part @ basis.T for part in H))
    w = pq.eigsh((A + A.H) / 2, 4, M=pq.QLift(basis @ basis.T), which="SA")[0]
    assert_allclose(w, scipy.linalg.eigvalsh(complex_adjoint(H))[:8:2], rtol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_zeros_of_a_graph_in_many_parts(seed):
    G = pq.QGraphGradient(np.random.default_rng(seed).integers(0, 130, (90, 2)), nodes=130)
    w, V = pq.eigsh(G.H @ G, 7, which="SA")
    assert abs(w).max() < 1e-14 and max(abs(G @ v).max() for v in V) < 1e-11
    assert_orthonormal(V, 1e-13)


def test_what_products_alone_cannot_resolve_is_refused():
    values = np.r_[1:3000, 1e25]
    Op = pylops.FunctionOperator(lambda x: values.repeat(4) * x, 4 * len(values))
    with pytest.raises(np.linalg.LinAlgError, match="differ greatly in size"):
        pq.eigsh(Op, 2, which="SA")
