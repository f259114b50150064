"""Every function of `linalg` takes every form of input, and refuses bad ones clearly."""

import numpy as np
import pytest
import quaternion
import scipy.sparse as sp
from numpy.linalg import LinAlgError
from numpy.testing import assert_allclose, assert_array_equal

import pylops_quat as pq
from pylops_quat import linalg

from matrices import lift, star, times

SQUARE = {"solve", "inv", "slogdet", "cholesky", "eigh", "eig", "hessenberg", "schur", "expm",
          "solve_sylvester"}  # fmt: skip
NAMES = sorted(set(linalg.__all__) - {"eye", "from_complex"})
names = pytest.mark.parametrize("name", NAMES)


def call(name, A):
    """The results of a function as a tuple, with `A` for each of its matrices."""
    count = {"matmul": 2, "solve": 2, "lstsq": 2, "solve_sylvester": 3}.get(name, 1)
    results = getattr(linalg, name)(*[A] * count, **({"axis": (-2, -1)} if name == "norm" else {}))
    results = results if isinstance(results, tuple) else (results,)
    return results[::2] if name == "lstsq" else results  # Only a stack always has residuals.


def assert_same(results, expected, tolerance=1e-12):
    for actual, wanted in zip(results, expected, strict=True):
        assert np.shape(actual) == np.shape(wanted)
        assert_allclose(actual, wanted, tolerance, tolerance)


@pytest.fixture
def stack(rng):
    B = rng.integers(-2, 3, (6, 3, 5, 4))
    return np.reshape([times(each, star(each)) for each in B], (2, 3, 3, 3, 4)) / 64


@names
def test_a_stack_gives_the_results_of_its_matrices(name, stack):
    results = call(name, stack)
    for index in np.ndindex(2, 3):
        assert_same([each[index] for each in results], call(name, stack[index]))
    assert [each.shape[:2] for each in call(name, stack[:0])] == [(0, 3)] * len(results)


@names
def test_forms_of_a_matrix(name, stack):
    A = stack[0, 0]
    expected, frozen = call(name, A.copy()), A.copy()
    frozen.flags.writeable = False
    wider = np.zeros((6, 3, 9))
    wider[::-2, :, 1::2] = A
    for form in (
        frozen, wider[::-2, :, 1::2], np.asfortranarray(A), A.astype(">f8"), A.tolist(),
        quaternion.from_float_array(A.copy()), quaternion.from_float_array(A.swapaxes(0, 1)).T,
    ):  # fmt: skip
        before = np.array(form)
        results = call(name, form)
        assert_same(results, expected)
        assert_array_equal(form, before)
        assert not any(np.may_share_memory(each, form) for each in results)
    assert_same(call(name, lift(np.eye(3)).astype(int)), call(name, lift(np.eye(3))))
    for single, double in zip(call(name, A.astype(np.float32)), expected, strict=True):
        assert single.dtype.kind == "i" or 2 * single.dtype.itemsize == double.dtype.itemsize


@names
@pytest.mark.parametrize("shape", [(0, 0), (0, 3), (3, 0)])
def test_empty_matrices(name, shape):
    if name == "cond" or (shape != (0, 0) and name in {"matmul", *SQUARE}):
        with pytest.raises(ValueError, match="is .×."):
            call(name, np.zeros((*shape, 4)))
        return
    assert all(np.isfinite(each).all() for each in call(name, np.zeros((*shape, 4))))


def test_the_shapes_of_empty_results_are_those_of_numpy():
    for shape in (0, 3), (3, 0):
        A, real = np.zeros((*shape, 4)), np.zeros(shape)
        assert_same(linalg.qr(A, "complete"), map(lift, np.linalg.qr(real, "complete")))
        assert_same(linalg.svd(A)[::2], map(lift, np.linalg.svd(real)[::2]))
        assert_array_equal(linalg.matmul(A, star(A)), lift(real @ real.T))
        assert_array_equal(linalg.null_space(A), lift(np.eye(shape[1])))
    assert linalg.slogdet(np.zeros((0, 0, 4))) == (1, 0)
    assert linalg.slogdet(np.zeros((2, 2, 4))) == (0, -np.inf)


def test_vectors_and_broadcasting(rng, stack):
    x, B = rng.standard_normal((3, 4)), rng.standard_normal((4, 1, 1, 3, 2, 4))
    A = stack[1, 2]
    assert_allclose(linalg.matmul(stack, x)[1, 2], times(A, x[:, None])[:, 0])
    assert_allclose(linalg.matmul(x, stack)[1, 2], times(x[None], A)[0])
    assert_allclose(linalg.matmul(x, x), times(x[None], x[:, None])[0, 0])
    assert_allclose(linalg.matmul(stack, B)[3, 1, 2], times(A, B[3, 0, 0]))
    for solve in linalg.solve, lambda a, b: linalg.lstsq(a, b)[0]:
        assert_allclose(times(A, solve(stack, x)[1, 2][:, None])[:, 0], x)
        assert_allclose(times(A, solve(stack, B)[3, 1, 2]), B[3, 0, 0])
        assert_allclose(times(A, solve(A, B)[3, 0, 0]), B[3, 0, 0])
    assert linalg.solve(A.astype(np.float32), x).dtype == np.float64
    assert_array_equal(linalg.eye(2, 4, 1, np.float32), lift(np.eye(2, 4, 1)))


def test_threads_share_a_stack_in_rounds(rng, three_threads, monkeypatch):
    monkeypatch.setattr("pylops_quat.linalg._sharing._ROUND", 1)
    stack = rng.standard_normal((8, 70, 65, 4))
    assert_allclose(linalg.svdvals(stack), list(map(linalg.svdvals, stack)))


@names
def test_bad_matrices_are_refused(name, stack):
    for value in np.nan, np.inf:
        stack[1, 1, 2, 0, 3] = value
        with pytest.raises(ValueError, match="NaN or infinity"):
            call(name, stack)
    with pytest.raises(ValueError, match="last axis must hold"):
        call(name, np.eye(3))
    with pytest.raises(TypeError, match="is complex"):
        call(name, 1j * np.ones((2, 2, 4)))
    with pytest.raises(TypeError, match="toarray"):
        call(name, sp.eye_array(4))
    with pytest.raises(TypeError, match="is an operator"):
        call(name, pq.QMatrixMult(np.eye(2)))
    with pytest.raises(MemoryError, match="GB is available"):
        call(name, np.broadcast_to(np.ones(4), (10**6, 10**6, 4)))
    if name in SQUARE:
        with pytest.raises(ValueError, match="2×3, but must be square"):
            call(name, np.ones((2, 3, 4)))


ONES, TWO = np.ones((2, 2, 4)), lift(np.eye(2))


@pytest.mark.parametrize(
    ("action", "error", "message"),
    [
        (lambda: linalg.inv([TWO, ONES]), LinAlgError, r"matrix \[1\] of the stack: a is singular"),
        (lambda: linalg.inv(0 * TWO), LinAlgError, "singular"),
        (lambda: linalg.eigh(ONES), LinAlgError, "row 0 .* is not real"),
        (lambda: linalg.eigh(lift(np.tri(2)) / 1e150), LinAlgError, r"entry \(1, 0\)"),
        (lambda: linalg.eigh(TWO, -TWO), LinAlgError, "b is not positive definite"),
        (lambda: linalg.eigh(TWO, TWO[:1, :1]), ValueError, "b is 1×1"),
        (lambda: linalg.eigh(TWO, subset_by_index=(1, 2)), ValueError, "within 0 to 1"),
        (lambda: linalg.cholesky(lift(np.tri(2))), LinAlgError, "not Hermitian"),
        (lambda: linalg.cholesky(lift(np.diag([1, -1]))), LinAlgError, "row 1 .* is negative"),
        (lambda: linalg.pinv(ONES, hermitian=True), LinAlgError, "not Hermitian"),
        (lambda: linalg.solve_sylvester(ONES, -star(ONES), TWO), LinAlgError, "share a right"),
        (lambda: linalg.solve_sylvester(TWO, TWO, TWO[:1]), ValueError, "q is 1×2"),
        (lambda: linalg.solve(TWO, np.ones((3, 4))), ValueError, "b has 3 rows"),
        (lambda: linalg.solve([TWO] * 2, [TWO] * 3), ValueError, "do not broadcast"),
        (lambda: linalg.svd(np.eye(4)), ValueError, "from_parts"),
        (lambda: linalg.svd(np.ones((10**6, 1, 4))), MemoryError, "1,000,000×1"),
        (lambda: linalg.qr(TWO, "raw"), ValueError, "mode must be one of"),
        (lambda: linalg.norm([TWO], 2), ValueError, r"axis=\(-2, -1\)"),
        (lambda: linalg.norm(TWO, 3), ValueError, "ord must be one of"),
        (lambda: linalg.norm(TWO[0], "fro"), ValueError, "number for vectors"),
        (lambda: linalg.pinv(TWO, 0.1, rtol=0.1), ValueError, "only one of"),
        (lambda: linalg.null_space([TWO, ONES]), ValueError, "ranks from 1 to 2"),
        (lambda: linalg.expm(1000 * TWO), OverflowError, "range of float64"),
        (lambda: linalg.matmul(1e200 * TWO, 1e200 * TWO), OverflowError, "range of float64"),
        (lambda: linalg.solve(TWO / 1e200, 1e200 * TWO), OverflowError, "range of float64"),
        (lambda: linalg.from_complex([np.eye(2), np.tri(2)]), ValueError, r"z\[1\] is not"),
        (lambda: linalg.from_complex(1e-150j * np.eye(2)), ValueError, "misses that form"),
        (lambda: linalg.from_complex(np.eye(3)), ValueError, "2m, 2n"),
    ],
)
def test_errors_name_their_cause(action, error, message):
    with pytest.raises(error, match=message):
        action()
