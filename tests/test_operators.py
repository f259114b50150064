"""The matrix, diagonal and lifted operators against dense counterparts."""

import pickle
import tracemalloc

import numpy as np
import pylops
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from quaternion import as_float_array, as_quat_array

import pylops_quat as pq

from reference import assert_acts_as, dense_counterpart, random_parts

KINDS = ["dense", "sparse", "diagonal", "weights", "lift", "lifted operator", "lifted scipy"]


def make(kind, rng, m=5, n=3, dtype=np.float64):
    parts = [part.astype(dtype) for part in random_parts(rng, m, n, density=0.6)]
    real, d = parts[0].toarray(), rng.standard_normal((n, 4), dtype)
    build, expected = {
        "dense": (lambda: pq.QMatrixMult(*(part.toarray() for part in parts)), parts),
        "sparse": (lambda: pq.QMatrixMult(*parts), parts),
        "diagonal": (lambda: pq.QDiagonal(d), [np.diag(part) for part in d.T]),
        "weights": (lambda: pq.QDiagonal(d[:, 0]), [np.diag(d[:, 0])]),
        "lift": (lambda: pq.QLift(parts[0]), [real]),
        "lifted operator": (lambda: pq.QLift(pylops.MatrixMult(real.T, dtype=dtype).H), [real]),
        "lifted scipy": (lambda: pq.QLift(sla.aslinearoperator(real)), [real]),
    }[kind]
    return build(), dense_counterpart(expected)


@pytest.mark.parametrize("kind", KINDS)
@given(m=st.integers(1, 7), n=st.integers(1, 7), dtype=st.sampled_from([np.float32, np.float64]))
def test_product_adjoint_and_matrix(kind, m, n, dtype):
    rng = np.random.default_rng([m, n])
    Op, dense = make(kind, rng, m, n, dtype)
    tol = 20 * np.finfo(dtype).eps
    assert isinstance(Op, pylops.LinearOperator)
    assert Op.dtype == Op.tosparse().dtype == dtype
    assert_acts_as(Op, dense, rng, tol)
    assert_acts_as(pickle.loads(pickle.dumps(Op)), dense, rng, tol)
    assert_array_equal(dense_counterpart(Op.parts), dense)
    x, y = rng.standard_normal(Op.dims, dtype), rng.standard_normal(Op.dimsd, dtype)
    assert_allclose(pq.qvdot(y, Op @ x), pq.qvdot(Op.H @ y, x), atol=100 * tol)


@pytest.mark.parametrize("shape", [(3, 2), (2, 600), (300, 5)])
def test_matrix_agrees_with_numpy_quaternion(shape, rng, monkeypatch):
    monkeypatch.setattr("pylops_quat._runtime.threads._BYTES_PER_THREAD", 1000)
    A, x, y = (as_quat_array(rng.standard_normal((*s, 4))) for s in (shape, shape[1:], shape[:1]))
    sparse = map(sp.coo_array, pq.to_parts(A))
    for Op in (pq.QMatrixMult(A), pq.QMatrixMult(*sparse)):
        assert_allclose(Op @ x, as_float_array((A * x).sum(axis=1)), atol=1e-11)
        assert_allclose(Op.H @ y, as_float_array((A.conj().T * y).sum(axis=1)), atol=1e-11)


@pytest.mark.parametrize("kind", KINDS)
def test_forms_of_a_vector(kind, rng):
    Op, dense = make(kind, rng)
    x = rng.integers(-9, 9, (3, 4))
    expected = dense @ x.ravel()
    strided = np.repeat(x.astype(float), 2, axis=0)[::2]
    read_only = np.broadcast_to(x.astype(float), x.shape)
    for form in (x, x.tolist(), strided, read_only, np.asfortranarray(x), x.astype(">f8")):
        assert_allclose(Op @ form, expected.reshape(-1, 4), atol=1e-13)
    assert_allclose(Op.matvec(x.reshape(-1, 1)), expected[:, None], atol=1e-13)
    several = rng.standard_normal((12, 4))
    assert_allclose(Op @ several, dense @ several, atol=1e-13)
    assert_allclose(Op.H @ (Op @ several), dense.T @ dense @ several, atol=1e-12)
    assert_allclose(Op @ several.reshape(3, 4, 4), (dense @ several).reshape(-1, 4, 4), atol=1e-13)
    assert_allclose(Op.todense(), dense)
    assert np.isnan(Op @ np.full(12, np.nan)).any()
    for call in (Op.dot, Op.matvec):
        with pytest.raises(TypeError, match="complex"):
            call(1j * x.ravel())
    with pytest.raises(TypeError, match="complex"):
        Op @ (1j * several)
    with pytest.raises(ValueError, match="transpose"):
        Op @ x.T


@pytest.mark.parametrize("kind", KINDS)
def test_mixed_precision_is_not_cut(kind, rng):
    Op, dense = make(kind, rng, dtype=np.float32)
    x, several = rng.standard_normal(12), rng.standard_normal((12, 2))
    assert_allclose(Op @ x, dense @ x, atol=1e-13)
    assert_allclose(Op @ several, dense @ several, atol=1e-13)
    assert (Op @ np.ones(12, int)).dtype == np.float32


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "lil", "dok", "bsr", "dia"])
def test_sparse_formats(form, rng):
    parts = random_parts(rng, 6, 4, density=0.4)
    given = [sp.csr_matrix(part).asformat(form) for part in parts]
    assert_acts_as(pq.QMatrixMult(*given), dense_counterpart(parts), rng)


@pytest.mark.parametrize("index", [np.int32, np.int64])
@pytest.mark.parametrize("Operator", [pq.QMatrixMult, pq.QLift])
def test_unsorted_duplicate_indices(index, Operator, rng):
    A = sp.csr_array((2, 3), dtype=np.int8)
    A.data = np.array([100, 2, 100, 0], np.int8)
    A.indices, A.indptr = np.array([2, 0, 2, 1], index), np.array([0, 3, 4], index)
    assert_acts_as(Operator(A), dense_counterpart([[[2, 0, 200], [0, 0, 0]]]), rng)
    assert A.indices.tolist() == [2, 0, 2, 1]
    for bad in (3, -1):
        A.indices[0] = bad
        with pytest.raises(ValueError, match="invalid sparse indices"):
            Operator(A)


def test_missing_mixed_and_complex_parts(rng):
    a, b, zero = *rng.standard_normal((2, 3, 2)), np.zeros((3, 2))
    Op = pq.QMatrixMult(None, sp.csr_array(a), A3=b.tolist())
    assert_acts_as(Op, dense_counterpart([zero, a, zero, b]), rng)
    for form in (np.array, sp.csr_array, np.ndarray.tolist):
        assert_acts_as(pq.QMatrixMult(form(a + 1j * b)), dense_counterpart([a, b]), rng)
    assert_acts_as(pq.QMatrixMult(sp.csr_array(zero)), dense_counterpart([zero]), rng)
    assert pq.QMatrixMult(np.eye(2, dtype="f4"), [[0.1, 0], [0, 0]]).dtype == np.float64


@pytest.mark.parametrize("Operator", [pq.QMatrixMult, pq.QDiagonal, pq.QLift])
def test_operators_keep_their_own_copy(Operator):
    values = np.eye(3)
    Op = Operator(values)
    before = Op.todense()
    values *= 2
    Op.parts[0].data *= 2
    Op.tosparse().data *= 2
    assert_array_equal(Op.todense(), before)


def test_sparse_never_becomes_dense(rng):
    n = 20_000
    parts = [sp.diags_array(rng.random(n - c), offsets=c) for c in range(4)]
    tracemalloc.start()
    try:
        A, L = pq.QMatrixMult(*parts), pq.QLift(parts[1])
        composed = A.H @ pq.QDiagonal(np.ones(n)) @ A + 2 * L
        assert pq.real_counterpart(composed).nnz <= 16 * 7 * n
        assert composed.parts[3].shape == (n, n)
        assert tracemalloc.get_traced_memory()[1] < 10_000 * n
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("shape", [(2000, 2), (2, 2000)])
def test_thin_dense_matrix_takes_no_more_room_than_its_entries(shape):
    assert len(pickle.dumps(pq.QMatrixMult(np.ones(shape)))) < 1.1 * 32 * 4000


def test_grids_are_kept(rng):
    x, w = rng.standard_normal((3, 4, 4)), rng.standard_normal((3, 4))
    assert_allclose(pq.QDiagonal(w, dims=(3, 4)) @ x, w[..., None] * x)
    assert_allclose(pq.QDiagonal(x) @ x, pq.qmul(x, x), atol=1e-14)
    assert_array_equal(pq.QLift(pylops.Transpose((3, 4), (1, 0))) @ x, x.swapaxes(0, 1))
    assert not np.shares_memory(pq.QLift(pylops.Identity((3, 4))) @ x, x)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pq.QMatrixMult(np.eye(2), A2=np.eye(3)), "A2 is 3×3 but A0 is 2×2"),
        (lambda: pq.QMatrixMult(None), "at least one"),
        (lambda: pq.QMatrixMult(np.ones((0, 2))), "at least one row"),
        (lambda: pq.QMatrixMult(np.ones(3)), "must be a matrix"),
        (lambda: pq.QMatrixMult([[1, 2], [3]]), "A0 is not a rectangular"),
        (lambda: pq.QMatrixMult(np.ones((4, 3, 2))), "four parts come first"),
        (lambda: pq.QMatrixMult(np.eye(2), 1j * np.eye(2)), "A1 is complex"),
        (lambda: pq.QMatrixMult(np.eye(2), sp.eye_array(2) * np.nan), "A1 contains NaN"),
        (lambda: pq.QMatrixMult([[1e60]], dtype="float32"), "float32 contains NaN or infinity"),
        (lambda: pq.QMatrixMult(np.eye(2), dtype=int), "float32 or float64"),
        (lambda: pq.QDiagonal([1, np.inf]), "d contains NaN"),
        (lambda: pq.QDiagonal([1j]), "d is complex"),
        (lambda: pq.QDiagonal(2.0), "at least one axis"),
        (lambda: pq.QDiagonal(np.ones(3), dims=4), "dims asks for"),
        (lambda: pq.QLift(pylops.signalprocessing.FFT(4)), "Op is complex"),
        (lambda: pq.QLift("A"), "linear operator or a matrix"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
