"""PNG through libpng, since Pillow cuts 16-bit colour to 8 bits."""

import logging
import struct
import zlib
from collections.abc import Iterator

import imagecodecs
import numpy as np

from ..streams._source import decoding
from ._exif import EXIF_PREFIX, with_exif
from ._raster import Raster, require_size

_MAGIC = b"\x89PNG\r\n\x1a\n"
_HEADER_END = 33
_COLOUR_CHUNKS = (b"gAMA", b"cHRM", b"sRGB", b"cICP")
_PIXEL_CHUNKS = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND")
_LARGEST_PROFILE = 2**26

# libpng remarks on how imagecodecs calls it for each interlaced file, and then reads it correctly.
logging.getLogger("imagecodecs").addFilter(lambda record: "Interlace" not in record.getMessage())


def decode_png(data: bytes) -> Raster:
    """Decode any colour type and depth. Fewer than 8 bits are stretched to 8."""
    with decoding("a PNG"):
        chunks = list(_chunks(data))
        bodies = dict(chunks)
        width, height, bits = struct.unpack_from(">IIB", bodies[b"IHDR"])
    if int.from_bytes(bodies.get(b"acTL", b"")[:4]) > 1:
        raise ValueError("it is an animation, not a single picture")
    require_size((height, width), 8 if bits == 16 else 4)
    with decoding("a PNG"):
        # libpng would print its opinion of the other chunks.
        essential = (_chunk(kind, body) for kind, body in chunks if kind in _PIXEL_CHUNKS)
        pixels = imagecodecs.png_decode(b"".join([_MAGIC, *essential]))
    colour = b"".join(_chunk(kind, bodies[kind]) for kind in _COLOUR_CHUNKS if kind in bodies)
    try:
        raster = Raster(pixels, _profile(bodies[b"iCCP"]) if b"iCCP" in bodies else None, colour)
    except (ValueError, zlib.error):
        raster = Raster(pixels, None, colour, doubts=("its colour profile is damaged, and unused",))
    return with_exif(raster, {"exif": bodies.get(b"eXIf", b"")})


def encode_png(raster: Raster) -> bytes:
    """Encode uint8 or uint16 pixels."""
    data = imagecodecs.png_encode(np.ascontiguousarray(raster.pixels))
    metadata = raster.png_chunks
    if raster.profile is not None:
        metadata += _chunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(raster.profile))
    if raster.exif:
        metadata += _chunk(b"eXIf", raster.exif.removeprefix(EXIF_PREFIX))
    return b"".join([data[:_HEADER_END], metadata, data[_HEADER_END:]])


def _chunks(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    position, kind = len(_MAGIC), b""
    while kind != b"IEND":
        start = position + 8
        end = start + int.from_bytes(data[position : position + 4])
        kind, body, position = data[start - 4 : start], data[start:end], end + 4
        if position > len(data):
            raise ValueError("it is cut short")
        if zlib.crc32(body, zlib.crc32(kind)) == int.from_bytes(data[end:position]):
            yield kind, body
        elif kind in _PIXEL_CHUNKS or not kind.isalpha():
            raise ValueError(f"the checksum of the chunk at byte {start - 8} is wrong")


def _chunk(kind: bytes, body: bytes) -> bytes:
    return len(body).to_bytes(4) + kind + body + zlib.crc32(body, zlib.crc32(kind)).to_bytes(4)


def _profile(body: bytes) -> bytes:
    _name, rest = body.split(b"\0", 1)
    return zlib.decompressobj().decompress(rest[1:], _LARGEST_PROFILE)
