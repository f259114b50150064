"""The product with a diagonal matrix."""

from ..._loops.quaternion import conjugate, load, product, scale, store
from ..._runtime.jit import compiled
from ..._typing import Array


@compiled
def multiply(d: Array, adjoint: bool, x: Array, y: Array, start: int, stop: int) -> None:
    """Set ``y = d x`` or ``conj(d) x`` row by row. `d` has one column, or four."""
    if d.shape[1] == 1:
        for i in range(start, stop):
            store(y, i, scale(load(x, i), d[i, 0]))
    else:
        for i in range(start, stop):
            q = load(d, i)
            store(y, i, product(conjugate(q) if adjoint else q, load(x, i)))
