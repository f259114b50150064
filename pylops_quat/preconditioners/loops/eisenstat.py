"""Symmetric Gauss-Seidel with the product of its result, by Eisenstat's trick.

`lower` and `upper` are the CSR arrays of ``D⁻¹ L`` and ``D⁻¹ U``. Between the two sweeps lies
``y = (I + D⁻¹ U) z``, so that ``A z = D (y + D⁻¹ L z)`` needs only one triangle.
"""

from typing import Any

from ..._loops import lanes
from ..._loops.quaternion import load
from ..._loops.sparse import row_sum
from ..._runtime import simd
from ..._runtime.jit import compiled
from ..._typing import Array
from .triangular import backward

Triangle = tuple[Array, Array, Array]


@compiled
def sweeps(lower: Triangle, upper: Triangle, pivots: Array, v: Array, y: Array, z: Array) -> None:
    """Set `y` and `z` from `v`. `pivots` is ``D⁻¹``."""
    indptr, indices, values = lower
    for row in range(len(v)):
        known = row_sum(indices, values, y, indptr[row], indptr[row + 1])
        unknown = simd.subtract(_times(pivots, row, lanes.load(v, row)), known)
        lanes.store(y, row, unknown)
        lanes.store(z, row, unknown)
    backward(upper[0], upper[1], upper[2], z)


@compiled
def product(lower: Triangle, diagonal: Array, z: Array, y: Array, start: int, stop: int) -> None:
    """Overwrite the rows of `y` from `start` up to `stop` with those of ``A z``."""
    indptr, indices, values = lower
    for row in range(start, stop):
        below = row_sum(indices, values, z, indptr[row], indptr[row + 1])
        lanes.store(y, row, _times(diagonal, row, simd.add(lanes.load(y, row), below)))


@compiled
def _times(factors: Array, row: int, q: Any) -> Any:
    return lanes.join(lanes.accumulate(lanes.zeros(factors), load(factors, row), q))
