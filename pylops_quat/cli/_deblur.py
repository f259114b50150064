"""``pylops-quat deblur``: a camera's photograph without its unknown blur."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from ._batch import Output, Report, for_each_picture
from ._names import separate_images
from ._photo import BLURS, EXIT_STATUS, add_files, add_model, picture_outputs, process

if TYPE_CHECKING:
    from .._typing import Array

_KERNEL_FORMATS = (".npy", ".txt", ".csv", ".png", ".tif", ".tiff")


def add_parser(commands: Any) -> None:
    """Declare the subcommand."""
    parser = commands.add_parser(
        "deblur",
        help="find the blur of a photograph, and remove it",
        description="Find the shake or defocus of a photograph, and remove it along with the noise "
        "(blind deconvolution). The blur must be the same across the frame.",
        epilog=EXIT_STATUS,
    )
    add_files(parser)
    add = parser.add_argument_group("point spread function").add_argument
    add(
        "--psf",
        default=["auto"],
        nargs="+",
        metavar="BLUR",
        help=f"disk, gaussian or motion to estimate a blur of that family alone; a known blur: "
        f"{BLURS}; or none to only denoise",
    )
    add("--size", type=int, metavar="N", help="look for a blur of at most N pixels (default: auto)")
    add("--no-check", action="store_true", help="use the best estimate even if it is in doubt")
    kernel = "save the kernel as .npy, .txt, .csv, .png or .tif (a grid as .npy), or in a folder"
    add("--save-psf", metavar="PATH", help=kernel)
    add_model(parser, prior="nonlocal", gamma="auto", loss="robust")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    """Read, deblur, save and report."""
    separate_images(args)
    if args.save_psf is not None and len(args.psf) > 1:
        raise ValueError("--save-psf saves one kernel, but --psf gives three")
    kernels = Output(_KERNEL_FORMATS, ".psf.npy")
    return for_each_picture(args, _deblur, picture_outputs() | {"save_psf": kernels})


def _deblur(args: argparse.Namespace) -> Report:
    from .._pixels import warn
    from ..imaging._deblur import deblur
    from ..io.streams._atomic import output_format

    result, report = process(args, deblur, size=args.size, check=not args.no_check)
    if args.save_psf is not None:
        psf = result.psf if result.psfs is None else result.psfs
        is_roll = result.psfs is not None and args.psf == ["auto"]
        if is_roll and output_format(args.save_psf, _KERNEL_FORMATS) != ".npy":
            warn(f"the camera rolled, and {args.save_psf} has only the central kernel; use .npy")
            psf = result.psf
        _write_kernel(args.save_psf, psf)
    return report


def _write_kernel(path: str, psf: Array | None) -> None:
    """Save a kernel so that ``--psf`` reads it back. In a picture, its peak is white."""
    import numpy as np

    from ..io import write_image
    from ..io.streams._atomic import atomic, output_format

    psf = np.ones((1, 1)) if psf is None else psf
    suffix = output_format(path, _KERNEL_FORMATS)
    if suffix != ".npy" and (psf.ndim > 2 or psf.min() < 0):
        raise ValueError(f"{path} cannot hold a signed or a quaternion kernel, or a grid; use .npy")
    if suffix in (".png", ".tif", ".tiff"):
        write_image(path, psf / psf.max(), dtype=np.uint16)
        return
    with atomic(path) as (file,):
        if suffix == ".npy":
            np.save(file, psf)
        else:
            np.savetxt(file, psf, "%.17g", "," if suffix == ".csv" else " ")
