"""A picture at the scales, and in the parts, from which its blur is estimated."""

import dataclasses
import math
from typing import Any, Self

import numpy as np
import PIL.Image
import scipy.ndimage

from ..._inverse.fidelity.transfer import TransferCurve
from ..._typing import Array
from .._bars import inside_bars
from .._photo import Photo

_BICUBIC = PIL.Image.Resampling.BICUBIC

# Pixels count as clipped this near to white, in a picture of range 1. More of them than this share
# are no lamps but paper, whose edges are all that the picture has.
_NEAR_WHITE, _PAPER = 0.02, 0.3

# The side of the square that is left out round each clipped or missing pixel.
_HALO = 7

# The side of a window: this share of the picture's, within these bounds, and at least so many
# kernels. A smaller one often holds edges of one direction only.
_SHARE, _WINDOW, _WIDEST, _KERNELS = 0.6, 384, 512, 4

# Beside a step that no lens has softened, the squared differences are below this share of its own.
_STEP = 0.01

# Squared gradients of noise have a mean of 1.4 times their median. Above this, there are edges.
_EDGES = 3


@dataclasses.dataclass(frozen=True)
class View:
    """Float32 `planes`, and the pixels that are `usable`: those that follow the model of a blur."""

    planes: Array
    usable: Array

    @classmethod
    def known(cls, photo: Photo) -> Self:
        """Return the view of `photo` without its holes and any plain border."""
        size = photo.planes.shape[1:]
        usable: Any = np.ones(size, bool) if photo.known is None else photo.known.any(0)
        inside = interior(photo)
        return cls(photo.planes[:, *inside].astype(np.float32, copy=False), usable[inside])

    @classmethod
    def of(cls, photo: Photo) -> Self:
        """Return the `known` view of `photo`, without its lamps either."""
        return cls.known(photo).below(ceiling(photo)).spared()

    def within(self, window: tuple[slice, ...]) -> Self:
        """Return the view of a `window` of rows and columns."""
        return type(self)(self.planes[:, *window], self.usable[window])

    def below(self, ceiling: float) -> Self:
        """Return the view without the pixels that are clipped at `ceiling`, unless it is paper."""
        clipped = self.planes.max(axis=0) >= ceiling
        return self if clipped.mean() > _PAPER else type(self)(self.planes, self.usable & ~clipped)

    def spared(self) -> Self:
        """Return the view without a halo round what is not usable, unless that leaves little."""
        usable = scipy.ndimage.minimum_filter(self.usable, _HALO)
        return type(self)(self.planes, usable) if usable.mean() > self.usable.mean() / 4 else self

    def filled(self) -> Self:
        """Return the view with a smooth surface, which has no edges, where it is not usable."""
        return type(self)(_filled(self.planes, self.usable), self.usable)

    def decoded(self, curve: TransferCurve) -> Self:
        """Return the view in linear light."""
        return self if curve.exponent == 1 else type(self)(curve.decode(self.planes), self.usable)

    def grey(self) -> Self:
        """Return the one mixture of the channels that has the strongest gradients."""
        if len(self.planes) == 1:
            return self
        steps = np.diff(self.planes[:, ::4, ::4]).reshape(3, -1).astype(np.float64)
        mixture = np.linalg.eigh(steps @ steps.T)[1][:, -1:].T.astype(np.float32)
        mixture *= np.copysign(len(mixture.T) ** -0.5, mixture.sum())  # Grey keeps its level.
        return type(self)(np.tensordot(mixture, self.planes, 1), self.usable)

    def reduced(self, zoom: float) -> Self:
        """Return the view with its sides multiplied by `zoom`, which is at most 1."""
        if zoom == 1:
            return self
        rows, columns = (int(n * zoom) for n in self.usable.shape)
        box = 0, 0, columns / zoom - 1e-3, rows / zoom - 1e-3
        *planes, usable = (
            np.asarray(PIL.Image.fromarray(p).resize((columns, rows), _BICUBIC, box))
            for p in (*self.planes, self.usable.astype(np.float32))
        )
        return type(self)(np.stack(planes), usable > 0.9)

    def busiest(self, side: int) -> Self:
        """Return the window of at most `side` by `side` pixels that has the most usable edges."""
        if side >= max(self.usable.shape):
            return self
        step = max(2, side // 128, max(self.usable.shape) // 512)
        smooth = scipy.ndimage.gaussian_filter(self.planes[:, ::step, ::step], (0, 1.5, 1.5))
        edges = np.sqrt(squared_gradient(smooth))
        edges *= self.usable[::step, ::step][:-1, :-1]
        sums = np.pad(edges, 1).cumsum(0, np.float64).cumsum(1)
        h, w = (min(n, side) // step for n in self.usable.shape)
        totals = sums[h:, w:] - sums[:-h, w:] - sums[h:, :-w] + sums[:-h, :-w]
        top, left = (step * int(n) for n in np.unravel_index(totals.argmax(), totals.shape))
        return self.within(np.s_[top : top + side, left : left + side])

    def around(self, psf: Array) -> Self:
        """Return the busiest window that is large enough to tell of a kernel like `psf`."""
        side = int(np.clip(self.usable.size**0.5 * _SHARE, _WINDOW, _WIDEST))
        return self.busiest(max(side, _KERNELS * max(psf.shape)))

    def backdrop(self) -> Self | None:
        """Return the view without a small part that outweighs the rest, if the rest has edges."""
        squares = scipy.ndimage.gaussian_gradient_magnitude(self.grey().planes[0], 2) ** 2
        squares *= self.usable
        half = min(squares.shape) // 6
        means = scipy.ndimage.uniform_filter(squares, 2 * half + 1, mode="constant")
        centre, rest = np.unravel_index(means.argmax(), means.shape), self.usable.copy()
        rest[tuple(slice(max(c - half, 0), c + half + 1) for c in centre)] = False
        left = squares[rest]
        if 0 < left.sum() < squares.sum() / 2 and left.mean() > _EDGES * np.median(left):
            return type(self)(self.planes, rest)
        return None

    def is_drawn(self) -> bool:
        """Tell whether most contrast, both down and across, is in steps from one pixel to the next.

        Such blocks are also the blur of a few dots by a square, so no likelihood can tell.
        """

        def has_steps(planes: Array) -> bool:
            squares = (np.diff(planes) ** 2).sum(axis=0)
            here, beside = squares[:, 1:-1], squares[:, :-2] + squares[:, 2:]
            return bool(here[beside < _STEP * here].sum() > here.sum() / 2)

        return has_steps(self.planes) and has_steps(self.planes.swapaxes(1, 2))

    def slope(self) -> float:
        """Return the root mean square of the usable gradients, for one channel."""
        usable = squared_gradient(self.planes)[self.usable[:-1, :-1]]
        return float(np.sqrt(usable.mean())) if usable.size else 0.0


def interior(photo: Photo) -> tuple[slice, ...]:
    """Return the rows and columns of `photo` inside any plain or transparent border."""
    if photo.visible is not None:
        return tuple(scipy.ndimage.find_objects(photo.visible[0].astype(np.int8))[0])
    return inside_bars(photo.planes)


def ceiling(photo: Photo) -> float:
    """Return the value from which the planes of `photo` count as clipped."""
    peak = float(photo.planes.max())
    if 1 - _NEAR_WHITE < peak / photo.white < 1.5:
        return photo.white - _NEAR_WHITE
    # At any other level, only values that pile up tell of clipping.
    sample = photo.planes[:, ::2, ::2]
    is_clipped = np.sum(sample == peak) > np.sum(sample > peak - _NEAR_WHITE) / 4
    return peak - _NEAR_WHITE if is_clipped else math.inf


def squared_gradient(planes: Array) -> Array:
    """Return the squared modulus of the gradient over the number of channels, less a last line."""
    return (np.diff(planes[:, :-1]) ** 2 + np.diff(planes[:, :, :-1], axis=1) ** 2).mean(axis=0)


def _filled(planes: Array, usable: Array) -> Array:
    """Replace what is not `usable` by the means of ever larger blocks of what is."""
    if usable.all() or usable.size == 1:
        return planes
    rows, columns = usable.shape

    def block_sums(array: Array) -> Array:
        even = np.pad(array, [(0, 0), (0, rows % 2), (0, columns % 2)])
        pairs = even[:, ::2] + even[:, 1::2]
        return pairs[:, :, ::2] + pairs[:, :, 1::2]

    counts = block_sums(usable[None].astype(np.float32))
    coarse = _filled(block_sums(planes * usable) / np.maximum(counts, 1), counts[0] > 0)
    fine = coarse.repeat(2, axis=1).repeat(2, axis=2)[:, :rows, :columns]
    return np.where(usable, planes, scipy.ndimage.uniform_filter(fine, (1, 3, 3)))
