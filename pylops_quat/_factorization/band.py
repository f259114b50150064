"""The LU factorisation of a band matrix, with partial pivoting.

It needs no analysis and few calls, so it is the quickest for a small or a narrow matrix.
"""

from typing import NamedTuple, Self

import numpy as np

from .._loops.basis import Vectors
from .._typing import Array
from ..operators._entries import Entries, SparseEntries
from .errors import ZeroPivot
from .loops import band as loops
from .loops.symbolic import breadth_first


class Band(NamedTuple):
    """An `order` of the unknowns, and the diagonals `below` and `above` the main one in it."""

    order: Array
    below: int
    above: int

    @classmethod
    def narrowest(cls, A: SparseEntries, start: int) -> Self:
        """Take the given order, or that of Cuthill and McKee from a `start` far from the middle."""
        orders = np.arange(A.shape[0], dtype=np.int32), breadth_first(A.indptr, A.indices, start)[0]
        bands = [cls(order, *loops.extent(A.indptr, A.indices, order)) for order in orders]
        return min(bands, key=lambda band: (band.below + 1) * (band.above + 1))


class BandFactor:
    """The factors, in double precision, of a matrix whose rows have these `sizes`.

    A dense matrix has no `band`. See `Factor` for the attributes.
    """

    name, dtype, replaced = "lu", np.dtype(float), 0

    def __init__(self, A: Entries, sizes: Array, band: Band | None = None) -> None:
        n, self._scales = len(sizes), 1 / np.maximum(sizes, 1e-300)
        self._order, below, above = band or Band(np.arange(n), n, n)
        # Exchanges widen the upper triangle by as much as the lower is wide.
        stride = (min(2 * below + above, n) + 2) & -2
        count, length = (n * (stride + 1) + 2) & -2, (min(below + above, n) + 4) & -2
        room = Vectors(1, 4 * (count + 4 * length), float).data.reshape(-1, 4)
        room.fill(0)
        F, self.nbytes, steps = room[:count], room.nbytes, np.empty((2, n), np.intp)
        if isinstance(A, SparseEntries):
            loops.assemble(A.indptr, A.indices, A.values, self._order, self._scales, F, stride)
        else:
            rows = F[: n * stride].reshape(n, -1)[:, : 4 * n]
            np.multiply(A.reshape(n, -1), self._scales[:, None], out=rows)
        self.least_pivot = loops.eliminate(F, stride, below, above, room[count:], *steps)
        if not self.least_pivot:
            raise ZeroPivot.at()
        self._factors = F, stride, below, *steps

    def solve(self, B: Array, adjoint: bool = False) -> Array:
        """Apply the inverse to `B`, of shape ``(n, 4)`` or ``(count, n, 4)``."""
        if adjoint:
            raise NotImplementedError("a band factorisation has no adjoint solve")
        X = (B * self._scales[:, None]).take(self._order, axis=-2)
        for x in X.reshape(-1, *X.shape[-2:]):
            loops.substitute(*self._factors, x)
        result = np.empty_like(B)
        result[..., self._order, :] = X
        return result
