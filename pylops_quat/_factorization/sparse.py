"""Cholesky and LU factorisations of a sparse matrix."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import DTypeLike

from .._typing import Array
from ..operators._entries import SparseEntries
from .analysis import Analysis, analyse
from .factor import Factor, Scaling
from .hermitian import require_hermitian
from .loops import supernodal as loops
from .numeric import PivotRule, eliminate, require_room
from .panels import Workspace
from .scaling import diagonal_scales, pivot_scales


def sparse_cholesky(
    entries: SparseEntries,
    analysis: Analysis | None = None,
    *,
    dtype: DTypeLike | None = None,
    shift: float = 0,
    semidefinite: bool = False,
    progress: bool | None = False,
) -> Factor:
    """Factorise the Hermitian matrix ``A + shift diag(A)``, whose pattern `analysis` must cover.

    If `semidefinite`, a pivot that vanishes is replaced, which fixes one unknown. The factor then
    still solves a consistent system.
    """
    dtype, scales = np.dtype(dtype or entries.values.dtype), diagonal_scales(entries.diagonal())
    require_hermitian(entries, scales)
    rule = PivotRule.choose(len(scales), dtype, shift, semidefinite)
    return _factorise([entries], analysis or analyse(entries), [scales], dtype, rule, progress)


def sparse_lu(
    entries: SparseEntries,
    analysis: Analysis | None = None,
    *,
    rows: Array | None = None,
    scales: Array | None = None,
    lift: bool = True,
    dtype: DTypeLike | None = None,
    progress: bool | None = False,
) -> Factor:
    """Factorise a matrix with static pivoting. The result may need a few steps of refinement.

    The pivots lie on the diagonal, and one that is too small is replaced: without `lift`, only one
    that is lost in rounding. If `entries` holds the `rows` of another matrix, in that order, the
    factor solves with that other matrix. The default `scales` give the diagonal the modulus 1.
    """
    dtype, adjoints = np.dtype(dtype or entries.dtype), [entries.adjoint(), entries]
    scales, rule = pivot_scales(entries) if scales is None else scales, PivotRule.static(dtype)
    rule = rule if lift else rule._replace(floor=PivotRule.choose(1, dtype).floor)
    return _factorise(adjoints, analysis or analyse(entries), scales, dtype, rule, progress, rows)


def _factorise(
    adjoints: list[SparseEntries],
    analysis: Analysis,
    scales: Iterable[Array],
    dtype: np.dtype,
    rule: PivotRule,
    show: bool | None,
    rows: Array | None = None,
) -> Factor:
    """Return one triangular factor for each of `adjoints`, whose rows give its columns.

    `scales` has the factors for the rows of each. `rows` says where those of the first came from.
    """
    # The layout of a factor that is far too large might itself not fit.
    require_room(len(adjoints) * analysis.entries, dtype)
    layout = analysis.layout
    order, ordered = layout.order, [side[layout.order] for side in scales]

    def assemble(F: Array, work: Workspace, first: int, last: int) -> None:
        for A, side, own, other in zip(adjoints, F, ordered, ordered[::-1], strict=True):
            arguments = order, layout.rank, own, other, layout.panels, side, work, first, last
            loops.assemble((A.indptr, A.indices, A.values), *arguments)

    values, pivots = eliminate(layout, assemble, len(adjoints), dtype, rule, show)
    origins = order if rows is None else rows[order].astype(order.dtype)
    scalings = Scaling(origins, ordered[0]), Scaling(order, ordered[-1])
    return Factor(layout, *scalings, values, pivots, rule.floor)
