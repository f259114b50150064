"""A blur whose kernel changes across the picture."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from .. import _checks as checks
from .._typing import Array, Shape
from ._base import QuaternionOperator
from ._borders import BOUNDARIES, source_of
from ._entries import SparseEntries
from ._overlap_add import OverlapAdd, checked_grid, hat_weights
from ._structure import QuaternionLeaf, Structure


class QVaryingBlur(QuaternionOperator):
    """Non-stationary convolution of an image with a grid of point spread functions.

    Parameters
    ----------
    dims : tuple of int
        Rows and columns of the input.
    psfs : array_like, shape (rows, columns, h, w)
        Real kernels, which blur the four parts alike and are not normalised. They lie on an even
        grid from the input's first pixel to its last. With one row or one column of them, the blur
        is constant in that direction.
    boundary : {"reflect", "wrap", "zero", "valid"}, optional
        As for `QBlur`. A pixel that is repeated beyond the edge keeps its kernel.
    dtype : dtype, optional
        float32 or float64. The default follows `psfs`.
    name : str, optional
        Name for `pylops.utils.describe`.

    Attributes
    ----------
    psfs : ndarray
        A read-only copy of the grid.
    boundary : str
        As given.

    Notes
    -----
    The operator is the sum of ``QBlur(dims, psfs[i, j], boundary) @ QDiagonal(hat[i, j])``, where
    the bilinear weight ``hat[i, j]`` falls from 1 at its own kernel to 0 at the next. So each pixel
    of the input is spread by the kernel that is interpolated there, as in
    `pylops.signalprocessing.NonStationaryConvolve2D`, whose border is "zero". The product is formed
    by overlap-add FFTs [1]_, and the adjoint is exact for every boundary.

    References
    ----------
    .. [1] M. Hirsch, S. Sra, B. Schölkopf and S. Harmeling, "Efficient filter flow for
       space-variant multiframe blind deconvolution", IEEE CVPR, 607-614, 2010.

    Examples
    --------
    >>> sharp, soft = [[0, 1, 0]], [[0.25, 0.5, 0.25]]
    >>> V = pq.QVaryingBlur((1, 5), [[sharp, soft]], "zero")
    >>> (V @ pq.from_parts([[8, 0, 8, 0, 0]]))[0, :, 0].round(6) + 0
    array([8., 1., 6., 1., 0.])
    """

    def __init__(
        self,
        dims: Shape,
        psfs: Any,
        boundary: str = "reflect",
        *,
        dtype: DTypeLike | None = None,
        name: str = "V",
    ) -> None:
        if len(dims := checks.shape(dims, "dims")) != 2:
            raise ValueError(
                f"dims is {dims}, but must be the rows and columns of a picture"
                + ("; dims leaves out the final 4" if dims[2:] == (4,) else "")
            )
        self.boundary = checks.choice(boundary, "boundary", BOUNDARIES)
        self.psfs = checked_grid(
            psfs, "psfs", dims, None if dtype is None else checks.float_dtype(dtype)
        )
        self.psfs.flags.writeable = False
        sides = self.psfs.shape[2:]
        dimsd = tuple(n - (k - 1) * (boundary == "valid") for n, k in zip(dims, sides, strict=True))
        if min(dimsd) < 1:
            raise ValueError(
                f"psfs has kernels of shape {sides}, which do not fit inside dims {dims}, "
                "so boundary='valid' leaves no output; choose another boundary"
            )
        super().__init__(dims, dimsd, dtype=self.psfs.dtype, name=name)
        self._product = OverlapAdd(self.psfs, dims, boundary)

    def _forward(self, x: Array) -> Array:
        return np.stack(tuple(self._product.apply(np.moveaxis(x, -1, 0))), axis=-1)

    def _backward(self, y: Array) -> Array:
        return np.stack(tuple(self._product.apply_adjoint(np.moveaxis(y, -1, 0))), axis=-1)

    def _shift(self, axis: int, tap: int) -> Any:
        """Return the matrix that takes the lines of the input to where one tap puts them."""
        n, k = self.dims[axis], self.psfs.shape[2 + axis]
        origin = k - 1 if self.boundary == "valid" else k // 2
        sources = source_of(np.arange(self.dimsd[axis]) + origin - tap, n, self.boundary)
        return sp.eye_array(n + 1, n, format="csr")[sources]

    def _entries(self) -> SparseEntries:
        down, across = (
            hat_weights(np.arange(n), n, count)
            for n, count in zip(self.dims[:2], self.psfs.shape, strict=False)
        )
        taps = []
        for i, j in np.argwhere(self.psfs.any(axis=(0, 1))):
            shift = sp.kron(self._shift(0, i), self._shift(1, j), "coo")
            weights = (down.T @ self.psfs[:, :, i, j] @ across).ravel()
            taps.append((weights[shift.col], shift.row, shift.col))
        values, rows, columns = map(np.concatenate, zip(*taps, strict=True))
        matrix = sp.coo_array((values, (rows, columns)), self.qshape).tocsr()
        matrix.eliminate_zeros()
        return SparseEntries.from_parts([matrix], self.dtype)

    def qstructure(self) -> Structure:
        taps = np.count_nonzero(self.psfs.any(axis=(0, 1)))
        return QuaternionLeaf(self._entries, int(taps) * self.qshape[0])
