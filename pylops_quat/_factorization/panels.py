"""The layout of a triangular factor: supernodes, cut into panels of limited width."""

from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from .._typing import Array
from .loops import symbolic as loops
from .ordering import Graph
from .tree import EliminationTree, inverse, subtree_sums

# Columns of a panel. Not a power of two, whose rows would compete for the same lines of the cache.
WIDEST = 56

# A subtree with at most this share of the entries is left to one thread.
_SUBTREE_SHARE = 1 / 16


class Panels(NamedTuple):
    """Runs of columns that share their rows. Each is stored as a dense block, row after row.

    Panel `p` has the columns from ``columns[p]`` up to ``columns[p + 1]``, and the rows
    ``rows[starts[p]:starts[p + 1]]``. These ascend, from its own columns on. Its values begin at
    ``offsets[p]``.
    """

    columns: Array
    starts: Array
    rows: Array
    offsets: Array


class Updates(NamedTuple):
    """The products that each panel takes from earlier ones.

    Those of panel `p` are numbered from ``starts[p]`` up to ``starts[p + 1]``. Update `u` comes
    from panel ``sources[u]``, whose rows reach the columns of `p` at ``Panels.rows[places[u]]``.
    The last source is `p` itself. `flops` counts the operations before each panel, and in all.
    """

    starts: Array
    sources: Array
    places: Array
    flops: Array

    @classmethod
    def between(cls, panels: Panels) -> Self:
        """Return the updates, in the order of their sources."""
        widths, count = np.diff(panels.columns), len(panels.columns) - 1
        targets = np.repeat(np.arange(count, dtype=np.int32), widths)[panels.rows]
        changes = np.append(True, targets[1:] != targets[:-1])
        changes[panels.starts[:-1]] = True
        places = np.flatnonzero(changes)
        indptr = np.searchsorted(places, panels.starts)
        sources = np.repeat(np.arange(count), np.diff(indptr))
        spans = np.diff(places, append=len(targets))
        flops = 32.0 * widths[sources] * spans * (panels.starts[sources + 1] - places)
        flops[indptr[:-1]] /= 2  # A panel's work on itself is a triangular solve.
        flops = np.append(0, np.cumsum(np.bincount(targets[places], flops)))
        table = sp.csr_array((places, targets[places], indptr), (count, count)).tocsc()
        return cls(table.indptr.astype(np.int64), table.indices.astype(np.int32), table.data, flops)


class Layout(NamedTuple):
    """All that the numeric phase needs to know of a pattern.

    Column `j` of the factor is node ``order[j]``, and `rank` is the inverse of `order`. The panels
    between two bounds of `subtrees` depend on no others. Those after the last are the *trunk*.
    """

    order: Array
    rank: Array
    panels: Panels
    updates: Updates
    subtrees: Array

    @classmethod
    def sparse(cls, graph: Graph, tree: EliminationTree) -> Self:
        """Return the layout of the factor that `tree` describes."""
        n = len(tree.order)
        entries = subtree_sums(tree.parent, tree.counts)
        # Any order that keeps children before their parents has the same fill.
        in_trunk = entries > _SUBTREE_SHARE * tree.counts.sum()
        old = np.argsort(in_trunk, kind="stable")
        trunk = n - int(np.count_nonzero(in_trunk))
        order, counts = tree.order[old], tree.counts[old]
        parent, rank = inverse(np.append(old, n))[tree.parent[old]], inverse(order)

        starts = np.zeros(n + 1, bool)
        starts[[trunk, n]] = True
        loops.mark_panels(parent, counts, WIDEST, starts)
        columns, panel = np.flatnonzero(starts), np.cumsum(starts, dtype=np.int32) - 1
        widths, last = np.diff(columns), columns[1:] - 1
        heights = widths + counts[last] - 1
        bounds = _bounds(heights)
        rows = np.empty(bounds[-1], np.int32)
        loops.list_rows(*graph, order, rank, panel, panel[parent[last]], bounds.copy(), rows)

        panels = Panels(columns, bounds, rows, _bounds(heights * widths))
        roots = np.flatnonzero((last < trunk) & (parent[last] >= trunk))
        return cls(order, rank, panels, Updates.between(panels), np.append(0, roots + 1))


class Workspace(NamedTuple):
    """One thread's room for the `places` of rows, a real `counterpart` and a `product`."""

    places: Array
    counterpart: Array
    product: Array

    @classmethod
    def allocate(cls, panels: Panels, dtype: DTypeLike) -> Self:
        """Return room for any two panels, or for a panel and `WIDEST` vectors."""
        places = np.empty(panels.columns[-1], np.int32)
        return cls(places, np.empty((4 * WIDEST**2, 4), dtype), np.empty((2**15, 4), dtype))


def _bounds(sizes: Array) -> Array:
    return np.append(0, np.cumsum(sizes, dtype=np.int64))
