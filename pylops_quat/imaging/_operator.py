"""A user's operator and its data, of any shape, as a forward model and a picture."""

import math
from typing import Any

import numpy as np
import pylops
import scipy.sparse as sp

from .. import _checks as checks
from .._inverse.forward.kernel import Kernel
from .._inverse.forward.model import ForwardModel
from .._inverse.forward.opaque import Opaque
from .._inverse.forward.structure import Probe
from .._inverse.planes import plane_dot
from .._pixels import warn
from .._typing import Array, Operator
from ..operators._borders import BOUNDARIES
from ..operators._convert import as_operator
from ..operators._downsample import QDownsample
from ..operators._structure import factors_of, output_shape, selection_of
from ._layout import Layout, layouts, picture_layout
from ._photo import Photo, pixels_of


def read_operator(
    psf: Any, image: Any, channel_axis: int | None, mask: Any, scale: int, *, precise: bool
) -> tuple[Photo, ForwardModel]:
    """Return the data `image` as a picture, and their model."""
    is_complex = np.dtype(getattr(psf, "dtype", None)).kind == "c"
    Op = pylops.aslinearoperator(psf) if is_complex else as_operator(psf, "psf")
    Op = Op if scale == 1 else _downsampled(Op, scale)
    data = np.asarray(image) if is_complex and np.iscomplexobj(image) else pixels_of(image)
    if channel_axis is not None:
        checks.integer(channel_axis, "channel_axis", at_least=-max(data.ndim, 3))
    data, mask = _unflattened(
        Op, data, None if mask is None else checks.numeric_array(mask, "mask")
    )
    scene, layout = layouts(Op, np.atleast_1d(data).shape, channel_axis)
    if mask is not None and mask.shape not in (data.shape, layout.grid):
        raise ValueError(f"mask has shape {mask.shape}, but needs {layout.grid} or that of image")
    planes = [_planes(each, layout) for each in (data, mask) if each is not None]

    if not is_complex and len(planes[0]) == layout.channels and (found := selection_of(Op)):
        Op, layout, planes = _scattered(Op, *found, scene, layout, planes)
    probe = _probe(Op, scene, layout, np.iscomplexobj(data))
    if np.iscomplexobj(data):
        planes = [np.hstack([p.real, p.imag if np.iscomplexobj(p) else p]) for p in planes]
    # Data keep an axis for one channel if they came with it. A mask of one plane serves all.
    has_axis = data.ndim == 3 and data.shape != layout.grid
    data, *masks = (np.moveaxis(p, 0, scene.axis) if len(p) > 1 else p[0] for p in planes)
    data = np.expand_dims(data, scene.axis) if has_axis and data.ndim == 2 else data
    precise |= probe.x.dtype == np.float64
    photo = Photo(data, scene.axis, masks[0] if masks else None, precise=precise, seen=probe.seen)
    dtype = photo.planes.dtype
    if model := _stated_model(Op, probe, dtype) or probe.convolution(dtype):
        return photo, model
    opaque = Opaque(probe, dtype)
    _check_adjoint(probe)
    if not opaque.keeps_mean:
        warn("psf takes a flat picture to zero, so the data do not tell the mean of the result")
    if not opaque.gives_pictures:
        photo.scale_to_norm()
    return photo, opaque


def _downsampled(Op: Operator, scale: int) -> Operator:
    dimsd = tuple(map(int, Op.dimsd))
    if dimsd[2:] != (4,) or dimsd[0] % scale or dimsd[1] % scale:
        raise ValueError(
            f"with scale={scale}, an operator must give quaternions on a grid {scale} times as "
            f"fine as image, but psf gives {dimsd}; or compose it with the downsampling yourself"
        )
    return QDownsample(dimsd[:2], scale, dtype=Op.dtype) @ Op


def _stated_model(Op: Operator, probe: Probe, dtype: np.dtype[Any]) -> ForwardModel | None:
    """Return the varying or downsampled blur that factors of `Op` describe, if it acts as that."""
    stated: dict[str, Any] = {
        name: value
        for each in factors_of(Op)
        for name in ("psf", "psfs", "boundary", "factor")
        if isinstance(value := getattr(each, name, None), np.ndarray | str | tuple)
    }
    factor, boundary = max(stated.get("factor", [1])), stated.get("boundary", "reflect")
    if boundary not in BOUNDARIES:
        return None
    psf, psfs = (np.array(stated.get(name, [[1]]), np.float64) for name in ("psf", "psfs"))
    if psfs.ndim == 4:
        return probe.multiple_of(psfs, boundary, factor, dtype)
    if factor > 1 and psf.ndim > 1 and psf.shape[2:] in ((), (4,)):
        return probe.multiple_of(Kernel(np.atleast_3d(psf)), boundary, factor, dtype)
    return None


def _unflattened(Op: Operator, data: Array, mask: Array | None) -> tuple[Array, Array | None]:
    """Give flat data the shape of the operator's output, and take the colours of quaternions."""
    if data.size != Op.shape[0] or data.ndim == 3:
        return data, mask
    arrays = [data, *([mask] if mask is not None and mask.shape == data.shape else [])]
    if data.ndim == 1:
        arrays = [each.reshape(output_shape(Op)) for each in arrays]
    if Op.dims[-1] == arrays[0].shape[-1] == 4 and len(Op.dims) == 3:
        colours = np.tile(np.arange(4, dtype=Op.dtype), Op.shape[1] // 4)
        if not Op.matvec(colours)[::4].any():
            sizes = np.abs(arrays[0]).reshape(-1, 4).sum(axis=0)
            arrays = [each[..., 0 if sizes[0] > sizes[1:].sum() else np.s_[1:]] for each in arrays]
    return arrays[0], (*arrays, mask)[1]


def _planes(array: Array, layout: Layout) -> Array:
    planes = array[None] if array.shape == layout.grid else np.moveaxis(array, layout.axis, 0)
    return planes.reshape(len(planes), *layout.planes[1:])


def _scattered(
    Op: Operator, S: sp.sparray, dims: Any, scene: Layout, data: Layout, planes: list[Array]
) -> tuple[Operator, Layout, list[Array]]:
    """Put back the data that a restriction `S` took out of an array, which makes it a mask."""
    whole = picture_layout(dims, data, scene.axis) if len(dims) > 1 else None
    if not (whole := whole or scene).fits((S.shape[1],)):
        return Op, data, planes
    spread = (np.broadcast_to(each, data.planes) for each in planes)
    planes = [data.mapped(S.T.dot, each, whole, np.float64).astype(each.dtype) for each in spread]
    return pylops.MatrixMult(S.T.tocsr(), dtype=Op.dtype) @ Op, whole, planes


def _probe(Op: Operator, scene: Layout, data: Layout, is_complex: bool) -> Probe:
    """Return the real map from planes to planes. Imaginary parts lie below the real ones."""

    def apply(x: Array) -> Array:
        y = scene.mapped(Op.matvec, x, data, np.result_type(x, np.empty(0, Op.dtype).real))
        checks.require_finite(np.abs(y) if np.iscomplexobj(y) else y, "the output of psf")
        if is_complex:
            return np.hstack([y.real, y.imag], dtype=x.dtype)
        if np.iscomplexobj(y) and np.abs(y.imag).max() > 1e-4 * np.abs(y.real).max():
            raise TypeError("psf gives complex values, but image is real; pass the complex data")
        return np.ascontiguousarray(y.real, x.dtype)

    def apply_adjoint(y: Array) -> Array:
        dtype, rows = y.dtype, data.planes[1]
        y = y[:, :rows] + 1j * y[:, rows:] if is_complex else y
        try:
            x = data.mapped(Op.rmatvec, y, scene, np.result_type(y, Op.dtype))
        except TypeError as error:
            if is_complex:
                error.add_note(
                    "Give dtype=complex to each factor of psf that takes complex values."
                )
            raise
        return np.ascontiguousarray(x.real, dtype)

    probe = Probe(apply, apply_adjoint, scene.planes)
    if not probe.seen.any():
        raise ValueError("psf is zero, so nothing of the picture would remain")
    return probe


def _check_adjoint(probe: Probe) -> None:
    energy = plane_dot(probe.y, probe.y)
    if not math.isclose(plane_dot(probe.apply_adjoint(probe.y), probe.x), energy, rel_tol=0.02):
        warn(
            "the adjoint of psf does not match it, so the result may be wrong; check it with "
            "pylops.utils.dottest"
        )
