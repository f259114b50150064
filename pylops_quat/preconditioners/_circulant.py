"""T. Chan's circulant preconditioner."""

import math
from functools import partial
from typing import Any

import numpy as np

from .. import _checks as checks
from .._algebra import qmul
from .._typing import Array, Operator, Shape
from ..operators import _fourier as fourier
from ..operators._assembly import quaternion_entries, stored_entries
from ..operators._base import QuaternionOperator, grid
from ..operators._blur import QBlur
from ..operators._toeplitz import QToeplitz
from ._base import Inverse, square_operator

# The rounding errors of a spectrum, in units of the precision: as they mostly are, and at worst.
_NOISE, _PSEUDO_NOISE = 4, 64


def circulant(Op: Operator) -> QuaternionOperator:
    """Return the inverse of the circulant nearest to a square operator, applied by FFT.

    Parameters
    ----------
    Op : LinearOperator
        A square, quaternion-linear operator that is Toeplitz or nearly so, along each axis of its
        `dims`. For a `QToeplitz` or a periodic convolution, the set-up takes time ``n log n``. Any
        other operator has its entries formed first.

    Returns
    -------
    QuaternionOperator
        The preconditioner `M`. If `Op` is Hermitian positive definite, so is `M`.

    Raises
    ------
    numpy.linalg.LinAlgError
        If the circulant is singular to working precision, as it can be even when `Op` is not.

    Notes
    -----
    This is T. Chan's choice, the nearest in the Frobenius norm: each of its diagonals is the mean
    of the entries of `Op` along that diagonal, wrapped around. It works best when the entries decay
    away from the main diagonal. On a grid it has one level for each axis, so it is the exact
    inverse of a periodic `QBlur`, and of sums and products of such.

    Examples
    --------
    >>> T = pq.QToeplitz(np.outer(0.95 ** np.arange(500), [1, 0, 0, 0]))
    >>> b = np.ones((500, 4))
    >>> pq.qcg(T, b, M=pq.preconditioners.circulant(T)).niter < pq.qcg(T, b).niter / 4
    True
    """
    Op = square_operator(Op, "circulant")
    return Circulant(Op, _nearest_column(Op))


def is_periodic(Op: Operator) -> bool:
    """Tell, from a few products, whether a square `Op` is a quaternion circulant on its grid.

    It then commutes with a shift along each axis, and with a quaternion on the right.
    """
    if type(Op) is QBlur:
        return Op.boundary == "wrap"
    shape, dtype = (*grid(Op.dims), 4), checks.working_dtype(Op.dtype)
    rng = np.random.default_rng(0)
    x, q = rng.random(shape, dtype) - 0.5, rng.random(4, dtype) - 0.5

    def apply(v: Array) -> Array:
        return np.array(Op.matvec(v.flatten())).reshape(shape)

    y, shifts = apply(x), [partial(np.roll, shift=1, axis=axis) for axis in range(len(shape) - 1)]
    tolerance = 100 * float(np.finfo(dtype).eps) * abs(y).max()
    symmetries: list[Any] = [*shifts, lambda v: qmul(v, q)]
    return all(abs(apply(f(x)) - f(y)).max() <= tolerance < np.inf for f in symmetries)


def first_column(Op: Operator) -> Array:
    """Return the response of `Op` to an impulse in the corner of its grid."""
    impulse = np.eye(1, Op.shape[1])[0]
    return np.array(Op.matvec(impulse), float).reshape(*grid(Op.dims), 4)


class Circulant(Inverse):
    """The inverse of the circulant with this first `column`, or its `pseudo`-inverse."""

    def __init__(self, Op: Operator, column: Array, *, pseudo: bool = False) -> None:
        super().__init__(Op, "circulant pseudo-inverse" if pseudo else "circulant")
        blocks = _inverted(fourier.spectrum(column), float(np.finfo(self.dtype).eps), pseudo)
        self._blocks = blocks.astype(np.result_type(self.dtype, np.complex64), copy=False)

    def _forward(self, x: Array) -> Array:
        shape = self._blocks.shape[2:]
        return fourier.multiply(self._blocks, x.reshape(*shape, 4), shape)

    def _backward(self, y: Array) -> Array:
        shape = self._blocks.shape[2:]
        return fourier.multiply(self._blocks, y.reshape(*shape, 4), shape, adjoint=True)


_Circulant = Circulant  # The name in released pickles.


def _nearest_column(Op: Operator) -> Array:
    """Return the first column of the nearest circulant, in float64."""
    shape, n = grid(Op.dims), Op.shape[0] // 4
    if isinstance(Op, QToeplitz):
        offsets = np.arange(1 - n, n)
        return _summed(offsets % n, Op.diagonals * (1 - abs(offsets) / n)[:, None], shape)
    if stored_entries(Op) is None and is_periodic(Op):
        return first_column(Op)
    entries = quaternion_entries(Op)
    ends = np.unravel_index([entries.rows(), entries.indices.astype(np.intp)], shape)
    offsets = np.ravel_multi_index([row - column for row, column in ends], shape, mode="wrap")
    return _summed(offsets, entries.values / n, shape)


def _summed(places: Array, shares: Array, shape: Shape) -> Array:
    parts = [np.bincount(places, part, math.prod(shape)) for part in shares.T]
    return np.stack(parts, axis=-1, dtype=float).reshape(*shape, 4)


def _inverted(blocks: Array, eps: float, pseudo: bool) -> Array:
    """Invert each 2×2 block. One that is negligible beside the largest needs `pseudo`."""
    scale = abs(blocks).max() or 1
    (a, b), (c, d) = blocks = blocks / scale
    determinant, squares = a * d - b * c, (blocks.real**2 + blocks.imag**2).sum(axis=(0, 1))
    # The determinant over the Frobenius norm is the least singular value, to a factor of √2.
    noise = (_PSEUDO_NOISE if pseudo else _NOISE) * eps
    singular = abs(determinant) <= noise * np.sqrt(squares)
    if singular.any() and not pseudo:
        raise np.linalg.LinAlgError(
            "the circulant nearest to Op is singular; use another preconditioner, or none"
        )
    inverse = np.array([[d, -b], [-c, a]]) / np.where(singular, 1, determinant)
    # A block of rank 1 has its adjoint over its squared norm.
    divisors = np.where(squares > noise**2, squares, np.inf)[singular]
    inverse[..., singular] = blocks[..., singular].conj().swapaxes(0, 1) / divisors
    return inverse / scale
