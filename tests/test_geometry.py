"""The Dirac operator of a mesh and the gradient of a graph."""

import pickle
import warnings

import numpy as np
import pylops
import pytest
import quaternion
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import pylops_quat as pq

from reference import assert_acts_as, dense_counterpart

FACES = np.array([[0, 1, 2], [2, 1, 4], [4, 1, 5]])  # Vertex 3 is unused.
SQUARE = np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0]])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_dirac_follows_its_formula(dtype, rng):
    p, rho = rng.standard_normal((6, 3)).astype(dtype), rng.standard_normal(3)
    parts, areas = np.zeros((4, 3, 6)), np.zeros(3)
    for f, face in enumerate(FACES):
        a, b, c = p[face].astype(float)
        areas[f] = np.linalg.norm(np.cross(b - a, c - a)) / 2
        for vertex, edge in zip(face, [c - b, a - c, b - a], strict=True):
            parts[:, f, vertex] = -rho[f] / 3, *(-edge / (2 * areas[f]))
    D = pickle.loads(pickle.dumps(pq.QDirac(p, FACES, rho)))
    assert D.dtype == D.face_areas.dtype == D.vertex_areas.dtype == dtype
    assert_acts_as(D, dense_counterpart(parts), rng, 20 * np.finfo(dtype).eps)
    assert_allclose(D.face_areas, areas, rtol=1e-6)
    assert_allclose(D.vertex_areas, areas @ parts.any(axis=0) / 3, rtol=1e-6)
    assert pylops.utils.dottest(D, rtol=1e-3 if dtype == np.float32 else 1e-11)


def test_real_part_of_the_dirac_energy_is_the_cotangent_laplacian():
    D = pq.QDirac(SQUARE, [[0, 1, 2], [2, 1, 3]])
    laplacian = [[2, -1, -1, 0], [-1, 2, 0, -1], [-1, 0, 2, -1], [0, -1, -1, 2]]
    E = D.H @ pq.QDiagonal(D.face_areas) @ D
    assert_allclose(2 * E.parts[0].toarray(), laplacian, atol=1e-15)


def test_graph_gradient_with_repeated_edges_loops_and_unused_nodes(rng):
    edges = np.array([[0, 1], [1, 0], [0, 1], [3, 3], [3, 1]])
    q, w, x = rng.standard_normal((5, 4)), rng.random(5), rng.standard_normal((6, 4))
    G = pq.QGraphGradient(edges, q, w, nodes=6)
    Q, X = quaternion.as_quat_array(q), quaternion.as_quat_array(x)
    expected = np.sqrt(w) * (X[edges[:, 0]] - Q * X[edges[:, 1]])
    assert_allclose(G @ x, quaternion.as_float_array(expected))
    assert pylops.utils.dottest(G, rtol=1e-11)
    with pytest.warns(UserWarning, match="node 2 has no edge.*nodes=4"):
        assert_allclose(pq.QGraphGradient(edges, Q, w) @ x[:4], G @ x)
    with warnings.catch_warnings(action="error"):
        pq.QGraphGradient(edges, nodes=4), pq.QGraphGradient([[0, 2], [2, 1]])


def test_a_face_that_is_wound_the_other_way_is_named():
    vertices, faces, _ = pq.gallery.bumpy_sphere(1)
    faces[17] = faces[17, ::-1]
    with pytest.raises(ValueError, match=r"face 17 .*wound opposite ways.*2 more edges"):
        pq.QDirac(vertices, faces)
    fin = np.vstack([SQUARE, [0, 0, 1]]), [[0, 1, 2], [2, 1, 3], [1, 2, 4]]
    assert pq.QDirac(*fin).qshape == (3, 5)


def test_graph_gradient_defaults_and_scipy_rotations():
    G = pq.QGraphGradient([[0, 1], [1, 2]])
    assert_allclose((G.H @ G).parts[0].toarray(), [[1, -1, 0], [-1, 2, -1], [0, -1, 1]])
    G = pq.QGraphGradient([[0, 1]], Rotation.from_rotvec([[0, 0, np.pi]]))
    assert_allclose(G @ pq.from_parts([0, 1]), [[0, 0, 0, -1]], atol=1e-15)
    assert pq.QGraphGradient([[0, 1]], np.ones((1, 4), np.float32), 2.0).dtype == np.float32


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pq.QDirac(SQUARE, [[0, 1, 2], [1, 1, 3]]), r"face 1 .*\[1, 1, 3\], has no area"),
        (lambda: pq.QDirac(np.outer([0.1, 0.7, 1.3], [1, 3, 7]), [[0, 1, 2]]), "face 0 .*no area"),
        (lambda: pq.QDirac(SQUARE, [[1, 2, 3], [2, 3, 4]]), "face 1 .*0 to 3; subtract 1"),
        (lambda: pq.QDirac(SQUARE, [[0, 1, -1]]), r"face 0 .*\[0, 1, -1\]"),
        (lambda: pq.QDirac(SQUARE, [[0, 1, 2.5]]), "whole numbers"),
        (lambda: pq.QDirac(SQUARE, [[0, 1, 3, 2]]), r"must be \(m, 3\)"),
        (lambda: pq.QDirac(SQUARE[:, :2], [[0, 1, 2]]), r"must be \(n, 3\)"),
        (lambda: pq.QDirac(SQUARE * np.nan, [[0, 1, 2]]), "vertices contains NaN"),
        (lambda: pq.QDirac(SQUARE, [[0, 1, 2]], np.ones(4)), "one entry for each face"),
        (lambda: pq.QGraphGradient([[0, 1], [1, 5]], nodes=3), r"edge 1 .*\[1, 5\]"),
        (lambda: pq.QGraphGradient([[0, 2**50]]), "above the limit"),
        (lambda: pq.QGraphGradient([[0, 1]], np.eye(3)), r"must be \(1, 4\)"),
        (lambda: pq.QGraphGradient([[0, 1], [1, 2]], None, [1, -2]), r"weights\[1\] is -2"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(ValueError, match=message):
        call()
