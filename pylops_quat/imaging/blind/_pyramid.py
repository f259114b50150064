"""The search for a kernel from coarse to fine."""

import math

import numpy as np

from ..._progress import Progress
from ..._runtime.pool import checkpoint
from ..._typing import Array
from ...psf import gaussian
from ..evidence._support import enlarged, framed
from ..evidence._view import View
from ._likelihood import polished
from ._sketch import Sketcher

_ZOOM = math.sqrt(2)

# The shorter side of the coarsest picture, and the reach of the kernel there.
_COARSEST, _LEAST_REACH = 24, 3

# The zeros round a kernel into which it may grow, and the alternations before they are renewed.
_MARGIN, _ROUND = 4, 3

# Alternations are cheap on fewer pixels than this, and matter most there, so they are doubled.
_FEW_PIXELS = 150**2

# The price of an edge in the first alternation of a scale, and in the last.
_PRICES = 0.2, 0.1

# From this many scales below the full size, a picture is cheap to polish and free of noise.
_COARSE = 2

# The ridge on the kernel at coarse scales, and at fine ones, where it must also hold back noise.
_COARSE_RIDGE, _FINE_RIDGE = 0.1, 0.3


def coarse_to_fine(
    view: View,
    reach: int,
    report: Progress,
    *,
    price: float = 1.0,
    polish: bool = False,
    start: Array | None = None,
) -> Array:
    """Return a kernel within `reach` of its centre, for a `view` of one plane.

    The support follows what the fit finds. A lower `price` of edges keeps thin strokes in the
    sketch. To `polish` clears a kernel of the stripes and the texture that a sketch takes for blur,
    but may lock it in the wrong phase. A kernel to `start` from spares the coarsest scales.
    """
    shrinkage = min(min(view.usable.shape) / _COARSEST, reach / _LEAST_REACH)
    coarsest = max(round(math.log(shrinkage, _ZOOM)), 0)
    if start is None:
        psf = gaussian(1).astype(np.float32)
    else:
        coarsest = min(coarsest, _COARSE)
        psf = enlarged(start, _ZOOM**-coarsest)
    for level in range(coarsest, -1, -1):
        zoom = _ZOOM**-level
        limit = min(reach, max(_LEAST_REACH, int(reach * zoom + 1)))
        window = view.reduced(zoom).around(framed(psf, _MARGIN, limit))
        rounds = 1 if level == 0 else 4 if window.usable.size < _FEW_PIXELS else 2
        ridge = _COARSE_RIDGE if level >= _COARSE else _FINE_RIDGE
        psf = alternated(window, psf, limit, price, rounds, ridge)
        if polish and level >= _COARSE:
            psf = polished(window, psf, limit, _COARSE_RIDGE)
        psf = enlarged(psf, _ZOOM) if level else psf
        report()
    return psf


def alternated(
    view: View,
    psf: Array,
    reach: int,
    price: float = 1.0,
    rounds: int = 2,
    ridge: float = _FINE_RIDGE,
) -> Array:
    """Return `psf` after so many `rounds` of alternations with a sketch."""
    sketcher = Sketcher(view, max(framed(psf, _MARGIN, reach).shape) + 2 * _MARGIN)
    for step, lam in enumerate(np.geomspace(*_PRICES, rounds * _ROUND).tolist()):
        checkpoint()
        if step % _ROUND == 0:
            psf = framed(psf, _MARGIN, reach)
        psf = sketcher.refined(psf, price * lam, ridge)
    return framed(psf, 0, reach)
