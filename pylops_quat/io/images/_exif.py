"""EXIF data: the orientation in which a picture is shown, and the tags that its copy keeps."""

import dataclasses
import struct
from typing import Any

from PIL import Image
from PIL.ExifTags import IFD, Base

from ..._pixels import warn
from ..._typing import Shape
from ._directories import LONG, SHORT, Directory, Entry, Reader, header, packed, packed_size
from ._raster import Raster, upright

EXIF_PREFIX = b"Exif\0\0"

_LARGEST = 65533  # What a JPEG segment holds.

# The other tags of the first directory say how the source's pixels are stored.
_DESCRIPTIVE = (
    *(Base.Make, Base.Model, Base.Software, Base.DateTime, Base.Artist, Base.Copyright),
    *(Base.XResolution, Base.YResolution, Base.ResolutionUnit, Base.Rating),
    *(Base.XPTitle, Base.XPComment, Base.XPAuthor, Base.XPKeywords, Base.XPSubject),
)
# These hold offsets into the source, which would be wrong in a copy.
_ANCHORED = (Base.MakerNote, IFD.Interop)


def with_exif(raster: Raster, metadata: dict[Any, Any]) -> Raster:
    """Attach the ``"exif"`` of `metadata`, and apply its orientation or that of its ``"xmp"``."""
    holder = Image.new("L", (1, 1))
    holder.info = metadata
    try:
        orientation = holder.getexif().get(Base.Orientation)
    except Exception:  # Pillow raises errors of many types here.
        doubt = "its EXIF data is damaged, so it is read as it is stored, and may not be upright"
        return dataclasses.replace(raster, doubts=(*raster.doubts, doubt))
    pixels = upright(raster.pixels, orientation)
    return dataclasses.replace(raster, pixels=pixels, exif=metadata.get("exif") or b"")


def exif_for_copy(exif: bytes, shape: Shape) -> bytes:
    """Return the EXIF data of an upright copy with `shape`, without a thumbnail.

    It keeps the byte order of the source, on which values such as a comment in UTF-16 depend.
    """
    if not (exif := _bare(exif)):
        return b""
    try:
        source = Reader(exif)
        tags = _lasting_tags(source, shape)
    except (ValueError, OverflowError, struct.error):
        tags = None
    if tags is None or len(EXIF_PREFIX) + 8 + packed_size(tags) > _LARGEST:
        warn("the EXIF data of the source is damaged or too long, and is not copied")
        return b""
    if lost := {*source.damaged} - {*_ANCHORED}:
        warn(f"the EXIF data of the source is damaged, so {len(lost)} of its tags are not copied")
    return EXIF_PREFIX + header(source.order, 8) + packed(tags, source.order, 8) if tags else b""


def byte_order(exif: bytes) -> str:
    """Return the byte order that a TIFF file needs to hold what `exif_for_copy` returns."""
    return Reader(_bare(exif)).order if exif else "<"


def tiff_with_exif(tiff: bytes, exif: bytes) -> bytes:
    """Append a first directory that has the tags of `exif` too, which tifffile cannot write."""
    file, source = Reader(tiff), Reader(_bare(exif))
    tags: Directory = {**file.first(), **source.first(), **_subdirectories(source)}
    tiff += bytes(len(tiff) % 2)
    return b"".join([header(file.order, len(tiff)), tiff[8:], packed(tags, file.order, len(tiff))])


def _bare(exif: bytes) -> bytes:
    return exif.removeprefix(EXIF_PREFIX).removeprefix(EXIF_PREFIX)  # Some programs add two.


def _subdirectories(source: Reader) -> dict[int, dict[int, Entry]]:
    first = source.first()
    return {tag: source.below(first[tag]) for tag in (IFD.Exif, IFD.GPSInfo) if tag in first}


def _lasting_tags(source: Reader, shape: Shape) -> Directory:
    first = source.first()
    copy: dict[int, Entry | Directory] = {tag: first[tag] for tag in _DESCRIPTIVE if tag in first}
    # In a TIFF file, programs describe the layout of their arrays there.
    if Base.ImageDescription in first and not {Base.StripOffsets, Base.TileOffsets} & {*first}:
        copy[Base.ImageDescription] = first[Base.ImageDescription]
    for name, tags in _subdirectories(source).items():
        for tag, size in (Base.ExifImageHeight, shape[0]), (Base.ExifImageWidth, shape[1]):
            if tag in tags:
                kind, form = (
                    (SHORT, "H") if tags[tag].kind == SHORT and size < 2**16 else (LONG, "I")
                )
                tags[tag] = Entry(kind, 1, struct.pack(source.order + form, size))
        if kept := {tag: entry for tag, entry in tags.items() if tag not in _ANCHORED}:
            copy[name] = kept
    return copy
