"""Singular triplets, against LAPACK on the complex adjoint and against known values."""

import numpy as np
import pylops
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import pylops_quat as pq

from reference import assert_orthonormal, complex_adjoint, random_parts


def check(A, expected, tol=1e-9, **options):
    U, s, V = pq.svds(A, len(expected), **options)
    scale = expected[0] or 1
    assert U.shape == (len(s), *A.dimsd) and V.shape == (len(s), *A.dims)
    assert U.dtype == s.dtype == V.dtype == A.dtype
    assert_allclose(s, expected, rtol=0, atol=tol * scale)
    for vectors in (U, V):
        assert_orthonormal(vectors, 200 * np.finfo(A.dtype).eps)
    for u, value, v in zip(U, s, V, strict=True):
        assert np.linalg.norm((A @ v - value * u) / scale) <= tol
        assert np.linalg.norm((A.H @ u - value * v) / scale) <= tol
    return U, s, V


@pytest.fixture(params=["composed", "dense"])
def with_values(request):
    """`reflected`, or its dense matrix, for which the two products of a step are fused."""
    if request.param == "composed":
        return reflected
    return lambda *args: pq.QMatrixMult(*(part.toarray() for part in reflected(*args).parts))


def reflected(rng, m, n, values):
    """An operator with these singular values: a diagonal one between two reflections."""

    def reflection(size):
        u = rng.standard_normal((1, size, 4))
        row = pq.QMatrixMult(u / np.linalg.norm(u))
        return pq.QDiagonal(np.ones(size)) - 2 * row.H @ row

    diagonal = np.pad(np.asarray(values, float), (0, min(m, n) - len(values)))
    return reflection(m) @ pq.QMatrixMult(sp.diags_array(diagonal, shape=(m, n))) @ reflection(n)


@pytest.mark.parametrize(
    ("m", "n", "k"), [(91, 71, 5), (70, 90, 1), (9, 6, 6), (6, 9, 6), (100, 8, 2), (1, 80, 1)]
)
@pytest.mark.parametrize(("dtype", "tol"), [(np.float64, 1e-9), (np.float32, 1e-4)])
def test_against_lapack(m, n, k, dtype, tol, rng):
    parts = random_parts(rng, m, n)
    expected = np.linalg.svd(complex_adjoint(parts), compute_uv=False)[::2]
    check(pq.QMatrixMult(*parts, dtype=dtype), expected[:k], tol)


@pytest.mark.parametrize("ncv", [None, 10])
def test_multiple_values_are_not_missed(ncv, with_values, rng):
    values = np.r_[[2] * 4, [1.98] * 2, [1.96] * 3, np.linspace(1.9, 1, 90)]
    for k in (3, 7):
        check(with_values(rng, 100, 120, values), values[:k], ncv=ncv)


@pytest.mark.parametrize("shape", [(120, 100), (100, 120), (30, 20)])
def test_small_values_are_accurate_to_rounding(shape, with_values, rng):
    values = np.r_[10.0 ** -np.arange(12), 1e-12, 1e-12, 0, 0]
    check(with_values(rng, *shape, values), values, 3e-14)
    check(with_values(rng, *shape, []), np.zeros(3))


def test_more_values_than_the_rank(with_values, rng):
    for _ in range(6):
        check(with_values(rng, 130, 90, [2, 2, 2, 2]), [2, 2, 2, 2, 0, 0, 0], 1e-13)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_any_scale(scale, with_values, rng):
    values = scale * np.r_[3, 3, np.linspace(2, 1, 70)]
    check(with_values(rng, 90, 80, values), values[:3])


def test_an_operator_on_images_keeps_its_shapes():
    gains = 4 * np.sin(np.pi * np.arange(9) / 18)[:, None] ** 2
    gains = gains + 4 * np.sin(np.pi * np.arange(12) / 24) ** 2
    check(pq.QGradient((9, 12)), np.sort(np.sqrt(gains), None)[:-5:-1])


def test_the_low_rank_approximation_of_a_photograph_is_the_best():
    image = pq.gallery.blurred_photograph("coffee", (70, 100)).x
    U, s, V = pq.svds(image, 8)
    low_rank = pq.qmul(U[:, :, None] * s[:, None, None, None], pq.qconj(V)[:, None]).sum(axis=0)
    values = np.linalg.svd(complex_adjoint(pq.to_parts(image)), compute_uv=False)[::2]
    assert_allclose(np.linalg.norm(image - low_rank), np.linalg.norm(values[8:]), rtol=1e-12)


@pytest.mark.parametrize("shape", [(90, 80), (80, 90), (80, 80)])
def test_a_wrong_warm_start_does_no_harm(shape, with_values, rng):
    A = with_values(rng, *shape, [3, 2, 1])
    V = check(A, [3, 2, 1, 0])[2]
    check(A, [3], v0=V[3])
    check(A, [3, 2], v0=V[1:])


def test_mistakes(rng):
    A = pq.QMatrixMult(*random_parts(rng, 80, 70))
    with pytest.raises(np.linalg.LinAlgError, match="no convergence in 8 steps"):
        pq.svds(A, maxiter=8)
    with pytest.raises(ValueError, match="only 70 singular values"):
        pq.svds(A, 71)
    with pytest.raises(ValueError, match="not the adjoint"):
        pq.svds(pylops.FunctionOperator(A.matvec, (2 * A).rmatvec, *A.shape))
    with pytest.raises(ValueError, match="not quaternion-linear"):
        pq.svds(rng.random((40, 40)))
