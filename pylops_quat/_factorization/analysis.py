"""The analysis of a pattern: its ordering, and what a factorisation will cost."""

import functools
import math

from .._progress import progress as progress_bar
from ..operators._entries import SparseEntries
from .cost import Cost, analysis_seconds
from .ordering import Graph, dissection_seconds, minimum_degree, nested_dissection
from .panels import Layout
from .tree import EliminationTree


class Analysis(Cost):
    """An ordering of the graph of ``A + A*``, which serves every matrix within that pattern."""

    def __init__(self, graph: Graph, tree: EliminationTree) -> None:
        super().__init__(tree.flops, int(tree.counts.sum()), len(tree.order))
        self.graph, self.tree = graph, tree

    @functools.cached_property
    def layout(self) -> Layout:
        """The tables of the numeric phase."""
        return Layout.sparse(self.graph, self.tree)


def analyse(
    A: SparseEntries, *, most_seconds: float = math.inf, progress: bool | None = False
) -> Analysis:
    """Order a square matrix by minimum degree, or by METIS where that repays its time.

    METIS is left out if it would take more than `most_seconds`.
    """
    with progress_bar(
        analysis_seconds(len(A.values)) > 1 and progress, "ordering", bar_format="{desc}…"
    ):
        return analyse_graph(Graph.from_entries(A), most_seconds)


def analyse_graph(graph: Graph, most_seconds: float, *, effort: float = 1) -> Analysis:
    """Do as `analyse` does, for a numeric phase that takes `effort` times as long as Cholesky's."""
    best = Analysis(graph, EliminationTree.from_order(graph, minimum_degree(graph)))
    # Where dissection wins, it saves about a third of the work.
    if dissection_seconds(graph) < min(effort * best.seconds() / 3, most_seconds):
        other = Analysis(graph, EliminationTree.from_order(graph, nested_dissection(graph)))
        best = min(best, other, key=Analysis.seconds)
    return best
