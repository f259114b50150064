"""The sparse product and the Gram-Schmidt loops at a million unknowns, beside SciPy and BLAS."""

import time

import numpy as np

import pylops_quat as pq
from pylops_quat._loops.basis import Vectors

import harness

COUNT = 30


def rested(function):
    time.sleep(0.5)  # BLAS's threads spin for a while after their last call.
    return harness.best_time(function, 15)[0]


def products(Op, x):
    A = Op.tosparse()
    for name, forward, matrix in ("`A @ x`", Op.matvec, A), ("`A.H @ x`", Op.rmatvec, A.T.tocsr()):
        np.testing.assert_allclose(forward(x), matrix @ x, atol=1e-12)
        ours, peer = rested(lambda f=forward: f(x)), rested(lambda m=matrix: m @ x)
        yield name, f"{1e3 * ours:.1f}", f"{1e3 * peer:.1f}", f"{peer / ours:.1f}"


def gram_schmidt(x):
    rows = np.random.default_rng(0).standard_normal((COUNT, x.size))
    basis, h = Vectors.from_rows(rows), np.full((COUNT, 4), 1e-3)
    w = x.copy()
    gemv = min(rested(lambda: rows @ x), rested(lambda: h[:, 0] @ rows))
    for name, seconds in [
        ("BLAS GEMV, the faster direction", gemv),
        ("Inner products `V* w`", rested(lambda: basis.dots(w))),
        ("Update `w - V h`", rested(lambda: basis.add(h, w))),
    ]:
        yield name, f"{rows.nbytes / seconds / 1e9:.1f}", f"{gemv / seconds:.0%}"


if __name__ == "__main__":
    harness.parser(__doc__).parse_args()
    Op, _, x = pq.gallery.convection_diffusion((1000, 1000))
    header = ["Product", "Time, ms", "CSR counterpart, ms", "Ratio"]
    harness.print_table(header, products(Op, x.ravel()))
    harness.print_table([f"Pass over {COUNT} vectors", "GB/s", "Of GEMV"], gram_schmidt(x.ravel()))
