"""Whether a picture bears a kernel out well enough to be restored with it.

Rows of bricks or of text leave bands in the spectrum too, so the bands alone do not decide.
"""

import math

import numpy as np

from ..._typing import Array
from ..evidence._periodogram import Periodogram
from ..evidence._support import covariance, spread
from ..evidence._view import View
from ._sketch import Sketcher

# Every lens spreads a point over about this many pixels, and that is not a blur to remove.
_LENS = 3.0

# The gains in log-likelihood a frequency that tell a blur: by its bands, and by its fall. A fit
# gains so much in all by chance alone.
_BANDS, _FALL, _CHANCE = 0.013, 0.15, 40

# The gain by the fall that confirms a kernel in the fainter parts of a picture.
_FAINT_FALL = 0.05

# A kernel is compact if it covers this share of the ellipse of its moments. A disk, a streak and a
# Gaussian cover all of it, and a blob with a tail about half.
_COMPACT = 2 / 3

# A true shake gathers the gradients by at least this factor. Less must be made up for by its bands.
_GATHERED = 0.98


def is_credible(psf: Array, view: View, spectrum: Periodogram) -> bool:
    """Tell whether `psf` blurred the `view` that has this `spectrum`."""
    if not _explains(psf, view, spectrum):
        return False
    # One bright object that is out of focus must not speak for a sharp scene.
    if (rest := view.backdrop()) is None:
        return True
    spectrum = Periodogram(rest)
    return spectrum.fall(psf) > _FAINT_FALL or _explains(psf, rest, spectrum)


def _explains(psf: Array, view: View, spectrum: Periodogram) -> bool:
    evidence = spectrum.evidence(psf) - _CHANCE / spectrum.count
    if spread(psf) < _LENS or evidence < 0:
        return False
    # Undoing a defocus raises noise as much as edges, but no sharp picture falls off as it does.
    is_compact = spread(psf) > _COMPACT * 4 * math.pi * math.sqrt(np.linalg.det(covariance(psf)))
    if is_compact and spectrum.fall(psf) > _FALL:
        return True
    scatter = Sketcher(view.grey(), max(psf.shape)).scatter(psf)
    return evidence > _BANDS + max(scatter - _GATHERED, 0)
