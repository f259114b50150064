"""``pylops-quat restore``: a picture without its known blur, its noise and its holes."""

import argparse
from typing import Any

from ._batch import Report, for_each_picture
from ._names import separate_images
from ._photo import BLURS, EXIT_STATUS, add_files, add_model, picture_outputs, process


def add_parser(commands: Any) -> None:
    """Declare the subcommand."""
    parser = commands.add_parser(
        "restore",
        help="remove a known blur from a picture, or denoise, inpaint or upscale it",
        description="Remove a known blur and noise from a picture (deconvolution), and fill in "
        "missing pixels (inpainting). If you do not know the blur, use the command deblur.",
        epilog=EXIT_STATUS,
    )
    parser.add_argument(
        "--psf",
        required=True,
        nargs="+",
        metavar="BLUR",
        help=f"the point spread function: {BLURS}. Give none for no blur, or three blurs for red, "
        "green and blue",
    )
    add_files(parser)
    add = add_model(parser, prior="auto", gamma="none", loss="squared").add_argument
    add(
        "--scale",
        type=int,
        default=1,
        metavar="N",
        help="upscale by this factor; BLUR is then in the finer pixels. The prior auto is "
        "weighted-qtv, but nonlocal for upscaling, unless --lam or --method is given",
    )
    add(
        "--boundary",
        default="unknown",
        metavar="NAME",
        help="what lay beyond the edges: unknown (default), reflect, wrap or zero",
    )
    add("--no-normalize", action="store_true", help="do not scale the kernel to sum to 1")
    add = parser.add_argument_group("solver").add_argument
    methods = "auto (default), admm, qtv-fqgmres or irfgmres"
    add("--method", default="auto", metavar="NAME", help=methods)
    add("--rtol", type=float, metavar="TOL", help="the relative tolerance (default: 1e-3)")
    add("--maxiter", type=int, metavar="N", help="stop after N steps")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    """Read, restore, save and report."""
    separate_images(args)
    if args.prior == "auto":
        # Total variation upscales no better than interpolation. It has another scale of `lam`.
        upscales = args.scale > 1 and args.lam is None and args.method == "auto"
        args.prior = "nonlocal" if upscales else "weighted-qtv"
    return for_each_picture(args, _restore, picture_outputs())


def _restore(args: argparse.Namespace) -> Report:
    from ..imaging._restore import restore

    names = "scale", "boundary", "method", "rtol", "maxiter"
    options = {name: getattr(args, name) for name in names}
    _, report = process(args, restore, normalize=not args.no_normalize, **options)
    return report
