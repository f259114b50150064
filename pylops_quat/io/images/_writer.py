"""Pictures to files, at the depth and with the colour profile and EXIF data of their source."""

import functools
import io
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from PIL import Image

from ... import _checks as checks
from ..._pixels import channels_first, full_scale, warn, warn_if_quaternions, white_level
from ..._typing import Array
from ..streams._atomic import atomic, output_format
from ._exif import exif_for_copy
from ._png import encode_png
from ._raster import Raster, describes
from ._reader import read_raster
from ._tiff import encode_tiff


def _encode_with_pillow(raster: Raster, **options: Any) -> bytes:
    file = io.BytesIO()
    Image.fromarray(raster.pixels).save(
        file, icc_profile=raster.profile, exif=raster.exif, **options
    )
    return file.getvalue()


def _encode_npy(raster: Raster) -> bytes:
    file = io.BytesIO()
    np.save(file, raster.pixels, allow_pickle=False)
    return file.getvalue()


class _Format(NamedTuple):
    encode: Callable[[Raster], bytes]
    dtypes: tuple[str, ...] = ("uint8",)
    alpha: bool = False
    grey: bool = True


def _pillow(name: str, *, alpha: bool = False, grey: bool = True, **options: Any) -> _Format:
    encode = functools.partial(_encode_with_pillow, format=name, **options)
    return _Format(encode, alpha=alpha, grey=grey)


_DTYPES = ("uint8", "uint16", "float32", "float64")

IMAGE_FORMATS = {
    ".png": _Format(encode_png, _DTYPES[:2], alpha=True),
    **dict.fromkeys([".tif", ".tiff"], _Format(encode_tiff, _DTYPES, alpha=True)),
    # Subsampling would blur the colours again.
    **dict.fromkeys([".jpg", ".jpeg"], _pillow("JPEG", quality=95, subsampling=0)),
    ".webp": _pillow("WEBP", alpha=True, grey=False, lossless=True, exact=True),
    ".bmp": _pillow("BMP"),
    **dict.fromkeys([".ppm", ".pgm"], _pillow("PPM")),
    ".npy": _Format(_encode_npy, _DTYPES, alpha=True),
}


def write_image(
    path: Any,
    image: Any,
    *,
    like: Any = None,
    dtype: DTypeLike | None = None,
    data_range: float | None = None,
) -> None:
    """Write a picture. An older file is replaced only once the new one is complete.

    Parameters
    ----------
    path : str or path
        Its ending gives the format: ``.png`` (8 or 16 bits), ``.tif`` or ``.npy`` (also floats),
        ``.webp`` (8 bits, lossless), or ``.jpg``, ``.bmp``, ``.ppm`` (8 bits, no alpha).
    image : array_like, shape (rows, columns) or (rows, columns, channels)
        Grey; or grey with alpha, RGB or RGBA.
    like : str, path or open file, optional
        The file that `image` came from. Its bit depth, colour profile and EXIF data, with any
        location, are kept as far as the format allows. It has no effect on ``.npy``.
    dtype : dtype, optional
        uint8, uint16, float32 or float64: the type to store. The default is that of `like`, or
        else of `image`. Without `like`, floats go to a format that has none as 8 bits.
    data_range : float, optional
        The value of white in `image`, for a conversion to integers. The default is 255 for uint8,
        65535 for uint16 and otherwise 1. If over 1% of the values exceed 2, it is taken to be 255
        or 65535, with a warning.

    Notes
    -----
    Floats are stored as they are. A conversion to integers rounds, and **clips** what lies below
    black or above white, as the overshoot at restored edges does.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "ramp.png")
    ...     pq.io.write_image(path, [[-0.1, 0.2, 1.1]])
    ...     pq.io.read_image(path)
    array([[  0,  51, 255]], dtype=uint8)
    """
    suffix = output_format(path, IMAGE_FORMATS)
    form = IMAGE_FORMATS[suffix]
    array = checks.numeric_array(image, "image")
    channels = channels_first(array, "image", -1)
    if suffix != ".npy":
        warn_if_quaternions(channels, "image")
    if data_range is not None:
        data_range = checks.number(data_range, "data_range", positive=True)
    source = None if like is None or suffix == ".npy" else read_raster(like)
    stored = _stored_type(dtype, source, array.dtype, suffix)
    pixels = _converted(np.moveaxis(channels, 0, -1), stored, data_range)
    if pixels.shape[-1] in (2, 4) and not form.alpha:
        if pixels[..., -1].min() < 255:
            warn(f"{suffix} has no alpha channel, so transparency is lost")
        pixels = pixels[..., :-1]
    if pixels.shape[-1] < 3 and not form.grey:
        pixels = np.dstack([pixels[..., :1], pixels[..., :1], pixels])
    with atomic(path) as (file,):
        file.write(form.encode(_with_metadata_of(source, pixels)))


def _stored_type(
    wanted: DTypeLike | None, source: Raster | None, given: np.dtype[Any], suffix: str
) -> np.dtype[Any]:
    dtypes = IMAGE_FORMATS[suffix].dtypes
    if wanted is not None:
        return np.dtype(checks.choice(np.dtype(wanted).name, f"dtype for {suffix}", dtypes))
    model = given if source is None else source.pixels.dtype
    if model.name in dtypes:
        return np.dtype(model.name)
    if model.kind == "b" or (source is None and "float32" not in dtypes):
        return np.dtype(np.uint8)
    return checks.working_dtype(model) if "float32" in dtypes else np.dtype(dtypes[-1])


def _converted(pixels: Array, dtype: np.dtype[Any], data_range: float | None) -> Array:
    if pixels.dtype == dtype and (data_range is None or dtype.kind == "f"):
        return pixels
    if dtype.kind == "f":
        return (pixels / full_scale(pixels.dtype)).astype(dtype)
    if not np.isfinite(pixels).all():
        raise ValueError(
            "image contains NaN or infinity, which only floats in .tif or .npy can hold"
        )
    white = _white(pixels) if data_range is None else data_range
    scaled = np.multiply(pixels, full_scale(dtype) / white, dtype=np.float64)
    return np.rint(np.clip(scaled, 0, full_scale(dtype), out=scaled), out=scaled).astype(dtype)


def _white(pixels: Array) -> int:
    if (white := white_level(pixels)) > full_scale(pixels.dtype):
        warn(
            f"the image has values up to {pixels.max():g}, so white is taken to be {white}; "
            "data_range sets it"
        )
    return white


def _with_metadata_of(source: Raster | None, pixels: Array) -> Raster:
    """Attach the EXIF data of `source`, and its profile if that is one for such pixels."""
    space = b"RGB " if pixels.shape[-1] >= 3 else b"GRAY"
    pixels = pixels[..., 0] if pixels.shape[-1] == 1 else pixels
    if source is None:
        return Raster(pixels)
    profile = source.profile if describes(source.profile, space) else None
    return Raster(pixels, profile, source.png_chunks, exif_for_copy(source.exif, pixels.shape))
