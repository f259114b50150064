"""JPEG, WebP, AVIF, BMP, GIF and Netpbm through Pillow."""

import io
import re

import imagecodecs
import numpy as np
from PIL import Image, JpegImagePlugin, features

from ..._typing import Array
from ..streams._source import decoding
from ._exif import with_exif
from ._raster import Raster, cmyk_to_rgb, full_range, require_size

# Pillow knows more formats, but reads deep ones as 8 bits, and runs other programs for some.
PILLOW_FORMATS = {
    "JPEG": "JPEG",
    "WebP": "WEBP",
    "AVIF": "AVIF",
    "BMP": "BMP",
    "GIF": "GIF",
    "Netpbm": "PPM",
}


def decode_with_pillow(data: bytes, name: str) -> Raster:
    """Decode a picture whose format is called `name`."""
    image = _open(data, name)
    require_size(image.size[::-1], 4)
    if name == "Netpbm" and image.mode == "RGB" and _netpbm_white(data) > 255:
        raise ValueError("colour Netpbm with over 8 bits is not supported; convert it to PNG")
    with decoding(name), image:
        if getattr(image, "is_animated", False):
            raise ValueError("it is an animation, not a single picture")
        bits = _avif_bits(data) if name == "AVIF" else 8
        pixels = full_range(imagecodecs.avif_decode(data), bits) if bits > 8 else _pixels(image)
    profile = image.info.get("icc_profile") or None
    if image.mode == "CMYK":
        pixels = cmyk_to_rgb(pixels, profile)
    return with_exif(Raster(pixels, profile), image.info)


def _open(data: bytes, name: str) -> Image.Image:
    """Read the header. `Image.open` would apply Pillow's limit on pixels in place of ours."""
    Image.init()
    if name == "AVIF" and "avif" not in features.get_supported_modules():
        raise ImportError("it is in AVIF format, which needs a newer Pillow: pip install -U pillow")
    with decoding(name):
        if name == "JPEG":  # What follows the photograph is a preview, or a map of gain or depth.
            return JpegImagePlugin.JpegImageFile(io.BytesIO(data))
        return Image.OPEN[PILLOW_FORMATS[name]][0](io.BytesIO(data), "")


def _netpbm_white(data: bytes) -> int:
    return int(re.sub(rb"#.*", b"", data[: 2**16]).split(maxsplit=4)[3])


def _avif_bits(data: bytes) -> int:
    """Return the depth that the first codec configuration declares. Pillow does not tell it."""
    found = re.search(rb"av1C\x81.(.)", data, re.DOTALL)
    deep, twelve = (found[1][0] & 0x40, found[1][0] & 0x20) if found else (0, 0)
    return 8 if not deep else 12 if twelve else 10


def _pixels(image: Image.Image) -> Array:
    if image.mode in ("1", "P"):
        mode = "L" if image.mode == "1" else "RGBA" if image.has_transparency_data else "RGB"
        image = image.convert(mode)
    elif "transparency" in image.info:
        image = image.convert(image.mode.removesuffix("A") + "A")
    # Mode I is how Pillow holds the 16 bits of a grey Netpbm file.
    return np.array(image, np.uint16 if image.mode == "I" else None)
