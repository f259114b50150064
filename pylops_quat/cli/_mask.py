"""The pixels that a picture marks as missing."""

import numpy as np

from .._pixels import channels_first, warn, without_alpha
from .._typing import Array


def marks(picture: Array, name: str) -> Array:
    """Return where each colour plane is bright or, on a transparent layer, where it is painted."""
    channels = channels_first(picture, name, -1)
    colours = without_alpha(channels)
    if len(channels) == len(colours) or (alpha := channels[-1]).min() == alpha.max():
        marked = _bright(colours)
    elif np.mean(alpha > 0) < 0.5:
        marked = _strokes(colours, alpha, name)
    else:
        marked = _bright(colours)
        _doubt_transparency(marked.max(axis=0), alpha > 0, name)
    if not marked.any():
        warn(f"{name} marks no pixel as missing; paint those white")
    return marked


def _bright(colours: Array) -> Array:
    return colours > colours.max() / 2


def _strokes(colours: Array, alpha: Array, name: str) -> Array:
    """Return the paint on a layer. A viewer hides the colour that the other pixels have."""
    painted = alpha > 0
    bright = _bright(np.where(painted, colours, 0))
    if not bright.any():
        return np.broadcast_to(painted, colours.shape)
    if (_bright(alpha) & ~bright.any(axis=0)).any():
        warn(f"{name} has bright and dark strokes on a transparent layer; only the bright count")
    return bright


def _doubt_transparency(marked: Array, painted: Array, name: str) -> None:
    """Speak up for a mask that is mostly opaque, whose transparent parts may be erased holes."""
    if marked.all() or not marked.any():
        raise ValueError(
            f"{name} has one colour, and either its transparent or its opaque part may be meant; "
            "paint the missing pixels white on black"
        )
    if not (np.array_equal(marked, painted) or np.array_equal(marked, ~painted)):
        warn(f"the transparency of {name} is ignored, and its bright pixels are taken as missing")
