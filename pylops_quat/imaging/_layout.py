"""Where the flat vectors of a user's operator hold the planes of a scene and of its data."""

import dataclasses
import math
from typing import Any

import numpy as np

from .._inverse.planes import Map, quaternion_parts
from .._typing import Array, Operator, Shape


@dataclasses.dataclass(frozen=True)
class Layout:
    """A `grid` with `width` numbers at each place, along `axis`, that hold so many `channels`.

    A width of 4 is a quaternion. With a width of 1, each channel has a vector of its own.
    """

    grid: Shape
    channels: int
    width: int
    axis: int

    @property
    def shape(self) -> Shape:
        """The shape of a vector."""
        axis = len(self.grid) if self.width == 4 else self.axis
        return (*self.grid[:axis], self.width, *self.grid[axis:])

    def fits(self, dims: Shape) -> bool:
        """Tell whether an operator with these `dims` may take or give such a vector."""
        pixels, width = math.prod(self.grid), self.width
        listed = (width, pixels) if self.shape[0] == width else (pixels, width)
        shapes = self.shape, self.grid, (*self.grid, 1), listed, (pixels * width,)
        return math.prod(dims) == pixels * width and dims in shapes

    def mapped(self, product: Map, planes: Array, to: "Layout", dtype: Any) -> Array:
        """Apply a `product` that takes vectors of this layout and `dtype` to those of another.

        All axes of a grid but the last are the rows of its planes.
        """
        if self.width == 1:
            vectors = planes.astype(dtype)
        else:
            vectors = np.zeros((1, *self.shape), dtype)
            self._view(vectors)[:] = planes.reshape(self.channels, *self.grid)
        results = np.stack([product(vector.ravel()) for vector in vectors])
        return (results if to.width == 1 else to._view(results)).reshape(to.planes)  # noqa: SLF001

    @property
    def planes(self) -> Shape:
        """The shape of the planes."""
        return self.channels, math.prod(self.grid[:-1]), self.grid[-1]

    def _view(self, vector: Array) -> Array:
        if self.width == 4:
            return np.moveaxis(vector.reshape(self.shape), -1, 0)[quaternion_parts(self.channels)]
        return np.moveaxis(vector.reshape(self.shape), self.axis, 0)


def layouts(Op: Operator, shape: Shape, channel_axis: int | None) -> tuple[Layout, Layout]:
    """Return the layouts of the scene and of data of this `shape`."""
    dims, dimsd = (tuple(map(int, each)) for each in (Op.dims, Op.dimsd))
    axis = (-1 if channel_axis is None else channel_axis) % len(shape)
    # The result has its channels last, first, or where a picture has them.
    place = min(channel_axis or 0, 2) % 3 if len(shape) <= 3 else 2 * (axis == len(shape) - 1)
    readings = [Layout(shape, 1, width, place) for width in (1, 4)]
    channels = 3 if shape[axis] >= 3 else 1
    if channel_axis is not None and (shape[axis] <= 4 if len(shape) == 3 else shape[axis] == 3):
        grid = shape[:axis] + shape[axis + 1 :]
        readings[:0] = [Layout(grid, channels, width, axis) for width in (1, channels, 4) if grid]
    if not (fitting := [data for data in readings if data.fits(dimsd)]):
        raise ValueError(
            f"psf is an operator with output of shape {dimsd}, but image has shape {shape}; pass "
            "data of the output's shape, with an axis for the channels if it takes one at a time"
        )
    for data in fitting:
        if scene := picture_layout(dims, data, place):
            return scene, data
    raise ValueError(
        f"psf is an operator with dims {dims}, which do not give the picture; give it dims such as "
        "(rows, columns), (rows, columns, 3) or, for quaternions, (rows, columns, 4)"
    )


def picture_layout(dims: Shape, data: Layout, axis: int) -> Layout | None:
    """Return the layout of a picture with these `dims` that an operator takes to `data`."""
    options = [dataclasses.replace(data, axis=axis)] if len(data.grid) == 2 else []
    if len(dims) == 2 and not (data.width > 1 and data.width in dims):
        options.insert(0, Layout(dims, data.channels if data.width == 1 else 1, 1, axis))
    if len(dims) == 3 and not (data.width == 1 and data.channels > 1):
        channels, width = data.channels if data.width == 4 else 3, 3 if dims[axis] == 3 else 1
        options[:0] = [
            Layout(dims[:axis] + dims[axis + 1 :], width, width, axis),
            Layout(dims[:2], channels, 4, axis),
        ][:: -1 if data.width == 4 else 1]
    return next((layout for layout in options if layout.fits(dims)), None)
