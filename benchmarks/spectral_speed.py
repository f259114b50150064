"""`eigsh` and `svds` against SciPy on the complex adjoint, which has each value twice.

Each side asks for the same accuracy. Assembly, and the conversion to the complex adjoint, are not
counted.
"""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from threadpoolctl import threadpool_limits

import pylops_quat as pq
from pylops_quat.operators._assembly import quaternion_entries

import adjoint
import geometry
from harness import best_time, parser, print_table
from suitesparse import Cholmod

RTOL = 1e-10


def assembled(Op):
    return pq.QMatrixMult.from_entries(quaternion_entries(Op))


def superlu(A):
    """SuperLU at its fastest on these matrices: symmetric mode, with no search for pivots."""
    options = {"SymmetricMode": True}
    return sla.splu(A, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve


def cholmod(A):
    """A function that factorises `A` by CHOLMOD, which is not part of SciPy."""
    peer = Cholmod(A)

    def factorise(_):
        peer.analyse()
        peer.factorise()
        return peer.solve

    return factorise


def scipy_eigsh(A, masses, k, factorise):
    """Shift-invert in standard form, which spares ARPACK its products with the mass matrix."""
    solve, root = factorise(A), np.sqrt(masses)
    inverse = sla.LinearOperator(A.shape, lambda y: root * solve(root * y), dtype=complex)
    start = np.random.default_rng(0).standard_normal(len(root))
    values, vectors = sla.eigsh(inverse, 2 * k, tol=RTOL, v0=start)
    order = np.argsort(-values)
    return 1 / values[order], (vectors[:, order] / root[:, None]).T


def at_best_threads(function, repeat):
    """The shorter of the times with one BLAS thread and with all, and a result."""
    with threadpool_limits(1):
        serial = best_time(function, repeat, warm_up=False)
    return min(serial, best_time(function, repeat, warm_up=False), key=lambda run: run[0])


def eigsh_row(data, name, k, with_cholmod):
    energy, M, b = geometry.dirac_system(data, name)
    E, masses = assembled(energy), b[:, 0].repeat(2)
    seconds, (w, V) = best_time(lambda: pq.eigsh(E, k, M=M, sigma=0, rtol=RTOL), 3)
    A = adjoint.sparse_matrix(E).tocsc()

    def residual(values, vectors):
        return max(
            np.linalg.norm((A @ z - value * masses * z) / np.sqrt(masses)) / w[-1]
            for value, z in zip(values, vectors, strict=True)
        )

    row = [name, f"{len(b):,}", f"{seconds:.2f}", f"{residual(w, map(adjoint.vector, V)):.0e}"]
    for factorise in [superlu, cholmod(A)] if with_cholmod else [superlu]:
        peer, pairs = at_best_threads(lambda f=factorise: scipy_eigsh(A, masses, k, f), 1)
        found = int(np.isclose(pairs[0], w.repeat(2), rtol=1e-6).sum())
        note = "" if found == 2 * k else f", {2 * k - found} values wrong"
        row += [f"{peer:.2f}", f"{residual(*pairs):.0e}{note}", f"{peer / seconds:.1f}"]
    return row


def interior_row(data, name, k):
    """The pairs nearest to a shift inside the spectrum, of a pose graph or a mesh."""
    if name in geometry.GRAPHS:
        Op, M = assembled(geometry.laplacian_system(data, name)[0]), None
        masses = np.ones(Op.shape[0] // 2)
    else:
        energy, M, b = geometry.dirac_system(data, name)
        Op, masses = assembled(energy), b[:, 0].repeat(2)
    A = adjoint.sparse_matrix(Op).tocsc()
    sigma = 0.137 * np.median(A.diagonal().real / masses)
    seconds, (w, _) = best_time(lambda: pq.eigsh(Op, k, M=M, sigma=sigma, rtol=RTOL), 2)
    shifted = (A - sp.diags_array(sigma * masses)).tocsc()
    with threadpool_limits(1):
        peer, (values, _) = best_time(
            lambda: scipy_eigsh(shifted, masses, k, superlu), 2, warm_up=False
        )
    error = abs(np.sort(values) + sigma - np.sort(w).repeat(2)).max() / sigma
    return (
        name,
        f"{len(masses) // 2:,}",
        f"{seconds:.3f}",
        f"{peer:.3f}",
        f"{error:.0e}",
        f"{peer / seconds:.1f}",
    )


def assembly_row(data, name):
    vertices, faces = geometry.read_mesh(data, name)
    rho = geometry.curvature_change(vertices, faces)

    def build():
        D = pq.QDirac(vertices, faces, rho)
        return assembled(D.H @ pq.QDiagonal(D.face_areas) @ D)

    building, E = best_time(build, 3)
    factorising = best_time(lambda: pq.preconditioners.cholesky(E), 3)[0]
    return name, f"{building:.3f}", f"{factorising:.3f}", f"{building / factorising:.2f}"


def gram_svd(A, k):
    """The leading triplets from LAPACK's partial eigendecomposition of the smaller ``A A*``."""
    A = A if len(A) <= A.shape[1] else A.conj().T
    gram = scipy.linalg.blas.zherk(1, A.T, trans=2)
    squares, U = scipy.linalg.eigh(gram, lower=False, subset_by_index=(len(A) - k, len(A) - 1))
    return U.conj(), np.sqrt(squares), U.T @ A / np.sqrt(squares)[:, None]


def svds_row(data, name, k):
    image = pq.from_rgb(pq.io.read_image(data / "images" / f"{name}.png"))
    Op, A = pq.QMatrixMult(image), adjoint.dense_matrix(image)
    seconds, (_, s, _) = best_time(lambda: pq.svds(Op, k, rtol=RTOL))
    # SciPy's own wrapper would keep a conjugated copy, and so stream twice the memory.
    C = sla.LinearOperator(A.shape, A.dot, lambda y: (y.conj().T @ A).conj().T, dtype=complex)
    peers = {
        "PROPACK": lambda: sla.svds(C, 2 * k, tol=RTOL, solver="propack", rng=0),
        # With ARPACK, SciPy squares the tolerance.
        "ARPACK": lambda: sla.svds(C, 2 * k, tol=RTOL**0.5, rng=0),
        "LAPACK": lambda: gram_svd(A, 2 * k),
    }
    row, fastest = [name, f"{seconds:.3f}"], np.inf
    for function in peers.values():
        peer, (_, values, _) = at_best_threads(function, 2)
        right = np.allclose(np.sort(values)[::-1], s.repeat(2), rtol=1e-8)
        row.append(f"{peer:.3f}" + ("" if right else " (wrong values)"))
        fastest = min(fastest, peer)
    return *row, f"{fastest / seconds:.1f}"


if __name__ == "__main__":
    arguments = parser(__doc__, data=True)
    arguments.add_argument("--meshes", nargs="*", default=["hammer", "koala"])
    interior = ["sphere2500", "torus3D", "cubicle", "sphere", "spot"]
    arguments.add_argument("--interior", nargs="*", default=interior)
    arguments.add_argument("--images", nargs="*", default=["kodim01", "kodim05", "kodim23"])
    arguments.add_argument("--cholmod", action="store_true", help="also give SciPy CHOLMOD")
    args = arguments.parse_args()
    header = ["Mesh", "Order", "`eigsh`, s", "Residual", "SciPy, s", "Residual", "Ratio"]
    header += ["With CHOLMOD, s", "Residual", "Ratio"] * args.cholmod
    print_table(header, (eigsh_row(args.data, name, 10, args.cholmod) for name in args.meshes))
    header = "System", "Order", "`eigsh`, s", "SciPy, s", "Difference", "Ratio"
    print_table(header, (interior_row(args.data, name, 10) for name in args.interior))
    header = "Mesh", "Building, s", "Factorising, s", "Ratio"
    print_table(header, (assembly_row(args.data, name) for name in args.meshes))
    header = "Photograph", "`svds`, s", "PROPACK, s", "ARPACK, s", "LAPACK on `A A*`, s", "Ratio"
    print_table(header, (svds_row(args.data, name, 20) for name in args.images))
