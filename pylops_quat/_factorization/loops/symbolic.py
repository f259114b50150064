"""The pattern of a Cholesky factor, from the graph of the matrix and an order of its nodes.

Column `j` of the factor is node ``order[j]``, and `rank` is the inverse of `order`. A root of the
elimination tree has the parent `n`.
"""

import numpy as np

from ..._runtime.jit import compiled, compiled_in_place
from ..._typing import Array


@compiled
def elimination_tree(indptr: Array, indices: Array, order: Array, rank: Array) -> Array:
    """Return the parent of each column: the first row below its diagonal. This is Liu's method."""
    n = len(order)
    parent, ancestor = np.full(n, n, np.int32), np.full(n, n, np.int32)
    for row in range(n):
        for k in range(indptr[order[row]], indptr[order[row] + 1]):
            column = rank[indices[k]]
            while column < row:
                above, ancestor[column] = ancestor[column], row
                if above == n:
                    parent[column] = row
                column = above
    return parent


@compiled_in_place
def add_subtrees(parent: Array, totals: Array) -> None:
    """Add to each of `totals` those of its descendants. A further entry receives the roots'."""
    for j in range(len(parent)):
        totals[parent[j]] += totals[j]


@compiled
def postorder(parent: Array, sizes: Array) -> Array:
    """Return new numbers that make each subtree a range, given their `sizes`. `n` stays `n`."""
    n = len(parent)
    number, unused = np.full(n + 1, n, np.int32), np.full(n + 1, n, np.int32)
    for j in range(n - 1, -1, -1):
        number[j] = unused[j] = unused[parent[j]] - 1
        unused[parent[j]] -= sizes[j]
    return number


@compiled
def count_differences(
    indptr: Array, indices: Array, order: Array, rank: Array, parent: Array, sizes: Array
) -> Array:
    """Return numbers whose sum over the subtree of a column counts its entries.

    This is the method of Gilbert, Ng and Peyton, for columns in postorder. A row's entries form a
    subtree. It adds 1 at each of its leaves, and takes 1 off where paths meet and above its top.
    """
    n = len(order)
    differences = np.zeros(n + 1, np.int64)
    last_seen, last_leaf = np.full(n, -1, np.int32), np.full(n, -1, np.int32)
    ancestor = np.full(n, -1, np.int32)
    for column in range(n):
        differences[column] += sizes[column] == 1
        differences[parent[column]] -= 1
        for k in range(indptr[order[column]], indptr[order[column] + 1]):
            row = rank[indices[k]]
            if row < column:
                continue
            if last_seen[row] <= column - sizes[column]:
                differences[column] += 1
                meeting = below = last_leaf[row]
                if below >= 0:
                    while ancestor[meeting] >= 0:
                        meeting = ancestor[meeting]
                    while below != meeting:
                        above, ancestor[below] = ancestor[below], meeting
                        below = above
                    differences[meeting] -= 1
                last_leaf[row] = column
            last_seen[row] = column
        ancestor[column] = parent[column]
    return differences


@compiled_in_place
def mark_panels(parent: Array, counts: Array, widest: int, starts: Array) -> None:
    """Mark the further columns that start a panel. A few stored zeros are worth a panel saved."""
    width = 0
    for j in range(len(parent)):
        chained = 0 < width < widest and parent[j - 1] == j and not starts[j]
        if chained and width * (counts[j] + 1 - counts[j - 1]) <= 2 + counts[j - 1] // 2:
            width += 1
        else:
            starts[j], width = True, 1


@compiled
def list_rows(
    indptr: Array,
    indices: Array,
    order: Array,
    rank: Array,
    panel: Array,
    parent: Array,
    ends: Array,
    rows: Array,
) -> None:
    """Append each row to the `panel` of its diagonal and all others that hold it, at their `ends`.

    `parent` is the tree of the panels.
    """
    visited = np.full(len(parent), -1, np.int32)
    for row in range(len(order)):
        p = panel[row]
        visited[p] = rows[ends[p]] = row
        ends[p] += 1
        for k in range(indptr[order[row]], indptr[order[row] + 1]):
            if rank[indices[k]] < row:
                p = panel[rank[indices[k]]]
                while visited[p] != row:
                    visited[p] = rows[ends[p]] = row
                    ends[p] += 1
                    p = parent[p]


@compiled
def breadth_first(indptr: Array, indices: Array, start: int) -> tuple[Array, float]:
    """Return the nodes in the order of a search from `start`, and the mean size of their levels."""
    n = len(indptr) - 1
    queue, seen = np.empty(n, np.int32), np.zeros(n, np.bool_)
    head = tail = squares = 0
    for step in range(n):
        root = start + step if start + step < n else start + step - n
        if not seen[root]:
            queue[tail], seen[root] = root, True
            tail += 1
        while head < tail:
            first, head = head, tail
            squares += (head - first) ** 2
            for i in range(first, head):
                for k in range(indptr[queue[i]], indptr[queue[i] + 1]):
                    if not seen[indices[k]]:
                        queue[tail], seen[indices[k]] = indices[k], True
                        tail += 1
    return queue, squares / n
