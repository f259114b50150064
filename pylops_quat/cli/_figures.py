"""Pictures side by side, drawn without matplotlib."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from PIL.Image import Image

    from .._typing import Array

FIGURE_FORMATS = (".png", ".jpg", ".jpeg")

# Smaller pictures are enlarged by a whole factor, so that their pixels stay sharp.
_LEAST_WIDTH = 256


def side_by_side(path: str | os.PathLike[str], panels: Mapping[str, Array]) -> None:
    """Save pictures in a row at full size, each under its title. White is 1 for floats."""
    from PIL import Image, ImageDraw, ImageFont

    from ..io.streams._atomic import atomic, output_format

    suffix = output_format(path, FIGURE_FORMATS)
    # Pillow's own font has no "×".
    pictures = {title.replace("×", "x"): _displayed(array) for title, array in panels.items()}
    size = max(14, min(picture.width for picture in pictures.values()) // 28)
    font, gap = ImageFont.load_default(size), size // 2
    top = gap + (size + gap) * max(title.count("\n") + 1 for title in pictures)
    ruler = ImageDraw.Draw(Image.new("RGB", (1, 1)))
    widths = [max(p.width, int(ruler.textbbox((0, 0), t, font)[2])) for t, p in pictures.items()]
    height = top + max(picture.height for picture in pictures.values()) + gap
    sheet = Image.new("RGB", (sum(widths) + gap * (len(widths) + 1), height), "white")
    left = gap
    for (title, picture), width in zip(pictures.items(), widths, strict=True):
        ImageDraw.Draw(sheet).text((left, gap), title, "black", font)
        sheet.paste(picture, (left, top))
        left += width + gap
    with atomic(path) as (file,):
        sheet.save(file, "PNG" if suffix == ".png" else "JPEG", quality=95, subsampling=0)


def enlarged(picture: Array, scale: int) -> Array:
    """Return ``(rows, columns, channels)`` from 0 to 1, enlarged by bicubic interpolation."""
    import numpy as np
    from PIL import Image

    if scale == 1:
        return picture
    size = scale * picture.shape[1], scale * picture.shape[0]
    planes = (Image.fromarray(plane.astype(np.float32)) for plane in np.moveaxis(picture, -1, 0))
    resized = [np.asarray(plane.resize(size, Image.Resampling.BICUBIC)) for plane in planes]
    return np.dstack(resized).clip(0, 1)


def kernel_sheet(psfs: Array, size: tuple[int, ...]) -> Array:
    """Draw a grid of kernels, each with a white peak, magnified to at most this `size`."""
    import numpy as np

    cells = np.abs(psfs) / np.abs(psfs).max(axis=(2, 3), keepdims=True)
    cells = np.pad(cells, [(0, 0), (0, 0), (0, 1), (0, 1)], constant_values=0.3)
    sheet = np.block([list(row) for row in cells])[:-1, :-1]
    zoom = max(min(np.divide(size, sheet.shape)), 1)
    return sheet[np.ix_(*((np.arange(round(zoom * n)) / zoom).astype(int) for n in sheet.shape))]


def _displayed(array: Array) -> Image:
    import numpy as np
    from PIL import Image

    from .._pixels import channels_first, full_scale, without_alpha

    planes = without_alpha(channels_first(array, "a panel", -1))
    levels = [np.rint(255 * np.clip(p / full_scale(array.dtype), 0, 1)) for p in planes]
    picture = Image.fromarray(np.dstack(levels * (3 // len(levels))).astype(np.uint8))
    zoom = -(-_LEAST_WIDTH // max(picture.size))
    return picture.resize((zoom * picture.width, zoom * picture.height), Image.Resampling.NEAREST)
