"""Eigenpairs, against LAPACK on the complex adjoint and against known spectra."""

import tracemalloc
from pathlib import Path

import numpy as np
import pylops
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.testing import assert_allclose

import pylops_quat as pq

from reference import assert_orthonormal, complex_adjoint, random_parts

N = 150  # Above the order that goes to the dense method.


def hermitian(rng, n=N, density=0.02, dtype=float):
    parts = random_parts(rng, n, density=density)
    return pq.QMatrixMult(parts[0] + parts[0].T, *(p - p.T for p in parts[1:]), dtype=dtype)


def spectrum(A, M=None):
    matrices = [complex_adjoint(Op.parts) for Op in (A, M) if Op is not None]
    return scipy.linalg.eigvalsh(*matrices)[::2]


def select(w, k, which="LM", sigma=None):
    t = w if sigma is None else 1 / (w - sigma)
    key = {"LM": -abs(t), "SM": abs(t), "LA": -t, "SA": t}[which]
    return np.sort(w[np.argsort(key)[:k]])


def check(A, expected, tol=1e-9, M=None, **options):
    w, V = pq.eigsh(A, len(expected), M=M, **options)
    scale = abs(np.asarray(expected)).max() or 1
    assert V.shape == (len(w), *A.dims) and w.dtype == V.dtype == A.dtype
    assert_allclose(w, expected, rtol=0, atol=tol * scale)
    assert_orthonormal(V, tol / 100, M)
    for value, v in zip(w, V, strict=True):
        mass = v if M is None else M @ v
        assert np.linalg.norm((A @ v - value * mass) / scale) <= tol * np.linalg.norm(mass)
    return w, V


def with_spectrum(rng, values):
    """A sparse matrix with these eigenvalues: a diagonal one, under two layers of reflections."""
    A, n = pq.QDiagonal(np.asarray(values, float)), len(values)
    for _ in range(2):
        u = rng.standard_normal((n // 2, 2, 4))
        u /= np.linalg.norm(u, axis=(1, 2), keepdims=True)
        places = np.arange(n // 2).repeat(2), rng.permutation(n)
        B = pq.QMatrixMult(*(sp.csr_array((part.ravel(), places)) for part in pq.to_parts(u)))
        H = pq.QDiagonal(np.ones(n)) - 2 * B.H @ B
        A = H @ A @ H
    return A


def rings(rng, sizes, dtype=float):
    """A singular connection Laplacian with one ring for each size, and its eigenvalues."""
    starts = np.cumsum([0, *sizes])
    edges = [
        (s + i, s + (i + 1) % n) for s, n in zip(starts, sizes, strict=False) for i in range(n)
    ]
    q = rng.standard_normal((starts[-1], 4))
    q /= pq.qabs(q)[:, None]
    i, j = np.transpose(edges)
    G = pq.QGraphGradient(edges, pq.qmul(pq.qconj(q[i]), q[j]), dtype=dtype)
    values = np.concatenate([4 * np.sin(np.pi * np.arange(n) / n) ** 2 for n in sizes])
    return G.H @ G, np.sort(values)


@pytest.mark.parametrize("n", [12, N])
@pytest.mark.parametrize("mass", [None, "lumped", "full"])
def test_every_part_of_the_spectrum(n, mass, rng):
    A, B = hermitian(rng, n, 3 / n), hermitian(rng, n, 1 / n)
    lumped = pq.QDiagonal(rng.uniform(0.5, 2, n))
    M = {None: None, "lumped": lumped, "full": lumped + 0.1 * B @ B}[mass]
    w = spectrum(A, M)
    cases = [(which, None) for which in ("LM", "SM", "LA", "SA")]
    cases += [(which, 0.3) for which in ("LM", "LA", "SA")] + [("LM", -30.0), ("LM", 30.0)]
    for which, sigma in cases:
        check(A, select(w, 3, which, sigma), M=M, which=which, sigma=sigma)


@pytest.mark.parametrize("options", [{"which": "SA"}, {"sigma": 0}, {"which": "SA", "ncv": 14}])
def test_multiple_eigenvalues_are_not_missed(options, rng):
    values = np.r_[[1] * 5, 1 + 1e-7, [1.02] * 3, [1.04] * 4, np.linspace(1.1, 2, N - 13)]
    A = with_spectrum(rng, values)
    for k in (3, 11):
        check(A, values[:k], **options)
    assert_allclose(pq.eigsh(A, 9, rtol=1e-4, **options)[0], values[:9], atol=1e-4)


def test_multiple_eigenvalues_at_both_ends(rng):
    A = with_spectrum(rng, np.r_[[-3] * 3, [2.9] * 2, [3.1] * 2, np.linspace(-2.8, 2.8, N - 7)])
    check(A, [-3, -3, -3, 2.9, 3.1, 3.1])


@pytest.mark.parametrize("n", [20, N])
@pytest.mark.parametrize("sigma", [None, 2])
def test_operators_with_few_distinct_eigenvalues(n, sigma, rng):
    check(pq.QDiagonal(np.zeros(n)), np.zeros(4), sigma=sigma)
    check(pylops.Identity(4 * n), np.ones(4), sigma=sigma)
    check(with_spectrum(rng, np.arange(n) % 2 + 1), np.full(7, 2), sigma=sigma)


@pytest.mark.parametrize("sizes", [[200], [60, 50, 45], [3] * 100])
def test_a_zero_shift_on_a_singular_laplacian(sizes, rng):
    L, w = rings(rng, sizes)
    if w[7] > 0:
        check(L, w[:8], sigma=0)
        check(-L, -w[7::-1], sigma=0)
    for k in (1, len(sizes) // 10 + 1):
        values, V = pq.eigsh(L, k, sigma=0)
        assert abs(values).max() < 1e-14 and max(abs(L @ v).max() for v in V) < 1e-12
        assert_orthonormal(V, 1e-12)


@pytest.mark.parametrize("offset", [0, 1e-14, -1e-12, 1e-10, -1e-8, 1e-6, 1e-4])
def test_a_shift_at_or_near_a_multiple_eigenvalue_inside(offset, rng):
    values = np.r_[np.linspace(-1, 0.9, 80) ** 3, [1] * 3, np.linspace(1.1, 5, N - 83)]
    A = with_spectrum(rng, values)
    check(A, np.ones(2), sigma=1 + offset)
    check(A, values[79:86], sigma=1 + offset)
    if abs(offset) > 1e-13:
        for which in ("LA", "SA"):
            check(A, select(values, 5, which, 1 + offset), sigma=1 + offset, which=which, rtol=0)


def test_a_graded_matrix_keeps_its_small_eigenvalues():
    values = np.geomspace(1e-20, 1, N)
    assert_allclose(pq.eigsh(pq.QDiagonal(values), 37, sigma=0)[0], values[:37], rtol=1e-9)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_any_scale(scale, rng):
    A = hermitian(rng)
    for sigma in (None, scale / 3):
        check(scale * A, select(scale * spectrum(A), 3, sigma=sigma), sigma=sigma)


def test_the_spectrum_of_the_sphere_with_an_unused_vertex():
    vertices, faces, _ = pq.gallery.bumpy_sphere(3)
    D = pq.QDirac(np.vstack([vertices, [9, 9, 9]]), faces)
    E, M = D.H @ pq.QDiagonal(D.face_areas) @ D, pq.QDiagonal(D.vertex_areas)
    w, V = check(E, pq.eigsh(E, 13, M=M, which="SA")[0], M=M, sigma=0)
    assert_allclose(w, np.repeat([0, 1, 4, 9], [1, 2, 4, 6]), rtol=0.03, atol=1e-12)
    assert not V[:, -1].any()
    corners = sp.csr_array((np.ones(faces.size), (np.arange(faces.size) // 3, faces.ravel())))
    corners.resize(D.qshape)
    galerkin = M / 4 + pq.QLift(corners.T @ sp.diags_array(D.face_areas / 12) @ corners)
    assert_allclose(pq.eigsh(E, 13, M=galerkin, sigma=0)[0], w, rtol=0.1, atol=1e-12)


def test_single_precision(rng):
    A = hermitian(rng, dtype=np.float32)
    for which, sigma in [("LM", None), ("SA", None), ("LM", 5.0)]:
        check(A, select(spectrum(A), 5, which, sigma), 1e-4, which=which, sigma=sigma)
    L, w = rings(rng, [70, 60], np.float32)
    for Op in (L, pq.QMatrixMult(*L.parts)):
        check(Op, w[:14], 1e-4, sigma=0)


def test_all_pairs_of_a_dense_matrix(rng):
    A = hermitian(rng, 30, None)
    check(A, spectrum(A), 1e-12)
    values = np.repeat([-1, 0, 1e-14, 1e-12, 2, 2 + 1e-10], 5)
    check(with_spectrum(rng, values), values, 1e-11)


def test_a_large_dense_matrix_falls_back_on_lapack(monkeypatch, rng):
    monkeypatch.setattr("pylops_quat.solvers.spectral._search._SMALL_DENSE", 0)
    values = np.geomspace(1e-4, 1, 60)
    A = pq.QMatrixMult(*(part.toarray() for part in with_spectrum(rng, values).parts))
    check(A, values[:2], which="SA", ncv=5)
    check(A, values[:2], sigma=0)


def counted(A):
    products = []
    Op = pylops.FunctionOperator(lambda x: products.append(1) or A @ x, *A.shape)
    return Op, products


def test_a_warm_start_saves_products_and_a_wrong_one_does_no_harm(rng):
    values = np.linspace(1, 2, N)
    Op, products = counted(with_spectrum(rng, values))
    V = pq.eigsh(Op, 3, which="SA")[1]
    cold = len(products)
    assert_allclose(pq.eigsh(Op, 3, which="SA", v0=V)[0], values[:3])
    assert len(products) - cold < 0.75 * cold
    check(Op, values[:1], which="SA", v0=V[2])
    check(Op, values[-2:], v0=V)


def test_steps_that_run_out_are_an_error(rng):
    A = with_spectrum(rng, np.r_[np.linspace(0, 1, N - 2), 100, 100])
    for maxiter in range(0, 30, 2):
        try:
            assert_allclose(pq.eigsh(A, 2, maxiter=maxiter)[0], 100)
        except np.linalg.LinAlgError as error:
            assert f"no convergence in {maxiter} steps" in str(error)
    with pytest.raises(np.linalg.LinAlgError, match="2 of 4 converged|1 of 4 converged"):
        pq.eigsh(A, 4, maxiter=20)


@pytest.mark.parametrize("n", [20, N])
def test_a_slightly_non_hermitian_operator_is_not_passed(n, rng):
    A = hermitian(rng, n, 0.1) + 1e-7 * pq.QDiagonal(rng.standard_normal((n, 4)))
    for sigma in (None, 0.1):
        with pytest.raises(ValueError, match="not Hermitian"):
            pq.eigsh(A, 2, sigma=sigma)


def test_progress_bar(rng, capsys):
    pq.eigsh(hermitian(rng), 2, show=True)
    assert "eigsh" in capsys.readouterr().err


def test_the_basis_keeps_to_the_memory_limit(monkeypatch):
    values = np.r_[np.linspace(0, 1, 20_000), 1.2, 1.3]
    A, vector = pq.QDiagonal(values), 32 * len(values)
    monkeypatch.setattr(pq.limits, "basis_bytes", 10 * vector)
    check(A, [1.2, 1.3])
    tracemalloc.start()
    pq.eigsh(A, 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (10 + 12) * vector


def test_under_mpi(mpiexec):
    run = mpiexec(2, "-m", "mpi4py", Path(__file__).parent / "mpi" / "spectra.py")
    assert run.stdout.count("passed") == 1, run.stderr


ONES = pq.QDiagonal(np.ones(8))


@pytest.mark.parametrize(
    ("Op", "options", "message"),
    [
        (pq.QDiagonal(np.ones((8, 4))), {}, "not Hermitian"),
        (pylops.Diagonal(np.arange(32.0)), {}, "not quaternion-linear"),
        (pq.QMatrixMult(np.ones((8, 9))), {}, "must be square; use svds"),
        (ONES, {"k": 9}, "only 8 eigenvalues"),
        (ONES, {"k": 0}, "at least 1"),
        (ONES, {"ncv": 7}, "ncv must be at least 8"),
        (ONES, {"which": "BE"}, "which must be one of"),
        (ONES, {"which": "SM", "sigma": 1}, "farthest"),
        (ONES, {"sigma": np.nan}, "finite"),
        (ONES, {"v0": np.zeros((8, 4))}, "v0 is zero"),
        (ONES, {"v0": np.ones((7, 4))}, "v0 has shape"),
        (ONES, {"M": np.eye(8)}, "QLift"),
        (ONES, {"M": -ONES}, "M is not positive definite"),
        (ONES, {"M": pq.QDiagonal(np.arange(8.0))}, "in a row of Op that is not zero"),
        (ONES, {"M": pq.QMatrixMult(np.ones((8, 8)) - np.eye(8) / 2)}, "M is not positive def"),
        (ONES, {"M": pq.QMatrixMult(np.tri(8))}, "M is not Hermitian"),
        (ONES, {"sigma": 0, "which": "SA"}, "below sigma=0 there are 0"),
        (pq.QDiagonal(np.ones(N)), {"sigma": 0, "which": "SA"}, "below sigma=0 there are 0"),
        (pq.QDiagonal(np.arange(N)), {"sigma": 2.5, "which": "SA"}, "there are 3 and k is 6"),
    ],
)
def test_mistakes(Op, options, message):
    with pytest.raises(ValueError, match=message):
        pq.eigsh(Op, **options)
