"""The factorisations in quaternion arithmetic, against dense solves with the real counterpart."""

import contextlib
import itertools
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import structural_rank

import pylops_quat as pq
from pylops_quat import _limits
from pylops_quat._factorization import errors, numeric, ordering, superlu
from pylops_quat._factorization.analysis import Analysis, analyse
from pylops_quat._factorization.cost import forecast
from pylops_quat._factorization.loops.assignment import assign
from pylops_quat._factorization.loops.symbolic import breadth_first
from pylops_quat._factorization.pipeline import Pipeline
from pylops_quat._factorization.scaling import matched_rows
from pylops_quat._factorization.sparse import sparse_cholesky, sparse_lu
from pylops_quat._factorization.tree import EliminationTree
from pylops_quat._runtime import threads
from pylops_quat.operators._assembly import quaternion_entries
from pylops_quat.preconditioners import cholesky
from pylops_quat.preconditioners._dense import dense_cholesky, dense_lu

from reference import dense_counterpart, random_parts, relative_error

seeded = settings(max_examples=40, deadline=None, derandomize=True, database=None)


@st.composite
def patterns(draw):
    """A symmetric pattern of up to three components, in a random order, and a generator."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    blocks = []
    for n in draw(st.lists(st.sampled_from([1, 2, 3, 9, 25, 70]), min_size=1, max_size=3)):
        block = rng.random((n, n)) < draw(st.sampled_from([0, 0.02, 0.1, 1]))
        block[0] |= draw(st.booleans())  # A hub.
        blocks.append(block | block.T | np.eye(n, dtype=bool))
    pattern = sp.block_diag(blocks).toarray()
    order = rng.permutation(len(pattern))
    return pattern[order][:, order], rng


def grid(*shape):
    paths = [sp.diags_array([1.0] * 3, offsets=[-1, 0, 1], shape=(n, n)) for n in shape]
    pattern = paths[0]
    for path in paths[1:]:
        pattern = sp.kronsum(pattern, path)
    return sp.csr_array(pattern != 0)


def definite_parts(pattern, rng):
    """The four sparse parts of a Hermitian matrix with a dominant diagonal."""
    pattern = sp.coo_array(pattern)
    parts = [pattern * 1.0 for _ in range(4)]
    for part in parts:
        part.data = rng.standard_normal(pattern.nnz)
    parts = [parts[0] + parts[0].T] + [part - part.T for part in parts[1:]]
    parts[0] += sp.diags_array(sum(abs(part) for part in parts).sum(axis=1) + 0.1)
    return [sp.csr_array(part) for part in parts]


def definite(pattern, rng):
    return pq.QMatrixMult(*definite_parts(pattern, rng))


def dense_solve(matrix, b):
    return np.linalg.solve(matrix, b.ravel())


@pytest.fixture
def three_threads(monkeypatch):
    """Share even small work among three threads."""
    monkeypatch.setattr(threads, "_threads", 3)
    monkeypatch.setattr(threads, "_BYTES_PER_THREAD", 1)
    monkeypatch.setattr(numeric, "_LEAST_FLOPS", 1e4)
    monkeypatch.setattr(numeric, "_MOST_FLOPS", 1e5)


@seeded
@given(patterns(), st.booleans())
def test_cholesky_agrees_with_a_dense_solve(case, dense):
    pattern, rng = case
    parts = definite_parts(pattern, rng)
    inverse = cholesky(pq.QMatrixMult(*(part.toarray() if dense else part for part in parts)))
    B = rng.standard_normal((4 * len(pattern), 3))
    expected = np.linalg.solve(dense_counterpart(parts), B)
    assert relative_error(inverse @ B[:, 0], expected[:, 0]) < 1e-12
    assert relative_error(inverse.H @ B[:, 0], expected[:, 0]) < 1e-12
    assert relative_error(inverse @ B, expected) < 1e-12


@seeded
@given(patterns())
def test_sparse_lu_and_its_adjoint_agree_with_a_dense_solve(case):
    pattern, rng = case
    n = len(pattern)
    parts = rng.standard_normal((4, n, n)) * (pattern & (rng.random((n, n)) < 0.7))
    parts += rng.normal(3, 0.1, (4, 1, n)) * np.diag(pattern.sum(axis=1) + 2)
    factor = sparse_lu(quaternion_entries(pq.QMatrixMult(*map(sp.csr_array, parts))))
    matrix, b = dense_counterpart(parts), rng.standard_normal((n, 4))
    assert relative_error(factor.solve(b), dense_solve(matrix, b)) < 1e-12
    assert relative_error(factor.solve(b, adjoint=True), dense_solve(matrix.T, b)) < 1e-12


@seeded
@given(patterns())
def test_sparse_lu_finds_the_pivots_of_shuffled_and_scaled_rows(case):
    pattern, rng = case
    n = len(pattern)
    parts = rng.standard_normal((4, n, n)) * np.triu(pattern) + 9 * np.diag(pattern.sum(axis=1))
    sizes = 10 ** rng.uniform(-9, 9, (n, 1))
    parts = (sizes * parts)[:, rng.permutation(n)]
    A = quaternion_entries(pq.QMatrixMult(*map(sp.csr_array, parts)))
    assume((rows := matched_rows(A)) is not None)
    factor = sparse_lu(A.take(rows, np.arange(n)), rows=rows)
    matrix, x = dense_counterpart(parts), rng.random((n, 4))
    assert relative_error(factor.solve((matrix @ x.ravel()).reshape(n, 4)), x) < 1e-12
    y = x / abs(parts).max(axis=(0, 2))[:, None]
    image = (matrix.T @ y.ravel()).reshape(n, 4)
    assert relative_error(factor.solve(image, adjoint=True) / y, np.ones((n, 4))) < 1e-9


@seeded
@given(st.integers(1, 60), st.sampled_from([0.05, 0.2, 1]), st.booleans(), st.integers(0, 2**32))
def test_the_assignment_is_as_cheap_as_that_of_scipy(n, density, ties, seed):
    rng = np.random.default_rng(seed)
    pattern = sp.csr_array(rng.random((n, n)) < density)
    costs = rng.integers(-1, 2, pattern.nnz) * 0.1 if ties else rng.normal(0, 20, pattern.nnz)
    costs[rng.random(pattern.nnz) < 0.1] = np.inf
    dense = np.full((n, n), np.inf)
    dense[pattern.nonzero()] = costs
    rows = assign(pattern.indptr.astype(np.uint32), pattern.indices.astype(np.uint32), costs)
    if structural_rank(sp.csr_array(dense < np.inf)) < n:
        assert rows.min() == -1
    else:
        assert sorted(rows) == list(range(n))
        least = dense[linear_sum_assignment(dense)].sum()
        assert dense[rows, range(n)].sum() == pytest.approx(least, abs=1e-9)


@seeded
@given(patterns(), st.sampled_from([ordering.minimum_degree, ordering.nested_dissection]))
def test_the_analysis_counts_the_fill_of_boolean_elimination(case, method):
    pattern, _ = case
    graph = ordering.Graph.from_pattern(sp.csr_array(pattern))
    tree = EliminationTree.from_order(graph, method(graph))
    assert sorted(tree.order) == list(range(len(pattern)))
    filled = pattern[tree.order][:, tree.order]
    for j in range(len(filled)):
        filled[j:, j:] |= np.outer(filled[j:, j], filled[j:, j])
    np.testing.assert_array_equal(tree.counts, np.tril(filled).sum(axis=0))


def test_minimum_degree_leaves_a_tree_unfilled_and_rivals_metis_on_a_grid():
    rng, n = np.random.default_rng(0), 500
    parents = (rng.random(n) * np.arange(n)).astype(int)
    tree = sp.csr_array((np.ones(n, bool), (np.arange(n), parents)), (n, n))
    assert analyse(quaternion_entries(definite(tree, rng))).entries == 2 * n - 1

    A = quaternion_entries(definite(grid(40, 50), rng))
    graph, ours = ordering.Graph.from_entries(A), analyse(A, most_seconds=0)
    metis = Analysis(graph, EliminationTree.from_order(graph, ordering.nested_dissection(graph)))
    assert ours.entries < 1.1 * metis.entries
    width = breadth_first(A.indptr, A.indices, 0)[1]
    assert 0.2 < forecast(2000, len(A.values), width).flops / ours.flops < 10
    assert 0.75 < sparse_cholesky(A, ours).nbytes / ours.nbytes() < 1.25


def test_threads_give_the_same_factor_every_time(three_threads):
    rng = np.random.default_rng(1)
    A = definite(grid(9, 10, 11), rng)
    b = rng.standard_normal(A.dims)
    first, *others = (cholesky(A) @ b for _ in range(4))
    assert relative_error(A @ first, b) < 1e-13
    for x in others:
        np.testing.assert_array_equal(x, first)


def test_many_vectors_and_concurrent_solves(three_threads):
    rng = np.random.default_rng(2)
    A = definite(grid(45, 50), rng)
    inverse, B = cholesky(A), rng.standard_normal((*A.dims, 60))
    X = inverse @ B
    assert relative_error(A @ X, B) < 1e-13
    with ThreadPoolExecutor(3) as pool:
        singles = list(pool.map(inverse.dot, np.moveaxis(B[..., :6], -1, 0)))
    assert relative_error(np.stack(singles, axis=-1), X[..., :6]) < 1e-13


@pytest.mark.parametrize("n", [1, 2, 8, 25, 110])
def test_dense_lu_exchanges_rows_of_any_size(n, three_threads):
    rng = np.random.default_rng(n)
    parts = np.array(random_parts(rng, n)) * (1 - np.eye(n) * (n > 1))
    matrix, rows = dense_counterpart(parts), 10 ** rng.uniform(-100, 100, (n, 1))
    factor, b = dense_lu(np.stack(parts * rows, axis=-1)), rng.standard_normal((n, 4))
    assert relative_error(factor.solve(b * rows), dense_solve(matrix, b)) < 1e-11
    assert relative_error(factor.solve(b, adjoint=True) * rows, dense_solve(matrix.T, b)) < 1e-11


def test_dense_lu_names_a_row_of_zeros(three_threads):
    A = np.random.default_rng(0).standard_normal((60, 60, 4))
    A[17] = 0
    with pytest.raises(errors.ZeroPivot, match="row 17 "):
        dense_lu(A)


def test_float32_factors_serve_both_precisions():
    rng = np.random.default_rng(3)
    parts = definite_parts(grid(9, 11), rng)
    b = rng.standard_normal((99, 4))
    expected = dense_solve(dense_counterpart(parts), b)
    single = cholesky(pq.QMatrixMult(*parts, dtype="float32"))
    x = single @ b.astype(np.float32)
    assert x.dtype == single.dtype == np.float32
    assert relative_error(x, expected) < 1e-5
    assert 2 * single.nbytes == cholesky(pq.QMatrixMult(*parts)).nbytes
    # Both the matrix and the vector are far outside the range of float32.
    factor = sparse_cholesky(quaternion_entries(1e-120 * pq.QMatrixMult(*parts)), dtype="float32")
    assert relative_error(factor.solve(1e-200 * b) * 1e80, expected) < 1e-5


def test_a_composed_operator_keeps_its_dims_and_preconditions_in_one_step():
    rng = np.random.default_rng(4)
    D = pq.QDiagonal(rng.standard_normal((5, 7, 4)))
    G = pq.QMatrixMult(*random_parts(rng, 50, 35, density=0.05)) @ D
    A, b = G.H @ G + D.H @ D, rng.standard_normal((5, 7, 4))
    inverse = cholesky(A)
    assert (inverse @ b).shape == (5, 7, 4)
    assert relative_error(inverse @ b, dense_solve(A.todense(), b)) < 1e-12
    assert pq.qgmres(A, b, M=inverse).niter == pq.qcg(A, b, M=inverse).niter == 1


def test_the_two_halves_whiten_the_matrix():
    rng = np.random.default_rng(5)
    A = definite(grid(6, 7), rng)
    factor, y = cholesky(A).factor, rng.standard_normal(A.dims)
    assert relative_error(factor.solve_lower(A @ factor.solve_upper(y)), y) < 1e-13
    assert np.vdot(factor.solve_lower(y), b := y[::-1]) == pytest.approx(
        np.vdot(y, factor.solve_upper(b))
    )


def test_like_reuses_the_analysis_within_its_pattern():
    rng, pattern = np.random.default_rng(6), grid(5, 6).toarray()
    first = cholesky(definite(pattern, rng))
    b = rng.standard_normal(first.dims)
    before = first @ b
    for A in definite(pattern, rng), definite(np.eye(30), rng):
        again = cholesky(A, like=first)
        assert again.analysis is first.analysis
        assert relative_error(A @ (again @ b), b) < 1e-13
    np.testing.assert_array_equal(first @ b, before)

    pattern[2, 29] = True
    with pytest.raises(ValueError, match=r"entry at \(2, 29\).* outside the pattern of like"):
        cholesky(definite(pattern, rng), like=first)
    with pytest.raises(ValueError, match="like has order 30, but Op has order 4"):
        cholesky(definite(np.eye(4), rng), like=first)
    with pytest.raises(TypeError, match="like must be a result of cholesky"):
        cholesky(A, like=A)


def test_a_pickle_solves_and_serves_as_like():
    rng = np.random.default_rng(7)
    A = definite(grid(5, 6), rng)
    inverse, b = cholesky(A), rng.standard_normal(A.dims)
    copy = pickle.loads(pickle.dumps(inverse))
    np.testing.assert_array_equal(copy @ b, inverse @ b)
    np.testing.assert_array_equal(cholesky(A, like=copy) @ b, inverse @ b)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize(
    ("part", "entry", "value", "message"),
    [
        (2, (20, 3), 0.5, r"not Hermitian: entry \((20, 3|3, 20)\) is not the conjugate"),
        (1, (11, 11), 0.5, "not Hermitian: the diagonal entry of row 11 "),
        (0, (11, 11), -3.0, "not positive definite: the pivot of row 11 .* is negative"),
        (0, (11, 11), 0.0, "not positive definite: the pivot of row 11 "),
    ],
)
def test_errors_say_which_and_where(form, part, entry, value, message, three_threads):
    parts = [p.toarray() for p in definite_parts(grid(5, 6), np.random.default_rng(8))]
    parts[part][entry] = value
    with pytest.raises(np.linalg.LinAlgError, match=message) as caught:
        cholesky(pq.QMatrixMult(*map(form, parts)))
    assert pickle.loads(pickle.dumps(caught.value)).row in entry


def test_a_singular_laplacian_is_refused_or_else_solved_as_semidefinite():
    rng = np.random.default_rng(9)
    edges = np.column_stack(sp.triu(sp.block_diag([grid(12, 13), grid(4, 5)]), 1).coords)
    q = rng.standard_normal((176, 4))
    q /= pq.qabs(q)[:, None]
    G = pq.QGraphGradient(edges, pq.qmul(pq.qconj(q[edges[:, 0]]), q[edges[:, 1]]))
    L = G.H @ G
    with pytest.raises(errors.NotPositiveDefinite, match="zero to working precision"):
        cholesky(L)
    A, b = quaternion_entries(L), L @ rng.standard_normal(L.dims)
    for factorise, matrix in (sparse_cholesky, A), (dense_cholesky, A.toarray()):
        factor = factorise(matrix, semidefinite=True)
        assert factor.replaced == 2
        assert relative_error(L @ factor.solve(b), b) < 1e-12
        x = factorise(matrix, shift=0.25).solve(b)
        assert relative_error(L @ x + 0.25 * A.diagonal()[:, :1] * x, b) < 1e-13


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_null_vector_is_noticed_though_its_rounding_errors_add_up(dtype):
    adjacency = grid(100, 101).astype(dtype)
    L = sp.diags_array(adjacency.sum(axis=1)) - adjacency
    with pytest.raises(errors.NotPositiveDefinite, match="zero to working precision"):
        cholesky(pq.QMatrixMult(L))
    shift = 64 * np.finfo(dtype).eps
    inverse = cholesky(pq.QMatrixMult(L + shift * sp.eye_array(10100, dtype=dtype)))
    np.testing.assert_allclose(inverse @ np.full(inverse.dims, shift), 1, rtol=0.1)


def test_a_factor_that_cannot_fit_is_refused_before_it_is_computed(monkeypatch):
    rng = np.random.default_rng(10)
    A = definite(sp.random_array((3000, 3000), density=3e-3, rng=rng) != 0, rng)
    monkeypatch.setattr(_limits, "available_memory", lambda: 10**7)
    monkeypatch.setattr(numeric, "Pipeline", None)
    with pytest.raises(MemoryError, match=r"the factorisation needs 0\.\d+ GB, but 0.01 GB"):
        cholesky(A)


def test_progress_counts_all_the_work_and_an_interrupt_ends_it(monkeypatch, three_threads):
    A, amounts, totals = definite(grid(20, 21), np.random.default_rng(11)), [], []

    def watch(report):
        def bar(show, stage, total, **options):
            totals.append(total)
            return contextlib.nullcontext(report)

        monkeypatch.setattr(numeric, "progress", bar)

    watch(lambda amount: amounts.append(amount))
    cholesky(A, progress=True)
    assert sum(amounts) == pytest.approx(totals[0])

    calls = itertools.count()

    def interrupt(amount):
        if next(calls) == 3:
            raise KeyboardInterrupt

    watch(interrupt)
    with pytest.raises(KeyboardInterrupt):
        cholesky(A)
    assert next(calls) < len(amounts) / 2


def test_a_failure_releases_the_threads_that_wait_for_it(three_threads):
    pipeline, waiting, passed = Pipeline([0, 1, 2]), threading.Event(), []

    def worker(shares):
        for first, _ in shares:
            if first == 0:
                waiting.wait(10)
                raise ValueError("the first panel")
            waiting.set()
            pipeline.wait_for(0)
            passed.append(first)

    with pytest.raises(ValueError, match="the first panel"):
        pipeline.run(worker, 1e6, np.dtype(float))
    assert waiting.is_set()
    assert not passed


def test_superlu_takes_the_fill_reducing_order(monkeypatch):
    rng, factors = np.random.default_rng(12), []
    A = definite(grid(20, 21), rng)
    splu = superlu.splu
    monkeypatch.setattr(
        superlu, "splu", lambda *a, **k: factors.append(splu(*a, **k)) or factors[0]
    )
    inverse, b = pq.preconditioners.superlu(A), rng.standard_normal(A.dims)
    assert relative_error(A @ (inverse @ b), b) < 1e-13
    assert factors[0].L.nnz <= 4 * analyse(quaternion_entries(A)).entries


@pytest.mark.parametrize("fault", [SystemError("gstrf"), RuntimeError("SUPERLU_MALLOC fails")])
def test_superlu_reports_its_limits_as_a_memory_error(monkeypatch, fault):
    def fail(*args, **options):
        raise fault

    monkeypatch.setattr(superlu, "splu", fail)
    with pytest.raises(MemoryError, match="too large for SuperLU.* order 60 .* use cholesky"):
        pq.preconditioners.superlu(definite(grid(5, 6), np.random.default_rng(13)))
