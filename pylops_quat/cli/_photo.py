"""What ``restore`` and ``deblur`` share: their options, their files and their report."""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ._batch import Output, Report
from ._common import picture_scores
from ._figures import FIGURE_FORMATS, enlarged, kernel_sheet, side_by_side

if TYPE_CHECKING:
    from .._typing import Array
    from ..imaging._restore import RestoreResult

BLURS = (
    "gaussian:SIGMA, motion:LENGTH[,ANGLE], disk:RADIUS, a kernel file, or a .npy grid of kernels"
)
EXIT_STATUS = (
    "Exit status: 0 if it converged, 2 for bad input, 3 if it did not converge. Among many "
    "pictures, a bad one is reported and the rest go on."
)


def add_files(parser: argparse.ArgumentParser) -> None:
    """Declare the pictures that are read and written."""
    add = parser.add_argument
    formats = "PNG, JPEG, TIFF, WebP, AVIF, HEIC, BMP or .npy files, or folders of pictures"
    add("images", nargs="+", metavar="IMAGE", help=formats).required = False  # See separate_images.
    add("-o", "--output", required=True, metavar="PATH", help="the result's file, or a folder")
    add("--format", metavar="ENDING", help="for a folder: png, tif, jpg, ... (default: as IMAGE)")
    sheet = "save before and after side by side, as .png or .jpg, or in a folder"
    add("--compare", metavar="PATH", help=sheet)
    add("--reference", metavar="FILE", help="score against this true picture: PSNR, SNR and SSIM")
    add = parser.add_mutually_exclusive_group().add_argument
    add(
        "--mask",
        metavar="FILE",
        help="inpaint the pixels that are white in this picture, or painted on its transparent "
        "layer. Fully transparent pixels of IMAGE are inpainted too",
    )
    add(
        "--channel-mask",
        metavar="FILE",
        help="inpaint red where this picture's red is bright, and likewise green and blue",
    )


def add_model(parser: argparse.ArgumentParser, *, prior: str, gamma: str, loss: str) -> Any:
    """Declare the options of the model, with these defaults, and return their group."""
    group = parser.add_argument_group("model")
    add, default = group.add_argument, " (default: %(default)s)"
    priors = "nonlocal keeps the most detail; weighted-qtv, qtv and svtv are faster"
    add("--prior", default=prior, metavar="NAME", help=priors + default)
    add("--lam", type=_level, metavar="X", help="the weight of the prior (default: auto)")
    add(
        "--noise",
        type=_noise,
        metavar="X",
        help="the standard deviation of the noise, such as 5/255 (default: auto)",
    )
    curves = "srgb, or an exponent such as 2.2, deblurs in linear light; none, the values as stored"
    add("--gamma", type=_gamma, default=gamma, metavar="CURVE", help=curves + default)
    losses = "squared, or robust to allow for clipped highlights and hot pixels"
    add("--loss", default=loss, metavar="NAME", help=losses + default)
    return group


def picture_outputs() -> dict[str, Output]:
    """Return the options of `add_files` that name an output."""
    from ..io.images._writer import IMAGE_FORMATS

    return {"compare": Output(FIGURE_FORMATS, ".compare.png"), "output": Output(IMAGE_FORMATS)}


def process(
    args: argparse.Namespace, function: Callable[..., RestoreResult], **options: Any
) -> tuple[RestoreResult, Report]:
    """Read one picture, apply `function` with the model and `options`, and save the result."""
    from .._pixels import full_scale, white_level
    from ..io import write_image
    from ..io.images._reader import read_raster

    source = read_raster(args.image)
    image, scale = source.pixels, options.get("scale", 1)
    reference = None if args.reference is None else _read_reference(args.reference, image, scale)
    white = white_level(image) / full_scale(image.dtype)
    options |= _model(args, white) | {"mask": _read_mask(args, image), "show": args.show}
    start = time.perf_counter()
    result = function(image, args.psf[0] if len(args.psf) == 1 else args.psf, **options)
    seconds = time.perf_counter() - start
    write_image(args.output, result.image, like=source, data_range=white)

    fields = _summary(result, white, seconds)
    if reference is not None or args.compare is not None:
        panels = {
            "observed": enlarged(_shown(image), scale),
            "restored": _shown(result.image, white),
        }
        if reference is not None:
            fields |= {name: picture_scores(reference, panel) for name, panel in panels.items()}
            panels = {f"{name}\n{fields[name]}": panel for name, panel in panels.items()}
            panels["reference"] = reference
        if args.compare is not None:
            if result.psfs is not None:
                panels["kernels"] = kernel_sheet(result.psfs, result.image.shape[:2])
            side_by_side(args.compare, panels)
    return result, Report(result.converged, fields)


def _model(args: argparse.Namespace, white: float) -> dict[str, Any]:
    noise, of_white = args.noise or (None, False)
    return {
        "lam": "auto" if args.lam is None else args.lam,
        "noise": noise * white if noise and of_white else noise,
        **{name: getattr(args, name) for name in ("prior", "gamma", "loss")},
    }


def _level(text: str) -> float | None:
    """Read a number, a fraction such as 2.5/255, or "auto" as None."""
    above, _, below = text.partition("/")
    try:
        return None if text == "auto" else float(above) / float(below or 1)
    except (ValueError, ZeroDivisionError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number, a fraction or auto") from None


def _noise(text: str) -> tuple[float | None, bool]:
    """Read a level, and whether it is a fraction of white."""
    return _level(text), "/" in text


def _gamma(text: str) -> float | str | None:
    """Read an exponent, "none" as None, or a name for the library to check."""
    try:
        return float(text)
    except ValueError:
        return None if text.lower() == "none" else text


def _read_beside(path: str, image: Array, scale: int = 1) -> Array:
    """Read a picture that must have `scale` times the size of `image`."""
    from ..io import read_image

    other = read_image(path)
    if other.shape[:2] != (scale * image.shape[0], scale * image.shape[1]):
        raise ValueError(
            f"{path} has {_size(other)} pixels, but the picture has {_size(image)}"
            + (f", and --scale is {scale}" if scale != 1 else "")
        )
    return other


def _read_mask(args: argparse.Namespace, image: Array) -> Array | None:
    """Return the missing pixels, or with ``--channel-mask`` the missing entries of `image`."""
    import numpy as np

    from .._pixels import channels_first, without_alpha
    from ._mask import marks

    if (path := args.channel_mask or args.mask) is None:
        return None
    missing = marks(_read_beside(path, image), path)
    if args.channel_mask is None:
        return missing.max(axis=0)
    mask = np.zeros(image.shape, bool)
    if len(colour := without_alpha(channels_first(mask, "the picture", -1))) < len(missing):
        raise ValueError(f"{path} is in colour, but the picture is grey; use --mask")
    colour[:] = missing
    return mask


def _read_reference(path: str, image: Array, scale: int) -> Array:
    reference = _shown(_read_beside(path, image, scale))
    if reference.shape[2] != _shown(image[:1, :1]).shape[2]:
        raise ValueError(f"of {path} and the picture, one is grey and the other in colour")
    return reference


def _shown(image: Array, white: float | None = None) -> Array:
    """Return a picture's colour channels as a screen shows them, clipped to the range 0 to 1."""
    import numpy as np

    from .._pixels import channels_first, white_level, without_alpha

    colour = np.moveaxis(without_alpha(channels_first(image, "a picture", -1)), 0, -1)
    return np.nan_to_num(colour / (white or white_level(image)), copy=False).clip(0, 1)


def _size(image: Array) -> str:
    return f"{image.shape[1]}×{image.shape[0]}"


def _summary(result: RestoreResult, white: float, seconds: float) -> dict[str, object]:
    noise = result.noise
    psf = "none" if result.psf is None or result.psf.size == 1 else _size(result.psf)
    return {
        "size": _size(result.image),
        "psf": psf if result.psfs is None else f"{psf}, on a grid of {_size(result.psfs)}",
        "noise": "not known" if noise is None else f"{noise:.3g} ({255 * noise / white:.3g}/255)",
        "lam": f"{result.lam:.3g}",
        "method": result.method,
        "status": result.status,
        "steps": result.niter,
        "time": f"{seconds:.3f} s",
    }
