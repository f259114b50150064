"""The patches of a picture in which its noise can be seen."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._typing import Array, Shape
from ..planes import mix, opponent_axes

# Noise is cut off at black and at white, so at most this share of a patch may lie there.
_CLIPPED = 0.05


def whole_patches(planes: Array, known: Array | None, size: Shape, most: int) -> Array:
    """Return about `most` patches ``(colour axes, count, *size)``, none of them flat or missing.

    Clipped ones are left out too, unless they are nearly all, as on white paper.
    """
    stride = max(max(size) // 2, int(np.sqrt(planes[0].size / most)))

    def cut(array: Array) -> Array:
        windows = sliding_window_view(array, size, axis=(1, 2))[:, ::stride, ::stride]
        return windows.reshape(len(array), -1, *size)

    patches = cut(planes)
    usable = np.ptp(patches, axis=(2, 3)).any(axis=0)
    if known is not None:
        usable &= cut(known).all(axis=(0, 2, 3))
    clipped = ((patches == patches.min()) | (patches == patches.max())).mean(axis=(0, 2, 3))
    if np.count_nonzero(unclipped := usable & (clipped < _CLIPPED)) > usable.sum() / 20:
        usable = unclipped
    return mix(opponent_axes(len(planes)), patches[:, usable]) if usable.any() else patches[:, :0]
