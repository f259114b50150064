"""The kernel that small lights draw, after Hu, Cho, Wang and Yang (CVPR 2014).

A lamp is nearly a point, so its streak is the kernel itself. It is told from the scene's own bright
detail by recurring elsewhere in the picture.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from ..._typing import Array
from ...psf import gaussian
from ..evidence._grid import PaddedGrid
from ..evidence._support import covariance, enlarged, framed, pruned, spread
from ..evidence._view import View

# Streaks are sought in a picture of at most so many pixels, where they are thinner than `_WIDTH`.
_PIXELS, _WIDTH = 1.5e6, 11

# The light above its surroundings, as a share of white, at which a streak is cut out.
_THRESHOLDS = 0.015, 0.04, 0.1, 0.3

# Anything shorter shows no path.
_SHORTEST = 5

# So many of the clearest streaks are compared. Two are alike if their cosine is this large.
_COMPARED, _ALIKE = 32, 0.85

# A streak is measured against a ring of this width.
_RING = 4

# A blur is in every light. So it must be seen in so many places, in this share of the clearest
# streaks, and at this contrast.
_LAMPS, _SHARE, _CONTRAST = 2.5, 0.3, 10

# A shape that covers this share of the ellipse of its moments, and has this deviation across, is as
# likely to be a window as a blur.
_FILLED, _THICK = 0.9, 1.5

# The deviation of a lamp's own Gaussian, in pixels.
_LAMP = 0.7


class _Streak(NamedTuple):
    """A streak's light above its surroundings, centred on its centroid."""

    light: Array
    usable: Array
    place: Array
    #: Its mean light over the deviation of its surroundings.
    contrast: float


def streak_kernels(view: View, white: float, reach: int) -> list[Array]:
    """Return the streak within `reach` that recurs most in a `view` in linear light, if any does.

    It comes in two widths, since a bright lamp blooms.
    """
    zoom = min(math.sqrt(_PIXELS / view.usable.size), 1)
    streaks = _streaks(view.reduced(zoom), white, int(zoom * reach))
    streaks = sorted(streaks, key=lambda streak: -streak.contrast)[:_COMPARED]
    if len(streaks) < 2:
        return []
    half = max(max(streak.light.shape) for streak in streaks) // 2 + 2
    lights = np.stack([_padded(streak.light, half) for streak in streaks])
    usable = np.stack([~_padded(~streak.usable, half) for streak in streaks])
    cosines, shifts = _matches(lights)
    places = np.array([streak.place for streak in streaks])
    distances = np.abs(places[:, None] - places).max(axis=-1)
    apart = distances > _SHORTEST
    # A fragment of the kernel recurs as often as the whole, so the larger streak is preferred.
    areas = np.array([np.count_nonzero(streak.light) for streak in streaks])
    votes = (np.maximum(cosines - _ALIKE, 0) * apart).sum(axis=1) * areas
    if not votes[best := votes.argmax()]:
        return []
    (alike,) = np.nonzero(cosines[best] > _ALIKE)
    aligned = (
        np.stack([np.roll(stack[i], shifts[best, i], (0, 1)) for i in alike])
        for stack in (lights, usable)
    )
    psf = _of_a_point(_common(*aligned))
    lamps = (1 / (~apart[np.ix_(alike, alike)]).sum(axis=1)).sum()
    share = (distances[alike] < max(streaks[best].light.shape) / 2 - _RING).any(axis=0).mean()
    contrast = np.median([streaks[i].contrast for i in alike])
    if lamps < _LAMPS or share < _SHARE or contrast < _CONTRAST or _is_blob(psf):
        return []
    psf = enlarged(psf, 1 / zoom)
    return [framed(pruned(psf**power), 0, reach) for power in (1, 2)]


def _streaks(view: View, white: float, reach: int) -> list[_Streak]:
    """Return the clearest thin, bright parts of a picture, at each threshold."""
    light = view.planes.mean(axis=0) / white
    excess = scipy.ndimage.white_tophat(light, _WIDTH)
    found = []
    for threshold in _THRESHOLDS:
        labels, _ = scipy.ndimage.label(excess > threshold, np.ones((3, 3)))
        boxes = scipy.ndimage.find_objects(labels)
        areas = np.bincount(labels.ravel())
        means = (np.bincount(labels.ravel(), excess.ravel()) / np.maximum(areas, 1))[1:]
        for index in np.argsort(-means * (areas[1:] > _SHORTEST))[: 2 * _COMPARED]:
            box = tuple(slice(side.start - _RING, side.stop + _RING) for side in boxes[index])
            length = max(side.stop - side.start for side in boxes[index])
            ends = zip(box, light.shape, strict=True)
            is_whole = all(side.start >= 0 and side.stop <= n for side, n in ends)
            if is_whole and _SHORTEST <= length <= 2 * reach:
                corner = np.array([side.start for side in box])
                found.append(_cut(excess[box], labels[box] == index + 1, view.usable[box], corner))
    return found


def _cut(excess: Array, inside: Array, usable: Array, corner: Array) -> _Streak:
    """Return the streak that is `inside` a part of the picture, which begins at `corner`."""
    distance = scipy.ndimage.distance_transform_cdt(~inside)
    ring = excess[(distance > 1) & (distance <= _RING)]
    light = np.maximum(excess - np.median(ring), 0) * (distance <= 1) + 1e-9 * inside
    contrast = light[inside].mean() / (ring.std() + _THRESHOLDS[0] / 10)
    place = corner + scipy.ndimage.center_of_mass(light)
    odd = [(0, 1 - side % 2) for side in light.shape]
    return _Streak(np.pad(light, odd), np.pad(usable, odd, "edge"), place, float(contrast))


def _is_blob(psf: Array) -> bool:
    minor, major = np.sqrt(np.linalg.eigvalsh(covariance(psf)))
    return bool(minor > _THICK and spread(psf) > _FILLED * 4 * math.pi * minor * major)


def _padded(patch: Array, half: int) -> Array:
    return np.pad(patch, [(half - side // 2,) * 2 for side in patch.shape])


def _matches(lights: Array) -> tuple[Array, Array]:
    """Return the cosine of each pair at its best shift, and that shift of the second."""
    grid = PaddedGrid(lights.shape[1:])
    # The root keeps a bright knot, which any lamp matches, from outweighing the path.
    roots = np.sqrt(lights / lights.sum(axis=(1, 2), keepdims=True)).astype(np.float32)
    spectra = grid.forward(roots)
    cosines, shifts = [], []
    for spectrum in spectra:
        products = grid.inverse(spectrum * spectra.conj()).reshape(len(spectra), -1)
        cosines.append(products.max(axis=1))
        shifts.append(np.transpose(np.unravel_index(products.argmax(axis=1), grid.shape)))
    half = np.array(grid.shape) // 2
    return np.array(cosines), (np.array(shifts) + half) % grid.shape - half


def _common(lights: Array, usable: Array) -> Array:
    """Return the shape of which aligned streaks are multiples, wherever they are not clipped."""
    weights = np.where(usable, 1, 1e-3)
    shape = np.median(lights / lights.sum(axis=(1, 2), keepdims=True), axis=0) + 1e-12
    for _ in range(8):
        scales = (weights * lights * shape).sum(axis=(1, 2)) / (weights * shape**2).sum(axis=(1, 2))
        shapes = lights / (scales[:, None, None] + 1e-12)
        shape = (weights * shapes).sum(axis=0) / weights.sum(axis=0)
    return shape * ((lights > 0).mean(axis=0) > 1 / 3)


def _of_a_point(streak: Array) -> Array:
    """Undo the lamp's own width, by a few steps of Richardson and Lucy."""
    psf, lamp = streak, gaussian(_LAMP)
    for _ in range(8):
        ratio = streak / (scipy.ndimage.convolve(psf, lamp, mode="constant") + 1e-12)
        psf = psf * scipy.ndimage.convolve(ratio, lamp, mode="constant")
    return pruned(psf).astype(np.float32)
