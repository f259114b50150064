"""A picture in each encoding in which its blur may have acted."""

import copy
from collections.abc import Sequence
from typing import Self

from ..._inverse.fidelity.transfer import TransferCurve, transfer_curve
from .._photo import Photo
from ..evidence._view import View, ceiling

#: The argument `gamma` of `restore`.
Gamma = float | str | None

#: From linear light to the values as stored. Many cameras compress their highlights, which puts
#: them between.
GAMMAS: tuple[Gamma, ...] = ("srgb", 1.5, None)


class Encodings:
    """The grey views of a `photo` under each of `gammas`.

    Attributes
    ----------
    gammas : sequence
    stored : View
        All channels, as they are stored.
    white, ceiling : float
        The value of white, and that from which values count as clipped.
    """

    def __init__(self, photo: Photo, gammas: Sequence[Gamma] = GAMMAS) -> None:
        self.gammas, self.white, self.ceiling = gammas, photo.white, ceiling(photo)
        self.stored = View.known(photo).spared().filled()
        self._unclipped = self.stored.below(self.ceiling).usable
        self._greys = {gamma: self.stored.decoded(self.curve(gamma)).grey() for gamma in gammas}

    def within(self, window: tuple[slice, ...]) -> Self:
        """Return the views of a `window` of rows and columns."""
        part = copy.copy(self)
        part.stored = self.stored.within(window)
        part._unclipped = self._unclipped[window]  # noqa: SLF001
        part._greys = {g: grey.within(window) for g, grey in self._greys.items()}  # noqa: SLF001
        return part

    def curve(self, gamma: Gamma) -> TransferCurve:
        """Return the curve that `gamma` names."""
        return transfer_curve(1 if gamma is None else gamma, self.white)

    def grey(self, gamma: Gamma) -> View:
        """Return the light, in one plane."""
        return self._greys[gamma]

    def unclipped(self, gamma: Gamma) -> View:
        """Return `grey`, in which clipped pixels are not usable."""
        return View(self._greys[gamma].planes, self._unclipped)

    def lampless(self, gamma: Gamma) -> View:
        """Return `grey`, with a smooth surface in place of clipped pixels and their halo."""
        return self.unclipped(gamma).spared().filled()
