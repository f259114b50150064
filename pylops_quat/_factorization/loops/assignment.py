"""The assignment problem on a sparse matrix of costs, by shortest augmenting paths.

The dual variables `u` of the rows and `v` of the columns keep every reduced cost
``costs[i, j] - u[i] - v[j]`` at zero or above, and at zero for a pair. `owner` holds the row of
each column and `taken` the column of each row, or -1.
"""

import heapq

import numpy as np

from ..._runtime.jit import compiled
from ..._typing import Array

# Above any finite cost, and yet safe to subtract from an infinite one.
_HUGE = 1e300


@compiled
def assign(indptr: Array, indices: Array, costs: Array) -> Array:
    """Return for each column of a square CSR matrix a row, at the least total of `costs`.

    If no such pairing has a finite total, some columns get -1.
    """
    n, columns = len(indptr) - 1, indices.astype(np.intp)
    u, v, owner, taken = _greedy_pairs(indptr, columns, costs)
    distance, settled = np.full(n, np.inf), np.full(n, -1)
    parent, reached = np.empty(n, np.intp), np.empty(n, np.intp)
    for root in np.flatnonzero(taken < 0):
        # Dijkstra's search, from the root to the nearest column that is free.
        heap, count, row, length, shortest, end = [(np.inf, -1)], 0, root, 0.0, np.inf, -1
        while True:
            for k in range(indptr[row], indptr[row + 1]):
                column = columns[k]
                through = length + (costs[k] - u[row] - v[column])
                if settled[column] == root or through >= min(distance[column], shortest):
                    continue
                if distance[column] == np.inf:
                    reached[count], count = column, count + 1
                distance[column], parent[column] = through, row
                if owner[column] < 0:
                    shortest, end = through, column
                else:
                    heapq.heappush(heap, (through, column))
            length, column = heapq.heappop(heap)
            while length < shortest and settled[column] == root:
                length, column = heapq.heappop(heap)
            if length >= shortest:
                break
            settled[column], row = root, owner[column]
        if end < 0:
            break
        u[root] += shortest
        for column in reached[:count]:
            if settled[column] == root:
                u[owner[column]] += shortest - distance[column]
                v[column] -= shortest - distance[column]
            distance[column] = np.inf
        while end >= 0:  # Each row on the path moves on to the next column.
            owner[end] = row = parent[end]
            taken[row], end = end, taken[row]
    return owner


@compiled
def _greedy_pairs(indptr: Array, columns: Array, costs: Array) -> tuple[Array, Array, Array, Array]:
    """Return `u`, `v`, `owner` and `taken`, with the pairs that need no search."""
    n = len(indptr) - 1
    u, v, owner, taken = np.full(n, _HUGE), np.full(n, _HUGE), np.full(n, -1), np.full(n, -1)
    for k in range(len(costs)):
        v[columns[k]] = min(v[columns[k]], costs[k])
    for row in range(n):
        for k in range(indptr[row], indptr[row + 1]):
            column, reduced = columns[k], costs[k] - v[columns[k]]
            if reduced < u[row]:
                u[row], taken[row] = reduced, -1
            # Among equals, the diagonal keeps the pattern as it is.
            if reduced == u[row] and owner[column] < 0 and (taken[row] < 0 or column == row):
                taken[row] = column
        if taken[row] >= 0:
            owner[taken[row]] = row
    return u, v, owner, taken
