"""The policy of `solve`, from facts alone."""

import math

import numpy as np
import pytest

import pylops_quat as pq
from pylops_quat._factorization.cost import Cost
from pylops_quat.solvers.auto._facts import Facts, Form
from pylops_quat.solvers.auto._policy import Kind, Stage, plan, should_leave

GB = 2**30
DEFINITE = {"hermitian": True, "definite": True}


def sparse(n, a_row=5, **known):
    known = {"dominance": 1.0, "width": n**0.5} | known
    return Facts(n, n, Form.SPARSE, a_row * n, a_row * n, **known)


def volume(n, **known):
    return sparse(n, 7, width=0.6 * n ** (2 / 3), **known)


def dense(m, n, **known):
    return Facts(m, n, Form.DENSE, m * n, known.pop("work", 0.4 * m * n), **known)


def opaque(n, **known):
    return Facts(n, n, Form.PRODUCTS, n * n, 8 * n, **known)


def composed(m, n, a_row, **known):
    return Facts(m, n, Form.COMPOSED, a_row * n, 15 * n, **known)


MESH, LARGE = Cost(4e9, 1_400_000, 50_000), Cost(4e12, 120_000_000, 200_000)

# Each route is the start of a plan. A method without a preconditioner stands alone.
TABLE = {
    "small": (sparse(300, band=(15, 15)), "banded lu"),
    "one unknown": (opaque(1), "fqgmres"),
    "tridiagonal": (sparse(10**6, 3, width=1, band=(1, 1)), "banded lu"),
    "mesh": (sparse(50_000, 7, factor=MESH, **DEFINITE), "cholesky, lu, superlu"),
    "volume": (volume(200_000, **DEFINITE), "qcg sgs"),
    "indefinite volume": (volume(200_000, hermitian=True, factor=LARGE), "qminres absolute jacobi"),
    "dominant stencil": (sparse(90_000, dominance=1.3), "bicgstab ilu0"),
    "the same, many times": (sparse(90_000, dominance=1.3, vectors=150), "lu"),
    "weak diagonal": (sparse(3000, 30, dominance=0.05, width=900), "ilu0"),
    "zeros on the diagonal": (sparse(10_000, dominance=0.0), "lu"),
    "real-linear": (sparse(900, quaternion_linear=False, dominance=0.0), "gmres superlu"),
    "small and dense": (dense(100, 100, band=(100, 100), dominance=0.1), "banded lu, lu, svd"),
    "dense": (dense(400, 400, dominance=0.1), "lu, svd"),
    "large and dense": (dense(3000, 3000, dominance=0.1), "lu in float32, lu, svd"),
    "dense and definite": (dense(400, 400, dominance=0.5, **DEFINITE), "cholesky, lu, svd"),
    "dense and dominant": (dense(3000, 3000, dominance=3.0), "jacobi"),
    "Toeplitz": (dense(5000, 5000, work=250_000, toeplitz=True), "circulant"),
    "periodic": (composed(4096, 4096, 225, periodic=True), "circulant, circulant pseudo-inverse"),
    "composed mesh": (composed(50_000, 50_000, 18, **DEFINITE), "assembly"),
    "wide blur": (composed(65_536, 65_536, 2000, **DEFINITE), "qcg"),
    "products alone": (opaque(20_000), "bicgstab, fqgmres, qlsqr"),
    "Hermitian products": (opaque(20_000, **DEFINITE), "qcg, fqgmres, qlsqr"),
    "tall and dense": (dense(400, 150), "qlsqr qr, qlsqr svd"),
    "tall and sparse": (composed(30_000, 10_000, 9), "qlsqr, assembly"),
}  # fmt: skip


def route(facts, memory=16 * GB, method="auto"):
    names = (stage.name.replace(" with none", "") for stage in plan(facts, memory, method))
    return ", ".join(name.removeprefix("fqgmres with ").replace(" with", "") for name in names)


@pytest.mark.parametrize("case", TABLE)
def test_routes(case):
    facts, expected = TABLE[case]
    assert f"{route(facts)},".startswith(f"{expected},")


def test_what_does_not_fit_is_left_out():
    facts = volume(200_000, factor=LARGE, **DEFINITE)
    assert route(facts, 3 * GB) == "qcg sgs, cholesky in float32, ilu0, qlsqr"
    assert route(facts, GB) == "qcg sgs, ilu0, qlsqr"
    assert route(dense(40_000, 9000)).startswith("qlsqr,")


def test_a_named_method_takes_every_stage():
    stages = plan(volume(20_000, **DEFINITE), 16 * GB, "gmres")
    assert {stage.method for stage in stages} == {"gmres"}


@pytest.mark.parametrize(
    ("rate", "steps", "seconds", "count", "allowed", "expected"),
    [
        (1.0, 7, 1, 1, 1000, False),  # It has not had its trial.
        (1.0, 20, 100, 1, 1000, False),  # It has not had its share of the time.
        (1.0, 30, 100, 1, 1000, True),
        (0.5, 9, 20, 1, 1000, False),  # It will finish sooner,
        (0.5, 9, 20, 5, 1000, True),  # but not five times over.
        (0.99, 30, 1e6, 1, 50, True),  # It would run out of steps.
        (1.0, 900, math.inf, 1, 1000, False),
    ],
)
def test_when_a_stage_is_left(rate, steps, seconds, count, allowed, expected):
    stage = Stage(Kind.ITERATION, "qcg", "none", 0, "", (1, 0))
    upcoming = Stage(Kind.DIRECT, "fqgmres", "cholesky", seconds, "")
    history = list(rate ** np.arange(1, steps + 1))
    assert should_leave(stage, upcoming, history, 1e-8, allowed, count) == expected


def test_the_plan_is_the_same_for_any_number_of_threads(monkeypatch, capsys):
    Op, b, _ = pq.gallery.convection_diffusion((70, 80))
    plans = []
    for threads in 1, 64:
        monkeypatch.setattr("pylops_quat._runtime.threads._threads", threads)
        pq.solve(Op, [b] * 20, show=True)
        plans.append(
            [
                line
                for line in capsys.readouterr().err.splitlines()
                if line[:2] == "  " and " with " in line
            ]
        )
    assert plans[0] == plans[1] != []
