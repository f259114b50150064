"""The gradient on a graph whose edges carry rotations."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .. import _checks as checks
from .._algebra import from_parts
from ._cells import cell_indices, edge_rotations, edge_weights
from ._entries import SparseEntries
from ._matrix import QMatrixMult


class QGraphGradient(QMatrixMult):
    """The gradient ``sqrt(w) (x_i - q_ij x_j)`` of a graph, from nodes to edges.

    Parameters
    ----------
    edges : array_like of int, shape (m, 2)
        The nodes ``(i, j)`` of each edge, counting from 0. Edges may repeat.
    rotations : array_like, shape (m, 4), or scipy.spatial.transform.Rotation, optional
        The quaternion ``q_ij`` of each edge, real part first. It is used as given, with its sign
        and its modulus. The default is 1.
    weights : float or array_like, shape (m,), optional
        The weight ``w`` of each edge, not negative. The default is 1.
    nodes : int, optional
        The number of nodes. The default is one more than the largest in `edges`, and a node
        without an edge then draws a warning.
    dtype : dtype, optional
        float32 or float64. The default follows `rotations` and `weights`.
    name : str, optional
        Name for `pylops.utils.describe`.

    See Also
    --------
    average_rotations : The orientations of such a graph, whatever the signs.

    Notes
    -----
    For unit quaternions, ``G.H @ G`` is the connection Laplacian of the graph. If each edge
    measures ``q_ij ≈ conj(q_i) q_j``, its lowest eigenvector ``x`` estimates the orientations as
    ``q_i = conj(x_i) / |x_i|``: the eigenvector method of synchronisation [1]_. `q` and ``-q`` are
    one rotation but give different operators, so the signs must agree round each cycle.

    References
    ----------
    .. [1] A. Singer, "Angular synchronization by eigenvectors and semidefinite programming",
       Applied and Computational Harmonic Analysis 30(1), 2011.

    Examples
    --------
    >>> G = pq.QGraphGradient([[0, 1], [1, 2]], [[1, 0, 0, 0], [0, 1, 0, 0]], weights=[1, 4])
    >>> G @ pq.from_parts([1, 2, 3])
    array([[-1.,  0.,  0.,  0.],
           [ 4., -6.,  0.,  0.]])
    """

    def __init__(
        self,
        edges: Any,
        rotations: Any = None,
        weights: Any = None,
        *,
        nodes: int | None = None,
        dtype: DTypeLike | None = None,
        name: str = "G",
    ) -> None:
        nodes = None if nodes is None else checks.integer(nodes, "nodes", at_least=1)
        edges = cell_indices(edges, "edges", 2, nodes, "nodes")
        m, n = len(edges), nodes or int(edges.max()) + 1
        q, w = edge_rotations(rotations, m), edge_weights(weights, m)
        if nodes is None and len(lone := np.flatnonzero(np.bincount(edges.ravel()) == 0)):
            others = f", nor have {len(lone) - 1:,} more" if len(lone) > 1 else ""
            warnings.warn(
                f"node {lone[0]} has no edge{others}, which adds a zero eigenvalue to G.H @ G; "
                f"number the nodes from 0 without gaps, or pass nodes={n} if that is meant",
                stacklevel=2,
            )
        if dtype is None:
            arrays = (array for array in (rotations, weights) if hasattr(array, "dtype"))
            dtype = checks.working_dtype(*(array.dtype for array in arrays))

        root = np.sqrt(w)
        values = np.stack([from_parts(root), -root[:, None] * q], axis=1).reshape(-1, 4)
        entries = SparseEntries.from_triplets(np.arange(m).repeat(2), edges.ravel(), values, (m, n))
        self._hold(entries.astype(checks.float_dtype(dtype)), name)
