"""HEIC, the format of many phones, through an optional decoder."""

import contextlib
import importlib
import io
import re
from types import ModuleType

import numpy as np

from ..streams._source import decoding
from ._raster import Raster, full_range, require_size, straight_alpha


def decode_heic(data: bytes) -> Raster:
    """Decode the primary picture. libheif turns it upright, so its EXIF orientation is void."""
    decoder = _decoder()
    with decoding("HEIC"):
        _require_readable_labels(data)
        file = decoder.open_heif(io.BytesIO(data), convert_hdr_to_8bit=False, hdr_to_16bit=False)
        image = file[file.primary_index]
    require_size(image.size[::-1], 8)
    with decoding("HEIC"):
        pixels = full_range(np.array(image), image.info["bit_depth"])
    if image.premultiplied_alpha:
        pixels = straight_alpha(pixels)
    return Raster(pixels, image.info.get("icc_profile") or None, exif=image.info["exif"] or b"")


def _require_readable_labels(data: bytes) -> None:
    """Decode the type and name of each item, since the decoder crashes if they are not UTF-8."""
    for entry in re.finditer(rb"(\0\0..)infe\x02\0\0.{5}", data, re.DOTALL):
        data[entry.end() : entry.start() + int.from_bytes(entry[1])].decode()


def _decoder() -> ModuleType:
    for name in ("pillow_heif", "pi_heif"):  # One library with and without an encoder.
        with contextlib.suppress(ImportError):
            return importlib.import_module(name)
    raise ImportError("it is in HEIC format, which needs the extra 'heic': pip install pi-heif")
