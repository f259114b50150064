"""The mean of each block: what a sensor's pixels make of a finer scene."""

import functools
import itertools
import math

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from .. import _checks as checks
from .._typing import Array, Shape
from ._base import QuaternionOperator
from ._entries import SparseEntries
from ._structure import QuaternionLeaf, Structure


class QDownsample(QuaternionOperator):
    """Downsampling of a signal, an image or a volume to the mean of each block.

    Parameters
    ----------
    dims : int or tuple of int
        Shape of the input, without the final 4.
    factor : int or tuple of int
        The side of a block, or its length along each axis. It must divide `dims`.
    dtype : dtype, optional
        float64 or float32.
    name : str, optional
        Name for `pylops.utils.describe`.

    Attributes
    ----------
    factor : tuple of int
        The shape of a block.

    Examples
    --------
    >>> (pq.QDownsample(4, 2) @ pq.from_parts([1, 3, 4, 8]))[:, 0]
    array([2., 6.])
    >>> (pq.QDownsample((30, 40), 2) @ pq.QBlur((30, 40), pq.psf.gaussian(1))).dimsd
    (15, 20, 4)
    """

    def __init__(
        self,
        dims: int | Shape,
        factor: int | Shape,
        *,
        dtype: DTypeLike = "float64",
        name: str = "S",
    ) -> None:
        dims = checks.shape(dims, "dims")
        if not np.iterable(factor):
            factor = (checks.integer(factor, "factor", at_least=1),) * len(dims)
        self.factor = checks.shape(factor, "factor")
        if len(self.factor) != len(dims):
            raise ValueError(f"factor is {self.factor}, but dims {dims} needs one for each axis")
        dimsd, rest = np.divmod(dims, self.factor)
        if rest.any():
            raise ValueError(
                f"factor {self.factor} does not divide dims {dims}; crop the input to whole blocks"
            )
        super().__init__(dims, tuple(dimsd), dtype=dtype, name=name)

    def _forward(self, x: Array) -> Array:
        return block_means(x, (*self.factor, 1))

    def _backward(self, y: Array) -> Array:
        return repeated(y / math.prod(self.factor), (*self.factor, 1))

    def _entries(self) -> SparseEntries:
        means = (
            sp.kron(sp.eye_array(m), np.full((1, f), 1 / f), "csr")
            for m, f in zip(self.dimsd, self.factor, strict=False)
        )
        matrix = functools.reduce(lambda a, b: sp.kron(a, b, "csr"), means)
        return SparseEntries.from_parts([sp.csr_array(matrix)], self.dtype)

    def qstructure(self) -> Structure:
        return QuaternionLeaf(self._entries, self.qshape[1])


def block_means(x: Array, block: Shape) -> Array:
    """Return the mean of each block of `x`, as a new array."""
    # Strided sums are several times faster than a reduction over short axes.
    first, *others = itertools.product(*([slice(a, None, f) for a in range(f)] for f in block))
    total = x[first].copy()
    for phase in others:
        total += x[phase]
    total /= math.prod(block)
    return total


def repeated(y: Array, block: Shape) -> Array:
    """Return `y` with each entry repeated over a block."""
    for axis in reversed(range(y.ndim)):
        y = np.repeat(y, block[axis], axis) if block[axis] > 1 else y
    return y
