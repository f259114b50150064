"""The support of a kernel: pruning it, framing it and carrying it to a finer scale."""

import numpy as np
import scipy.ndimage

from ..._typing import Array

# An entry counts above this share of a typical one, and an island above this share of the sum.
_FAINT, _ISLAND = 0.07, 0.02


def no_blur() -> Array:
    """Return the kernel of a sharp picture."""
    return np.ones((1, 1), np.float32)


def spread(psf: Array) -> float:
    """Return the number of pixels over which a kernel of sum 1 spreads a point, in effect."""
    return 1 / float(np.vdot(psf, psf))


def covariance(psf: Array) -> Array:
    """Return the second moments about the centroid, with each entry spread over its pixel."""
    places = np.indices(psf.shape).reshape(2, -1)
    return np.cov(places, aweights=psf.ravel(), bias=True) + np.eye(2) / 12


def pruned(psf: Array, faint: float = _FAINT, island: float = _ISLAND) -> Array:
    """Return `psf` less entries below `faint` times a typical one, and parts below `island`."""
    psf = np.maximum(psf, 0)
    typical = np.vdot(psf, psf) / psf.sum()
    labels, _ = scipy.ndimage.label(psf > faint * typical, np.ones((3,) * psf.ndim))
    mass = np.bincount(labels.ravel(), psf.ravel())
    mass[0] = 0
    psf = psf * (mass >= min(island * mass.sum(), mass.max()))[labels]
    return psf / psf.sum()


def trunk(psf: Array) -> Array:
    """Return the heaviest connected part of `psf`, among entries above half a typical one."""
    labels, _ = scipy.ndimage.label(psf > 0.5 / spread(psf), np.ones((3, 3)))
    psf = psf * (labels == 1 + np.bincount(labels.ravel(), psf.ravel())[1:].argmax())
    return psf / psf.sum()


def framed(psf: Array, margin: int, reach: int) -> Array:
    """Centre `psf` on its centroid, with `margin` zeros round it, but within `reach` of that."""
    centre = np.rint(scipy.ndimage.center_of_mass(psf)).astype(int)
    halves = np.minimum(np.abs(np.argwhere(psf) - centre).max(axis=0) + margin, reach)
    pad = halves.max()
    window = (slice(pad + c - h, pad + c + h + 1) for c, h in zip(centre, halves, strict=True))
    psf = np.pad(psf, pad)[tuple(window)]
    return psf / psf.sum() if psf.any() else no_blur()


def enlarged(psf: Array, zoom: float) -> Array:
    """Return `psf` on a grid that is `zoom` times as fine, by linear interpolation."""
    if zoom == 1:
        return psf

    def interpolation(side: int) -> Array:
        half = int(side // 2 * zoom + 1)
        distance = np.arange(-half, half + 1)[:, None] / zoom - (np.arange(side) - side // 2)
        return np.maximum(1 - np.abs(distance) * min(zoom, 1), 0).astype(psf.dtype)

    return pruned(interpolation(psf.shape[0]) @ psf @ interpolation(psf.shape[1]).T)
