"""The Dirac operator of a triangle mesh."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .. import _checks as checks
from .._typing import Array
from ._cells import cell_indices, per_cell
from ._entries import SparseEntries
from ._matrix import QMatrixMult


class QDirac(QMatrixMult):
    """The Dirac operator ``D - rho`` of a triangle mesh, from vertices to faces.

    Parameters
    ----------
    vertices : array_like, shape (n, 3)
        Positions in space. A vertex that no face uses gives a column of zeros.
    faces : array_like of int, shape (m, 3)
        The corners of each triangle, counting from 0, all in one orientation: neighbours that are
        wound opposite ways are an error. The mesh may have boundaries.
    rho : float or array_like, shape (m,), optional
        The prescribed change of mean curvature half-density on each face. The default is zero.
    dtype : dtype, optional
        float32 or float64. The default follows `vertices`.
    name : str, optional
        Name for `pylops.utils.describe`.

    Attributes
    ----------
    face_areas : ndarray, shape (m,)
        The area of each face.
    vertex_areas : ndarray, shape (n,)
        A third of the area of the faces round each vertex: the lumped mass matrix.

    Notes
    -----
    On a face of area ``a``, let ``e_i = p_(i+2) - p_(i+1)`` be the edge opposite corner ``i``, as
    a pure quaternion. The entry of that face and corner is ``-e_i / (2 a) - rho / 3``.

    The Dirac energy is ``D.H @ QDiagonal(D.face_areas) @ D``. Its lowest eigenvector, with the
    mass matrix ``QDiagonal(D.vertex_areas)``, gives a conformal deformation of the surface [1]_.

    References
    ----------
    .. [1] K. Crane, U. Pinkall and P. Schröder, "Spin transformations of discrete surfaces",
       ACM Transactions on Graphics 30(4), 2011.

    Examples
    --------
    >>> D = pq.QDirac([[0, 0, 0], [1, 0, 0], [0, 1, 0]], [[0, 1, 2]], rho=3)
    >>> D.qshape, D.face_areas
    ((1, 3), array([0.5]))
    >>> D @ pq.from_parts([1, 0, 0])
    array([[-1.,  1., -1.,  0.]])
    """

    def __init__(
        self,
        vertices: Any,
        faces: Any,
        rho: Any = None,
        *,
        dtype: DTypeLike | None = None,
        name: str = "D",
    ) -> None:
        points = checks.real_array(vertices, "vertices")
        if points.ndim != 2 or points.shape[1] != 3:
            raise ValueError(f"vertices has shape {points.shape}, but must be (n, 3)")
        dtype = points.dtype if dtype is None else checks.float_dtype(dtype)
        faces = cell_indices(faces, "faces", 3, len(points), "vertices")
        m, n = len(faces), len(points)
        rho = per_cell(0 if rho is None else rho, "rho", (m,), "face")

        # Indexed by coordinate, corner and face, since NumPy is slow along a short last axis.
        corners = points.T.astype(float).take(faces.T, axis=1)
        edges = corners[:, [2, 0, 1]] - corners[:, [1, 2, 0]]
        areas = _areas(corners, edges, faces)
        _require_oriented(faces, n)
        values = np.empty((m, 3, 4))
        values.T[0] = rho / -3
        values.T[1:] = edges / (-2 * areas)
        rows = np.arange(m).repeat(3)
        entries = SparseEntries.from_triplets(rows, faces.ravel(), values.reshape(-1, 4), (m, n))
        self._hold(entries.astype(dtype), name)
        self.face_areas = areas.astype(dtype)
        self.vertex_areas = np.bincount(faces.ravel(), areas[rows] / 3, n).astype(dtype)


def _areas(corners: Array, edges: Array, faces: Array) -> Array:
    """Return the area of each face, or refuse one whose height is lost in rounding."""
    extent, reach = (np.maximum(x.max(axis=(0, 1)), -x.min(axis=(0, 1))) for x in (edges, corners))
    normals = np.cross(edges[:, 0] / np.where(extent > 0, extent, 1), edges[:, 1], axis=0)
    areas = extent * np.hypot.reduce(normals) / 2
    flat = np.flatnonzero(areas <= np.finfo(float).eps * extent * reach)
    if len(flat):
        others = f", nor have {len(flat) - 1:,} more" if len(flat) > 1 else ""
        raise ValueError(
            f"face {flat[0]} (counting from 0), with vertices {faces[flat[0]].tolist()}, has no "
            f"area{others}; remove such faces, or merge their vertices"
        )
    return areas


def _require_oriented(faces: Array, n: int) -> None:
    """Refuse two faces that run the same way along their edge. Three or more have no rule."""
    tails, heads = faces.ravel().astype(np.int64), faces[:, [1, 2, 0]].ravel()
    keys = 2 * (np.minimum(tails, heads) * n + np.maximum(tails, heads)) + (tails < heads)
    ordered = np.sort(keys)
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    starts, stops = (np.searchsorted(ordered, repeated // 2 * 2 + end) for end in (0, 2))
    if len(clashes := repeated[stops - starts == 2]):
        first, second = np.flatnonzero(keys == clashes[0])
        others = f", and so it is at {len(clashes) - 1:,} more edges" if len(clashes) > 1 else ""
        raise ValueError(
            f"face {first // 3} and face {second // 3} (counting from 0) are wound opposite ways: "
            f"both run from vertex {tails[first]} to vertex {heads[first]}{others}; reverse the "
            "corners of some faces, so that all have one orientation"
        )
