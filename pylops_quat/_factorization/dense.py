"""Cholesky and LU factorisations of a dense matrix, an array of shape ``(n, n, 4)``."""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import DTypeLike

from .._loops.blas import gemm_address
from .._runtime.threads import run
from .._typing import Array
from .errors import ZeroPivot
from .factor import Factor, Scaling
from .hermitian import require_hermitian
from .loops import pivoting as loops
from .numeric import PivotRule, allocate, eliminate, factorisation_progress
from .panels import Layout, Workspace
from .pipeline import Pipeline
from .scaling import diagonal_scales


def dense_cholesky(
    A: Array,
    *,
    dtype: DTypeLike | None = None,
    shift: float = 0,
    semidefinite: bool = False,
    progress: bool | None = False,
) -> Factor:
    """Factorise a Hermitian matrix, with the options of `sparse_cholesky`."""
    dtype, scales = np.dtype(dtype or A.dtype), diagonal_scales(A.diagonal().T)
    require_hermitian(A, scales)
    layout, rule = Layout.dense(len(A)), PivotRule.choose(len(A), dtype, shift, semidefinite)
    columns, offsets = layout.panels.columns, layout.panels.offsets

    def assemble(F: Array, work: Workspace, first: int, last: int) -> None:
        for p in range(first, last):
            panel = F[0, offsets[p] : offsets[p + 1]]
            loops.copy_block(A, scales, scales, columns[p], columns[p], panel)

    values, pivots = eliminate(layout, assemble, 1, dtype, rule, progress)
    scaling = Scaling(layout.order, scales)
    return Factor(layout, scaling, scaling, values, pivots, rule.floor)


def dense_lu(A: Array, *, dtype: DTypeLike | None = None, progress: bool | None = False) -> Factor:
    """Factorise an equilibrated matrix with partial pivoting.

    Only a column that vanishes is refused. `Factor.least_pivot` shows a nearly singular matrix.
    """
    n, dtype = len(A), np.dtype(dtype or A.dtype)
    layout, rule = Layout.dense(n), PivotRule.with_exchanges(dtype)
    panels, gemm = layout.panels, gemm_address(dtype)
    bounds, offsets = panels.columns.tolist(), panels.offsets.tolist()
    values, pivots, exchanges = allocate(layout, 2, dtype), np.empty(n), np.arange(n)
    rows, columns = _equilibration(A)
    (L, V), pipeline = values, Pipeline(range(len(bounds)))

    def worker(shares: Iterator[tuple[int, int]]) -> None:
        counterpart = Workspace.allocate(panels, dtype).counterpart
        room = np.empty((n * bounds[1], 4), dtype)
        for p, _ in shares:
            left, width = bounds[p], bounds[p + 1] - bounds[p]
            W = room[: n * width]
            loops.copy_block(A, rows, columns, 0, left, W)
            for source in range(p):
                pipeline.wait_for(source)
                top, k = bounds[source], bounds[source + 1] - bounds[source]
                loops.exchange(W, width, 0, exchanges, top, top + k)
                blocks = (L, offsets[source], k), (W, top * width, width)
                loops.apply_inverse(gemm, *blocks, n - top, k, width, counterpart)
            step = loops.factorise(gemm, W, width, left, exchanges, pivots, rule, counterpart)
            if step >= 0:
                raise ZeroPivot.at(int(order_after(exchanges[:step], n)[step]))
            loops.split(W, p, panels, L, V)
            report(amount=32 * width * left * (n - left / 2))

    with factorisation_progress(progress, flops := 32 * n**3 / 3) as report:
        pipeline.run(worker, flops, dtype)
    # Each panel is still in the order that the rows had when it was finished.
    for p, (top, end) in enumerate(itertools.pairwise(bounds[:-1])):
        loops.exchange(L[offsets[p] :], end - top, top, exchanges, end, n)
    order = order_after(exchanges, n)
    scalings = Scaling(order, rows[order]), Scaling(layout.order, columns)
    return Factor(layout, *scalings, values, pivots, rule.floor)


def _equilibration(A: Array) -> tuple[Array, Array]:
    """Return factors that bring the largest part in each row, and then in each column, to 1."""
    rows = np.empty(len(A))
    largest = np.max(run(loops.equilibrate, len(A), A.nbytes, A, rows), axis=0)
    return rows, 1 / np.where(largest > 1e-308, largest, 1)


def order_after(exchanges: Array, n: int) -> Array:
    """Return the rows in the order in which the `exchanges` leave them."""
    order = list(range(n))
    for i, j in enumerate(exchanges.tolist()):
        order[i], order[j] = order[j], order[i]
    return np.array(order, np.int32)
