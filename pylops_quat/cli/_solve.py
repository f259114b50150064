"""``pylops-quat solve``: a linear system from Matrix Market files."""

from __future__ import annotations

import argparse
import dataclasses
import os
import sys
import time
from typing import TYPE_CHECKING, Any, NamedTuple

from ..solvers._tables import METHODS, PRECONDITIONERS
from ._common import NOT_CONVERGED, print_fields, require_inputs_kept, require_matplotlib

if TYPE_CHECKING:
    from .._typing import Array, Operator
    from ..operators._matrix import QMatrixMult
    from ..solvers._result import SolveResult

_PLOT_FORMATS = (".png", ".pdf", ".svg")

# Every method needs at least this many vectors, so a size that cannot fit is refused early.
_LEAST_VECTORS = 6


class _Outcome(NamedTuple):
    shape: tuple[int, int]
    result: SolveResult
    seconds: float
    ranks: int | None = None


def add_parser(commands: Any) -> None:
    """Declare the subcommand."""
    parser = commands.add_parser(
        "solve",
        help="solve a linear system from Matrix Market files",
        description="Solve (A0 + A1 i + A2 j + A3 k) x = b.",
        epilog="Exit status: 0 if it converged, 2 for bad input, 3 if it did not converge.",
    )
    add = parser.add_argument
    add(
        "matrices",
        nargs="+",
        metavar="MATRIX",
        help="a real or complex Matrix Market file, or four real parts, with 0 for a zero part",
    )
    add("--order", type=int, metavar="N", help="take the leading N by N block of each part")
    add("--rhs", metavar="FILE", help="b as .mtx, .npy, .mat or .csv (default: 1+i+j+k throughout)")
    add("--variable", metavar="NAME", help="the variable that holds b in a .mat or .npz file")
    add(
        "--columns",
        metavar="A,B,...",
        help="the columns of the --rhs file that hold b: their headings, or their numbers from 0",
    )
    add("-o", "--output", metavar="FILE", help="save x as .npy, .mtx, .mat or .csv")
    add("--plot", metavar="FILE", help="draw the residual history as .png, .pdf or .svg")
    add = parser.add_argument_group("solver").add_argument
    add("--method", default="auto", help=f"auto (default), {', '.join(METHODS)}")
    add(
        "--preconditioner",
        default="auto",
        metavar="NAME",
        help=f"auto (default), none, {', '.join(PRECONDITIONERS)}",
    )
    add("--rtol", type=float, metavar="TOL", help="relative residual to reach (default: 1e-6)")
    add("--restart", type=int, metavar="N", help="steps between restarts (default: by memory)")
    add("--maxiter", type=int, metavar="N", help="the largest number of steps, restarts included")
    add("--mpi", action="store_true", help="share the solve among the ranks that mpiexec starts")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    """Read, solve, save and report."""
    outcome = _solve_on_ranks(args) if args.mpi else _solve(*_read_system(args), args)
    try:
        _save(outcome.result, args)  # First, so that a closed pipe does not cost the solution.
    finally:
        _report(outcome)
    return 0 if outcome.result.converged else NOT_CONVERGED


def _check_options(args: argparse.Namespace) -> None:
    """Find what is wrong with the options before any file is read."""
    from .. import _checks as checks
    from ..io._vector import VECTOR_FORMATS
    from ..io.streams._atomic import require_writable

    checks.choice(args.method, "--method", ("auto", *METHODS))
    checks.choice(args.preconditioner, "--preconditioner", ("auto", "none", *PRECONDITIONERS))
    if args.rtol is not None:
        checks.number(args.rtol, "--rtol")
    for name, least in (("order", 1), ("restart", 1), ("maxiter", 0)):
        if (value := getattr(args, name)) is not None:
            checks.integer(value, f"--{name}", at_least=least)
    if args.columns is not None and "," not in args.columns:
        strays = [path for path in _parts(args) if path and not os.path.exists(path)]
        if strays and len(args.matrices) > 1:
            raise ValueError(f"{strays[0]} is not a file; separate the --columns by commas")
    if len(args.matrices) not in (1, 4):
        raise ValueError(
            f"give one matrix file or four, not {len(args.matrices)}; "
            "0 stands for a zero part, and a right-hand side goes after --rhs"
        )
    if not any(_parts(args)):
        raise ValueError("every part of the matrix is zero; name at least one file")
    for name in ("variable", "columns"):
        if getattr(args, name) is not None and args.rhs is None:
            raise ValueError(f"--{name} names a part of the --rhs file, but there is no --rhs")
    require_inputs_kept([*args.matrices, args.rhs], [args.output, args.plot])
    if args.output is not None:
        require_writable(args.output, VECTOR_FORMATS)
    if args.plot is not None:
        require_matplotlib("--plot")
        require_writable(args.plot, _PLOT_FORMATS)


def _parts(args: argparse.Namespace) -> list[str | None]:
    """Return the matrix files, with None for each part that is given as zero."""
    return [
        None if word.lower() in ("0", "none") and not os.path.isfile(word) else word
        for word in args.matrices
    ]


def _read_system(args: argparse.Namespace) -> tuple[QMatrixMult, Array]:
    import numpy as np

    from .._limits import require_memory
    from ..io import read_matrix_market, read_vector

    _check_options(args)
    choice = {"variable": args.variable, "columns": args.columns}
    b = None if args.rhs is None else read_vector(args.rhs, **choice)
    A = read_matrix_market(*_parts(args), order=args.order)
    rows, columns = A.qshape
    if not args.mpi:
        require_memory(_LEAST_VECTORS * 32 * max(A.qshape), f"a solve of size {rows:,}×{columns:,}")
    if b is None:
        return A, np.ones((rows, 4))
    if len(b) != rows:
        flat = len(b) == 4 * rows and not b[:, 1:].any()
        raise ValueError(
            f"{args.rhs} has {len(b)} rows but the matrix has {rows}"
            + (f"; one column is read as real numbers, so save it as {rows}×4" if flat else "")
        )
    return A, b.astype(A.dtype, copy=False)


def _solve(A: Operator, b: Any, args: argparse.Namespace) -> _Outcome:
    from ..solvers.auto._solve import solve

    start = time.perf_counter()
    result = solve(
        A,
        b,
        method=args.method,
        M=None if args.preconditioner == "none" else args.preconditioner,
        rtol=args.rtol,
        restart=args.restart,
        maxiter=args.maxiter,
        show=sys.stderr.isatty(),
    )
    return _Outcome(A.qshape, result, time.perf_counter() - start)


def _solve_on_ranks(args: argparse.Namespace) -> _Outcome:
    from ._mpi import all_ranks, gather, scatter

    with all_ranks() as ranks:
        outcome = _solve(*scatter(lambda: _read_system(args)), args)
        result = dataclasses.replace(outcome.result, x=gather(outcome.result.x))
    return outcome._replace(result=result, ranks=ranks)


def _report(outcome: _Outcome) -> None:
    shape, result, seconds, ranks = outcome
    print_fields(
        {
            "size": f"{shape[0]}×{shape[1]}",
            **({"ranks": ranks} if ranks else {}),
            "method": result.method,
            "preconditioner": result.preconditioner or "none",
            "status": result.status,
            "steps": result.niter,
            "true residual": f"{result.relres:.3e}",
            "time": f"{seconds:.3f} s",
        }
    )


def _save(result: SolveResult, args: argparse.Namespace) -> None:
    from ..io import write_vector

    if args.output is not None:
        write_vector(args.output, result.x)
    if args.plot is not None:
        _plot(result, args.plot)


def _plot(result: SolveResult, path: str) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    from ..io.streams._atomic import atomic, output_format

    figure = Figure(figsize=(6, 4), dpi=150, layout="constrained")
    axes = figure.subplots()
    axes.plot(result.residuals, label="estimated")
    axes.plot(result.niter, result.relres, "o", label="true")
    if result.residuals.any():  # A logarithmic axis needs one positive value.
        axes.set_yscale("log")
    using = f" with {result.preconditioner}" if result.preconditioner else ""
    axes.set(title=result.method + using, xlabel="step", ylabel="relative residual")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)
    axes.legend()
    with atomic(path) as (file,):
        figure.savefig(file, format=output_format(path, _PLOT_FORMATS)[1:])
