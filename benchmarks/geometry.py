"""The public meshes and pose graphs, and the systems that they give."""

import gzip

import numpy as np

import pylops_quat as pq
from pylops_quat.gallery._geometry import subdivide

GRAPHS = "parking-garage", "sphere2500", "torus3D", "cubicle", "sphere_bignoise_vertex3"


def records(path, *tags):
    """For each tag, the other words of the lines that start with it."""
    with gzip.open(path, "rt") as file:
        lines = [words for words in map(str.split, file) if words]
    return [[words[1:] for words in lines if words[0] == tag] for tag in tags]


def read_mesh(data, name):
    """The vertices, centred and scaled to radius 1, and the faces of a Wavefront file."""
    vertices, faces = records(data / "meshes" / f"{name}.obj.gz", "v", "f")
    faces = np.array([[int(corner.partition("/")[0]) for corner in face] for face in faces])
    return normalised(np.array(vertices, float)), faces - 1


def read_texture_coordinates(data, name):
    """The (u, v) of each corner of each face."""
    uv, faces = records(data / "meshes" / f"{name}.obj.gz", "vt", "f")
    corners = np.array([[int(corner.split("/")[1]) for corner in face] for face in faces])
    return np.array(uv, float)[corners - 1]


def normalised(vertices):
    """The vertices, centred and scaled to radius 1."""
    centred = vertices - vertices.mean(axis=0)
    return centred / np.linalg.norm(centred, axis=1).max()


def curvature_change(vertices, faces):
    """A smooth `rho`, at the centre of each face."""
    x, y, z = vertices[faces].mean(axis=1).T
    return 5 * np.sin(9 * x) * np.sin(7 * y + 1) * np.cos(8 * z)


def dirac_system(data, name, subdivisions=0):
    """The Dirac energy E of a mesh, not yet assembled, its mass matrix M, and ``b = M 1``."""
    vertices, faces = read_mesh(data, name)
    for _ in range(subdivisions):
        vertices, faces = subdivide(vertices, faces)
    D = pq.QDirac(vertices, faces, curvature_change(vertices, faces))
    E = D.H @ pq.QDiagonal(D.face_areas) @ D
    return E, pq.QDiagonal(D.vertex_areas), pq.from_parts(D.vertex_areas)


def read_graph(data, name):
    """The edges of a g2o file and their unit quaternions, with the real part moved to the front."""
    (lines,) = records(data / "graphs" / f"{name}.g2o.gz", "EDGE_SE3:QUAT")
    table = np.array([words[:9] for words in lines], float)
    edges = np.unique(table[:, :2], return_inverse=True)[1].reshape(-1, 2)
    rotations = table[:, [8, 5, 6, 7]]
    return edges, rotations / pq.qabs(rotations)[:, None]


def with_signs(edges, rotations, q):
    """Each rotation with the sign that lies nearer to what the orientations `q` predict."""
    predicted = pq.qmul(pq.qconj(q[edges[:, 0]]), q[edges[:, 1]])
    return np.where(np.sum(predicted * rotations, axis=1, keepdims=True) < 0, -rotations, rotations)


def laplacian_system(data, name):
    """The connection Laplacian of a pose graph, not yet assembled, and a random `b`."""
    edges, rotations = read_graph(data, name)
    G = pq.QGraphGradient(
        edges, with_signs(edges, rotations, pq.average_rotations(edges, rotations))
    )
    return G.H @ G, np.random.default_rng(0).standard_normal(G.dims)
