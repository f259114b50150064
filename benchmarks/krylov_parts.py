"""The flexible GMRES of the third tutorial beside `fqgmres`, and a profile of Example 1."""

import json
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import pylops_quat as pq
from pylops_quat.krylov._gram_schmidt import GramSchmidt

import harness
from problems import example_1

RTOL = 1e-8


def tutorial_method():
    path = Path(__file__).parent.parent / "tutorials" / "03_flexible_preconditioning.ipynb"
    cells = ("".join(cell["source"]) for cell in json.loads(path.read_text("utf-8"))["cells"])
    source = next(cell for cell in cells if cell.startswith("def flexible_gmres"))
    exec(source.partition("\n\n\n")[0], names := {"pq": pq})
    return names["flexible_gmres"]


def best_in_turns(*functions):
    return np.min([[harness.best_time(f, 2)[0] for f in functions] for _ in range(4)], axis=0)


def tutorial(data):
    method = tutorial_method()

    def row(name, A, b):
        M = pq.preconditioners.ilu0(A)
        ours, theirs = best_in_turns(
            lambda: pq.fqgmres(A, b, M=M, rtol=RTOL), lambda: method(A, b, M.dot, RTOL)
        )
        harness.require(name, theirs < 1.3 * ours)
        return name, *harness.cells([1e3 * ours, 1e3 * theirs, theirs / ours])

    systems = {"Example 1": example_1(data)}
    for shape in (40, 50), (120, 150):
        systems[f"Convection-diffusion, {shape[0]}×{shape[1]}"] = pq.gallery.convection_diffusion(
            shape
        )[:2]
    header = "System", "`fqgmres`, ms", "Tutorial, ms", "Ratio"
    harness.print_table(header, (row(name, *system) for name, system in systems.items()))


def profile(data):
    A, b = example_1(data)
    M = pq.preconditioners.sgs(A)
    steps, fused = pq.qgmres(A, b, M=M).niter, M.with_product(A, A.dtype)
    W = np.random.default_rng(0).standard_normal((steps + 1, b.size))

    def orthogonalise():
        basis = GramSchmidt(steps, b.size, b.dtype, semiorthogonal=True)
        basis.start(W[0], np.linalg.norm(W[0]))
        for w in W[1:]:
            basis.extend(w)

    def by_products():
        for k in range(1, steps + 1):
            V = W[:k].reshape(k, -1, 4)
            pq.linalg.matmul(pq.linalg.matmul(V, W[k].reshape(-1, 1, 4)).swapaxes(0, 1), V)

    parts = {
        "`qgmres` with `sgs`": lambda: pq.qgmres(A, b, M=pq.preconditioners.sgs(A)),
        "Building `sgs`": lambda: pq.preconditioners.sgs(A),
        "Sweeps and products": lambda: [fused(w) for w in W[1:]],
        "Gram-Schmidt": orthogonalise,
        "Its two products by `linalg.matmul`": by_products,
    }
    with threadpool_limits(1):
        times = harness.cells(1e3 * best_in_turns(*parts.values()))
    harness.print_table(("Part", "ms"), zip(parts, times, strict=True))


if __name__ == "__main__":
    harness.run_tables(__doc__, tutorial, profile)
