"""The search for a kernel from coarse to fine."""

import math

import numpy as np

from ..._progress import Progress
from ..._typing import Array
from ..evidence._support import enlarged, framed, no_blur
from ..evidence._view import View
from ._sketch import Sketcher

_ZOOM = math.sqrt(2)

# The shorter side of the coarsest picture, and the reach of the kernel there.
_COARSEST, _LEAST_REACH = 48, 3

# The side of the window at any scale: the least, the most, and the least over the kernel's side.
_WINDOW, _WIDEST, _KERNELS = 288, 512, 5

# The zeros round a kernel into which it may grow, and the alternations before they are renewed.
_MARGIN, _ROUND = 4, 3

# Alternations are cheap on fewer pixels than this, and matter most there, so they are doubled.
_FEW_PIXELS = 150**2

# The price of an edge in each alternation.
_PRICES = np.geomspace(0.2, 0.1, 6)


def coarse_to_fine(view: View, reach: int, report: Progress) -> list[Array]:
    """Return the kernel of each scale on the picture's own grid, within `reach` of its centre.

    The support follows what the fit finds, so the size need not be known. Noise can spoil the
    finest scales, so the last kernel is not always the best.
    """
    window = int(np.clip(math.sqrt(view.usable.size) / 2, _WINDOW, _WIDEST))
    shrinkage = min(min(view.usable.shape) / _COARSEST, reach / _LEAST_REACH)
    psf, found = no_blur(), list[Array]()
    for level in range(max(round(math.log(shrinkage, _ZOOM)), 0), -1, -1):
        zoom = _ZOOM**-level
        limit = min(reach, max(_LEAST_REACH, int(reach * zoom + 1)))
        psf = _alternated(view.reduced(zoom), enlarged(psf, _ZOOM) if found else psf, limit, window)
        found.append(framed(enlarged(psf, 1 / zoom), 0, reach))
        report()
    return found


def _alternated(view: View, psf: Array, reach: int, window: int) -> Array:
    """Return `psf` after alternations on the most informative part of `view`."""
    side = max(framed(psf, _MARGIN, reach).shape)
    sketcher = Sketcher(view.busiest(max(window, _KERNELS * side)), side + 2 * _MARGIN)
    prices = _PRICES.repeat(2 if view.usable.size < _FEW_PIXELS else 1)
    for step, lam in enumerate(prices.tolist()):
        if step % _ROUND == 0:
            psf = framed(psf, _MARGIN, reach)
        psf = sketcher.refined(psf, lam)
    return framed(psf, 0, reach)
