"""Pictures as users bring them, and the planes of colour that restoration works on."""

import os
from typing import Any

import numpy as np

from .. import _checks as checks
from .._pixels import channels_first, full_scale, warn_if_quaternions, white_level, without_alpha
from .._typing import Array
from ._bars import inside_bars

# Highlights may set the unit up to this multiple of the range of all else.
_HEADROOM = 4


class Photo:
    """The colour planes of a picture, brought to order 1, and the way back.

    Attributes
    ----------
    planes : ndarray, shape (1 or 3, rows, columns)
        The picture divided by `unit`. A missing pixel repeats the nearest one that is known.
    known : ndarray of bool, shape (1 or 3, rows, columns), or None
        The entries that are `seen`, and neither masked nor fully transparent, unless all are.
    visible : ndarray of bool, shape (1, rows, columns), or None
        The pixels that are not fully transparent, unless that is all of them.
    unit : float
        The range of the picture's values, or their size if each plane is constant.
    white : float
        The likely value of white in `planes`.
    channel_axis : int
        Where the picture has its channels: 0, 1 or 2.
    constant : bool
        Whether each plane is constant.
    rescaled : bool
        Whether the picture is of integers whose largest stands for 1.
    """

    def __init__(
        self,
        image: Any,
        channel_axis: int | None,
        mask: Any,
        *,
        precise: bool = False,
        seen: Array | None = None,
    ) -> None:
        self._array = pixels_of(image)
        self._bars: tuple[Array, Any] | None = None
        self._channels = channels_first(self._array, "image", channel_axis)
        warn_if_quaternions(self._channels, "image")
        self.channel_axis = min(channel_axis or 0, 2) % 3
        colour = without_alpha(self._channels)
        self.rescaled = full_scale(self._array.dtype) > 1
        self.has_alpha = len(colour) < len(self._channels)
        visible = self._channels[-1:] != 0 if self.has_alpha else np.ones(1, bool)
        # An alpha that is zero everywhere is padding, and says nothing of the picture.
        self.visible = visible if visible.any() and not visible.all() else None
        self.known = self._known(mask, seen)
        if self.known is not None:
            colour = _filled(colour, self.known)
        # One plane at a time is many times faster where the channels are interleaved.
        low, high = np.array([(plane.min(), plane.max()) for plane in colour], np.float64).T
        if not np.isfinite([low, high]).all():
            raise ValueError(
                "image contains NaN or infinity; to fill such pixels in, mark them in mask"
            )
        self.constant = bool((low == high).all())
        self._levels = low / full_scale(self._array.dtype)
        peak = max(high.max(), -low.min())
        spread = peak or 1 if self.constant else high.max() - low.min()
        # A few hot pixels must not set the scale of a dim frame.
        step = 1 + min(colour.shape[1:]) // 256
        sample = colour[:, ::step, ::step].astype(np.float64)
        spread = min(spread, _HEADROOM * np.ptp(np.quantile(sample, (1e-3, 1 - 1e-3))) or spread)
        self.unit = float(spread / full_scale(self._array.dtype))
        white = white_level(colour[:, ::4, ::4])
        # Floats far from each usual scale have one of their own.
        is_usual = self.rescaled or white / 1000 < sample.max() < (
            2 * white if white > 255 else np.inf
        )
        self.white = float((white if is_usual else peak or 1) / spread)
        # Single precision is twice as fast, and enough unless the detail rides on a large offset.
        dtype = np.float64 if precise or np.abs(low).max() > 16 * spread else np.float32
        self.planes: Array = np.empty(colour.shape, dtype)
        np.divide(colour, np.float64(spread), out=self.planes, casting="same_kind")

    def cut_bars(self) -> None:
        """Leave out any plain bars round the picture, which `rebuilt` then gives back unchanged."""
        inside = ..., *inside_bars(self.planes)
        if self.planes[inside].shape != self.planes.shape and self.known is None:
            self._bars, self.planes = (self.planes, inside), self.planes[inside].copy()

    def scale_to_norm(self) -> None:
        """Take the `unit` from the norm, as suits data with a few huge entries, like a spectrum."""
        factor = 2 * float(np.sqrt(np.mean(np.square(self.planes, dtype=np.float64)))) or 1.0
        self.planes /= factor
        self.unit, self.white = self.unit * factor, self.white / factor

    def rebuilt(self, planes: Array) -> Array:
        """Return `planes` on the scale of the picture, in its layout and with its alpha."""
        if self._bars is not None:
            whole, inside = self._bars
            whole[inside], planes = planes, whole
        if self._array.ndim == 2 and len(planes) == 1:
            return planes[0].astype(checks.working_dtype(self._array.dtype)) * self.unit
        shape = list(planes.shape[1:])
        shape.insert(self.channel_axis, len(planes) + self.has_alpha)
        image = np.empty(shape, checks.working_dtype(self._array.dtype))
        channels = channels_first(image, "image", self.channel_axis)
        for channel, plane in zip(channels, planes, strict=False):
            np.multiply(plane, self.unit, out=channel, dtype=image.dtype)
        if self.has_alpha:
            channels[-1] = _enlarged(self._channels[-1] / full_scale(self._array.dtype), planes[0])
        return image

    def planes_of(self, image: Any, name: str, shape: tuple[int, ...]) -> Array:
        """Undo `laid_out` for an array that should give planes of this `shape`."""
        array = checks.real_array(image, name)
        if array.shape != (expected := self._arranged(np.empty(shape, bool)).shape):
            raise ValueError(f"{name} has shape {array.shape}, but must have {expected}")
        planes = array[None] if array.ndim == 2 else np.moveaxis(array, self.channel_axis, 0)
        return np.ascontiguousarray(planes / self.unit, self.planes.dtype)

    def laid_out(self, planes: Array) -> Array:
        """Return `planes` on the scale of the picture and with its axes: two for grey, no alpha."""
        return np.multiply(self._arranged(planes), self.unit, order="C")

    def unchanged(self) -> Array:
        """Return a constant picture exactly, as `rebuilt` would to rounding."""
        image = self.rebuilt(self.planes)
        without_alpha(channels_first(image, "image", self.channel_axis))[:] = self._levels[
            :, None, None
        ]
        return image

    def _arranged(self, planes: Array) -> Array:
        return planes[0] if len(planes) == 1 else np.moveaxis(planes, 0, self.channel_axis)

    def _known(self, mask: Any, seen: Array | None) -> Array | None:
        known = None if mask is None else self._unmasked(mask)
        for other in self.visible, seen:
            known = other if known is None else known if other is None else known & other
        if known is None or known.all():
            return None
        if not known.any(axis=(1, 2)).all():
            what = "every pixel of a channel" if known.any() else "every pixel"
            raise ValueError(f"mask marks {what} as missing; True means missing")
        return known[:1] if (known == known[0]).all() else known

    def _unmasked(self, mask: Any) -> Array:
        missing = checks.numeric_array(mask, "mask")
        size = self._channels.shape[1:]
        if missing.shape not in (size, self._array.shape):
            raise ValueError(
                f"mask has shape {missing.shape}, but needs {size}, or the shape of image to mark "
                "each channel"
            )
        marked = missing[missing != 0]
        if not (marked == marked[:1]).all():
            raise ValueError("mask must hold True for a missing pixel and False for a known one")
        marks = without_alpha(channels_first(missing, "mask", self.channel_axis)) != 0
        if marked.size and not marks.any():
            raise ValueError(
                "mask marks only alpha, which is not restored; pass that plane as mask"
            )
        return np.ascontiguousarray(~marks)


def pixels_of(image: Any) -> Array:
    """Return the argument `image` as an array."""
    if isinstance(image, str | os.PathLike):
        raise TypeError("image must be an array, not a file name; pq.io.read_image reads one")
    # NumPy would take the indices or inks of such a picture of Pillow's for its colours.
    if (mode := getattr(image, "mode", None)) in ("P", "PA", "CMYK", "YCbCr", "HSV", "LAB"):
        raise ValueError(f"image has mode {mode}; use image.convert('RGB') or pq.io.read_image")
    return checks.numeric_array(image, "image")


def _enlarged(alpha: Array, like: Array) -> Array:
    from scipy.ndimage import zoom

    scale = len(like) // len(alpha)
    if like.shape != (scale * alpha.shape[0], scale * alpha.shape[1]):
        raise ValueError("psf changes the picture's size, so alpha cannot pass through")
    if scale == 1:
        return alpha
    return zoom(alpha.astype(np.float64), scale, order=1, mode="nearest", grid_mode=True)


def _filled(planes: Array, known: Array) -> Array:
    from scipy.ndimage import distance_transform_edt

    nearest = [
        distance_transform_edt(~k, return_distances=False, return_indices=True) for k in known
    ]
    return np.stack([plane[*nearest[c % len(known)]] for c, plane in enumerate(planes)])
