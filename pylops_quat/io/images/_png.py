"""PNG through libpng, since Pillow cuts 16-bit colour to 8 bits."""

import dataclasses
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
_TEXT_CHUNKS = (b"tEXt", b"zTXt", b"iTXt")
_LARGEST_PROFILE = 2**26

# Before PNG had a chunk for EXIF data, ImageMagick and Exiv2 stored it as hexadecimal text.
_EXIF_KEYWORDS = (b"Raw profile type exif", b"Raw profile type APP1")
_XMP_KEYWORD = "XML:com.adobe.xmp"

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
    texts = {
        body[:80].split(b"\0")[0]: (kind, body) for kind, body in chunks if kind in _TEXT_CHUNKS
    }
    metadata: dict[str, bytes | str] = {"exif": bodies.get(b"eXIf", b"")}
    try:
        for keyword in _EXIF_KEYWORDS:
            if keyword in texts and not metadata["exif"]:
                metadata["exif"] = _raw_exif(_text(*texts[keyword]))
        if xmp := texts.get(_XMP_KEYWORD.encode()):
            metadata[_XMP_KEYWORD] = _text(*xmp)
    except (ValueError, zlib.error):
        doubt = "the metadata in its text is damaged, and unused, so it may not be upright"
        raster = dataclasses.replace(raster, doubts=(*raster.doubts, doubt))
    return with_exif(raster, metadata)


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
    return _inflated(rest[1:])


def _text(kind: bytes, body: bytes) -> str:
    _keyword, text = body.split(b"\0", 1)
    if kind == b"zTXt":
        text = _inflated(text[1:])
    elif kind == b"iTXt":
        _language, _translated_keyword, rest = text[2:].split(b"\0", 2)
        text = _inflated(rest) if text[0] else rest
    return text.decode("latin-1")


def _raw_exif(text: str) -> bytes:
    """Decode a name, a length and hexadecimal digits. JPEG's segment APP1 may hold XMP instead."""
    _name, _length, digits = text.split(maxsplit=2)
    data = bytes.fromhex("".join(digits.split()))
    return b"" if data.startswith(b"http") else data


def _inflated(data: bytes) -> bytes:
    return zlib.decompressobj().decompress(data, _LARGEST_PROFILE)
