"""EXIF data: the orientation in which a picture is shown, and the tags that its copy keeps."""

import dataclasses
from typing import Any

from PIL import Image
from PIL.ExifTags import IFD, Base

from ..._pixels import warn
from ..._typing import Shape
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
    """Return the little-endian EXIF data of an upright copy with `shape`, without a thumbnail."""
    try:
        tags = _lasting_tags(exif, shape)
        data = tags.tobytes() if tags else b""
    except Exception:
        data = None
    if data is None or len(data) > _LARGEST:
        warn("the EXIF data of the source is damaged or too long, and is not copied")
        return b""
    return data


def moved(exif: bytes, offset: int) -> bytes:
    """Return the directories of `exif` as they must be written at `offset` in a TIFF file."""
    tags = Image.Exif()
    tags.load(exif)
    return tags.tobytes(offset).removeprefix(EXIF_PREFIX)[8:]


def _lasting_tags(exif: bytes, shape: Shape) -> Image.Exif:
    source, copy = Image.Exif(), Image.Exif()
    source.load(exif)
    copy.endian = "<"
    copy.update({tag: source[tag] for tag in _DESCRIPTIVE if tag in source})
    # In a TIFF file, programs describe the layout of their arrays there.
    if Base.ImageDescription in source and not {Base.StripOffsets, Base.TileOffsets} & {*source}:
        copy[Base.ImageDescription] = source[Base.ImageDescription]
    size: dict[int, int] = {Base.ExifImageHeight: shape[0], Base.ExifImageWidth: shape[1]}
    for directory in (IFD.Exif, IFD.GPSInfo):
        if tags := source.get_ifd(directory):
            copy[directory] = {t: size.get(t, tags[t]) for t in tags if t not in _ANCHORED}
    return copy
