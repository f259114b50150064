"""Backward errors of the dense factorisations, and their values against LAPACK on the adjoint."""

import itertools

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal

from pylops_quat import linalg

from matrices import (
    KINDS,
    adjoint,
    assert_orthonormal_columns,
    assert_small,
    assert_upper,
    lift,
    matrix,
    star,
    times,
    unitary,
)  # fmt: skip

SHAPES = [(1, 1), (1, 5), (4, 1), (2, 2), (7, 7), (19, 34), (41, 23)]
ORDERS = [1, 2, 3, 10, 37]
kinds = pytest.mark.parametrize("kind", KINDS)
precisions = pytest.mark.parametrize("dtype", [np.float64, np.float32])


def check_lu(A):
    P, L, U = linalg.lu(A)
    assert P.dtype == L.dtype == U.dtype == A.dtype
    assert_small(times(P, L, U) - A, A, min(A.shape[:2]))
    assert_upper(U)
    assert_upper(star(L) - lift(np.eye(*L.shape[1::-1])), 1)
    assert np.linalg.norm(L, axis=-1).max() <= 1 + 8 * np.finfo(A.dtype).eps


def check_qr(A, mode="reduced", pivoting=False):
    Q, R, *order = linalg.qr(A, mode, pivoting=pivoting)
    assert Q.dtype == R.dtype == A.dtype
    assert Q.shape[1] == len(R) == (len(A) if mode == "complete" else min(A.shape[:2]))
    assert_small(times(Q, R) - (A[:, order[0]] if pivoting else A), A, len(A))
    assert_orthonormal_columns(Q)
    assert_upper(R)
    diagonal = R.diagonal()
    assert (diagonal[0] >= 0).all() and not diagonal[1:].any()
    if pivoting:  # Each pivot is at least as long as what is left of every later column.
        rests = np.sqrt(np.cumsum(np.square(R[::-1], dtype=float).sum(axis=-1), axis=0))[::-1]
        longest = rests.max(axis=1)[: diagonal.shape[1]]
        assert (longest <= 1.01 * diagonal[0] + np.finfo(A.dtype).tiny ** 0.9).all()


def check_svd(A, full=False):
    U, S, Vh = linalg.svd(A, full)
    k, n = len(S), max(A.shape[:2])
    assert U.dtype == S.dtype == Vh.dtype == A.dtype
    assert (U.shape[1], len(Vh)) == (A.shape[:2] if full else (k, k))
    assert_small(times(U[:, :k] * S[:, None], Vh[:k]) - A, S, n)
    assert_orthonormal_columns(U)
    assert_orthonormal_columns(star(Vh))
    assert (np.diff(S) <= 0).all() and S[-1] >= 0
    assert_small(linalg.svdvals(A) - S, S, n)


def check_eigh(A):
    w, V = linalg.eigh(A)
    assert w.dtype == V.dtype == A.dtype
    assert_small(times(A, V) - V * w[:, None], w, len(A))
    assert_orthonormal_columns(V)
    assert (np.diff(w) >= 0).all()
    assert_small(linalg.eigh(A, eigvals_only=True) - w, w, len(A))


def check_cholesky(A):
    L = linalg.cholesky(A)
    assert L.dtype == A.dtype
    assert_upper(star(L))
    assert (L.diagonal()[0] > 0).all() and not L.diagonal()[1:].any()
    assert_array_equal(linalg.cholesky(A, upper=True), star(L))
    scales = np.outer(*[A.diagonal()[0].astype(float) ** -0.5] * 2)[..., None]
    assert_small((times(L, star(L)) - A) * scales, np.ones(1, A.dtype), len(A))


def definite(rng, n, dtype=np.float64):
    B = rng.standard_normal((n, n + 2, 4))
    return times(B, star(B)).astype(dtype)


@precisions
@pytest.mark.parametrize("sizes", [(1, 1, 1), (3, 5, 7), (50, 41, 3), (2, 41, 50), (70, 45, 61)])
def test_the_product_is_that_of_sixteen_real_ones(rng, sizes, dtype):
    m, k, n = sizes
    A, B = matrix("random", rng, m, k, dtype), matrix("random", rng, k, n, dtype)
    C = linalg.matmul(A, B)
    assert C.dtype == dtype
    assert_small(C - times(A, B), C, 1)


def test_a_product_of_complex_matrices_is_complex(rng):
    A, B = matrix("complex", rng, 70, 65), matrix("complex", rng, 65, 81)
    assert not linalg.matmul(A, B)[..., 2:].any()


def test_each_entry_of_a_graded_product_is_accurate(rng):
    rows, columns = (
        np.geomspace(1e-100, 1e100, 70)[:, None, None],
        np.geomspace(1, 1e99, 81)[:, None],
    )
    A, B = rng.standard_normal((70, 65, 4)), rng.standard_normal((65, 81, 4))
    assert_small(linalg.matmul(A * rows, B * columns) / rows / columns - times(A, B), A, 65)


@precisions
@kinds
def test_factorisations_of_general_matrices(rng, kind, dtype):
    for m, n in SHAPES:
        A = matrix(kind, rng, m, n, dtype)
        check_lu(A)
        for mode, pivoting in itertools.product(["reduced", "complete"], [False, True]):
            check_qr(A, mode, pivoting)
        check_svd(A)
        check_svd(A, full=True)
        assert_small(linalg.svdvals(A) - scipy.linalg.svdvals(adjoint(A))[::2], A, m * n)


@precisions
@kinds
def test_eigenpairs_of_hermitian_matrices(rng, kind, dtype):
    for n in ORDERS:
        check_eigh(A := matrix(kind, rng, n, dtype=dtype, hermitian=True))
        U, S, Vh = linalg.svd(A, hermitian=True)
        assert_small(times(U * S[:, None], Vh) - A, S, n)
        assert_small(linalg.svd(A, compute_uv=False, hermitian=True) - linalg.svdvals(A), S, n)


@precisions
def test_cholesky_is_accurate_beside_the_diagonal(rng, dtype):
    for n in ORDERS:
        grades = np.geomspace(*np.finfo(dtype).max ** np.array([-0.24, 0.24]), n)
        check_cholesky(definite(rng, n, dtype))
        check_cholesky((definite(rng, n) * np.outer(grades, grades)[..., None]).astype(dtype))


@pytest.mark.parametrize("shape", [(410, 397), (30, 450), (610, 101)])
def test_blocks_and_threads(rng, shape, three_threads):
    A = matrix("random", rng, *shape)
    A[:, 17] = A[:, 3]
    assert_small(linalg.matmul(star(A), A) - times(star(A), A), A, 40 * len(A))
    check_lu(A)
    check_qr(A)
    check_qr(A, pivoting=True)
    check_svd(A, full=len(A) < 100)


def test_blocks_and_threads_of_square_matrices(rng, three_threads):
    A, B = definite(rng, 403), matrix("random", rng, 403, 130)
    check_cholesky(A)
    check_eigh(A)
    X = linalg.solve(A[::-1], B)
    assert_small(times(A[::-1], X) - B, abs(A).max() * X, 403, 1)


@precisions
@pytest.mark.parametrize("n", ORDERS)
def test_a_mass_matrix(rng, n, dtype):
    A, B = matrix("repeated", rng, n, dtype=dtype, hermitian=True), definite(rng, n, dtype)
    w, V = linalg.eigh(A, B)
    tolerance = 1000 * n * np.finfo(dtype).eps
    expected = scipy.linalg.eigh(adjoint(A), adjoint(B), eigvals_only=True)[::2]
    assert_allclose(w, expected, atol=tolerance * abs(w).max())
    assert_allclose(times(star(V), B, V), lift(np.eye(n)), atol=tolerance)
    assert_allclose(times(A, V), times(B, V) * w[:, None], atol=tolerance * abs(w).max())


def test_a_subset_and_a_triangle_of_eigh(rng):
    A = matrix("random", rng, 9, hermitian=True)
    w, V = linalg.eigh(A)
    some = linalg.eigh(A, subset_by_index=[2, 4])
    assert_allclose(some.eigenvalues, w[2:5])
    assert_allclose(some.eigenvectors, V[:, 2:5], atol=1e-13)
    lower = A * np.tri(9)[..., None] + np.eye(9)[..., None] * [0, 1, 2, 3]
    assert_allclose(linalg.eigh(lower, UPLO="L").eigenvalues, w)
    assert_allclose(
        times(A, V := linalg.eigh(star(lower), UPLO="U")[1]), V * w[:, None], atol=1e-13
    )


def test_the_forms_of_a_permutation(rng):
    A = matrix("random", rng, 7, 5)
    order, L, U = linalg.lu(A, p_indices=True)
    assert_allclose(times(L[order], U), A, atol=1e-13)
    assert_array_equal(linalg.lu(A, True)[0], L[order])
    assert_array_equal(linalg.qr(A, "r"), linalg.qr(A).R)
    assert_array_equal(linalg.qr(A, "r", pivoting=True)[1], linalg.qr(A, pivoting=True)[2])


@precisions
@pytest.mark.parametrize("kind", ["random", "graded", "clustered", "real", "large", "small"])
def test_solve_inv_and_slogdet(rng, kind, dtype):
    for n in ORDERS:
        A, B = matrix(kind, rng, n, dtype=dtype), matrix("random", rng, n, 3, dtype)
        for X, expected in (linalg.solve(A, B), B), (linalg.inv(A), lift(np.eye(n))):
            assert X.dtype == dtype
            assert_small(times(A, X) - expected, abs(A).max() * X, n)
        sign, logarithm = linalg.slogdet(A)
        assert sign == 1
        expected = np.linalg.slogdet(adjoint(A))[1] / 2
        assert_allclose(logarithm, expected, *[1000 * np.finfo(dtype).eps] * 2)


@precisions
def test_singular_matrices_are_told_from_ill_conditioned_ones(rng, dtype):
    for n in [2, 3, 4, 9, 70] * 4:
        U, V, b = unitary(rng, n), unitary(rng, n), np.ones((n, 4), dtype)
        values = np.append(np.ones(n - 1), 0)[:, None]
        with pytest.raises(np.linalg.LinAlgError, match="singular"):
            linalg.solve(times(U * values, V).astype(dtype), b)
        with pytest.raises(np.linalg.LinAlgError, match="zero to working precision"):
            linalg.cholesky(times(U * values, star(U)).astype(dtype))
        values[-1] = 200 * np.finfo(dtype).eps
        x = linalg.solve(A := times(U * values, V).astype(dtype), b)
        assert_small(times(A, x[:, None]) - 1, x, n)


def test_entries_of_both_extremes_survive_together():
    A = np.zeros((2, 2, 4))
    A[0, 0], A[1, 1] = np.array([0, 0.6, 0, 0.8]) * 1e150, np.array([0.8, 0, 0.6, 0]) * 1e-150
    assert_allclose(linalg.svdvals(A), [1e150, 1e-150])
    assert_allclose(linalg.qr(A).R.diagonal()[0], [1e150, 1e-150])
    assert_allclose(linalg.lu(A)[2], A)
    assert_allclose(times(linalg.inv(A), A), lift(np.eye(2)), atol=1e-15)
    assert_allclose(abs(linalg.eig(A).eigenvalues), [1e150, 1e-150])
    assert_allclose(
        linalg.eigh(abs(A) * [1, 0, 0, 0] + A[..., 1:2] * [1, 0, 0, 0])[0], [0.8e-150, 0.6e150]
    )
    assert linalg.slogdet(A).logabsdet == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("size", [1e-300, 1e300])
def test_results_scale_with_the_matrix(rng, size):
    A, H = matrix("random", rng, 6), definite(rng, 6)
    for function, argument, power in [
        (linalg.svdvals, A, 1), (linalg.norm, A, 1), (linalg.inv, A, -1), (linalg.pinv, A, -1),
        (linalg.hessenberg, A, 1), (linalg.cholesky, H, 0.5), (linalg.cond, A, 0),
        (lambda A: linalg.qr(A).R, A, 1), (lambda A: linalg.lu(A)[2], A, 1),
        (lambda A: linalg.eigh(A)[0], H, 1), (lambda A: np.sort(linalg.eig(A)[0]), A, 1),
        (lambda A: linalg.solve_sylvester(A, A, H), A, -1),
    ]:  # fmt: skip
        assert_allclose(function(argument * size) / size**power, function(argument), atol=1e-10)


@pytest.mark.parametrize("kind", ["random", "deficient", "ones", "zero", "disguised complex"])
@pytest.mark.parametrize("shape", [(9, 5), (5, 9), (6, 6)])
def test_what_depends_on_the_rank(rng, kind, shape):
    (m, n), A = shape, matrix(kind, rng, *shape)
    B, rank = matrix("random", rng, m, 2), np.linalg.matrix_rank(adjoint(A), 1e-10) // 2
    inverse = np.linalg.pinv(adjoint(A), 1e-10)
    assert linalg.matrix_rank(A) == rank
    assert_allclose(adjoint(linalg.pinv(A)), inverse, atol=1e-12)
    X, residuals, found, S = linalg.lstsq(A, B)
    assert_allclose(adjoint(X), inverse @ adjoint(B), atol=1e-12)
    assert_allclose(residuals, np.square(times(A, X) - B).sum((0, 2)) if m > n == rank else [])
    assert (found, S.shape) == (rank, (min(shape),))
    N = linalg.null_space(A)
    assert N.shape == (n, n - rank, 4)
    assert_orthonormal_columns(N)
    assert_small(times(A, N), A, n)


def test_tolerances_of_the_rank():
    A = lift(np.diag([10, 1e-2, 1e-5]))
    assert [linalg.matrix_rank(A, 1e-3), linalg.matrix_rank(A, rtol=1e-2)] == [2, 1]
    assert linalg.matrix_rank([A, A], [1, 1e-9], hermitian=True).tolist() == [1, 3]
    assert_allclose(linalg.pinv([A, A], [0.5, 1e-4])[:, 1, 1, 0], [0, 100])
    assert linalg.lstsq(A, A[0], 1e-4)[2] == 2 and linalg.null_space(A, 0.1).shape == (3, 2, 4)


@pytest.mark.parametrize("order", [None, "fro", "nuc", 1, -1, 2, -2, np.inf, -np.inf])
def test_norms_and_condition_numbers_of_matrices(rng, order):
    def expected(A):
        if order in ("nuc", 2, -2):
            return np.linalg.norm(adjoint(A), order) / (2 if order == "nuc" else 1)
        return np.linalg.norm(np.linalg.norm(A, axis=-1), order)

    stack, A = rng.standard_normal((2, 5, 3, 4)), matrix("random", rng, 5)
    assert_allclose(linalg.norm(stack, order, (-2, -1)), list(map(expected, stack)))
    assert linalg.norm(stack.swapaxes(0, 1), order, (0, 2), True).shape == (1, 2, 1)
    if order is not None:
        assert_allclose(linalg.cond(A, order), expected(A) * expected(linalg.inv(A)))
    assert linalg.cond(0 * A, order) == np.inf


@pytest.mark.parametrize("order", [None, 0, 1, 2, 3, -1, 0.5, np.inf, -np.inf])
def test_norms_of_vectors(rng, order):
    x = rng.standard_normal((3, 6, 4))
    expected = np.linalg.norm(np.linalg.norm(x, axis=-1), order, 1)
    assert_allclose(linalg.norm(x[0], order), expected[0])
    assert_allclose(linalg.norm(x * 1e-200, order, -1), expected * (1e-200 if order != 0 else 1))


def hard_spectra(rng, n):
    """Matrices whose eigenvalues are defective, equal or on a circle, and each in disguise."""
    shift, i = np.eye(n, k=1), 1j * np.eye(n)
    turns = np.kron(np.eye(n), [[0, 1], [-1, 0]])[:n, :n]
    pairs = 2 * np.eye(n) + shift * (np.arange(n) % 2)
    for z in (
        shift,
        shift.T + i,
        pairs,
        pairs + i,
        i,
        turns,
        np.roll(np.eye(n), 1, 0),
        shift - shift.T,
    ):
        U = unitary(rng, n)
        yield from (lift(z), times(U, lift(z), star(U)))
    yield unitary(rng, n)


def check_right_eigenvalues(A):
    n, size = len(A), (np.sqrt(len(A)) * A).astype(A.dtype)
    H, Q = linalg.hessenberg(A, calc_q=True)
    assert_upper(H, -1)
    T, Z = linalg.schur(A)
    assert_upper(T)
    assert (T.diagonal()[1] >= 0).all() and not T.diagonal()[2:].any()
    for form, vectors in (H, Q), (T, Z):
        assert form.dtype == vectors.dtype == A.dtype
        assert_small(times(vectors, form, star(vectors)) - A, size, n, 16)
        assert_orthonormal_columns(vectors)
    w, V = linalg.eig(A)
    assert w.real.dtype == V.dtype == A.dtype and (w.imag >= 0).all()
    assert_small(times(A, V) - times(V, lift(np.diag(w))), size, n)
    assert_allclose(np.square(V).sum(axis=(0, 2)), 1, 1e-5)


@precisions
@kinds
def test_right_eigenvalues(rng, kind, dtype):
    for n in 1, 2, 3, 21:
        check_right_eigenvalues(matrix(kind, rng, n, dtype=dtype))
    check_right_eigenvalues(matrix(kind, rng, 12, dtype=dtype, hermitian=True))


@precisions
@pytest.mark.parametrize("n", [2, 3, 4, 7, 24])
def test_right_eigenvalues_that_are_defective_or_equal(rng, n, dtype):
    for A in hard_spectra(rng, n):
        check_right_eigenvalues(A.astype(dtype))


def test_right_eigenvalues_are_half_of_those_of_the_adjoint(rng):
    A, grades = matrix("random", rng, 15), np.geomspace(1e-20, 1e20, 15)
    expected = np.linalg.eigvals(adjoint(A))
    for similar in A, A * (grades / grades[:, None])[..., None]:
        assert_allclose(
            np.sort(linalg.eig(similar)[0]), np.sort(expected[expected.imag > 0]), 1e-10
        )


@pytest.mark.parametrize("value", [0, 2, 1 + 1j])
def test_a_repeated_eigenvalue_has_independent_vectors(rng, value):
    U, values = unitary(rng, 30), np.append(np.full(25, value), 3 + np.arange(5))
    assert_allclose(linalg.cond(linalg.eig(times(U, lift(np.diag(values)), star(U)))[1]), 1, 1e-9)


def test_the_exponential_is_its_series(rng):
    A = matrix("random", rng, 6) / 4
    terms = itertools.accumulate(
        range(1, 40), lambda T, k: times(T, A) / k, initial=lift(np.eye(6))
    )
    assert_allclose(linalg.expm(A), sum(terms), atol=1e-13)
    assert_orthonormal_columns(linalg.expm(A - star(A)))
    assert not linalg.expm(-1e150 * definite(rng, 6)).any()
    nilpotent = np.eye(2, k=1)[..., None] * [1e150, 0, -1e150, 0]
    assert_allclose(linalg.expm(nilpotent), lift(np.eye(2)) + nilpotent)


@precisions
@pytest.mark.parametrize("kind", ["random", "real", "disguised complex", "ones"])
def test_sylvester(rng, kind, dtype):
    for m, n in (1, 1), (3, 5), (35, 18):
        A, B = matrix(kind, rng, m, dtype=dtype), matrix("random", rng, n, dtype=dtype)
        X = linalg.solve_sylvester(A, B, C := matrix("random", rng, m, n, dtype))
        assert X.dtype == dtype
        assert_small(times(A, X) + times(X, B) - C, abs(B).max() * X, m + n)


def test_the_bridge_keeps_products(rng):
    A, x = matrix("random", rng, 3, 5), rng.standard_normal((5, 4))
    assert_array_equal(linalg.to_complex(A), adjoint(A))
    assert_array_equal(linalg.to_complex(x), adjoint(x[:, None])[:, 0])
    assert_array_equal(linalg.from_complex(adjoint(A)), A)
    assert_allclose(linalg.from_complex(adjoint(A) @ linalg.to_complex(x)), linalg.matmul(A, x))
    partner = times(x[:, None], np.array([[[0, 0, -1, 0]]]))[:, 0]
    assert_array_equal(linalg.to_complex(partner), adjoint(x[:, None])[:, 1])
