"""Checks on the cells of a mesh or a graph, its faces or edges, and on the values they carry."""

from typing import Any

import numpy as np

from .. import _checks as checks
from .._limits import require_within
from .._typing import Array, Shape


def cell_indices(value: Any, name: str, corners: int, count: int | None, points: str) -> Array:
    """Return an ``(m, corners)`` array of indices below `count`, the number of `points`."""
    cells = checks.numeric_array(value, name)
    if cells.ndim != 2 or cells.shape[1] != corners or len(cells) == 0:
        raise ValueError(f"{name} has shape {cells.shape}, but must be (m, {corners}) with m ≥ 1")
    valid = (cells >= 0) & (cells < (np.inf if count is None else count))
    if cells.dtype.kind == "f":
        valid &= cells == np.floor(cells)
    if not valid.all():
        cell = np.argwhere(~valid)[0, 0]
        span = "from 0" if count is None else f"from 0 to {count - 1}"
        from_one = cells.min() >= 1 and cells.max() == count
        raise ValueError(
            f"{name.removesuffix('s')} {cell} (counting from 0) is {cells[cell].tolist()}, but "
            f"{points} have whole numbers {span}"
            + (f"; subtract 1 if {name} counts from 1" if from_one else "")
        )
    require_within("max_rows", int(cells.max()), f"{name} holds the index {int(cells.max()):,}")
    return cells.astype(np.intp)


def per_cell(value: Any, name: str, shape: Shape, cell: str) -> Array:
    """Return `value`, given for each `cell` or once for all, in float64 and of `shape`."""
    array = checks.real_array(value, name, float)
    if array.shape not in (shape, shape[1:]):
        raise ValueError(
            f"{name} has shape {array.shape}, but must be {shape}, with one entry for each {cell}"
        )
    return np.broadcast_to(array, shape)


def edge_rotations(rotations: Any, m: int) -> Array:
    """Return the quaternions of `m` edges, which may be a SciPy ``Rotation``. None stands for 1."""
    if hasattr(rotations, "as_quat"):
        rotations = rotations.as_quat(scalar_first=True)
    return per_cell([1, 0, 0, 0] if rotations is None else rotations, "rotations", (m, 4), "edge")


def edge_weights(weights: Any, m: int) -> Array:
    """Return the weights of `m` edges. None stands for 1."""
    w = per_cell(1 if weights is None else weights, "weights", (m,), "edge")
    if w.min() < 0:
        raise ValueError(f"weights[{w.argmin()}] is {w.min():g}, but must not be negative")
    return w
