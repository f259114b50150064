"""The model of the noise in a picture, and how it is read from the picture."""

import dataclasses
import math

import numpy as np
import scipy.fft
import scipy.ndimage

from ..._typing import Array, Shape
from ..fidelity.term import DataTerm
from ..planes import mix, opponent_axes
from .votes import BAND_EDGES, Votes
from .white import clean_noise, least_noise, white_noise
from .zeros import floor_at_zeros

# Twice the logarithm of the likelihood ratio that overrules the level of white noise, where the
# spectrum falls off and where it is level: two and five standard deviations.
_EVIDENCE = 4.0, 25.0

# A level must exceed that of white noise by this factor to take its place.
_MARGIN = 1.15

# A sensor's noise is at least so many times as strong as the frequencies that a blur empties show.
_COARSE = 3

# What is not white grows towards the frequencies below the zeros, by about this factor.
_BELOW_ZEROS = 1.12

# A floor this many times the noise that the patches show is an error of the model.
_MISFIT = 2.25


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
    spectrum : ndarray, shape (channels, bands), or None
        The level over `level` along the grey axis and each colour axis, in each band of
        `BAND_EDGES`, unless the noise may be taken for white.
    brightness : tuple of ndarray, or None
        Levels of brightness and the deviation at each over `level`, unless that is constant.
    misfit : bool
        Whether the picture does not fit its model, so that more than noise was allowed for.
    """

    level: float | None
    least: float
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

    def gains(self, size: Shape, blotches: float = 1) -> Array | None:
        """Return `spectrum` at each coefficient of a cosine transform of this `size`.

        Below the lowest band, colour is `blotches` times as strong as in it.
        """
        if self.spectrum is None:
            return None
        frequency = np.hypot(*np.ix_(*(np.arange(n, dtype=np.float32) / (2 * n) for n in size)))
        centres = [0, *(BAND_EDGES[1:] + BAND_EDGES[:-1]) / 2]
        rows = np.c_[
            self.spectrum[:, 0] * [1, blotches, blotches][: len(self.spectrum)], self.spectrum
        ]
        return np.array([np.interp(frequency, centres, row) for row in rows], np.float32)

    def shaped(self, white: Array, planes: Array) -> Array:
        """Turn `white` noise of deviation 1 into this noise over `level`, as `planes` have it."""
        if (gains := self.gains(white.shape[1:])) is not None:
            white = scipy.fft.idctn(gains * white, axes=(1, 2), norm="ortho")
            white = mix(opponent_axes(len(white)).T, white)
        return white if (relative := self.relative(planes)) is None else white * relative


def read_noise(data: DataTerm, given: float | None = None) -> Noise:
    """Return the white noise of the data, or that which is `given`, above its floor."""
    planes, known, model = data.b, data.known, data.model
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
    data, kernel = data.despiked(), data.model.kernel
    white = read_noise(data)
    if white.level is None or (votes := Votes.of(data.b, data.known)) is None:
        return white
    is_sharp = kernel is not None and kernel.weights.size == 1
    noise = dataclasses.replace(white, brightness=votes.by_brightness())
    # The zeros of a blur show the noise without the texture that patches still have.
    level = _level_at_zeros(data, white.level, votes)
    # In grey, a fine texture under a slight blur is just like a sensor's noise.
    # So is the aliased detail of a scene that is finer than its picture.
    is_finer = data.model.scene[1] > 1.5 * data.b.shape[1]
    is_evident = len(data.b) > 1 and votes.level > _COARSE * white.level
    is_coarse = level is None and not votes.is_white
    if is_coarse := is_coarse and (is_sharp or is_evident) and not is_finer:
        level = votes.level
    if level and (is_coarse or level >= _MARGIN * white.level):
        level = max(level, white.least)
        misfit = level > _MISFIT * max(white.level, 0 if votes.is_white else votes.level)
        spectrum = None if level > 1.5 * _MISFIT * votes.level else votes.shape(level)
        return dataclasses.replace(noise, level=level, spectrum=spectrum, misfit=misfit)
    if kernel is None:
        return noise.at(None)  # A fit knows what the model lets through, and patches do not.
    # Without a blur, no frequency is free of texture, and the level of white noise is a bound.
    bound = _MARGIN * votes.level if is_sharp else math.inf
    return noise.at(max(min(white.level, bound), white.least))


def _level_at_zeros(data: DataTerm, white: float, votes: Votes) -> float | None:
    """Return the level at the zeros of the blur, if they show, or `white` if that fits them."""
    # Where a model only resembles its kernel, the difference adds to the floor.
    floor = floor_at_zeros(data, white)
    ceiling = math.inf if data.model.is_diagonal else _MARGIN * votes.level
    if data.robust and not (floor and floor.over_sharp > 0):
        # No tile between the lights shows the blur. Those with lights do, and overstate the floor.
        floor = floor_at_zeros(dataclasses.replace(data, robust=False), white)
        ceiling = _MARGIN * votes.level
    if not (floor and floor.over_sharp > 0):
        return None
    level = min(_BELOW_ZEROS * math.sqrt(floor.variance), ceiling)
    if floor.over_assumed > _EVIDENCE[votes.is_white]:
        return level
    # Less evidence will do where the patches show coarse noise too.
    is_seconded = not votes.is_white and votes.level > _COARSE * white
    return math.sqrt(level * votes.level) if is_seconded else white
