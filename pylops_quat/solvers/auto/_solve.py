"""One call for any linear system."""

import functools
import warnings
from typing import Any

import numpy as np

from ... import _checks as checks
from ... import preconditioners
from ..._progress import progress
from ..._runtime.threads import serial_blas
from ..._typing import Operator
from ...operators._convert import as_operator
from ...operators._counterpart import require_quaternion_shape
from ...preconditioners._selection import cheap_preconditioner
from .._base import Callback, require_callback
from .._result import SolveResult
from .._system import System, system_of
from .._tables import METHODS, PRECONDITIONERS, Method
from ._direct import least_squares_stages
from ._driver import Driver, Route
from ._equilibration import refine, row_weights
from ._ladder import stages
from ._plan import Plan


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
    rtol, atol, restart, maxiter, callback, show
        As for `qgmres`.

    Returns
    -------
    SolveResult or list of SolveResult
        One for each right-hand side. Its `method` and `preconditioner` say what was used.

    Notes
    -----
    With ``M="auto"`` the choice follows predicted costs. A factorisation comes first where it is
    plainly cheaper: Cholesky for a mesh or a graph, LU for a dense matrix. Otherwise the iteration
    starts with a cheap preconditioner, such as `ilu0`. When the steps still needed would cost more
    than a factorisation, it changes to one and keeps its Krylov basis. If `Op` is singular, a
    regularised inverse gives a least-squares solution. What would not fit in memory is left out.

    If the rows of a square `Op` differ in size by more than a factor of 100, `converged` also
    requires the relative tolerance on the equilibrated rows. `relres` is the plain residual.

    `qlsqr` starts without one, and changes to a factorisation of ``Op.H @ Op`` if it is slow. Its
    rule for a least-squares solution takes the square of `rtol`.

    A named method that is not flexible keeps the cheap preconditioner. So does a distributed
    solve, which applies it to each rank's block.

    Examples
    --------
    >>> A, b, x = pq.gallery.convection_diffusion(30)
    >>> result = pq.solve(A, b, rtol=1e-10)
    >>> result.method, result.preconditioner, np.allclose(result.x, x)
    ('fqgmres', 'ilu0', True)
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
    plan = _plan(system, _method(system, method, options), method == "auto", M, options)

    shown = bool(show) and not system.reductions.rank
    weights = functools.cache(lambda: row_weights(system) if square else None)

    def run(system: System) -> SolveResult:
        with serial_blas(), progress(shown, "solve", leave=True) as report:
            driver = functools.partial(Driver, plan, Route(), report)
            result = driver(system, options, callback).solve()
            if not result.converged or not result.relres or (scales := weights()) is None:
                return result
            return refine(result, system, scales, lambda *a: driver(*a).solve(), options, callback)

    if not (many and guesses):
        return run(system)
    starts = [None if guess is None else system.flat(guess, "x0") for guess in guesses]
    data = (checks.vector(each, "b", Op.dimsd, system.dtype) for each in many)
    return [run(system.with_data(*pair)) for pair in zip(data, starts, strict=True)]


def _method(system: System, name: str, options: dict[str, Any]) -> Method:
    """Return the method `name`, or for "auto" the one that takes any operator of this kind."""
    left = options["side"] == "left"
    if name == "auto" and system.Op.shape[0] != system.Op.shape[1]:
        name = "qlsqr"
    elif name == "auto":
        name = "gmres" if not system.is_quaternion_linear else "qgmres" if left else "fqgmres"
    if options["restart"] is not None and "restart" not in METHODS[name].options:
        raise ValueError(f"restart does not apply to {name}, which keeps no basis")
    if left and "side" not in METHODS[name].options:
        raise ValueError(f"side='left' does not apply to {name}")
    return METHODS[name]


def _plan(system: System, method: Method, free: bool, M: Any, options: dict[str, Any]) -> Plan:
    """Return the stages for `method` and `M`. If the method is `free`, others may take a turn."""
    Op = system.Op
    if not isinstance(M, str):
        return Plan.fixed(method, M)
    cheap = functools.partial(cheap_preconditioner, hermitian=method.hermitian)
    build = cheap if M == "auto" else getattr(preconditioners, M)
    if checks.is_distributed(Op):
        from ...distributed import MPIQMatrixMult, blockwise

        if M == "auto" and not (isinstance(Op, MPIQMatrixMult) and method.square):
            return Plan.fixed(method, None)
        # Restricted Schwarz with overlap is not Hermitian.
        return Plan.fixed(method, blockwise(Op, build, overlap=0 if method.hermitian else 1))
    if M == "auto" and not method.square:
        return Plan(method, least_squares_stages(system, system.rtol(options["rtol"])))
    if M == "auto" and method.flexible and options["side"] == "right":
        return Plan(method, stages(system, method, free=free))
    return Plan.fixed(method, build(Op))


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
