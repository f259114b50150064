"""`linalg` beside LAPACK on the complex adjoint, and beside QuatIca if that is installed.

With ``NUMBA_NUM_THREADS=1`` both sides get one core, and their processor time is measured.
"""

import sys
import time
import timeit
import tracemalloc

import numpy as np
import scipy.linalg
import threadpoolctl
from scipy.linalg import lapack

from pylops_quat import linalg
from pylops_quat._runtime.threads import thread_count

from harness import exit_on_misses, parser, print_table, require

FAST = {"check_finite": False}
TARGETS = {"matmul": 1.3, "solve": 1.5, "qr": 1.5, "eigh": 3, "svd": 2}


def problem(n):
    """A general matrix, a Hermitian positive definite one and a vector."""
    A, b = np.split(np.random.default_rng(0).standard_normal((n + 1, n, 4)), [n])
    return A, linalg.matmul(A, linalg.conj_transpose(A)), b[0]


def contests(n):
    """For each task our call, and the peer's drivers. Their adjoints are ready, in column order."""
    A, H, b = problem(n)
    C, G = (np.asfortranarray(linalg.to_complex(each)) for each in (A, H))
    upper, z = np.asfortranarray(C[:n]), linalg.to_complex(b)
    # With the workspace that it asks for, evd applies its reflectors one by one, at half the speed.
    room = {"lwork": 4 * n * n + 256 * n + 8192}
    return {
        "matmul": (lambda: linalg.matmul(A, H), {"gemm": lambda: upper @ G}),
        "solve": (lambda: linalg.solve(A, b), {"gesv": lambda: lapack.zgesv(C, z)}),
        "cholesky": (lambda: linalg.cholesky(H), {"potrf": lambda: lapack.zpotrf(G, lower=True)}),
        "qr": (lambda: linalg.qr(A), {"geqrf": lambda: scipy.linalg.qr(C, **FAST)}),
        "eigh": (
            lambda: linalg.eigh(H),
            {
                "evr": lambda: scipy.linalg.eigh(G, **FAST),
                "evd": lambda: lapack.zheevd(G, lower=1, **room),
            },
        ),
        "eigenvalues": (
            lambda: linalg.eigh(H, eigvals_only=True),
            {"evr": lambda: scipy.linalg.eigvalsh(G, **FAST)},
        ),
        "svd": (lambda: linalg.svd(A), {"gesdd": lambda: scipy.linalg.svd(C, **FAST)}),
        "svdvals": (lambda: linalg.svdvals(A), {"gesdd": lambda: scipy.linalg.svdvals(C, **FAST)}),
    }


def seconds(call, budget):
    """The best time of the calls that fit a `budget`, once the other side's threads are idle."""
    time.sleep(0.2)
    clock, times = time.perf_counter if thread_count() > 1 else time.thread_time, []
    while not times or (sum(times) + min(times) < budget and len(times) < 30):
        times.append(timeit.timeit(call, timer=clock, number=1))
    return min(times)


def megabytes(call):
    """The peak of what a call allocates, with its results. SciPy's workspaces are arrays too."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def lapack_rows(n, tasks, budget):
    for task, (ours, peers) in contests(n).items():
        if tasks and task not in tasks:
            continue
        names = list(peers)[-1:] if n > 1000 else peers  # The last is the fastest at order 1,000.
        times = {name: seconds(peers[name], budget) for name in names}
        driver, mine = min(times, key=times.get), seconds(ours, budget)
        ratio, memory = times[driver] / mine, ""
        if n == 1000:
            # Each side's peak includes its matrices, and an adjoint takes twice the bytes.
            given, theirs = (64, 96) if task == "matmul" else (32, 64)
            peaks = given + megabytes(ours), theirs + megabytes(peers[driver])
            memory = "{:.0f} / {:.0f}".format(*peaks)
            require(f"memory of {task}", peaks[0] < peaks[1])
            require(f"speed of {task}", ratio >= TARGETS.get(task, 0))
        pair = f"{1e3 * mine:,.1f} / {1e3 * times[driver]:,.1f}"
        yield f"{n:,}", task, driver, pair, f"{ratio:.1f}", memory


def stack_row(budget):
    stack = np.random.default_rng(0).standard_normal((200, 36, 70, 4))
    adjoints = linalg.to_complex(stack)
    for full in False, True:
        mine = seconds(lambda full=full: linalg.svd(stack, full), budget)
        theirs = seconds(lambda full=full: np.linalg.svd(adjoints, full), budget)
        require("speed of a stack", mine <= theirs)
        yield full, f"{1e3 * mine:.0f} / {1e3 * theirs:.0f}", f"{theirs / mine:.1f}"


def quatica_rows(budget, n=200):
    import quaternion
    from quatica import decomp, utils

    A, H, _ = problem(n)
    Aq, Hq = map(quaternion.as_quat_array, (A, (H + linalg.conj_transpose(H)) / 2))
    for task, ours, peer in [
        ("matmul", lambda: linalg.matmul(A, H), lambda: utils.quat_matmat(Aq, Hq)),
        ("lu", lambda: linalg.lu(A), lambda: decomp.quaternion_lu(Aq, return_p=True)),
        ("cholesky", lambda: linalg.cholesky(H), lambda: decomp.chol_quat_dense(Hq)),
        ("qr", lambda: linalg.qr(A), lambda: decomp.qsvd.qr_qua(Aq)),
        ("eigh", lambda: linalg.eigh(H), lambda: decomp.quaternion_eigendecomposition(Hq)),
        ("svd", lambda: linalg.svd(A), lambda: decomp.classical_qsvd_full(Aq)),
    ]:
        mine, theirs = seconds(ours, budget), seconds(peer, budget)
        yield task, f"{1e3 * mine:,.1f} / {1e3 * theirs:,.1f}", f"{theirs / mine:.1f}"


if __name__ == "__main__":
    arguments = parser(__doc__)
    tables = ["lapack", "stack", "quatica"]
    arguments.add_argument("--tables", nargs="+", choices=tables, default=tables)
    arguments.add_argument("--orders", nargs="+", type=int, default=[100, 1000, 2000])
    arguments.add_argument("--tasks", nargs="+", help="rows of the table of LAPACK")
    arguments.add_argument("--budget", type=float, default=3, help="seconds to repeat a call for")
    args = arguments.parse_args()
    threadpoolctl.threadpool_limits(thread_count())
    for ours, _ in contests(150).values():  # This compiles the loops.
        ours()
    if "lapack" in args.tables:
        header = "Order", "Task", "Driver", "Time, ms", "Ratio", "Peak memory, MB"
        rows = (row for n in args.orders for row in lapack_rows(n, args.tasks, args.budget))
        print_table(header, rows)
    if "stack" in args.tables:
        print_table(("`full_matrices`", "Time, ms", "Ratio"), stack_row(args.budget))
    if "quatica" in args.tables:
        try:
            print_table(("Task", "Time, ms", "Ratio"), quatica_rows(args.budget))
        except ImportError as error:
            print(f"QuatIca is left out: {error}", file=sys.stderr)
    exit_on_misses()
