"""What the other parts may ask of a forward model."""

from typing import Any, Protocol

from ..._typing import Array, Shape
from .aliasing import Aliasing
from .frame import Frame
from .kernel import Kernel


class ForwardModel(Protocol):
    """A linear map from the planes of a scene to those of its data.

    Attributes
    ----------
    scene : tuple of int
        The channels, rows and columns of the unknown.
    window : tuple
        The index of the part of a scene that the user gets.
    frame : Frame
        A grid that holds the scene, on which a transform makes its differences diagonal.
    is_diagonal : bool
        Whether that transform makes the model diagonal too, but for the frame's margins.
    kernel : Kernel or None
        That of the convolution which the model is, or resembles near its centre. It lies on the
        grid of the data.
    gain, column_norm : float
        About the factor by which a flat scene is scaled, and the norm of a typical column.
    gives_pictures : bool
        Whether the data are pictures of the scene, unlike a spectrum or a sinogram.
    keeps_sign : bool
        Whether a nonnegative scene has nonnegative data.
    """

    scene: Shape
    window: tuple[Any, ...]
    frame: Frame
    is_diagonal: bool
    kernel: Kernel | None
    gain: float
    column_norm: float
    gives_pictures: bool
    keeps_sign: bool

    @property
    def aliasing(self) -> Aliasing | None:
        """The model on spectra, if it is one convolution and then downsampling."""

    @property
    def psf(self) -> Array | None:
        """The blur at the centre as `restore` takes it, if there is one and it is known exactly."""

    @property
    def psfs(self) -> Array | None:
        """The grid of kernels, if the blur varies."""

    def apply(self, x: Array) -> Array:
        """Return the data of a scene, as a new array."""

    def apply_adjoint(self, y: Array) -> Array:
        """Return the adjoint's product, as a new array."""

    def power(self, axes: Array) -> Array:
        """Return about ``AᵀA`` at each frequency of the frame, for the colours in `axes`' rows."""

    def guess(self, b: Array) -> Array:
        """Return a first guess on the frame of the scene behind `b`, were the gain 1, or zeros."""

    def completed(self) -> tuple["ForwardModel", Shape]:
        """Return products that also give the light lost around the data, and that rim's widths.

        The data barely see the margins of an unknown border. With the rim, `power` holds there too.
        """

    def tile(self, rows: slice, columns: slice) -> "ForwardModel":
        """Return a model with one kernel for a part of the data. There must be a `kernel`."""
