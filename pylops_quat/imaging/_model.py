"""The forward model, the data term and the noise that the arguments of `restore` describe."""

import dataclasses
from typing import Any

from .. import _checks as checks
from .._inverse.fidelity.term import DataTerm
from .._inverse.fidelity.transfer import transfer_curve
from .._inverse.forward.downsampled import blur_model
from .._inverse.forward.kernel import Kernel
from .._inverse.forward.model import ForwardModel
from .._inverse.noise.model import Noise, camera_noise, read_noise
from .._inverse.noise.white import least_noise
from .._limits import require_memory
from ._operator import read_operator
from ._photo import Photo
from ._psf import read_blur
from ._psf_error import kernel_error
from .evidence._view import View

BOUNDARIES = ("unknown", "reflect", "wrap", "zero")


def observation(
    image: Any,
    psf: Any,
    channel_axis: int | None = -1,
    mask: Any = None,
    boundary: str = "unknown",
    *,
    scale: int = 1,
    normalize: bool = True,
    precise: bool = False,
) -> tuple[Photo, ForwardModel]:
    """Return the data as planes, and the model by which a scene gives them."""
    checks.choice(boundary, "boundary", BOUNDARIES)
    scale = checks.integer(scale, "scale", at_least=1)
    if hasattr(psf, "matvec"):
        if boundary not in ("unknown", getattr(psf, "boundary", None)):
            raise ValueError(f"boundary is {boundary!r}, but psf is an operator, which has its own")
        return read_operator(psf, image, channel_axis, mask, scale, precise=precise)
    photo = Photo(image, channel_axis, mask, precise=precise)
    channels, rows, columns = photo.planes.shape
    fine = channels, scale * rows, scale * columns
    require_memory(photo.planes.nbytes * scale**2, "a picture of {1:,}×{2:,} pixels".format(*fine))
    blur = read_blur(psf, fine, normalize=normalize, has_alpha=photo.has_alpha)
    if boundary == "unknown" and scale == 1 and isinstance(blur, Kernel) and blur.psf is not None:
        photo.cut_bars()
    return photo, blur_model(blur, boundary, photo.planes.shape, photo.planes.dtype, scale)


def data_term(
    photo: Photo, model: ForwardModel, gamma: Any = None, loss: str = "squared"
) -> DataTerm:
    """Return the misfit of a scene. The robust loss also allows for the error of a plain kernel."""
    checks.choice(loss, "loss", ("squared", "robust"))
    curve = None if gamma is None else transfer_curve(gamma, photo.white)
    data = DataTerm(photo.planes, model, photo.known, photo.white, visible=photo.visible)
    # Without a blur, the encoding makes no difference to the model.
    is_identity = data.is_pointwise and model.kernel is not None and model.kernel.psf is None
    if curve is not None and curve.exponent != 1 and not is_identity:
        if not model.keeps_sign and not model.gives_pictures:
            raise ValueError(
                "gamma is for data that are light, which psf does not give; leave it out"
            )
        data = dataclasses.replace(data, curve=curve)
    if loss == "squared":
        return data
    if (
        model.is_diagonal
        and model.kernel
        and (psf := model.kernel.psf) is not None
        and psf.ndim == 2
    ):
        view = View.of(photo) if data.curve is None else View.of(photo).decoded(data.curve)
        data = dataclasses.replace(data, kernel_error=kernel_error(data.b, psf, view))
    return data.made_robust()


def noise_model(
    photo: Photo, data: DataTerm, noise: Any = None, *, is_needed: bool = True
) -> Noise:
    """Return the `noise` that was given, or an estimate: a rough one unless it `is_needed`."""
    if noise is not None:
        noise = checks.number(noise, "noise")
        if photo.rescaled and noise >= 1:
            raise ValueError(
                f"noise is {noise:g}, but an integer picture is scaled to the range 0 to 1; "
                f"for {noise:g} levels of 255 give {noise:g}/255"
            )
        noise /= photo.unit
    if photo.constant:
        return Noise(noise or 0.0, least_noise(data.b))
    return camera_noise(data) if noise is None and is_needed else read_noise(data, noise)
