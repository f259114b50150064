"""Default `solve` beside the fastest SciPy call for each problem, which is chosen afterwards.

Both reach a true relative residual of 1e-8. Set-up is timed. Compilation is not, nor is forming
the complex adjoint or the counterpart for SciPy. Finding the fastest call takes minutes, so its
name is kept in the file `--choices`, with its time for `--reuse`. The exit status is 1 if a target
is missed.
"""

import functools
import json
import multiprocessing
import re
import signal
import sys
import time
import timeit
from pathlib import Path

import numpy as np
import pylops
import scipy.fft
import scipy.io
import scipy.linalg
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from scipy.sparse.csgraph import structural_rank
from threadpoolctl import threadpool_limits

import pylops_quat as pq
from pylops_quat.operators._assembly import dense_entries, is_dense, quaternion_entries

import adjoint
import geometry
import harness
from problems import example_1, similar_quaternion_matrix

RTOL, HELD_OUT = 1e-8, "held out: "
# The targets hold where the peer takes longer than this.
COUNTED_SECONDS, WORST_RATIO, MEAN_RATIO = 0.01, 0.8, 2.5


def with_solution(Op):
    return Op, Op @ np.random.default_rng(0).standard_normal(Op.shape[1])


def stencil(shape, shift=0.0, peclet=0.0):
    """``-Δ - shift`` with central convection, made quaternion by a similarity."""
    weights = [-1 - peclet, 2, peclet - 1]
    lines = [sp.diags_array(weights, offsets=[-1, 0, 1], shape=(n, n)) for n in shape]
    matrix = functools.reduce(sp.kronsum, lines)
    return similar_quaternion_matrix(matrix - shift * sp.eye_array(matrix.shape[0]))


def dense(n, kind):
    A = np.random.default_rng(n).standard_normal((n, n, 4))
    if kind == "shifted":
        A[range(n), range(n), 0] += 3 * np.sqrt(n)
    Op = pq.QMatrixMult(A)
    return pq.QMatrixMult(dense_entries(Op.H @ Op)) if kind == "definite" else Op


def several(Op, count):
    return Op, np.random.default_rng(0).standard_normal((count, Op.shape[0]))


def random_data(Op):
    return Op, np.random.default_rng(0).standard_normal(Op.shape[0])


def graded(m, n, values):
    """A dense matrix with these singular values."""
    rng = np.random.default_rng(0)
    U, V = (pq.linalg.qr(rng.standard_normal((k, n, 4))).Q for k in (m, n))
    return pq.QMatrixMult(pq.linalg.matmul(U * values[:, None], V))


def periodic_blur(shape, size):
    return pq.QBlur(shape, np.random.default_rng(0).standard_normal((*size, 4)), "wrap")


def problems(data):
    """Yield the name of each problem, and a function that returns its operator and `b`."""

    def assembled(Op, *rest):
        return pq.QMatrixMult(*Op.parts), rest[-1]

    def matrix_free(Op):
        return with_solution(pylops.FunctionOperator(Op.matvec, Op.rmatvec, Op.shape[0]))

    for name in "sphere", "plane_holes", "spot", "hammer", "koala":
        yield f"mesh {name}", lambda name=name: assembled(*geometry.dirac_system(data, name))
    for name in geometry.GRAPHS:
        yield f"graph {name}", lambda name=name: assembled(*geometry.laplacian_system(data, name))
    for path in sorted((data / "matrices").glob("*.mtx*")):
        if "rhs" not in path.name:
            M = scipy.io.mmread(path, spmatrix=False)
            yield path.name.split(".")[0], lambda M=M: with_solution(similar_quaternion_matrix(M))
    yield "Example 1", lambda: example_1(data)
    for n in 300, 1000:
        for kind in "random", "shifted", "definite":
            yield f"dense {kind} {n}", lambda n=n, kind=kind: with_solution(dense(n, kind))
        yield f"dense dominant {n}", lambda n=n: pq.gallery.diagonally_dominant(n)[:2]
        yield f"Lorenz {n}", lambda n=n: pq.gallery.lorenz_filter(n)[:2]
    yield "Lorenz 600, dense", lambda: pq.gallery.lorenz_filter(600, dense=True)[:2]
    for shape in (100, 100), (300, 300), (30, 30, 30):
        name = "convection-diffusion " + "×".join(map(str, shape))
        yield name, lambda shape=shape: pq.gallery.convection_diffusion(shape)[:2]
    stencils = {
        "diffusion 150×150": ((150, 150),),
        "diffusion 30×30×30": ((30, 30, 30),),
        "convection 120×120": ((120, 120), 0, 0.1),
        "convection 25×25×25": ((25, 25, 25), 0, 0.5),
        "Helmholtz 100×100": ((100, 100), 0.05),
        "Helmholtz 24×24×24": ((24, 24, 24), 0.3),
    }
    for name, arguments in stencils.items():
        yield name, lambda a=arguments: with_solution(stencil(*a))
        yield f"matrix-free {name}", lambda a=arguments: matrix_free(stencil(*a))
    yield "matrix-free gallery", lambda: matrix_free(pq.gallery.convection_diffusion((150, 150))[0])

    yield (
        "150 right-hand sides",
        lambda: several(pq.gallery.convection_diffusion((100, 100))[0], 150),
    )
    yield (
        "tall 400×150, condition 1e8",
        lambda: with_solution(graded(400, 150, np.logspace(0, -8, 150))),
    )
    yield "singular 150, inconsistent", lambda: random_data(graded(150, 150, np.arange(150) < 60))
    yield "periodic blur 64×64", lambda: with_solution(periodic_blur((64, 64), (15, 15)))
    yield "convection-diffusion 15×20", lambda: pq.gallery.convection_diffusion((15, 20))[:2]
    yield "diffusion 15×20", lambda: with_solution(stencil((15, 20)))
    yield "dense random 100", lambda: with_solution(dense(100, "random"))
    yield "dense definite 100", lambda: with_solution(dense(100, "definite"))
    for name, make in held_out(data):
        yield HELD_OUT + name, make


def held_out(data):
    """Yield the problems that had no part in setting the constants of the policy."""

    def public(name):
        path = next((data / "paper").glob(f"{name}.mtx*"))
        return similar_quaternion_matrix(scipy.io.mmread(path, spmatrix=False))

    def scattered(n, degree, weight):
        """A random graph, which no ordering can factorise sparsely."""
        M = sp.random_array((n, n), density=degree / n, rng=0)
        return similar_quaternion_matrix(M + weight * sp.eye_array(n))

    def saddle(side):
        A = stencil((side, side), -0.01)
        B = pq.QMatrixMult(*(part[::3] for part in stencil((side, side), 3, 0.3).parts))
        Op = pylops.Block([[A, B.H], [B, pylops.Zero(B.shape[0])]])
        return pq.QMatrixMult.from_entries(quaternion_entries(Op))

    def smoothing(shape):
        B, D = pq.QBlur(shape, pq.psf.gaussian(0.6)), pq.QGradient(shape)
        return B.H @ B + 0.05 * D.H @ D

    makers = {
        "af23560": lambda: public("af23560"),
        "rdb5000": lambda: public("rdb5000"),
        "bcspwr10": lambda: public("bcspwr10") + pq.QDiagonal(np.full(5300, 0.3)),
        "random graph 300": lambda: scattered(300, 5, 4),
        "random graph 20,000": lambda: scattered(20_000, 8, 3),
        "saddle point 60×60": lambda: saddle(60),
        "diffusion 17×18": lambda: stencil((17, 18), -0.01),
        "diffusion 600×30": lambda: stencil((600, 30)),
        "diffusion 12×40×40": lambda: stencil((12, 40, 40)),
        "convection 70×200": lambda: stencil((70, 200), 0, 1.5),
        "Helmholtz 16×18×20": lambda: stencil((16, 18, 20), 1.0),
        "normal equations 96×80": lambda: smoothing((96, 80)),
        "dense random 600": lambda: dense(600, "random"),
        "tall 2000×200": lambda: graded(2000, 200, np.logspace(0, -3, 200)),
    }
    for name, make in makers.items():
        yield name, lambda make=make: with_solution(make())
    yield "mesh sphere_bumpy", lambda: geometry.dirac_system(data, "sphere_bumpy")[::2]
    yield "20 right-hand sides, 20×20×20", lambda: several(stencil((20, 20, 20)), 20)


def misfit(image, b):
    return np.linalg.norm(image - b) / np.linalg.norm(b)


class Peers:
    """SciPy's calls for one problem. Each has a name, from which it can be made again."""

    def __init__(self, Op, b):
        self.Op, self.free = Op, isinstance(Op, pylops.FunctionOperator)
        self.B = np.reshape(b, (-1, Op.shape[0]))
        singular = is_dense(Op) and Op.qshape[0] < 200 and Op.cond() > 1e13
        self.least_squares = singular or Op.shape[0] != Op.shape[1]
        self.form = functools.cache(self._form)

    def _form(self, name):
        Op, real = self.Op, name == "counterpart"
        if self.free:
            signs = np.tile([1.0, 1, -1, 1], Op.shape[0] // 4)
            product = lambda z: (signs * Op.matvec(signs * z.view(float))).view(complex)  # noqa: E731
            n = Op.shape[0] if real else Op.shape[0] // 2
            A = sla.LinearOperator(
                (n, n), Op.matvec if real else product, dtype="d" if real else "D"
            )
        elif is_dense(Op):
            A = Op.tosparse().toarray() if real else adjoint.dense_matrix(dense_entries(Op))
        else:
            A = Op.tosparse() if real else adjoint.sparse_matrix(Op)
        B = self.B if real else np.array([adjoint.vector(b) for b in self.B])
        return A, A.tocsc() if sp.issparse(A) else A, B

    def names(self):
        if self.least_squares:  # The residual that stops an iteration says little of its error.
            yield from ("dense gelsy, adjoint", "dense gelsd, adjoint")
            yield from ["dense QR, adjoint"] * (self.Op.shape[0] != self.Op.shape[1])
            return
        if getattr(self.Op, "boundary", None) == "wrap":
            yield "FFT, adjoint"
            return
        x = np.random.default_rng(0).standard_normal(self.Op.shape[1])
        hermitian = np.allclose(self.Op @ x, self.Op.H @ x)
        direct = ["dense LU"] if is_dense(self.Op) else ["splu symmetric", "splu"]
        if not (self.free or is_dense(self.Op)) and not self._can_pivot():
            direct = []
        iterative = ["cg", "minres"] * hermitian + ["bicgstab", "lgmres", "gmres 20", "gmres 200"]
        scaled = [f"{name} Jacobi" for name in iterative]
        calls = iterative if self.free else direct + iterative + scaled
        # The counterpart has twice the numbers. It can win only where both forms share the product,
        # and SciPy's minres needs it.
        for call in calls:
            if not call.startswith("minres"):
                yield f"{call}, adjoint"
            if call.startswith("minres") or self.free or self.Op.shape[0] < 2000:
                yield f"{call}, counterpart"

    def _can_pivot(self):
        """Tell whether the pattern has full rank. If not, SuperLU may crash or hang."""
        pattern = sum(map(abs, self.Op.parts))
        return structural_rank(pattern) == pattern.shape[0]

    def call(self, name, rtol):
        """Return a function that solves, and a function that gives the residual of its result."""
        call, form = name.split(", ")
        if call == "FFT":
            return self._by_fft, lambda x: misfit(
                self.Op @ adjoint.quaternions(x).ravel(), self.B[0]
            )
        (A, columns, B), (solver, *words) = self.form(form), call.split()

        def run():
            if words == ["QR"]:
                c, R = scipy.linalg.qr_multiply(A, B.conj(), "right")
                return scipy.linalg.solve_triangular(R, c.conj().T, check_finite=False)
            if words == ["LU"]:
                return scipy.linalg.lu_solve(scipy.linalg.lu_factor(A, check_finite=False), B.T)
            if solver == "dense":
                return scipy.linalg.lstsq(A, B.T, 1e-13, False, False, False, words[0])[0]
            if solver == "splu":
                symmetric = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
                options = symmetric | {"diag_pivot_thresh": 0.001} if words else {}
                return sla.splu(columns, **options).solve(B.T)
            options = {"restart": int(words[0])} if solver == "gmres" else {}
            if "Jacobi" in words:
                d = A.diagonal()
                options["M"] = sp.diags_array(1 / (abs(d) if solver == "minres" else d))
            method = functools.partial(getattr(sla, solver), rtol=rtol, maxiter=10**6, **options)
            return np.transpose([method(A, b)[0] for b in B])

        if self.least_squares:
            return run, lambda X: misfit(A.conj().T @ (A @ X), A.conj().T @ B.T)
        return run, lambda X: misfit(A @ X, B.T)

    def _by_fft(self):
        """Solve with a periodic blur, as one 2×2 system a frequency."""
        shape, psf = self.Op.dims[:-1], self.Op.psf
        kernel = np.zeros((*shape, 2, 2), complex)
        kernel[: psf.shape[0], : psf.shape[1]] = adjoint.blocks(psf)
        kernel = np.roll(kernel, [-(k // 2) for k in psf.shape[:2]], (0, 1))
        data = scipy.fft.fft2(adjoint.vector(self.B).reshape(*shape, 2, 1), axes=(0, 1))
        x = np.linalg.solve(scipy.fft.fft2(kernel, axes=(0, 1)), data)
        return scipy.fft.ifft2(x, axes=(0, 1)).ravel()

    def fastest(self, limit):
        """Return the name and the `rtol` of the fastest call, or None if all take over `limit`."""
        best, context = None, multiprocessing.get_context("fork")
        for name in self.names():
            self.call(name, RTOL)  # The child inherits its matrix.
            outcome = context.RawArray("d", 2)
            child = context.Process(target=self._attempt, args=(name, limit, outcome))
            child.start()
            child.join()
            if 0 < outcome[0] < limit:
                limit, best = outcome[0], [name, outcome[1]]
        return best

    def _attempt(self, name, limit, outcome):
        """Tighten `rtol` until the true residual is met. The process dies at its time `limit`."""
        np.seterr(all="ignore")
        for rtol in RTOL * 0.1 ** np.arange(1 if name.startswith(("splu", "dense", "FFT")) else 7):
            run, residual = self.call(name, rtol)
            signal.setitimer(signal.ITIMER_PROF, 1.3 * limit + 0.02)
            start = time.process_time()
            try:
                x = run()
            except (RuntimeError, ValueError):  # A singular matrix, or a zero on the diagonal.
                return
            seconds = time.process_time() - start
            signal.setitimer(signal.ITIMER_PROF, 0)
            if residual(x) <= RTOL:
                if seconds < 0.1:  # The first call of a child pays for the pages that it copies.
                    seconds = min(timeit.repeat(run, timer=time.process_time, number=1, repeat=3))
                outcome[:] = seconds, rtol
                return


def timed(run):
    seconds, result = harness.best_time(run, 1, warm_up=False)
    repeat = min(int(0.15 / seconds), 30)
    return min(
        seconds, harness.best_time(run, repeat, warm_up=False)[0]
    ) if repeat else seconds, result


def rows(args, ratios):
    choices = json.loads(args.choices.read_text()) if args.choices.exists() else {}
    for name, make in problems(args.data):
        if not re.search(args.only, name):
            continue
        Op, b = make()
        peers = Peers(Op, b)
        if name not in choices:
            with threadpool_limits(1):
                choices[name] = peers.fastest(0.5) or peers.fastest(args.limit)
            args.choices.write_text(json.dumps(choices, indent=0))
        if args.choose:
            print(name, choices[name], flush=True)
            continue
        solve = functools.partial(pq.solve, Op, b, rtol=RTOL)
        solve()  # It may have to compile.
        ours, results = timed(solve)
        for result in results if isinstance(results, list) else [results]:
            assert result.converged or peers.least_squares, f"{name}: {result}"
        peer, theirs, ratio = f"none in {args.limit:g} s", "", ""
        if choice := choices[name]:
            if not (args.reuse and choice[2:]):
                run = peers.call(*choice[:2])[0]
                with threadpool_limits(1):
                    seconds = timed(run)[0]
                if is_dense(Op):  # Only BLAS has threads. They spin for a while afterwards.
                    seconds = min(seconds, timed(run)[0])
                    time.sleep(0.15)
                choice[2:] = [seconds]
                args.choices.write_text(json.dumps(choices, indent=0))
                ours = min(ours, timed(solve)[0])  # A slow spell of the machine must not decide.
            peer, theirs, ratio = choice[0], f"{1e3 * choice[2]:,.2f}", f"{choice[2] / ours:.2f}"
            if choice[2] > COUNTED_SECONDS:
                ratios[name] = choice[2] / ours
            else:
                ratio = f"({ratio})"
        route = f"{result.method} with {result.preconditioner or 'none'}"
        yield (
            name,
            f"{Op.shape[1] // 4:,}",
            route,
            result.niter,
            f"{1e3 * ours:,.2f}",
            peer,
            theirs,
            ratio,
        )


def meets_targets(title, ratios):
    mean, worst = np.exp(np.log(list(ratios.values())).mean()), min(ratios, key=ratios.get)
    tenth = np.exp(np.log(sorted(ratios.values())[: -(-len(ratios) // 10)]).mean())
    print(
        f"\n{title}: geometric mean of {len(ratios)}: {mean:.2f}; of the worst tenth: {tenth:.2f}. "
        f"Least: {ratios[worst]:.2f} ({worst})."
    )
    return mean >= MEAN_RATIO and ratios[worst] >= WORST_RATIO


if __name__ == "__main__":
    parser = harness.parser(__doc__, data=True)
    parser.add_argument("--choices", type=Path, default=Path("hindsight.json"))
    parser.add_argument("--choose", action="store_true", help="only find the fastest calls")
    parser.add_argument("--reuse", action="store_true", help="take SciPy's times from --choices")
    parser.add_argument("--only", default="", help="a pattern for the names of the problems")
    parser.add_argument("--limit", type=float, default=8, help="seconds that a peer may take")
    ratios = {}
    header = ["Problem", "Order", "`solve` chose", "Steps", "ms", "Fastest peer", "ms", "Ratio"]
    harness.print_table(header, rows(parser.parse_args(), ratios))
    apart = {name: ratios.pop(name) for name in list(ratios) if name.startswith(HELD_OUT)}
    groups = {"Fitted": ratios, "Held out": apart}
    met = [meets_targets(title, group) for title, group in groups.items() if group]
    sys.exit(int(not all(met)))
