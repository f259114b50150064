"""The elimination tree of an ordered graph, which tells what a factorisation will cost."""

from typing import NamedTuple, Self

import numpy as np

from .._typing import Array
from .loops import symbolic as loops
from .ordering import Graph


class EliminationTree(NamedTuple):
    """The columns of a Cholesky factor, in postorder.

    Column `j` is node ``order[j]`` and has ``counts[j]`` entries. The first below the diagonal is
    in row ``parent[j]``, which is `n` if there is none.
    """

    order: Array
    parent: Array
    counts: Array

    @classmethod
    def from_order(cls, graph: Graph, order: Array) -> Self:
        """Return the tree of an order with the same fill as `order`."""
        parent = loops.elimination_tree(*graph, order, inverse(order))
        sizes = subtree_sums(parent, np.ones(len(order)))
        number = loops.postorder(parent, sizes)
        old = inverse(number[:-1])
        order, parent, sizes = order[old], number[parent[old]], sizes[old]
        differences = loops.count_differences(*graph, order, inverse(order), parent, sizes)
        return cls(order, parent, subtree_sums(parent, differences[:-1]))

    @property
    def flops(self) -> float:
        """The real operations of a Cholesky factorisation, at 32 to a product of quaternions."""
        return 16 * float(np.square(self.counts, dtype=float).sum())


def subtree_sums(parent: Array, terms: Array) -> Array:
    """Return, for each node of a tree, the sum of whole `terms` over it and its descendants."""
    totals = np.zeros(len(terms) + 1, np.int64)
    totals[:-1] = terms
    loops.add_subtrees(parent, totals)
    return totals[:-1]


def inverse(permutation: Array) -> Array:
    """Return the place of each number in `permutation`."""
    result = np.empty(len(permutation), np.int32)
    result[permutation] = np.arange(len(permutation), dtype=np.int32)
    return result
