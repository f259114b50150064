"""A conformal deformation against its authors' result, and rotation averaging on public graphs."""

import numpy as np
from scipy.ndimage import map_coordinates

import pylops_quat as pq

import geometry
from harness import best_time, parser, print_table

# The costs of an independent prototype of the eigenvector method. They are not certified optima.
COSTS = dict(zip(geometry.GRAPHS, (0.002584, 8.866, 60.942, 3.532, 1500.46), strict=True))


def three_inverse_iterations(E):
    """The authors' approximation of the lowest eigenvector."""
    inverse = pq.preconditioners.cholesky(E)
    return inverse @ (inverse @ (inverse @ pq.from_parts(np.ones(E.qshape[0]))))


def lowest_eigenvector(E):
    """The limit of the authors' iteration: the projection of ones on the lowest eigenvector."""
    _, (v,) = pq.eigsh(E, 1, sigma=0)
    return pq.qmul(v, pq.qvdot(v, pq.from_parts(np.ones(len(v)))))


def spin_transformation(vertices, faces, face_areas, v):
    """The positions that best fit the edges, once the quaternions `v` have turned them."""
    a, b, c = (np.roll(faces, -turn, axis=1).ravel() for turn in range(3))
    G = pq.QGraphGradient(np.column_stack([a, b]))
    edges = G @ pq.from_parts(0, *vertices.T)
    ends = [(v[a], v[a], 3), (v[b], v[b], 3), (v[a], v[b], 6), (v[b], v[a], 6)]
    turned = sum(pq.qmul(pq.qconj(p), pq.qmul(edges, q)) / share for p, q, share in ends)
    cosines = np.sum((vertices[a] - vertices[c]) * (vertices[b] - vertices[c]), axis=1)
    W = pq.QDiagonal(cosines / face_areas.repeat(3))
    return pq.solve(G.H @ W @ G, G.H @ (W @ turned)).x[:, 1:]


def deformation_rows(data):
    vertices, faces = geometry.read_mesh(data, "sphere")
    published = geometry.read_mesh(data, "sphere_bumpy")[0]
    grey = pq.io.read_image(data / "meshes" / "bumpy.png") / 255
    u, v = np.moveaxis(geometry.read_texture_coordinates(data, "sphere"), -1, 0)
    corners = map_coordinates(grey, [len(grey) * v, len(grey) * u], order=1, mode="nearest")
    D = pq.QDirac(vertices, faces, 10 * (corners.mean(axis=1) - 0.5))
    E = D.H @ pq.QDiagonal(D.face_areas) @ D
    methods = {"Three inverse iterations": three_inverse_iterations, "`eigsh`": lowest_eigenvector}
    for name, method in methods.items():
        x = method(E)
        result = geometry.normalised(spin_transformation(vertices, faces, D.face_areas, x))
        distance = np.linalg.norm(result - published, axis=1).max()
        image = E @ x
        value = np.vdot(x, image) / np.vdot(x, x)
        residual = np.linalg.norm(image - value * x) / np.linalg.norm(image)
        yield name, f"{residual:.0e}", f"{distance:.4f}"


def chordal_cost(edges, rotations, q):
    """``Σ ||R_j - R_i R_ij||²``. A term is 8 sin² of half the angle between the rotations."""
    errors = pq.qmul(pq.qconj(q[edges[:, 1]]), pq.qmul(q[edges[:, 0]], rotations))
    return 8 * np.sum(errors[:, 1:] ** 2)


def mean_degrees(q, reference):
    """The mean angle between two sets of orientations, after the best common turn."""
    turns = pq.qmul(reference, pq.qconj(q))
    common = np.linalg.eigh(turns.T @ turns)[1][:, -1]
    return np.degrees(2 * np.arccos(abs(turns @ common).clip(0, 1))).mean()


def averaging_row(data, name):
    edges, rotations = geometry.read_graph(data, name)
    seconds, q = best_time(lambda: pq.average_rotations(edges, rotations), 2)
    cost = f"{chordal_cost(edges, rotations, q):.6g}"
    return name, f"{len(q):,}", f"{len(edges):,}", cost, COSTS[name], f"{seconds:.2f}"


def false_edges_row(data, name):
    edges, rotations = geometry.read_graph(data, name)
    rng, clean = np.random.default_rng(1), pq.average_rotations(edges, rotations)
    false = rng.random(len(edges)) < 0.05
    rotations[false] = rng.standard_normal((false.sum(), 4))
    ways = {}, {"loss": "robust"}, {"weights": ~false}
    results = (pq.average_rotations(edges, rotations, **options) for options in ways)
    return name, *(f"{mean_degrees(q, clean):.1f}" for q in results)


if __name__ == "__main__":
    data = parser(__doc__, data=True).parse_args().data
    print_table(("Eigenvector", "Its residual", "Distance"), deformation_rows(data))
    header = "Graph", "Nodes", "Edges", "Cost", "Reference", "Time, s"
    print_table(header, (averaging_row(data, name) for name in geometry.GRAPHS))
    header = "Graph", "Squared", "Robust", "Without the false edges"
    print_table(header, (false_edges_row(data, name) for name in geometry.GRAPHS))
