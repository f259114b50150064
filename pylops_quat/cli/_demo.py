"""``pylops-quat demo``: the three main jobs, on problems that need no files."""

import argparse
from typing import Any

from ._common import NOT_CONVERGED, picture_scores, print_fields
from ._figures import FIGURE_FORMATS, side_by_side

_GRID = (200, 200)
_SUBDIVISIONS, _SPHERE = 5, (0, 1, 1, 4, 4, 4, 4)
_PHOTOGRAPH, _SHAPE = "astronaut", (320, 320)
_STREAK, _ANGLE, _NOISE_LEVELS = 13, 30, 2


def add_parser(commands: Any) -> None:
    """Declare the subcommand."""
    parser = commands.add_parser(
        "demo",
        help="solve a system, find eigenpairs and deblur a photograph",
        description="Solve a sparse system, find the lowest eigenpairs of a mesh, and deblur a "
        "shaken photograph with no kernel given. It needs no files.",
    )
    parser.add_argument(
        "-o",
        "--output",
        default="before_after.jpg",
        metavar="FILE",
        help="where to save the pictures, as .jpg or .png (default: %(default)s)",
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    """Run the three parts, and report on each."""
    from ..io.streams._atomic import require_writable

    require_writable(args.output, FIGURE_FORMATS)
    print("The first run after installing compiles some code, so it takes longer.", flush=True)
    converged = [_solve_system(), _find_eigenpairs(), _deblur_photograph(args.output)]
    return 0 if all(converged) else NOT_CONVERGED


def _solve_system() -> bool:
    import numpy as np

    from ..gallery import convection_diffusion
    from ..solvers.auto._solve import solve

    print("\n1. A sparse system: convection and diffusion, by pq.solve(A, b)", flush=True)
    A, b, x = convection_diffusion(_GRID)
    result = solve(A, b)
    print_fields(
        {
            "unknowns": f"{len(x):,} quaternions",
            "method": f"{result.method} with {result.preconditioner}",
            "status": f"{result.status}, {result.niter} steps",
            "true residual": f"{result.relres:.1e}",
            "relative error": f"{np.linalg.norm(result.x - x) / np.linalg.norm(x):.1e}",
        }
    )
    return result.converged


def _find_eigenpairs() -> bool:
    import numpy as np

    from ..gallery import bumpy_sphere
    from ..operators._diagonal import QDiagonal
    from ..operators._dirac import QDirac
    from ..solvers.spectral._eigsh import eigsh

    print("\n2. The Dirac operator of a sphere, by pq.eigsh(E, 7, M=M, sigma=0)", flush=True)
    vertices, faces, _ = bumpy_sphere(_SUBDIVISIONS)
    D = QDirac(vertices, faces)
    values, _ = eigsh(D.H @ QDiagonal(D.face_areas) @ D, 7, M=QDiagonal(D.vertex_areas), sigma=0)
    print_fields(
        {
            "mesh": f"{len(vertices):,} vertices",
            "eigenvalues": " ".join(f"{abs(value):.3f}" for value in values),
            "of the sphere": " ".join(f"{value:.3f}" for value in _SPHERE),
        }
    )
    return np.allclose(values, _SPHERE, atol=0.01)


def _deblur_photograph(path: str) -> bool:
    import numpy as np

    from .._algebra import to_rgb
    from .._photographs import CREDITS
    from ..gallery import blurred_photograph
    from ..imaging._deblur import deblur
    from ..metrics import psnr
    from ..psf import motion

    print("\n3. A shaken, noisy photograph, by pq.deblur(image), with no kernel given", flush=True)
    psf = motion(_STREAK, _ANGLE)
    problem = blurred_photograph(_PHOTOGRAPH, _SHAPE, psf=psf, noise=_NOISE_LEVELS / 255)
    original, blurred = to_rgb(problem.x), to_rgb(problem.b)
    result = deblur(blurred)
    pictures = {"blurred": blurred, "restored": result.image}
    panels = {f"{name}, {psnr(original, p):.1f} dB": p for name, p in pictures.items()}
    side_by_side(path, panels | {"original": original})
    print_fields(
        {
            "photograph": f"{_PHOTOGRAPH} ({CREDITS[_PHOTOGRAPH]}), {_SHAPE[1]}×{_SHAPE[0]}",
            "damage": f"a streak of {_STREAK} pixels, noise {_NOISE_LEVELS}/255",
            "kernel found": "{1}×{0} pixels".format(*np.shape(np.asarray(result.psf))),
            "status": f"{result.status}, {result.niter} steps",
            **{name: picture_scores(original, p) for name, p in pictures.items()},
            "saved": path,
        }
    )
    return result.converged
