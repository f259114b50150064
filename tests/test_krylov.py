"""The public parts of GMRES."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pylops_quat as pq
from pylops_quat.krylov import Arnoldi, HessenbergLeastSquares

from matrices import lift, star, times
from reference import dense_counterpart, relative_error


@pytest.mark.parametrize(("dtype", "error"), [("f8", 1e-11), ("f4", 1e-4)])
@pytest.mark.parametrize("shape", [(12, 4), (48,), (3, 4, 4)])
def test_the_arnoldi_relation_holds_to_the_end(shape, dtype, error, rng):
    A, start = rng.standard_normal((12, 12, 4)), rng.standard_normal(shape).astype(dtype)
    arnoldi, R = Arnoldi(start, 99), dense_counterpart(np.moveaxis(A, -1, 0))
    assert_allclose(arnoldi.last * arnoldi.beta, start, rtol=1e-6)
    for k in range(1, 13):
        column = arnoldi.extend(R @ arnoldi.last.ravel())
        V, H = arnoldi.basis, arnoldi.hessenberg
        assert V.dtype == dtype and not V.flags.writeable
        assert relative_error(times(V, H), times(A, V[:, :k])) < error
        assert relative_error(times(star(V), V), lift(np.eye(min(k + 1, 12)))) < error
    assert not column[-1].any()
    with pytest.raises(RuntimeError, match="invariant"):
        arnoldi.extend(start)


def test_the_small_problem_agrees_with_a_dense_one(rng):
    problem, H = HessenbergLeastSquares(2.5), np.zeros((10, 9, 4))
    assert problem.solution().shape == (0, 4)
    for k in range(9):
        H[: k + 1, k], H[k + 1, k, 0] = rng.standard_normal((k + 1, 4)), rng.standard_normal()
        residual = problem.append(H[: k + 2, k])
        R = dense_counterpart(np.moveaxis(H[: k + 2, : k + 1], -1, 0))
        y, (squares,), *_ = np.linalg.lstsq(R, 2.5 * np.eye(len(R))[0])
        assert relative_error(problem.solution(), y) < 1e-10
        assert residual == pytest.approx(squares**0.5)


def test_a_flexible_method_from_the_parts_is_fqgmres():
    A, b, _ = pq.gallery.convection_diffusion((9, 11))
    M = pq.preconditioners.krylov(A, 3)
    arnoldi, Z = Arnoldi(b, 6), []
    problem = HessenbergLeastSquares(arnoldi.beta)
    for _ in range(6):
        Z.append(M(arnoldi.last, None))
        problem.append(arnoldi.extend(A @ Z[-1]))
    x = arnoldi.combine(problem.solution(), Z)
    assert relative_error(x, pq.fqgmres(A, b, M=M, maxiter=6, rtol=0).x) < 1e-10


def test_misuse_is_named_and_loses_nothing(rng):
    b, w = rng.standard_normal((2, 5, 4))
    arnoldi, problem = Arnoldi(b, 1), HessenbergLeastSquares(1)
    for call, message in [
        (lambda: Arnoldi(0 * b, 3), "no direction"),
        (lambda: Arnoldi(b.T, 3), "last axis"),
        (lambda: Arnoldi(b, 0), "steps must be"),
        (lambda: arnoldi.extend(w[:4]), "w has shape"),
        (lambda: arnoldi.extend(np.nan * w), "w contains NaN"),
        (lambda: arnoldi.combine(w[:2]), "there are 1 vectors"),
        (lambda: arnoldi.combine(w[:1], [b, b]), "there are 2 vectors"),
        (lambda: problem.append(w[:3]), "in order"),
        (lambda: problem.append(w[:2]), "must be real"),
        (lambda: problem.append(0 * w[:2]), "depends on the earlier"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    column = arnoldi.extend(w)
    assert relative_error(arnoldi.combine(column), w) < 1e-14
    assert problem.append(column) == pytest.approx(column[1, 0] / np.linalg.norm(w))
    with pytest.raises(RuntimeError, match="raise steps"):
        arnoldi.extend(w)
