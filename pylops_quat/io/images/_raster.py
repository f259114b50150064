"""What the decoders of pictures return, and the steps they share."""

import dataclasses
import math
from typing import Any

import imagecodecs
import numpy as np

from ..._limits import require_memory, require_within
from ..._typing import Array, Shape
from ..streams._source import decoding


@dataclasses.dataclass(frozen=True)
class Raster:
    """Upright grey or RGB pixels, with or without alpha, and what says which colours they mean.

    `profile` is an ICC profile. `png_chunks` are those by which a PNG does without one.
    `exif` is as the file has it, so its orientation is already applied. `doubts` are what the
    reader must be warned of.
    """

    pixels: Array
    profile: bytes | None = None
    png_chunks: bytes = b""
    exif: bytes = b""
    doubts: tuple[str, ...] = ()


def require_size(shape: Shape, bytes_per_pixel: int) -> None:
    """Refuse a picture of `shape` rows and columns before it is decoded."""
    what = f"a picture of {'×'.join(f'{size:,}' for size in shape)} pixels"
    require_within("max_pixels", math.prod(shape), f"it declares {what}")
    require_memory(2 * bytes_per_pixel * math.prod(shape), what)


def upright(pixels: Array, orientation: object) -> Array:
    """Turn and mirror `pixels` as an EXIF orientation from 1 to 8 says."""
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    if orientation in (3, 4, 7, 8):
        pixels = pixels[::-1]
    return np.require(pixels, requirements=["C", "W"])


def white_of(samples: Array) -> int:
    """Return the largest value of a type of integers, and else 1."""
    return int(np.iinfo(samples.dtype).max) if samples.dtype.kind in "iu" else 1


def full_range(samples: Array, bits: Any) -> Array:
    """Stretch 1, 4 or 12 bits, say, over the type that holds them."""
    if samples.dtype.kind == "b":
        return samples * np.uint8(255)
    if samples.dtype.kind == "u" and isinstance(bits, int) and bits < 8 * samples.itemsize:
        return np.rint(samples * (white_of(samples) / (2**bits - 1))).astype(samples.dtype)
    return samples.astype(np.float32) if samples.dtype == np.float16 else samples


def straight_alpha(pixels: Array) -> Array:
    """Undo the multiplication of the colours by alpha."""
    opacity = pixels[..., -1:] / white_of(pixels)
    colours = pixels[..., :-1] / np.where(opacity > 0, opacity, 1)
    if pixels.dtype.kind != "f":
        colours = np.rint(np.minimum(colours, white_of(pixels)))
    return np.dstack([colours.astype(pixels.dtype), pixels[..., -1:]])


def describes(profile: bytes | None, space: bytes) -> bool:
    """Tell whether `profile` is one of the colour `space` b"GRAY", b"RGB " or b"CMYK"."""
    return profile is not None and profile[16:20] == space


def cmyk_to_rgb(inks: Array, profile: bytes | None) -> Array:
    """Convert to sRGB by the profile of the inks or, without one, as if they were ideal filters."""
    if inks.dtype not in (np.uint8, np.uint16):
        raise ValueError(f"CMYK of type {inks.dtype} is not supported; convert it to RGB")
    if describes(profile, b"CMYK"):
        with decoding("CMYK with its colour profile"):
            return imagecodecs.cms_transform(
                np.ascontiguousarray(inks),
                profile,
                imagecodecs.cms_profile("srgb"),
                colorspace="cmyk",
                outcolorspace="rgb",
            )
    full = np.iinfo(inks.dtype).max
    light = (full - inks).astype(np.uint32)
    return ((light[..., :3] * light[..., 3:] + full // 2) // full).astype(inks.dtype)
