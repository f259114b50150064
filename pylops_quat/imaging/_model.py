"""The data term that the arguments of `restore` describe."""

import contextlib
import dataclasses
from typing import Any

from .. import _checks as checks
from .._inverse.fidelity.term import Blur, DataTerm
from .._inverse.fidelity.transfer import transfer_curve
from .._inverse.forward.convolution import Convolution
from ..operators._blur import QBlur
from ._operator import read_operator
from ._photo import Photo
from ._psf import is_operator, read_blur
from ._psf_error import kernel_error
from .evidence._view import View

BOUNDARIES = ("unknown", "reflect", "wrap", "zero")


def data_term(
    photo: Photo,
    psf: Any,
    boundary: str = "unknown",
    gamma: Any = None,
    loss: str = "squared",
    normalize: bool = True,
) -> DataTerm:
    """Return the data term of a picture."""
    checks.choice(boundary, "boundary", BOUNDARIES)
    checks.choice(loss, "loss", ("squared", "robust"))
    curve = None if gamma is None else transfer_curve(gamma, photo.white)
    blur = _blur(psf, photo, boundary, normalize)
    data = DataTerm(photo.planes, blur, photo.known, photo.white, visible=photo.visible)
    # Without a blur, the encoding makes no difference to the model.
    is_unblurred = data.kernel is not None and data.kernel.psf is None
    if curve is not None and curve.exponent != 1 and not is_unblurred:
        data = dataclasses.replace(data, curve=curve)
    return _robust(data, photo) if loss == "robust" else data


def _robust(data: DataTerm, photo: Photo) -> DataTerm:
    """Return the term with the robust loss, which also doubts a plain kernel."""
    psf = None if data.kernel is None else data.kernel.psf
    if psf is not None and psf.ndim == 2:
        view = View.of(photo) if data.curve is None else View.of(photo).decoded(data.curve)
        data = dataclasses.replace(data, kernel_error=kernel_error(data.b, psf, view))
    return data.made_robust()


def _blur(psf: Any, photo: Photo, boundary: str, normalize: bool) -> Blur:
    """Return a convolution wherever there is one, since it allows ADMM."""
    channels, *size = photo.planes.shape
    if not is_operator(psf):
        kernel = read_blur(psf, channels, normalize=normalize, has_alpha=photo.has_alpha)
        return Convolution(kernel, boundary, tuple(size), photo.planes.dtype)
    if boundary not in ("unknown", getattr(psf, "boundary", None)):
        raise ValueError(f"boundary is {boundary!r}, but psf is an operator, which has its own")
    if type(psf) is QBlur and psf.dims == psf.dimsd == (*size, 4) and psf.boundary in BOUNDARIES:
        # A kernel that ADMM cannot take, such as one that sums to zero, stays an operator.
        with contextlib.suppress(ValueError):
            kernel = read_blur(psf.psf, channels, normalize=False, has_alpha=False)
            return Convolution(kernel, psf.boundary, tuple(size), photo.planes.dtype)
    return read_operator(psf, photo)
