"""The ways to describe a blur, brought to one form."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import _checks as checks
from .. import psf as shapes
from .._inverse.forward.kernel import Kernel, trimmed
from .._typing import Array, Shape
from ..operators._overlap_add import checked_grid, require_of_each
from ._measured import centred, without_background, without_backgrounds

# A kernel up to this side costs little, even where most of it lies beyond a tiny picture.
_SMALL = 64

_NAMED: dict[str, tuple[Callable[..., Array], str]] = {
    "gaussian": (shapes.gaussian, "gaussian:SIGMA"),
    "motion": (shapes.motion, "motion:LENGTH[,ANGLE]"),
    "disk": (shapes.disk, "disk:RADIUS"),
}


def read_blur(psf: Any, shape: Shape, *, normalize: bool, has_alpha: bool) -> Kernel | Array:
    """Return the kernel, or the grid of kernels, that the argument `psf` of `restore` describes."""
    if isinstance(psf, list | tuple) and psf and all(map(_is_whole_kernel, psf)):
        weights = _stacked([_plain(item) for item in psf])
    else:
        weights = _array(psf, finite=False)
        if weights.ndim == 4 and not checks.is_numpy_quaternion(psf):
            return _grid(weights, shape, normalize=normalize)
        checks.require_finite(weights, "psf")
        if weights.ndim != 3:
            weights = _plain(weights)[..., None]
        elif not checks.is_numpy_quaternion(psf):
            weights = _parts_last(weights, has_alpha)
    count = weights.shape[-1]
    if not (weights.any() if count == 4 else weights.any(axis=(0, 1)).all()):
        raise ValueError("psf is empty or all zero, so nothing of the picture would remain")
    if (count == 4 and not weights[..., 1:].any()) or (
        count == 3 and (weights == weights[..., :1]).all()
    ):
        weights = weights[..., :1]
    if shape[0] == 1 and weights.shape[-1] > 1:
        raise ValueError(f"psf has {count} parts at each pixel, but image is grey")
    if normalize and weights.shape[-1] != 4:
        weights = np.dstack([without_background(centred(p)) for p in np.moveaxis(weights, -1, 0)])
    weights = trimmed(weights)
    _require_fit(weights, shape)
    kernel = Kernel(weights)
    if not kernel.keeps_mean:
        what = "the real part of psf" if count == 4 else "psf"
        raise ValueError(f"{what} sums to zero, so the picture's mean colour cannot be recovered")
    if not normalize:
        return kernel
    total = weights.sum(axis=(0, 1))
    return Kernel(weights / (np.hypot.reduce(total) if len(total) == 4 else total))


def _grid(psfs: Array, shape: Shape, *, normalize: bool) -> Array:
    psfs = checked_grid(psfs, "psf", shape[1:])
    if normalize:
        psfs = without_backgrounds(psfs)
    _require_fit(trimmed(np.abs(psfs).mean(axis=(0, 1))[..., None]), shape)
    sums = psfs.sum(axis=(2, 3))
    keeps_mean = np.abs(sums) > 1e-6 * np.abs(psfs).sum(axis=(2, 3))
    require_of_each(keeps_mean, "psf", "sums to zero, so the mean colour there cannot be recovered")
    return psfs / sums[..., None, None] if normalize else psfs


def _require_fit(weights: Array, shape: Shape) -> None:
    near = (
        slice(max(k // 2 - n, 0), k // 2 + n)
        for k, n in zip(weights.shape, shape[1:], strict=False)
    )
    if max(weights.shape) > _SMALL and np.abs(weights[*near]).sum() < np.abs(weights).sum() / 4:
        raise ValueError(
            "psf spreads a point over {:,}×{:,} pixels, but the picture has only {:,}×{:,}, which "
            "leaves nothing to restore; sizes are in pixels".format(*weights.shape[:2], *shape[1:])
        )


def _is_whole_kernel(item: Any) -> bool:
    return item is None or isinstance(item, str | os.PathLike) or getattr(item, "ndim", 0) == 2


def _array(psf: Any, *, finite: bool = True) -> Array:
    if psf is None:
        return np.ones((1, 1))
    if isinstance(psf, str | os.PathLike):
        psf = _from_text(os.fsdecode(psf))
    if sp.issparse(psf):
        raise TypeError(
            "psf is a sparse matrix; wrap it in pylops.MatrixMult if it acts on the pixels, or "
            "use .toarray() if it is a kernel"
        )
    return checks.real_array(psf, "psf", np.float64, finite=finite)


def _plain(psf: Any) -> Array:
    weights = _array(psf)
    if weights.ndim != 2:
        raise ValueError(
            f"psf has shape {weights.shape}, but a kernel has rows and columns"
            + ("; a grid of kernels serves all channels" if weights.ndim > 3 else "")
            + ("; psf[None] is a horizontal blur" if weights.ndim == 1 else "")
            + ("; for a Gaussian blur write 'gaussian:SIGMA'" if weights.ndim == 0 else "")
        )
    return weights


def _from_text(text: str) -> Array:
    """Return the kernel of a name with numbers, such as "motion:9,30", or of a file."""
    name, _, numbers = text.partition(":")
    name = name.strip().lower()
    if not os.path.exists(os.path.expanduser(text)):
        if name == "none":
            return np.ones((1, 1))
        if name in _NAMED:
            function, usage = _NAMED[name]
            try:
                values = [float(number) for number in numbers.replace(":", ",").split(",")]
            except ValueError:
                values = []
            if not 1 <= len(values) <= 1 + usage.count(","):
                raise ValueError(f"psf {text!r} must have the form {usage}, with decimal points")
            return function(*values)
        forms = ", ".join(usage for _, usage in _NAMED.values())
        raise FileNotFoundError(f"psf {text!r} is neither a file nor one of {forms}, none")
    from ..io import read_kernel

    return read_kernel(text)


def _stacked(kernels: list[Array]) -> Array:
    """Return kernels of any sizes along a last axis, with their centres in one place."""
    if len(kernels) not in (1, 3):
        raise ValueError(f"psf lists {len(kernels)} kernels, but red, green and blue need 3")
    size = np.max([kernel.shape for kernel in kernels], axis=0)
    weights = np.zeros((*size, len(kernels)))
    for c, kernel in enumerate(kernels):
        top, left = size // 2 - np.array(kernel.shape) // 2
        weights[top : top + kernel.shape[0], left : left + kernel.shape[1], c] = kernel
    return weights


def _parts_last(weights: Array, has_alpha: bool) -> Array:
    """Return an array of three axes as `Kernel` holds it, if its shape has only one reading."""
    first, middle, last = weights.shape
    may_trail, may_lead = last in (1, 3, 4), first == 3
    if may_trail and may_lead and (middle, last) == (3, 4):
        may_lead = False  # A 3×3 quaternion kernel, in the layout of all quaternion arrays.
    if may_trail != may_lead and not (last == 4 and has_alpha):
        return weights if may_trail else np.moveaxis(weights, 0, -1)
    if last == 4 and has_alpha:
        cause = "which may mean quaternions or a kernel for each of RGBA (alpha is not restored)"
    elif may_lead:
        cause = "so its channels may be on its first axis or on its last"
    else:
        cause = "but needs 3 channels on its first or last axis, or 4 parts on its last"
    raise ValueError(
        f"psf has shape {weights.shape}, {cause}; give a list of three 2-D arrays for red, green "
        "and blue, or a QBlur for a quaternion kernel"
    )
