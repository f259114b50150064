"""TIFF through tifffile, which returns the samples as they are stored."""

import io
import math
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, PLANARCONFIG

from ..._typing import Array
from ..streams._source import decoding
from ._exif import byte_order, tiff_with_exif
from ._raster import (
    Raster,
    cmyk_to_rgb,
    full_range,
    require_size,
    straight_alpha,
    upright,
    white_of,
)
from ._tiff_pages import find_picture

_ALPHAS = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
_EXIF_TAGS = ("ExifTag", "GPSTag", "Make", "Artist", "Copyright", "DateTime")


def decode_tiff(data: bytes) -> Raster:
    """Decode the full picture of a file."""
    doubts: list[str] = []
    with decoding("a TIFF"):
        tiff = tifffile.TiffFile(io.BytesIO(data))
    with tiff:
        series = find_picture(tiff, doubts)
        samples = _samples(series, len(data))
        with decoding("a TIFF"):
            profile, orientation = (
                _tag(name, series.keyframe, tiff.pages.first)
                for name in ("InterColorProfile", "Orientation")
            )
            # EXIF data has the form of a TIFF file.
            described = any(name in tiff.pages.first.tags for name in _EXIF_TAGS)
            exif = data if described else b""
    pixels = _colours(_without_spare_samples(samples, series, doubts), series.keyframe, profile)
    if pixels.shape[-1] in (2, 4) and EXTRASAMPLE.ASSOCALPHA in series.keyframe.extrasamples:
        pixels = straight_alpha(pixels)
    pixels = upright(pixels[..., 0] if pixels.shape[-1] == 1 else pixels, orientation)
    profile = profile if isinstance(profile, bytes) else None
    return Raster(pixels, profile, exif=exif, doubts=tuple(doubts))


def encode_tiff(raster: Raster) -> bytes:
    """Encode integer or float pixels without loss."""
    channels = np.atleast_3d(raster.pixels).shape[-1]
    file = io.BytesIO()
    tifffile.imwrite(
        file,
        raster.pixels,
        photometric="rgb" if channels >= 3 else "minisblack",
        planarconfig="contig" if channels > 1 else None,
        extrasamples=["unassalpha"] if channels in (2, 4) else None,
        iccprofile=raster.profile,
        compression="zlib",
        metadata=None,
        byteorder=byte_order(raster.exif),
    )
    data = file.getvalue()
    is_classic = b"*" in data[2:4]  # A picture of gigabytes is a BigTIFF.
    return tiff_with_exif(data, raster.exif) if raster.exif and is_classic else data


def _tag(name: str, page: Any, first: Any) -> Any:
    """Return a tag of `page`, or else of the first, where a camera describes all the pictures."""
    return page.tags.valueof(name, first.tags.valueof(name))


def _samples(series: Any, file_size: int) -> Array:
    """Return what is stored, with the shape (rows, columns, samples)."""
    with decoding("a TIFF"):
        shape, itemsize = series.shape, series.dtype.itemsize
    axis = _channel_axis(shape, series.axes)
    sides = tuple(size for a, size in enumerate(shape) if a != axis)
    require_size(sides, itemsize * (1 if axis is None else shape[axis]))
    with decoding("a TIFF"):
        if not all(_is_whole(page, file_size) for page in series.pages):
            raise ValueError("some of its strips are missing or cut short")
        samples = series.asarray().reshape(shape)  # It is empty if its type is not known.
    if samples.dtype.kind == "c":
        raise ValueError("it holds complex numbers, not a picture")
    samples = samples[..., None] if axis is None else np.moveaxis(samples, axis, -1)
    return samples.reshape(*sides[-2:], -1)


def _is_whole(page: Any, file_size: int) -> bool:
    """Tell whether the file holds all of a page. tifffile fills in zeros for what it lacks."""
    if page is None or len(page.dataoffsets) < math.prod(page.keyframe.chunked):
        return False
    strips = zip(page.dataoffsets, page.databytecounts, strict=False)
    held = sum(max(min(count, file_size - offset), 0) for offset, count in strips)
    if page.keyframe.compression == COMPRESSION.NONE:
        return 8 * held >= page.keyframe.size * np.min(page.keyframe.bitspersample)
    return held == sum(page.databytecounts)


def _channel_axis(shape: tuple[int, ...], axes: str) -> int | None:
    """Return the axis of the channels, if any, and refuse a stack of pictures."""
    named = [axes.index(letter) for letter in "SC" if letter in axes]
    # A colour array saved with no word of what it is has become a stack of narrow grey pages.
    narrow = len(shape) == 3 and shape[2] in (3, 4) and (axes[0] != "I" or shape[1] > 4)
    axis = named[0] if named else 2 if narrow else None
    sides = [size for a, size in enumerate(shape) if a != axis]
    if len(sides) < 2 or math.prod(sides[:-2]) > 1 or 0 in shape:
        raise ValueError(f"it holds a stack or an array of shape {shape}, not a single picture")
    return axis


def _without_spare_samples(samples: Array, series: Any, doubts: list[str]) -> Array:
    """Keep the colours and any alpha. Other samples are padding, selections or further bands."""
    page, count = series.keyframe, samples.shape[-1]
    kinds = list(page.extrasamples)
    if "C" in series.axes and "S" not in series.axes:  # A microscope's channels, a page each.
        kinds = [EXTRASAMPLE.UNSPECIFIED] * (count - 1)
    colours = max(count - len(kinds), 1)
    alpha = [c for c, kind in zip(range(colours, count), kinds, strict=False) if kind in _ALPHAS]
    if page.photometric == PHOTOMETRIC.MINISBLACK and min([*alpha, count]) >= 3:
        if count > 4:
            raise ValueError(f"it has {count} channels, but a picture has at most 4")
        colours = max(colours, 3)  # Many programs label any array as grey with extra samples.
    kept = [*range(colours), *alpha[:1]]
    if len(kept) > (5 if page.photometric == PHOTOMETRIC.SEPARATED else 4):
        raise ValueError(f"it has {count} channels, but a picture has at most 4")
    if len(kept) == count:
        return samples
    if (spare := np.delete(samples, kept, axis=-1)).min() < spare.max():
        doubts.append(
            f"of its {count} channels, only the {len(kept)} of colour or transparency are read"
        )
    return samples[..., kept]


def _colours(samples: Array, page: Any, profile: bytes | None) -> Array:
    """Return grey or RGB, and any alpha behind it."""
    if page.photometric == PHOTOMETRIC.PALETTE and page.colormap is not None:
        return _from_palette(samples, page.colormap)
    samples = full_range(samples, page.bitspersample)
    if page.photometric == PHOTOMETRIC.SEPARATED and samples.shape[-1] >= 4:
        return np.dstack([cmyk_to_rgb(samples[..., :4], profile), samples[..., 4:]])
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        return np.dstack([white_of(samples) - samples[..., :1], samples[..., 1:]])
    if page.photometric in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB):
        return samples
    if page.photometric == PHOTOMETRIC.YCBCR and page.compression == COMPRESSION.JPEG:
        # The JPEG decoder converts the colours only where it is given just those three.
        together = page.planarconfig == PLANARCONFIG.CONTIG and page.samplesperpixel == 3
        return samples if together or samples.shape[-1] < 3 else _from_ycbcr(samples, page)
    space = getattr(page.photometric, "name", page.photometric)
    raise ValueError(f"its colour space, {space}, is not supported; convert it to RGB")


def _from_ycbcr(samples: Array, page: Any) -> Array:
    """Convert as section 21 of TIFF 6.0 says, and keep any alpha."""
    white = white_of(samples)
    half = (white + 1) // 2
    with decoding("a TIFF"):
        red, green, blue = _fractions(page, "YCbCrCoefficients", [0.299, 0.587, 0.114])
        levels = _fractions(page, "ReferenceBlackWhite", [0, white, half, white, half, white])
        gains = [
            span / (high - low)
            for span, low, high in zip(
                [white, half - 1, half - 1], levels[::2], levels[1::2], strict=True
            )
        ]
        y, cb, cr = ((samples[..., c] - np.float32(levels[2 * c])) * gains[c] for c in range(3))
        r, b = y + (2 - 2 * red) * cr, y + (2 - 2 * blue) * cb
        colours = np.dstack([r, (y - red * r - blue * b) * (1 / green), b])
    return np.dstack([np.rint(colours.clip(0, white)).astype(samples.dtype), samples[..., 3:]])


def _fractions(page: Any, name: str, default: list[float]) -> list[float]:
    if (pairs := page.tags.valueof(name)) is None:
        return default
    return [above / below for above, below in zip(pairs[::2], pairs[1::2], strict=True)]


def _from_palette(samples: Array, colormap: Array) -> Array:
    # A palette has 16 bits, which programs fill from 8 in three ways.
    if colormap.max() < 256:
        colormap = colormap.astype(np.uint8)
    elif not (colormap % 257).any() or not (colormap % 256).any():
        colormap = (colormap >> 8).astype(np.uint8)
    with decoding("a TIFF"):
        colours = colormap.T[samples[..., 0].astype(np.intp)]
    alpha = samples[..., 1:] * (white_of(colours) / max(white_of(samples), 1))
    return np.dstack([colours, np.rint(alpha).astype(colours.dtype)])
