"""The stages of `solve` that factorise the matrix, as far as memory allows."""

import functools
from collections.abc import Iterator

import numpy as np

from ..._factorization.cost import Cost, dense_cost
from ..._factorization.factor import Factor
from ..._factorization.sparse import sparse_cholesky, sparse_lu
from ..._limits import available_memory
from ..._typing import Operator
from ...operators._assembly import entry_count
from ...operators._entries import SparseEntries
from ...preconditioners._cholesky import FactorInverse
from ...preconditioners._dense import DenseFactor, dense_cholesky, dense_lu
from ...preconditioners._selection import first_stable, normal_inverse
from ...preconditioners._superlu import PseudoInverse, SuperLUInverse
from .._system import System
from .._tables import METHODS, Method
from ._plan import Stage
from ._survey import Survey

# Operations for each entry of a factor from which single precision repays its refinement.
_SINGLE_PAYS = 5000
# SuperLU beside a native Cholesky factorisation: its time, and its bytes for each entry of that.
_SUPERLU_TIME, _SUPERLU_BYTES = 10, 300
# The entries that a threshold factorisation keeps for each of the matrix, and seconds for each.
_FILL_FACTOR, _THRESHOLD_SECONDS = 10, 1e-5


def factorisations(survey: Survey, system: System, method: Method) -> Iterator[Stage]:
    """Yield Cholesky, LU, SuperLU with its row exchanges, and at last a pseudo-inverse."""
    if not survey.can_assemble:
        return
    Op, analysis, room = survey.Op, survey.analysis, available_memory()
    cost, step = analysis or dense_cost(survey.n), survey.step(2.5, basis=True)
    # Cholesky needs the rows in their own order, and the analysis covers only that of the survey.
    hermitian = system.is_quaternion_linear and survey.rows is None and system.is_hermitian
    triangles = 1 if hermitian else 2
    native = any(_precisions(cost, triangles, system))
    pivoting = survey.factor_seconds(cost, _SUPERLU_TIME if analysis else 4)
    soonest = survey.factor_seconds(cost, triangles) if native else pivoting

    kept = _FILL_FACTOR * len(survey.pattern.values) if survey.pattern else np.inf
    if _SUPERLU_BYTES * kept < room and 3 * (seconds := _THRESHOLD_SECONDS * kept) < soonest:
        threshold = functools.partial(SuperLUInverse, drop_tol=1e-2, fill_factor=_FILL_FACTOR)
        yield Stage(method, lambda: first_stable(Op, threshold), seconds, step)

    # Exchanging rows cannot improve on a stable factorisation in double precision.
    settled = False

    def factorise(triangles: int, dtype: type) -> Operator:
        nonlocal settled
        factor = _factor(survey, triangles, dtype)
        stable = not factor.replaced if triangles == 1 else analysis is None
        settled = stable and dtype is np.float64
        M = FactorInverse(Op, factor, analysis)
        # With static pivots, nothing keeps the factors from overflowing a vector.
        return first_stable(Op, lambda _: M, growth=np.inf) if triangles == 2 and analysis else M

    for count in range(triangles, 3):
        for dtype in _precisions(cost, count, system):
            if not settled:
                build = functools.partial(factorise, count, dtype)
                yield Stage(method, build, survey.factor_seconds(cost, count, dtype), exact=True)
    if not settled and 2 * _SUPERLU_BYTES * cost.entries < room:
        complete = functools.partial(SuperLUInverse, analysis=analysis, exchanges=native)
        yield Stage(method, lambda: first_stable(Op, complete), pivoting, exact=True)
    if 16 * _SUPERLU_BYTES * cost.entries < room:
        yield Stage(method, lambda: PseudoInverse(Op), 4 * pivoting, regularised=True)


def least_squares_stages(system: System, rtol: float) -> Iterator[Stage]:
    """Yield the stages of `qlsqr`: alone, and then with a factorisation of the normal equations.

    A gradient of relative size `rtol` can hide a column that is `rtol` times the largest. So the
    first stage aims at the square of `rtol`, and the last settles for `rtol` where that failed.
    """
    Op, qlsqr, rounding = system.Op, METHODS["qlsqr"], 2 * system.eps
    survey = Survey(Op.H @ Op)
    step = Survey(Op).step(2)
    patience = max(step.of(100), survey.assembly_seconds)
    yield Stage(qlsqr, step=step, patience=patience, options={"gtol": max(rtol**2, 50 * rounding)})
    room = available_memory()
    if survey.can_assemble and _SUPERLU_BYTES * entry_count(Op) < room:
        cost = survey.analysis or dense_cost(survey.n)
        if 2 * _SUPERLU_BYTES * cost.entries < room:
            # M evens out the columns. It also magnifies rounding errors, and to go on below those
            # would blow x up along the null space.
            options = {"gtol": max(rtol, 10 * rounding**0.625)}
            seconds = 4 * survey.factor_seconds(cost, _SUPERLU_TIME)
            yield Stage(qlsqr, lambda: normal_inverse(Op), seconds, options=options)
    yield Stage(qlsqr, fallback=True)


def fits(cost: Cost, triangles: int, dtype: type) -> bool:
    """Tell whether native factors fit in memory, with room to spare for the iteration."""
    return triangles * cost.nbytes(dtype) < 0.8 * available_memory()


def _precisions(cost: Cost, triangles: int, system: System) -> Iterator[type]:
    """Yield the precisions in which to try a native factorisation."""
    if not system.is_quaternion_linear:
        return
    double = fits(cost, triangles, np.float64)
    pays = cost.flops > _SINGLE_PAYS * cost.entries or system.dtype == np.float32
    if fits(cost, triangles, np.float32) and (pays or not double):
        yield np.float32
    if double:
        yield np.float64


def _factor(survey: Survey, triangles: int, dtype: type) -> Factor | DenseFactor:
    if isinstance(A := survey.matrix(), SparseEntries):
        if triangles == 1:
            return sparse_cholesky(A, survey.analysis, dtype=dtype, semidefinite=True)
        return sparse_lu(A, survey.analysis, rows=survey.rows, dtype=dtype)
    if triangles == 1:
        return dense_cholesky(A, dtype=dtype, semidefinite=True)
    return dense_lu(A, dtype=dtype)
