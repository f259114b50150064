"""Operators on the planes of a scene, as the quaternion operators that Krylov methods need."""

import functools
import math
from typing import Any

import numpy as np
import pylops

from .._inverse.fidelity.term import DataTerm
from .._inverse.forward.convolution import Convolution
from .._inverse.planes import quaternion_parts
from .._typing import Array, Operator, Shape
from ..operators._base import QuaternionOperator, grid
from ..operators._blur import QBlur
from ..operators._convert import as_operator
from ..operators._lift import QLift
from ._photo import Photo


class SceneOperator(QuaternionOperator):
    """The `Blur` from a `scene` to planes like `b`, on the quaternion parts that hold the planes.

    There is one of `operators` for all channels, or one for each. It takes `width` numbers a pixel,
    along `axis`. Each output is scaled by the root of its entry in `weights`.
    """

    window = (...,)

    def __init__(
        self,
        operators: list[Any],
        scene: Shape,
        b: Array,
        width: int,
        axis: int,
        weights: Any = None,
    ) -> None:
        self._arguments = operators, scene, b, width, axis
        self.scene, self._channels, self._parts = scene, len(b), quaternion_parts(len(b))
        self._width, self._axis = width, axis
        spans = [self._parts] if len(operators) == 1 else [slice(c, c + 1) for c in (1, 2, 3)]
        self._terms = list(zip(operators, spans, strict=True))
        super().__init__(scene, b.shape[1:], dtype=b.dtype, name="Camera")
        self._scale = None if weights is None else self._packed(np.sqrt(weights))

    @functools.cached_property
    def gain(self) -> float:
        flat = self.apply(np.ones((self._channels, *self.scene), self.dtype))
        return float(np.abs(flat).mean()) or 1.0

    def apply(self, x: Array) -> Array:
        return np.ascontiguousarray(self.planes(self._forward(self._packed(x)), self.dimsd))

    def apply_adjoint(self, y: Array) -> Array:
        return np.ascontiguousarray(self.planes(self._backward(self._packed(y))))

    def weighted(self, weights: Array | None) -> "SceneOperator":
        """Return the operator with other weights."""
        return SceneOperator(*self._arguments, weights=weights)

    def data(self, planes: Array) -> Array:
        """Return a picture's planes as the quaternions that this operator should give."""
        return self._scaled(self._packed(planes))

    def planes(self, x: Array, dims: Shape | None = None) -> Array:
        """Return the planes of a scene."""
        return np.moveaxis(x.reshape(dims or self.dims)[..., self._parts], -1, 0)

    def _forward(self, x: Array) -> Array:
        return self._scaled(self._through("matvec", x, self.dimsd))

    def _backward(self, y: Array) -> Array:
        return self._through("rmatvec", self._scaled(y), self.dims)

    def _through(self, product: str, v: Array, shape: Shape) -> Array:
        out = np.zeros(shape, v.dtype)
        for operator, span in self._terms:
            inside = span if self._width == 4 else slice(None)
            given = np.zeros((*v.shape[:2], self._width), v.dtype)
            given[..., inside] = v[..., span]
            result = getattr(operator, product)(np.moveaxis(given, -1, self._axis).ravel())
            result = result.reshape(_inserted(shape[:2], self._axis, self._width))
            out[..., span] = np.moveaxis(result, self._axis, -1)[..., inside]
        return out

    def _packed(self, planes: Array) -> Array:
        quaternions = np.zeros((*planes.shape[1:], 4), self.dtype)
        quaternions[..., self._parts] = np.moveaxis(planes, 0, -1)
        return quaternions

    def _scaled(self, y: Array) -> Array:
        return y if self._scale is None else y * self._scale


def weighted_operator(data: DataTerm) -> SceneOperator:
    """Return the operator of a data term, with its weights."""
    blur = data.blur
    if isinstance(blur, Convolution):
        weights = blur.kernel.weights
        border = "valid" if blur.boundary == "unknown" else blur.boundary
        kernels = weights[None] if weights.shape[-1] == 4 else np.moveaxis(weights, -1, 0)
        operators = [QBlur(blur.scene, kernel, border, dtype=data.b.dtype) for kernel in kernels]
        blur = SceneOperator(operators, blur.scene, data.b, 4, 2)
    assert isinstance(blur, SceneOperator)
    return blur.weighted(data.weights)


def read_operator(psf: Operator, photo: Photo) -> SceneOperator:
    """Return the operator that was given to `restore` as `psf`."""
    Op, scene, width = _fitted(as_operator(psf, "psf"), photo)
    axis = 2 if width == 4 else photo.channel_axis
    return SceneOperator([Op], scene, photo.planes, width, axis)


def _fitted(Op: Any, picture: Photo) -> tuple[pylops.LinearOperator, Shape, int]:
    """Return a user's operator, the grid of its scene, and the numbers it takes for a pixel.

    An operator on all channels has them where the picture does.
    """
    channels, size = len(picture.planes), picture.planes.shape[1:]
    pixels, axis = math.prod(size), picture.channel_axis
    dims, dimsd = (tuple(map(int, shape)) for shape in (Op.dims, Op.dimsd))
    layout = _inserted(size, axis, channels)
    listed = {0: (channels, pixels), 2: (pixels, channels)}.get(axis)
    shapes = size, (*size, 1), (pixels, 1), layout, listed, (*size, 4), (pixels, 4)
    width = Op.shape[0] / pixels
    if width not in (1, channels, 4) or (len(dimsd) > 1 and dimsd not in shapes):
        raise ValueError(
            f"psf is an operator with output of shape {dimsd}, but image needs {size} for one "
            f"channel, {layout} for all, or {(*size, 4)} for quaternions"
        )
    scene = grid(dims) if width == 4 else dims
    if width != 4 and len(dims) == 3:
        scene = dims[:axis] + dims[axis + 1 :]
    if len(scene) != 2 or math.prod(scene) * width != Op.shape[1]:
        if Op.shape[0] != Op.shape[1]:
            raise ValueError(
                f"psf is a rectangular operator with dims {dims}; give it dims with the rows and "
                "columns of the scene, laid out as its output"
            )
        scene = size
    return (QLift(Op), scene, 4) if width == 1 else (Op, scene, int(width))


def _inserted(size: Shape, axis: int, channels: int) -> Shape:
    return (*size[:axis], channels, *size[axis:])
