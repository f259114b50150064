"""Multiplication entry by entry."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .. import _checks as checks
from .._algebra import from_parts
from .._runtime.threads import run
from .._typing import Array, Shape
from ._base import QuaternionOperator
from ._entries import SparseEntries
from ._structure import QuaternionLeaf, Structure
from .loops import diagonal as loops


class QDiagonal(QuaternionOperator):
    """Multiplication of each entry, from the left, by a real number or a quaternion.

    Parameters
    ----------
    d : array_like
        The diagonal, in the shape of the arrays it acts on. It is taken for quaternions if it has
        two or more axes and the last has length 4, and for real numbers otherwise.
    dims : int or tuple of int, optional
        Shape of the input, without the final 4. Give it for real weights whose last axis happens
        to have length 4: `d` is then real if it has this shape.
    dtype : dtype, optional
        float32 or float64. The default follows `d`.
    name : str, optional
        Name for `pylops.utils.describe`.

    Examples
    --------
    >>> pq.QDiagonal([2, 3]) @ np.ones((2, 4))
    array([[2., 2., 2., 2.],
           [3., 3., 3., 3.]])
    >>> pq.QDiagonal([[0, 1, 0, 0]]) @ np.array([[0, 0, 1, 0]])
    array([[0., 0., 0., 1.]])
    """

    def __init__(
        self,
        d: Any,
        *,
        dims: int | Shape | None = None,
        dtype: DTypeLike | None = None,
        name: str = "D",
    ) -> None:
        values = checks.real_array(d, "d", None if dtype is None else checks.float_dtype(dtype))
        if dims is None:
            quaternion = values.ndim > 1 and values.shape[-1] == 4
            dims = checks.shape(values.shape[:-1] if quaternion else values.shape, "the shape of d")
        dims = checks.shape(dims, "dims")
        if values.shape not in (dims, (*dims, 4)):
            raise ValueError(
                f"d has shape {values.shape}, but dims asks for {dims} or {(*dims, 4)}"
            )
        super().__init__(dims, dtype=values.dtype, name=name)
        self._d = values.reshape(self.qshape[0], -1).copy()

    def _forward(self, x: Array) -> Array:
        return self._multiply(x, adjoint=False)

    def _backward(self, y: Array) -> Array:
        return self._multiply(y, adjoint=True)

    def _multiply(self, x: Array, *, adjoint: bool) -> Array:
        x = x.reshape(-1, 4)
        y = np.empty_like(x)
        run(loops.multiply, len(x), 3 * x.nbytes, self._d, adjoint, x, y)
        return y

    def _entries(self) -> SparseEntries:
        return SparseEntries.from_diagonal(from_parts(*self._d.T))

    def qstructure(self) -> Structure:
        return QuaternionLeaf(self._entries, len(self._d))
