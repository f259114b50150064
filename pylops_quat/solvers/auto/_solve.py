"""One call for any linear system."""

import contextlib
import functools
import itertools
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from ... import _checks as checks
from ... import preconditioners
from ..._limits import available_memory
from ..._progress import Progress, progress
from ..._runtime.threads import serial_blas
from ..._typing import Array, Operator
from ...operators._convert import as_operator
from ...operators._counterpart import require_quaternion_shape
from ...preconditioners._cholesky import FactorInverse
from ...preconditioners._selection import cheap_preconditioner
from .._base import Callback, require_callback
from .._result import SolveResult, SolverState
from .._system import System, system_of
from .._tables import METHODS, PRECONDITIONERS, Method
from ._driver import Driver
from ._equilibration import Run, refine, row_weights
from ._inspection import Inspection
from ._policy import Kind
from ._route import Route

# Right-hand sides that go through a factorisation together.
_BLOCK = 56
# Up to these orders, to ask for the memory or to limit BLAS would take much of a solve's time.
_SMALL, _TINY = 512, 128


def solve(
    Op: Operator,
    b: Any,
    x0: Any = None,
    *,
    method: str = "auto",
    M: Any = "auto",
    side: str = "right",
    rtol: float | None = None,
    atol: float = 0,
    restart: int | None = None,
    maxiter: int | None = None,
    callback: Callback | None = None,
    show: bool = False,
) -> Any:
    """Solve ``Op x = b``, choosing the method and the preconditioner.

    Parameters
    ----------
    Op : LinearOperator or matrix
        Any real operator on real-counterpart vectors. A rectangular one gets a least-squares
        solution.
    b : array_like
        The right-hand side: ``(n, 4)``, shaped as ``Op.dimsd``, or flat. Several, in a list or
        along a first axis, share one set-up. So for ``Op X = B``, pass the columns of `B`.
    x0 : array_like, optional
        The first guess, or one for each right-hand side. The default is zero.
    method : str, optional
        "qgmres", "fqgmres", "gmres", "qcg", "qminres", "bicgstab", "qlsqr" or "auto". That is
        `qlsqr` for a rectangular `Op`, `gmres` for one that is not quaternion-linear, and `fqgmres`
        otherwise. With ``M="auto"`` too, short recurrences serve where they are cheaper.
    M : str, LinearOperator, callable or None, optional
        The preconditioner: "auto", None for none, the name of one in ``pq.preconditioners``, or
        whatever the method takes.
    side : {"right", "left"}, optional
        Where `M` acts. "left" needs `qgmres` or `gmres`, between which "auto" then chooses.
    rtol, atol, restart, maxiter, callback
        As for `qgmres`.
    show : bool, optional
        Print the plan with its reasons, and a progress bar, on standard error.

    Returns
    -------
    SolveResult or list of SolveResult
        One for each right-hand side. Its `method` and `preconditioner` say what was used.

    Notes
    -----
    With ``M="auto"`` the stages are tried in order of predicted time, which follows from the sizes
    and the structure of `Op` and from the number of right-hand sides, never from a clock or the
    number of threads. A factorisation comes first where it is cheaper: Cholesky for a mesh or a
    graph, LU for a small or a dense matrix, FFTs for a periodic convolution. Otherwise an iteration
    starts with a cheap preconditioner, such as `ilu0`, and is left when the steps still needed
    would cost more than the next stage. If `Op` is singular and `b` is not in its range, `x` is the
    least-squares solution of least norm. What would not fit in memory is left out.

    If the rows of a square `Op` differ in size by more than a factor of 100, `converged` also
    requires the relative tolerance on the equilibrated rows. `relres` is the plain residual.

    A rectangular `Op` that is dense gets the QR factorisation, or the SVD if it lacks full rank.
    For any other, `qlsqr` starts alone, and changes to a factorisation of ``Op.H @ Op`` if it is
    slow. Its rule for a least-squares solution takes the square of `rtol`.

    A named method that is not flexible keeps the cheap preconditioner. So does a distributed
    solve, which applies it to each rank's block.

    Examples
    --------
    >>> A, b, x = pq.gallery.convection_diffusion((15, 20))
    >>> result = pq.solve(A, b, rtol=1e-10)
    >>> result.method, result.preconditioner, np.allclose(result.x, x)
    ('fqgmres', 'lu', True)
    >>> [result.converged for result in pq.solve(A, [b, 2 * b])]
    [True, True]
    """
    checks.choice(method, "method", ("auto", *METHODS))
    checks.choice(side, "side", ("left", "right"))
    if isinstance(M, str):
        checks.choice(M, "M", ("auto", *PRECONDITIONERS))
    require_callback(callback)
    many = guesses = None
    if not checks.is_distributed(Op):
        require_quaternion_shape(Op := as_operator(Op))
        if many := _several(b, "b", Op.dimsd):
            _warn_of_square(b, Op.dimsd)
            guesses = _several(x0, "x0", Op.dims) or [x0] * len(many)
            if len(guesses) != len(many):
                raise ValueError(
                    f"x0 holds {len(guesses)} guesses, but b holds {len(many)} vectors"
                )
            b, x0 = many[0], None
    square = Op.shape[0] == Op.shape[1] if method == "auto" else METHODS[method].square
    options = {"rtol": rtol, "atol": atol, "restart": restart, "maxiter": maxiter, "side": side}
    system = system_of(Op, b, x0, square=square)
    chosen, systems = _method(system, method, options), iter([system])
    if many and guesses:
        starts = [None if guess is None else system.flat(guess, "x0") for guess in guesses]
        data = (checks.vector(each, "b", Op.dimsd, system.dtype) for each in many)
        systems = map(system.with_data, data, starts)
    automatic = isinstance(M, str) and M == "auto" and not checks.is_distributed(Op)
    shown = bool(show) and not system.reductions.rank
    limit = serial_blas() if max(Op.shape) > 4 * _TINY else contextlib.nullcontext()
    with limit, progress(shown, "solve", leave=True) as report:
        if automatic and side == "right" and (chosen.flexible or not chosen.square):
            found = Inspection(system, len(many or [b]), least_squares=not chosen.square)
            memory = available_memory() if max(Op.shape) > 4 * _SMALL else math.inf
            route = Route(found, memory, method, report.say if shown else None)
            runs, sizes = _planned(route, systems, chosen, report), found.sizes
        else:
            run = _fixed(chosen, _preconditioner(system, chosen, M), report)
            runs, sizes = ((each, run) for each in systems), None
        weights, results = functools.cache(lambda: row_weights(system, sizes)), []
        for each, run in runs:
            result = run(each, options, callback)
            if square and result.converged and result.relres and (scales := weights()) is not None:
                result = refine(result, each, scales, run, options, callback)
            results.append(result)
    return results if many else results[0]


def _planned(
    route: Route, systems: Iterator[System], method: Method, report: Progress
) -> Iterator[tuple[System, Run]]:
    """Yield each system and what solves it. Once there are factors, they take a block at a time."""
    left = route.found.facts.vectors
    while left:
        M, direct = route.M, route.stage is not None and route.stage.kind is Kind.DIRECT
        block = list(itertools.islice(systems, _BLOCK if direct else 1))
        products: dict[int, Array] = {}
        if len(block) > 1 and isinstance(M, FactorInverse):
            residuals = np.array([system.first_residual() for system in block])
            solved = M.factor.solve(residuals.reshape(len(block), -1, 4))
            products = dict(zip(map(id, block), solved.reshape(len(block), -1), strict=True))

        def run(system: System, options: dict[str, Any], callback: Callback | None) -> SolveResult:
            first = products.pop(id(system), None) if route.M is M else None  # noqa: B023
            return Driver(route, report, left, system, options, callback, first).solve(method)  # noqa: B023

        for system in block:
            yield system, run
            left -= 1


def _fixed(method: Method, M: Any, report: Progress) -> Run:
    """Return what solves a system by one method and one preconditioner."""

    def run(system: System, options: dict[str, Any], callback: Callback | None) -> SolveResult:
        def watch(state: SolverState) -> None:
            report(note=f"{method.name}, residual {state.relres:.2e}")
            if callback:
                callback(state)

        start = system.with_data(
            system.b, system.x0 if system.reductions.largest(system.x0) else None
        )
        return method.solver(system.Op).solve(start, M=M, callback=watch, **method.taken(options))

    return run


def _method(system: System, name: str, options: dict[str, Any]) -> Method:
    """Return the method `name`, or for "auto" the one that takes any operator of this kind."""
    left = options["side"] == "left"
    if name == "auto" and system.Op.shape[0] != system.Op.shape[1]:
        name = "qlsqr"
    elif name == "auto":
        name = "gmres" if not system.is_quaternion_linear else "qgmres" if left else "fqgmres"
    if options["restart"] is not None and "restart" not in METHODS[name].options:
        raise ValueError(f"restart does not apply to {name}, which keeps no basis")
    if options["restart"] is not None:
        checks.integer(options["restart"], "restart", at_least=1)
    if left and "side" not in METHODS[name].options:
        raise ValueError(f"side='left' does not apply to {name}")
    return METHODS[name]


def _preconditioner(system: System, method: Method, M: Any) -> Any:
    """Return the preconditioner that `M` names, or `M` itself."""
    Op = system.Op
    if not isinstance(M, str):
        return M
    cheap = functools.partial(cheap_preconditioner, hermitian=method.hermitian)
    build = cheap if M == "auto" else getattr(preconditioners, M)
    if not checks.is_distributed(Op):
        return build(Op)
    from ...distributed import MPIQMatrixMult, blockwise

    if M == "auto" and not (isinstance(Op, MPIQMatrixMult) and method.square):
        return None
    # Restricted Schwarz with overlap is not Hermitian.
    return blockwise(Op, build, overlap=0 if method.hermitian else 1)


def _warn_of_square(b: Any, dims: tuple[int, ...]) -> None:
    """Warn of a matrix of numpy-quaternion whose columns would fit as well as its rows."""
    fitting = dims[:-1], (int(np.prod(dims)) // 4,)
    if checks.is_numpy_quaternion(b) and len(b) > 1 and b.shape[:-1] in fitting:
        warnings.warn(
            "each row of the square matrix b was taken as a right-hand side; for Op X = B pass its "
            "columns, list(B.T), and pass list(b) if the rows are meant",
            stacklevel=3,
        )


def _several(value: Any, name: str, dims: tuple[int, ...]) -> list[Any] | None:
    """Return the vectors along the first axis of `value`, or None if it is a single one."""
    if value is None:
        return None
    array = checks.numeric_array(value, name)
    size = int(np.prod(dims))
    listed = array.shape == (1, *dims) or (array.shape == (1, size) and size != 4)
    single = array.size == size and not listed
    if single or array.ndim < 2 or not array.size or array[0].size != size:
        if array.ndim > 1 and array.size > size and array.shape[:-1] in (dims, (size,)):
            raise ValueError(f"{name} has shape {array.shape}; put several along the first axis")
        return None
    for i, vector in enumerate(array):  # Find a bad one before the long work on the others.
        checks.vector(vector, f"{name}[{i}]", dims)
    return list(array)
