"""The arguments that `eigsh` and `svds` share."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ... import _checks as checks
from ..._limits import limits, require_memory
from ..._progress import progress
from ..._typing import Array, Operator
from ...krylov._ritz import Space
from ...krylov._thick_restart import ThickRestart
from ...operators._convert import as_operator
from .._system import System, system_of

# Residuals that products confirm may exceed those of the recurrence by these factors, of the
# tolerance and of the rounding error of one product.
_TOLERANCE_SLACK = 10
_ROUNDING_SLACK = 1000


def homogeneous_system(Op: Operator, *dtypes: Any, square: bool = True) -> System:
    """Return ``Op x = 0`` for a quaternion-linear `Op`, no less precise than `dtypes`."""
    if not checks.is_distributed(Op):
        Op = as_operator(Op)
    dtype = checks.working_dtype(Op.dtype, *dtypes)
    system = system_of(Op, _zeros(Op, dtype), None, square=square)
    if not system.is_quaternion_linear:
        raise ValueError(
            "Op is not quaternion-linear: Op (x q) differs from (Op x) q; give its "
            "real_counterpart to SciPy, or use QLift if it is a real matrix for each of the parts"
        )
    return system


def _zeros(Op: Operator, dtype: np.dtype[Any]) -> Any:
    """Return a zero output of `Op`. Under MPI it is split as the rows of `Op` are."""
    if not checks.is_distributed(Op):
        return np.zeros(Op.dimsd, dtype)
    from ...distributed._extra import DistributedArray
    from ...distributed._matrix import MPIQMatrixMult

    if isinstance(Op, MPIQMatrixMult):
        shapes = Op.base_comm.allgather((4 * len(Op.rows),))
    else:
        shapes = getattr(Op, "local_shapes_n", None)
    zeros = DistributedArray(Op.shape[0], base_comm=Op.base_comm, local_shapes=shapes, dtype=dtype)
    zeros.local_array[:] = 0
    return zeros


def count_of(k: Any, limit: int, what: str) -> int:
    """Return the checked number of values, of which `Op` has `limit`."""
    if (k := checks.integer(k, "k", at_least=1)) > limit:
        raise ValueError(f"k is {k:,}, but Op has only {limit:,} {what}")
    return k


def tolerance_of(rtol: float | None, dtype: np.dtype[Any]) -> float:
    """Return the checked relative tolerance, or the default of this precision."""
    if rtol is None:
        return 1e-10 if dtype == np.float64 else 1e-5
    return checks.number(rtol, "rtol", at_most=0.1)


def basis_size(ncv: int | None, k: int, *spaces: Space) -> int:
    """Return the number of vectors to hold in each of `spaces`, of which the first is smallest."""
    dimension, reductions = spaces[0].dimension, spaces[0].reductions
    nbytes = reductions.max(sum(space.size * space.dtype.itemsize for space in spaces))
    if ncv is None:
        ncv = max(min(2 * k + 30, int(limits.basis_bytes // nbytes)), k + max(k // 4, 5))
    return min(checks.integer(ncv, "ncv", at_least=min(k + 2, dimension)), dimension)


def require_room(ncv: int, k: int, *spaces: Space) -> None:
    """Refuse bases that cannot fit beside the `k` results and the work vectors."""
    nbytes = (ncv + 2 * k + 8) * sum(space.size * space.dtype.itemsize for space in spaces)
    what, reductions = f"a basis of {ncv:,} vectors", spaces[0].reductions
    reductions.locally(lambda: require_memory(nbytes, what, "lower ncv or k"), None)
    reductions.max(0)


def start_of(v0: Any, system: System) -> Array | None:
    """Return one flat vector for a warm start, which may be one vector or a sequence of them."""
    if v0 is None:
        return None
    if checks.is_distributed(system.Op):
        given: Any = v0 if isinstance(v0, list | tuple) else [v0]
    else:
        array = checks.numeric_array(v0, "v0")
        stacked = array.ndim > 1 and array.size == len(array) * system.size
        given = array if stacked else [array]
    start = np.zeros(system.size, system.dtype)
    # Unequal weights keep opposite vectors from cancelling.
    for weight, v in zip(np.linspace(1, 2, len(given)), given, strict=True):
        flat = system.flat(v, "v0")
        start += flat / (system.reductions.norm(flat) or 1) * float(weight)
    if not system.reductions.norm(start):
        raise ValueError("v0 is zero; leave it out for a random start")
    return start


@contextlib.contextmanager
def searching(
    name: str, space: Space, k: int, rtol: float, maxiter: int | None, show: bool
) -> Iterator[ThickRestart]:
    """Yield the search for `k` values, under its progress bar."""
    steps = 10 * space.dimension + 1000 * k if maxiter is None else maxiter
    with progress(bool(show) and not space.reductions.rank, name) as bar:
        yield ThickRestart(k, rtol, checks.integer(steps, "maxiter"), bar)


def allowed_residual(tolerance: float | Array, rounding: float | Array) -> Any:
    """Return the largest true residual of a pair that converged to `tolerance`."""
    return _TOLERANCE_SLACK * tolerance + _ROUNDING_SLACK * rounding
