"""The numeric phase, with pivots on the diagonal: ``A = L L*``, or ``A = L V*``."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._limits import require_memory
from .._loops.blas import gemm_address
from .._progress import progress
from .._typing import Array
from ..linalg._pivots import PivotRule, rounding_limit
from .errors import NotPositiveDefinite, ZeroPivot
from .loops import supernodal as loops
from .panels import Layout, Workspace
from .pipeline import Pipeline

# Operations in a thread's share of panels: enough to hide the handover, and then in one call of a
# loop: few enough that an interrupt is soon heard.
_LEAST_FLOPS, _MOST_FLOPS = 1e7, 2e9


#: Writes the matrix to the panels from `first` up to `last`: ``assemble(F, work, first, last)``.
Assemble = Callable[[Array, Workspace, int, int], None]


def eliminate(
    layout: Layout, assemble: Assemble, sides: int, dtype: Any, rule: PivotRule, show: bool | None
) -> tuple[Array, Array]:
    """Return the values of one triangular factor or of two `sides`, and the sizes of the pivots."""
    panels, updates, n = layout.panels, layout.updates, len(layout.order)
    F, pivots = allocate(layout, sides, dtype), np.empty(n)
    mirror = (sides - 1) * F.shape[1]
    arguments = gemm_address(dtype), panels, updates, F.reshape(-1, 4), mirror, rule, pivots
    pipeline = Pipeline(_shares(layout))

    def worker(shares: Iterator[tuple[int, int]]) -> None:
        work = Workspace.allocate(panels, dtype)
        for first, end in shares:
            for start, last in _calls(updates.flops, first, end):
                assemble(F, work, start, last)
                p, update = start, int(updates.starts[start])
                while p < last:
                    pending = pipeline.ready, first
                    p, update, column = loops.eliminate(*arguments, work, p, update, last, pending)
                    if column >= 0:
                        raise refusal(column)
                    pipeline.wait_for(updates.sources[update] if p < last else -1)
                report(amount=updates.flops[last] - updates.flops[start])

    def refusal(column: int) -> Exception:
        row = int(layout.order[column])
        if sides == 2:
            return ZeroPivot.at(row)
        limit = rounding_limit(n, float(np.finfo(dtype).eps))
        return NotPositiveDefinite.at(row, dtype, singular=abs(pivots[column]) <= limit)

    with factorisation_progress(show, updates.flops[-1]) as report:
        pipeline.run(worker, sides * updates.flops[-1], dtype)
    return F, pivots


def allocate(layout: Layout, sides: int, dtype: Any) -> Array:
    """Return zeros for one triangular factor or for two `sides`, if they fit."""
    entries = int(layout.panels.offsets[-1])
    require_room(sides * entries, dtype)
    return np.zeros((sides, entries, 4), dtype)


def require_room(entries: int, dtype: Any) -> None:
    """Refuse factors of so many quaternions if they cannot fit."""
    require_memory(4 * entries * dtype.itemsize, "the factorisation", "use an iterative method")


def factorisation_progress(show: bool | None, total: float) -> Any:
    """Return a progress bar that appears after a second, and is spared where work is short."""
    style = "{l_bar}{bar}| {elapsed}<{remaining}"
    return progress(total > 1e10 and show, "factorising", total=total, delay=1, bar_format=style)


def _shares(layout: Layout) -> list[int]:
    """Cut the panels into ranges for one thread: between subtrees, and anywhere in the trunk."""
    flops = layout.updates.flops
    cuts = np.concatenate([layout.subtrees, np.arange(layout.subtrees[-1] + 1, len(flops))])
    crossings = np.flatnonzero(np.diff(flops[cuts] // _LEAST_FLOPS)) + 1
    return sorted({0, *cuts[crossings].tolist(), len(flops) - 1})


def _calls(flops: Array, first: int, end: int) -> Iterator[tuple[int, int]]:
    """Cut a range of panels into those for one call of a loop."""
    while first < end:
        last = min(int(flops.searchsorted(flops[first] + _MOST_FLOPS)), end)
        yield first, last
        first = last
