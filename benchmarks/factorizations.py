"""The factorisations against CHOLMOD and SuperLU, which work on the complex adjoint.

CHOLMOD comes with conda-forge's CVXOPT. Memory is read from Linux's /proc.
"""

import itertools
import re
import sys
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

import pylops_quat as pq
from pylops_quat.operators._assembly import quaternion_entries

import adjoint
import geometry
from harness import best_time, parser, print_table
from problems import similar_quaternion_matrix
from suitesparse import BEST_ORDERING, DEFAULT_ORDERING, Cholmod

MESHES = {
    "spot": ("spot", 0),
    "hammer": ("hammer", 0),
    "koala": ("koala", 0),
    "spot-16": ("spot", 2),
    "koala-4": ("koala", 1),
}
misses = []


def system(data, name):
    """An assembled system, and its tolerance. The finest meshes are too stiff for 1e-8."""
    if name in geometry.GRAPHS:
        A, b = geometry.laplacian_system(data, name)
    else:
        A, _, b = geometry.dirac_system(data, *MESHES.get(name, ("koala", 2)))
    rtol = {"koala-4": 1e-7, "koala-16": 1e-6}.get(name, 1e-8)
    return pq.QMatrixMult.from_entries(quaternion_entries(A)), b, rtol


def relres(A, x, b):
    return np.linalg.norm(A @ x - b) / np.linalg.norm(b)


def with_peak(function):
    """The seconds of one call, the bytes by which resident memory rose in it, and its result."""

    def status(key):
        return 1024 * int(re.search(rf"{key}:\s*(\d+)", Path("/proc/self/status").read_text())[1])

    Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
    before = status("VmRSS")
    seconds, result = best_time(function, 1, warm_up=False)
    return seconds, status("VmHWM") - before, result


def time_cholmod(A, b, repeat):
    """Seconds for the whole solve and a further factorisation, its bytes, and the residual.

    Each is the least over CHOLMOD's orderings, over one BLAS thread and all, and for a small system
    over its supernodal and simplicial methods. The conversion to CVXOPT's types is not counted.
    """
    peer, z, results = Cholmod(adjoint.sparse_matrix(A)), adjoint.vector(b), []
    methods = (True, False) if len(b) < 10_000 else (True,)
    for settings in itertools.product((DEFAULT_ORDERING, BEST_ORDERING), methods):
        analysis, _ = best_time(lambda s=settings: peer.analyse(*s), repeat, warm_up=False)
        first, nbytes, _ = with_peak(peer.factorise)
        for threads in 1, None:
            with threadpool_limits(threads):
                again, _ = best_time(peer.factorise, repeat, warm_up=False)
                solve, x = best_time(lambda: peer.solve(z), 2, warm_up=False)
            results.append((analysis + min(first, again) + solve, min(first, again), nbytes))
    return *np.min(results, axis=0), relres(A, adjoint.quaternions(x), b)


def sparse_row(data, name):
    A, b, rtol = system(data, name)
    n, repeat = len(b), 2 if len(b) > 40_000 else 4
    like = pq.preconditioners.cholesky(A)
    runs = [with_peak(lambda: pq.preconditioners.cholesky(A, like=like))[:2] for _ in range(repeat)]
    again, nbytes = min(run[0] for run in runs), max(like.nbytes, *(run[1] for run in runs))
    whole, result = best_time(lambda: pq.solve(A, b, rtol=rtol), repeat, warm_up=n < 100_000)
    peer_whole, peer_again, peer_bytes, peer_relres = time_cholmod(
        A, b, 1 if n > 100_000 else repeat
    )
    met = peer_whole >= (2 if n > 199_000 else 1) * whole and relres(A, result.x, b) <= rtol
    if n > 49_000 and not (met and peer_again >= 1.5 * again and nbytes <= 0.6 * peer_bytes):
        misses.append(name)
    memory = f"{nbytes / 1e6:,.0f} / {peer_bytes / 1e6:,.0f} = {nbytes / max(peer_bytes, 1):.0%}"
    return (
        name,
        f"{n:,}",
        *compared(whole, peer_whole),
        f"{relres(A, result.x, b):.0e} / {peer_relres:.0e}",
        *compared(again, peer_again),
        memory if n > 49_000 else "",
    )


def compared(ours, theirs):
    return f"{1e3 * ours:,.1f} / {1e3 * theirs:,.1f}", f"{theirs / ours:.1f}"


def sparse_table(data, names):
    header = "System", "Order", "`solve`, ms", "Ratio", "Residual", "Refactorisation, ms", "Ratio"
    print_table((*header, "Memory, MB"), (sparse_row(data, name) for name in names))


def pivoting_row(name, matrix):
    A = similar_quaternion_matrix(matrix)
    b = A @ np.random.default_rng(0).standard_normal((matrix.shape[0], 4))
    ours, result = best_time(lambda: pq.solve(A, b, rtol=1e-10), 3)
    C, z = adjoint.sparse_matrix(A).tocsc(), adjoint.vector(b)
    runs = (
        best_time(lambda order=order: splu(C, order).solve(z), 1, warm_up=False)
        for order in ("COLAMD", "MMD_ATA")
    )
    theirs, x = min(runs, key=lambda run: run[0])
    residuals = f"{relres(A, result.x, b):.0e} / {relres(A, adjoint.quaternions(x), b):.0e}"
    return name, f"{len(b):,}", *compared(ours, theirs), residuals


def pivoting_table(*_, side=120):
    """Grids whose matrices have zeros on the diagonal."""
    step, identity = sp.eye_array(side) - sp.eye_array(side, k=1), sp.eye_array(side)
    B = sp.hstack([sp.kron(identity, step), sp.kron(step, identity)])
    L, skew = sp.csr_array(B @ B.T), step - step.T
    matrices = {
        "Saddle point": sp.block_array([[sp.block_diag([L, L]), B.T], [B, None]]),
        "Skew-Hermitian": sp.kronsum(skew, 1.7 * skew),
        "Shuffled rows": L[np.random.default_rng(0).permutation(side**2)],
    }
    header = "System", "Order", "`solve`, ms", "Ratio", "Residual"
    print_table(header, itertools.starmap(pivoting_row, matrices.items()))


def large_table(data, _):
    def row(name, method, solve):
        A, b, rtol = system(data, name)
        seconds, nbytes, x = with_peak(lambda: solve(A, b, rtol))
        if relres(A, x, b) > rtol:
            misses.append(name)
        figures = f"{seconds:.1f}", f"{nbytes / 1e9:.1f}", f"{relres(A, x, b):.0e}"
        return name, f"{len(b):,}", method, *figures

    def by_superlu(A, b, rtol):
        return pq.qgmres(A, b, M=pq.preconditioners.superlu(A), rtol=rtol).x

    cases = (
        ("koala-16", "`solve`", lambda A, b, rtol: pq.solve(A, b, rtol=rtol).x),
        ("spot-16", "`superlu`", by_superlu),
    )
    print_table(
        ("System", "Order", "Method", "Seconds", "GB", "Residual"), (row(*c) for c in cases)
    )


if __name__ == "__main__":
    tables = {"sparse": sparse_table, "pivoting": pivoting_table, "large": large_table}
    systems = [*geometry.GRAPHS, *MESHES]
    arguments = parser(__doc__, data=True)
    arguments.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    arguments.add_argument("--systems", nargs="+", choices=systems, default=systems)
    args = arguments.parse_args()
    pq.solve(*system(args.data, "spot")[:2])  # Compiles.
    for table in args.tables:
        tables[table](args.data, args.systems)
    sys.exit(f"targets missed: {', '.join(misses)}" if misses else 0)
