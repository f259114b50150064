"""Fill-reducing orderings of the nodes of a graph."""

from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from .._pixels import warn
from .._typing import Array, Sparse
from ..operators._entries import SparseEntries
from . import metis
from .loops import minimum_degree as loops


class Graph(NamedTuple):
    """The neighbours of each node in CSR form. Edges run both ways, and none is a loop."""

    indptr: Array
    indices: Array

    @classmethod
    def from_entries(cls, entries: SparseEntries) -> Self:
        """Return the graph of ``A + A*``."""
        return cls.from_pattern(entries.pattern())

    @classmethod
    def from_pattern(cls, pattern: Sparse) -> Self:
        """Return the graph of a Boolean CSR matrix and its transpose. It is overwritten."""
        rows = np.arange(pattern.shape[0], dtype=pattern.indices.dtype)
        pattern.data = pattern.indices != rows.repeat(np.diff(pattern.indptr))
        pattern = pattern + pattern.T  # A sum drops what is False.
        return cls(pattern.indptr.astype(np.int64), pattern.indices.astype(np.int32, copy=False))

    def missing_edge(self, other: Self) -> tuple[int, int] | None:
        """Return an edge of `other` that this graph, on the same nodes, lacks."""
        if all(map(np.array_equal, self, other)):
            return None
        rows, columns = (other.matrix() > self.matrix()).nonzero()
        return (int(rows[0]), int(columns[0])) if len(rows) else None

    def matrix(self) -> Sparse:
        """Return the adjacency matrix."""
        arrays = np.ones(len(self.indices), bool), self.indices, self.indptr
        return sp.csr_array(arrays, shape=(len(self.indptr) - 1,) * 2)


def minimum_degree(graph: Graph) -> Array:
    """Return the nodes in a greedy order: each is predicted to cause the least fill."""
    n, degrees = len(graph.indptr) - 1, np.diff(graph.indptr)
    # A node beside most others would be visited at every step, and comes last in any good order.
    crowded = degrees > 10 * np.sqrt(n)
    nodes = np.zeros(n, loops.NODE)
    nodes["start"], nodes["ring"] = graph.indptr[:-1], np.arange(n)
    nodes["length"] = nodes["degree"] = nodes["bucket"] = degrees
    nodes["weight"], nodes["stamp"] = ~crowded, 1

    order, done = np.empty(n - np.count_nonzero(crowded), np.int32), 0
    used = graph.indices
    while True:
        lists = np.empty(3 * len(graph.indices) + 2 * n, np.int32)
        lists[: len(used)] = used
        if (done := loops.eliminate(nodes, lists, len(used), order, done)) == len(order):
            return np.concatenate([order, np.flatnonzero(crowded)], dtype=np.int32)
        used = _compacted(nodes, lists)


def _compacted(nodes: Array, lists: Array) -> Array:
    """Return the lists without the gaps between them, and point `nodes` at their new places."""
    starts = np.cumsum(nodes["length"], dtype=np.int64) - nodes["length"]
    shifts = np.repeat(nodes["start"] - starts, nodes["length"])
    nodes["start"] = starts
    return lists[shifts + np.arange(len(shifts))]


def nested_dissection(graph: Graph) -> Array:
    """Return the nodes in the order of METIS: separators come after the parts they separate."""
    try:
        order = metis.order(*(array.astype(np.int64, copy=False).tobytes() for array in graph))
    except OSError as error:
        warn(f"METIS failed ({error}), so the unknowns are ordered by minimum degree")
        return minimum_degree(graph)
    return np.frombuffer(order, np.int64).astype(np.int32)


def dissection_seconds(graph: Graph) -> float:
    """Predict the time that `nested_dissection` takes. It is infinite without METIS."""
    if not metis.is_available():
        return np.inf
    n = len(graph.indptr) - 1
    return metis.START_SECONDS + 7e-8 * np.log2(n + 1) * (2 * n + len(graph.indices) / 6)
