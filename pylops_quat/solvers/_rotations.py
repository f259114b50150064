"""Rotation averaging: the orientations that agree best with measured relative rotations."""

import dataclasses
import functools
import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.spatial.transform import Rotation

from .. import _checks as checks
from .._algebra import from_parts, qabs, qconj, qmul
from .._factorization.analysis import Analysis, analyse
from .._factorization.factor import Factor
from .._factorization.sparse import sparse_cholesky
from .._typing import Array, Sparse
from ..operators._cells import edge_rotations, edge_weights
from ..operators._entries import SparseEntries

# A shift of the diagonal above rounding lets weights of any range be factorised.
_SHIFT = 1e-14

# The descent ends when a step gains less than this part of the cost, or turns by less than this.
_SQUARED_GAIN, _ROBUST_GAIN, _ANGLE = 1e-12, 1e-7, 1e-13
_STEPS = 2000

# The robust scale in typical residuals. An edge that errs by one of those keeps 92% of its weight.
_SCALE = 5

# The scale shrinks by this factor a step, as in graduated non-convexity.
_SHRINK = 1.4

# A false edge keeps this part of its weight, so that the graph stays in one piece.
_LEAST_TRUST = 1e-10

# Short cycles tell less, as a true edge may have a false one on each of its own.
_LEAST_FIRST_TRUST = 1e-3

# An edge or a path is compared with so many others on each side, which keeps hubs cheap.
_PARTNERS = 6

_EPS = float(np.finfo(float).eps)

# The most relaxations of the robust loss. Each begins with the weights that the last one left.
_ROUNDS = 5


def average_rotations(
    edges: Any, rotations: Any, weights: Any = None, *, loss: str = "squared"
) -> Array:
    """Find the orientations of a graph's nodes from the rotations measured along its edges.

    Parameters
    ----------
    edges : array_like of int, shape (m, 2)
        The ids ``(i, j)`` of the nodes of each edge: any integers. Edges may repeat.
    rotations : array_like, shape (m, 4), or scipy.spatial.transform.Rotation
        For each edge a quaternion near ``± conj(q_i) q_j``, real part first. Its sign and its
        modulus do not matter.
    weights : float or array_like, shape (m,), optional
        The weight ``w`` of each edge, such as its inverse variance. Zero leaves the edge out.
    loss : {"squared", "robust"}, optional
        "squared" minimises the chordal cost ``Σ w ||R_j - R_i R_ij||²`` of the rotation matrices.
        "robust" disregards edges that disagree with the rest, such as false loop closures.

    Returns
    -------
    ndarray, shape (n, 4)
        A unit quaternion ``q_i`` for each id of ``np.unique(edges)``, in float64, with a real part
        that is not negative. The edges fix each connected part of the graph only up to a common
        turn, so the lowest id of each part gets the quaternion 1.

    See Also
    --------
    QGraphGradient : The operator of such a graph.

    Notes
    -----
    The start is the chordal relaxation: linear least squares in 3×3 matrices, which have no sign,
    and then the nearest rotations. Riemannian gradient descent follows, preconditioned by the
    Laplacian of the graph. It reaches a local minimum, which is not certified to be the global one.

    The robust loss is that of Geman and McClure, by iteratively reweighted least squares. Its scale
    shrinks from the largest residual to five times a typical one. A false edge can be told only
    where other paths outvote it.

    Examples
    --------
    Two quarter turns about one axis, of which the second is stored with the other sign:

    >>> q = pq.average_rotations([[10, 20], [20, 30]], [[1, 0, 0, 1], [-1, 0, 0, -1]])
    >>> abs(q).round(2)
    array([[1.  , 0.  , 0.  , 0.  ],
           [0.71, 0.  , 0.  , 0.71],
           [0.  , 0.  , 0.  , 1.  ]])
    """
    checks.choice(loss, "loss", ("squared", "robust"))
    ids, edges = _numbered(edges)
    if rotations is None:
        raise TypeError("rotations must hold a quaternion for each edge, not None")
    rotations, weights = edge_rotations(rotations, len(edges)), edge_weights(weights, len(edges))
    if not (moduli := qabs(rotations)).all():
        raise ValueError(f"rotations[{moduli.argmin()}] is zero, which is no rotation")
    if not weights.any():
        raise ValueError("weights are all zero, which leaves no edge")

    weights = weights / weights.max()
    if not (kept := (weights > 0) & (edges[:, 0] != edges[:, 1])).any():
        return from_parts(np.ones(len(ids)))
    graph = _Graph(len(ids), edges[kept], (rotations / moduli[:, None])[kept], weights[kept])
    q = _robust(graph) if loss == "robust" else _descend(graph, graph.relaxation(graph.weights))
    return q / np.copysign(qabs(q), q[:, 0])[:, None]


def _numbered(value: Any) -> tuple[Array, Array]:
    """Return the distinct ids, and the edges in terms of their places among those."""
    edges = checks.numeric_array(value, "edges")
    if edges.ndim != 2 or edges.shape[1] != 2 or len(edges) == 0:
        raise ValueError(f"edges has shape {edges.shape}, but must be (m, 2) with m ≥ 1")
    if edges.dtype.kind == "f":
        exact = (edges == np.floor(edges)) & (abs(edges) <= 2 / float(np.finfo(edges.dtype).eps))
        if not exact.all():
            edge = np.argwhere(~exact)[0, 0]
            raise ValueError(
                f"edge {edge} (counting from 0) is {edges[edge].tolist()}, but ids are whole "
                f"numbers that {edges.dtype} holds exactly; pass an array of integers"
            )
    ids, places = np.unique(edges, return_inverse=True)
    return ids, places.reshape(-1, 2)


@dataclasses.dataclass
class _Graph:
    """`n` nodes, and edges with unit quaternions and positive weights."""

    n: int
    edges: Array
    rotations: Array
    weights: Array

    @functools.cached_property
    def free(self) -> Array:
        """Which nodes are unknown: all but the first of each connected part."""
        adjacency = sp.coo_array((np.ones(len(self.edges)), self.edges.T), (self.n, self.n))
        labels = connected_components(adjacency, directed=False)[1]
        return ~np.isin(np.arange(self.n), np.unique(labels, return_index=True)[1])

    def errors(self, q: Array) -> Array:
        """Return the rotation by which each edge misses, in the frame of the world."""
        return qmul(qmul(q[self.edges[:, 0]], self.rotations), qconj(q[self.edges[:, 1]]))

    def squares(self, errors: Array) -> Array:
        """Return each edge's term of the chordal cost, divided by 8."""
        return self.weights * np.einsum("ij,ij->i", errors[:, 1:], errors[:, 1:])

    def relaxation(self, weights: Array) -> Array:
        """Return the orientations of the chordal relaxation.

        Where edges disagree, its matrices decay with the distance from the fixed nodes. Those that
        have lost their rank are found again, with the others fixed.
        """
        R = Rotation.from_quat(self.rotations, scalar_first=True).as_matrix()
        # The transposed matrices X of the orientations satisfy X_i = R_ij X_j.
        G = self._differences(np.sqrt(weights), R)
        X, unknown = np.tile(np.eye(3), (self.n, 1, 1)), self.free.copy()
        while unknown.any():
            columns = np.flatnonzero(unknown.repeat(3))
            A, misfit = G[:, columns], G @ (X * ~unknown[:, None, None]).reshape(-1, 3)
            solution = _solve(_factor(A), -(A.T @ misfit)).reshape(-1, 3, 3)
            U, s, Vt = np.linalg.svd(solution)
            U[:, :, 2] *= np.sign(np.linalg.det(U @ Vt))[:, None]
            X[unknown] = U @ Vt
            # Two directions fix a rotation, if neither rounding nor underflow has taken them.
            lost = s[:, 1] < 1e-8 * s[:, 0] + 1e-200
            unknown[unknown] = lost & (s[:, 0] < s[:, 0].max())
        return qconj(Rotation.from_matrix(X).as_quat(scalar_first=True))

    def laplacian(self, weights: Array) -> Factor:
        """Return the factor of the Laplacian with these `weights`, on the free nodes."""
        return _factor(sp.diags_array(np.sqrt(weights)) @ self.incidence, self._analysis)

    @functools.cached_property
    def incidence(self) -> Sparse:
        """The differences along the edges, of numbers on the free nodes."""
        ones = np.ones(len(self.edges))
        return self._differences(ones, ones[:, None, None])[:, np.flatnonzero(self.free)].tocsr()

    @functools.cached_property
    def _analysis(self) -> Analysis:
        return analyse(_gram(self.incidence))

    def _differences(self, roots: Array, blocks: Array) -> Sparse:
        """Return the matrix of ``root (x_i - block x_j)`` for each edge."""
        m, size = blocks.shape[:2]
        values = np.stack([np.broadcast_to(np.eye(size), blocks.shape), -blocks], axis=1)
        values = (values * roots[:, None, None, None]).reshape(-1, size, size)
        arrays = values, self.edges.ravel(), 2 * np.arange(m + 1)
        return sp.bsr_array(arrays, shape=(m * size, self.n * size)).tocsc()


def _gram(A: Sparse) -> SparseEntries:
    return SparseEntries.from_parts([checks.sparse_matrix(A.T @ A, "weights")], float)


def _factor(A: Sparse, analysis: Analysis | None = None) -> Factor:
    return sparse_cholesky(_gram(A), analysis, shift=_SHIFT, semidefinite=True)


def _solve(factor: Factor, columns: Array) -> Array:
    """Solve with three real right-hand sides at once, as the parts of a pure quaternion."""
    return factor.solve(from_parts(None, *columns.T))[:, 1:]


def _cost(squares: Array, scale: float) -> float:
    """Return the loss of Geman and McClure, which at an infinite `scale` is the squared loss."""
    return float(np.sum(squares / (1 + squares / scale**2)))


def _trust(squares: Array, scale: float) -> Array:
    """Return the slope of each term of `_cost`."""
    return np.maximum((1 + squares / scale**2) ** -2, _LEAST_TRUST)


def _descend(graph: _Graph, q: Array, scale: float = np.inf, steps: int = _STEPS) -> Array:
    """Lower the cost at this `scale`. Warn if the default number of `steps` does not suffice."""
    errors, factor, robust = graph.errors(q), None, scale < np.inf
    for _ in range(steps):
        squares = graph.squares(errors)
        cost, weights = _cost(squares, scale), graph.weights * _trust(squares, scale)
        if factor is None or robust:
            factor = graph.laplacian(weights)
        gradient = graph.incidence.T @ (weights[:, None] * errors[:, :1] * errors[:, 1:])
        turns = np.zeros((graph.n, 3))
        turns[graph.free] = -2 * _solve(factor, gradient)
        while True:
            if abs(turns).max() < _ANGLE:
                return q
            trial = qmul(Rotation.from_rotvec(turns).as_quat(scalar_first=True), q)
            errors = graph.errors(trial)
            if (gain := cost - _cost(graph.squares(errors), scale)) >= 0:
                break
            turns /= 2
        q = trial
        if gain <= (_ROBUST_GAIN if robust else _SQUARED_GAIN) * cost:
            return q
    if steps == _STEPS:
        message = f"average_rotations has not converged in {steps:,} steps; look for false edges"
        warnings.warn(message, RuntimeWarning, stacklevel=3 + robust)
    return q


def _robust(graph: _Graph) -> Array:
    """Return the orientations of the robust loss.

    False edges may twist the relaxation by whole turns, which no descent undoes. So it is solved
    again without them, until the same edges are distrusted twice.
    """
    trust, scale = _first_trust(graph), np.inf
    for _ in range(_ROUNDS):
        q = graph.relaxation(graph.weights * trust)
        squares = graph.squares(graph.errors(q))
        scale = min(_SCALE * scale, float(squares.max()) ** 0.5)
        while scale > (target := _robust_scale(graph, squares)):
            q = _descend(graph, q, scale, 1)
            squares, scale = graph.squares(graph.errors(q)), scale / _SHRINK
        scale = target
        previous, trust = trust, _trust(squares, scale)
        if not ((previous < 0.1) & (trust > 0.5) | (previous > 0.5) & (trust < 0.1)).any():
            break
    return _descend(graph, q, scale)


def _first_trust(graph: _Graph) -> Array:
    """Distrust the edges that lie on short cycles, none of which closes."""
    misses = _least_misclosures(graph)
    if not (tested := misses < np.inf).any():
        return np.ones(len(misses))
    typical = max(float(np.quantile(misses[tested], 0.25)), _EPS) ** 0.5
    return np.maximum(_trust(np.where(tested, misses, 0), _SCALE * typical), _LEAST_FIRST_TRUST)


def _least_misclosures(graph: _Graph) -> Array:
    """Return for each edge the least squared error round a cycle of at most four, or infinity.

    Such a cycle is two paths between the same nodes, each of one edge or two.
    """
    m = len(graph.edges)
    tails, heads = np.vstack([graph.edges, graph.edges[:, ::-1]]).T
    # Each edge in both directions, and last a step that stays where it is.
    steps = np.vstack([graph.rotations, qconj(graph.rotations), [1, 0, 0, 0]])
    back, forth = _pairs(tails, heads)
    forward = np.flatnonzero(tails < heads)
    starts = np.append(tails[forward], heads[back])
    back, forth = np.append(np.full(m, 2 * m), back), np.append(forward, forth)
    paths = qmul(qconj(steps[back]), steps[forth])
    members = np.stack([np.where(back < 2 * m, back, forth), forth]) % m
    one, other = _pairs(starts.astype(np.int64) * graph.n + heads[forth], np.arange(len(paths)))
    misses, least = 1 - np.einsum("ij,ij->i", paths[one], paths[other]) ** 2, np.full(m, np.inf)
    for edges in (*members[:, one], *members[:, other]):
        np.minimum.at(least, edges, np.maximum(misses, 0))
    return least


def _pairs(groups: Array, ranks: Array) -> Array:
    """Return the indices of some pairs within each group, with the lower rank first."""
    order = np.lexsort((ranks, groups))
    first, second = np.hstack([[order[:-gap], order[gap:]] for gap in range(1, _PARTNERS + 1)])
    return np.stack([first, second])[
        :, (groups[first] == groups[second]) & (ranks[first] < ranks[second])
    ]


def _robust_scale(graph: _Graph, squares: Array) -> float:
    """Return `_SCALE` times a typical residual: the lower quartile of those that tell of the noise.

    The edges of a spanning tree can be met exactly, so as many of the smallest are left out.
    """
    telling = np.sort(squares)[min(int(graph.free.sum()), len(squares) - 1) :]
    return _SCALE * max(float(telling[len(telling) // 4]) ** 0.5, 1e3 * _ANGLE)
