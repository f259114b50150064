"""The model of the noise in a picture, and how it is read from the picture."""

import dataclasses
import math

import numpy as np
import scipy.fft
import scipy.ndimage

from ..._typing import Array
from ..fidelity.robust import clipped
from ..fidelity.term import DataTerm
from ..planes import mix, opponent_axes
from .coarse import BAND_EDGES, FlatPatches, flat_patches
from .white import clean_noise, least_noise, white_noise
from .zeros import floor_at_zeros

__all__ = ["Noise", "camera_noise", "least_noise", "read_noise"]

# Twice the logarithm of the likelihood ratio that overrules the level of white noise, where the
# spectrum falls off and where it is level: two and five standard deviations.
_EVIDENCE = 4.0, 25.0

# A level must exceed that of white noise by this factor to take its place.
_MARGIN = 1.15

# What is not white grows towards the frequencies below the zeros, by about this factor.
_BELOW_ZEROS = 1.12

# A floor this many times the noise of the flattest patches is an error of the model.
_MISFIT = 1.75


@dataclasses.dataclass(frozen=True, eq=False)
class Noise:
    """A model of the noise in planes, errors of the kernel included.

    Attributes
    ----------
    level : float or None
        The deviation of white noise that is as strong from 1/8 to 1/4 cycle a pixel, where
        restoration decides between noise and detail. None if only a fit can tell it.
    least : float
        The least level to allow for.
    coarseness : float
        `level` over what the finest frequencies show.
    spectrum : ndarray, shape (channels, bands), or None
        The level over `level` along the grey axis and each colour axis, in each band of
        `BAND_EDGES`, unless the noise is white.
    brightness : tuple of ndarray, or None
        Levels of brightness and the deviation at each over `level`, unless that is constant.
    misfit : bool
        Whether the picture does not fit its model, so that more than noise was allowed for.
    """

    level: float | None
    least: float
    coarseness: float = 1.0
    spectrum: Array | None = None
    brightness: tuple[Array, Array] | None = None
    misfit: bool = False

    @property
    def deviation(self) -> float:
        """The level, or the least one if it is not known."""
        return self.level or self.least

    def at(self, level: float | None, *, rang: bool = False) -> "Noise":
        """Return the same kind of noise at another level, and note whether a result `rang`."""
        return dataclasses.replace(self, level=level, misfit=self.misfit or rang)

    def relative(self, planes: Array) -> Array | None:
        """Return the deviation at each pixel over `level`, or None if it is uniform."""
        if self.brightness is None:
            return None
        grey = scipy.ndimage.uniform_filter(planes.mean(axis=0), 5)
        return np.interp(grey, *self.brightness).astype(planes.dtype)[None]

    def shaped(self, white: Array, planes: Array) -> Array:
        """Turn `white` noise of deviation 1 into this noise over `level`, as `planes` have it."""
        if self.spectrum is not None:
            down, across = (np.arange(n) / (2 * n) for n in white.shape[1:])
            frequency, centres = (
                np.hypot(down[:, None], across),
                (BAND_EDGES[1:] + BAND_EDGES[:-1]) / 2,
            )
            gains = np.array(
                [np.interp(frequency, centres, row) for row in self.spectrum], white.dtype
            )
            white = scipy.fft.idctn(gains * white, axes=(1, 2), norm="ortho")
            white = mix(opponent_axes(len(white)).T, white)
        return white if (relative := self.relative(planes)) is None else white * relative


def read_noise(data: DataTerm, known: Array | None, given: float | None = None) -> Noise:
    """Return the white noise of the `known` data, or that which is `given`, above its floor."""
    planes, model = data.b, data.model
    if not model.gives_pictures:
        # Such data come from an instrument, whose model is better known than a camera's.
        least = clean_noise(planes) / 10
        return Noise(None if given is None else max(given, least), least)
    # No picture is as clean as zero says, so such a value only rules out added noise.
    if given is not None and given >= clean_noise(planes):
        return Noise(given, 0.0)
    least = least_noise(planes)
    if given is None:
        given = white_noise(
            planes, model.kernel.matrix if model.kernel else np.ones((1,) * 4), known
        )
    return Noise(None if given is None else max(given, least), least)


def camera_noise(data: DataTerm) -> Noise:
    """Return the noise of a picture, be it coarse, uneven or the error of a kernel."""
    b, known = data.b, _trusted(data)
    white = read_noise(data, known)
    if white.level is None or (patches := flat_patches(b, known)) is None:
        return white
    least, belief = white.level, patches.coarse_belief()
    if data.model.kernel is None and not belief:
        return white.at(None)  # A fit knows what the model lets through, and patches do not.
    at_zeros = _level_at_zeros(data, least, patches)
    coarse, noise = belief * patches.level, white
    if variation := patches.by_brightness(white=not belief and at_zeros < _MARGIN * least):
        coarse /= variation[2]
        noise = dataclasses.replace(white, brightness=variation[:2])
    if not data.model.is_diagonal:  # The rest is the error of a kernel that it only resembles.
        at_zeros = min(at_zeros, patches.level)
    # The zeros of a blur show the noise without the texture that flat patches still have.
    if (level := at_zeros or coarse) < _MARGIN * least:
        return noise
    if level > _MISFIT * (least if patches.whiteness == 1 else patches.level):
        return dataclasses.replace(noise, level=level, misfit=True)
    spectrum = patches.shape(min(level, patches.level))
    coarseness = max(1 / float(spectrum[0, -1]), 1.0)
    return Noise(level, noise.least, coarseness, spectrum, noise.brightness)


def _level_at_zeros(data: DataTerm, white: float, patches: FlatPatches) -> float:
    """Return the level at the zeros of the blur, or 0 if it is no evidence against `white`."""
    floor, ceiling = floor_at_zeros(data, white), math.inf
    if data.robust and not (floor and floor.over_sharp > 0):
        # No tile between the lights shows the blur. Those with lights do, and overstate the floor.
        floor = floor_at_zeros(dataclasses.replace(data, robust=False), white)
        ceiling = patches.level
    evidence = np.interp(patches.whiteness, (0, 1), _EVIDENCE)
    if floor and floor.over_sharp > 0 and floor.over_assumed > evidence:
        return min(_BELOW_ZEROS * math.sqrt(floor.variance), ceiling)
    return 0.0


def _trusted(data: DataTerm) -> Array | None:
    """Return the entries that are known, and that a robust loss does not doubt from the start."""
    if not data.robust:
        return data.known
    trusted = ~clipped(data.b, 0.0)[0]
    return trusted if data.weights is None else trusted & (data.weights > 0)
