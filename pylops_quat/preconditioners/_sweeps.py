"""Preconditioners on the matrix's own pattern, in quaternion arithmetic."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import _checks as checks
from .._algebra import qinv
from .._runtime.threads import run
from .._typing import Array, Operator
from ..operators._assembly import quaternion_entries, stored_entries
from ..operators._base import QuaternionOperator, grid
from ..operators._diagonal import QDiagonal
from ..operators._entries import SparseEntries
from ._base import Inverse, row_name, square_operator
from .loops import eisenstat, triangular

FusedProduct = Callable[[Array], tuple[Array, Array]]


def jacobi(Op: Operator) -> QuaternionOperator:
    """Return the inverse of the diagonal of `Op`.

    Parameters
    ----------
    Op : LinearOperator
        A square, quaternion-linear operator. It may be composed: see `real_counterpart`.

    Returns
    -------
    QuaternionOperator

    Raises
    ------
    numpy.linalg.LinAlgError
        If the diagonal holds a zero. The message names its row.

    Examples
    --------
    >>> A = pq.QDiagonal([[0, 2, 0, 0]])
    >>> pq.preconditioners.jacobi(A) @ np.array([[0, 1, 0, 0]])
    array([[0.5, 0. , 0. , 0. ]])
    """
    Op = square_operator(Op, "jacobi")
    entries = quaternion_entries(Op)
    pivots = qinv(entries.values[_diagonal(entries, "jacobi")])
    return QDiagonal(pivots.reshape(*grid(Op.dims), 4), name="jacobi")


def sgs(Op: Operator) -> QuaternionOperator:
    """Return the symmetric Gauss-Seidel preconditioner, the inverse of ``(D + L) D⁻¹ (D + U)``.

    ``L``, ``D`` and ``U`` are the lower, diagonal and upper parts of `Op`. It takes as much memory
    as a sparse `Op`, and about as long to apply.

    Parameters
    ----------
    Op : LinearOperator
        As for `jacobi`.

    Returns
    -------
    QuaternionOperator

    Raises
    ------
    numpy.linalg.LinAlgError
        If the diagonal holds a zero. The message names its row.

    Examples
    --------
    >>> A, b, x = pq.gallery.diagonally_dominant(50)
    >>> pq.qgmres(A, b, M=pq.preconditioners.sgs(A)).niter < pq.qgmres(A, b).niter
    True
    """
    Op = square_operator(Op, "sgs")
    return _GaussSeidel(Op, quaternion_entries(Op))


def ssor(Op: Operator, omega: float = 1.0) -> QuaternionOperator:
    """Return the preconditioner of symmetric successive over-relaxation.

    It is the inverse of ``(D + ω L) D⁻¹ (D + ω U) / (ω (2 - ω))``, in the terms of `sgs`.

    Parameters
    ----------
    Op : LinearOperator
        As for `jacobi`.
    omega : float, optional
        The relaxation factor ``ω``, between 0 and 2. With 1 this is `sgs`.

    Returns
    -------
    QuaternionOperator

    Raises
    ------
    numpy.linalg.LinAlgError
        If the diagonal holds a zero. The message names its row.

    Examples
    --------
    >>> A, b, x = pq.gallery.diagonally_dominant(50)
    >>> pq.qgmres(A, b, M=pq.preconditioners.ssor(A, 1.2)).converged
    True
    """
    omega = checks.number(omega, "omega", positive=True)
    if omega >= 2:
        raise ValueError(f"omega must be below 2, but is {omega:g}")
    Op = square_operator(Op, "ssor")
    entries = quaternion_entries(Op)
    values = entries.values / (2 - omega)
    values[_diagonal(entries, "ssor")] /= omega
    return _Sweeps(Op, "ssor", dataclasses.replace(entries, values=values))


def ilu0(Op: Operator) -> QuaternionOperator:
    """Return the inverse of the incomplete LU factorisation without fill.

    The product of the factors equals `Op` wherever `Op` has an entry. Rows are not exchanged.

    Parameters
    ----------
    Op : LinearOperator
        As for `jacobi`.

    Returns
    -------
    QuaternionOperator

    Raises
    ------
    numpy.linalg.LinAlgError
        If a pivot is zero. The message names its row.

    Examples
    --------
    A dense matrix has no fill to drop, so its factorisation is exact:

    >>> A, b, x = pq.gallery.diagonally_dominant(50)
    >>> np.allclose(pq.preconditioners.ilu0(A) @ b, x)
    True
    """
    Op = square_operator(Op, "ilu0")
    entries = quaternion_entries(Op)
    # A zero on the diagonal is no obstacle yet: elimination may fill it.
    factors = _with_full_diagonal(entries)
    diagonal = factors.diagonal_positions()
    tiny = 8 * float(np.finfo(factors.values.dtype).eps)
    if (row := triangular.eliminate(*_arrays(factors), diagonal, tiny)) >= 0:
        raise _zero_pivot("ilu0", row)
    return _Sweeps(Op, "ilu0", factors)


class _Sweeps(Inverse):
    """The inverse of ``(D + L) D⁻¹ (D + U)``, given ``L + D + U``.

    It stores ``D⁻¹``, ``D⁻¹ L`` and ``D⁻¹ U`` apart, so that a sweep reads one run of memory and
    never divides.
    """

    def __init__(self, Op: Operator, name: str, factors: SparseEntries) -> None:
        super().__init__(Op, name)
        self._split(factors)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Format version 1 holds the factors as one matrix.
        old = "_factors", "_pivots", "_bounds", "_of_adjoint"
        self.__dict__.update({key: value for key, value in state.items() if key not in old})
        if "_factors" in state:
            self._split(state["_factors"])

    def _split(self, factors: SparseEntries) -> None:
        diagonal, indptr = _diagonal(factors, self.name), factors.indptr.astype(np.intp)
        pivots = qinv(factors.values.take(diagonal, axis=0))
        self._scaling = SparseEntries.from_diagonal(pivots)
        self._lower = _scaled_rows(factors, indptr[:-1], diagonal, pivots)
        self._upper = _scaled_rows(factors, diagonal + 1, indptr[1:], pivots)

    def _forward(self, b: Array) -> Array:
        return _sweep(self._lower, self._upper, self._scaling.multiply(b.reshape(-1, 4)))

    def _backward(self, y: Array) -> Array:
        scaling, lower, upper = self._adjoints
        return scaling.multiply(_sweep(lower, upper, y.reshape(-1, 4).copy()))

    @functools.cached_property
    def _adjoints(self) -> list[SparseEntries]:
        return [factor.adjoint() for factor in (self._scaling, self._upper, self._lower)]


class _GaussSeidel(_Sweeps):
    """Sweeps over the matrix itself, which do half the work of a product with their result."""

    def __init__(self, Op: Operator, entries: SparseEntries) -> None:
        super().__init__(Op, "sgs", entries)
        self._source = entries
        self._diagonal = entries.diagonal()

    def with_product(self, Op: Operator, dtype: np.dtype[Any]) -> FusedProduct | None:
        """Return ``v -> (z, Op z)`` with ``z = self v``, if `Op` holds this matrix in `dtype`."""
        if stored_entries(Op) is self._source and self._source.values.dtype == dtype:
            return self._eisenstat
        return None

    def _eisenstat(self, v: Array) -> tuple[Array, Array]:
        lower, upper, v = _arrays(self._lower), _arrays(self._upper), v.reshape(-1, 4)
        y, z = np.empty_like(v), np.empty_like(v)
        eisenstat.sweeps(lower, upper, self._scaling.values, v, y, z)
        nbytes = self._lower.values.nbytes + 3 * v.nbytes
        run(eisenstat.product, len(v), nbytes, lower, self._diagonal, z, y)
        return z.reshape(-1), y.reshape(-1)


def _sweep(lower: SparseEntries, upper: SparseEntries, x: Array) -> Array:
    """Overwrite `x` with ``(I + upper)⁻¹ (I + lower)⁻¹ x``, and return it."""
    triangular.forward(*_arrays(lower), x)
    triangular.backward(*_arrays(upper), x)
    return x


def _arrays(entries: SparseEntries) -> tuple[Array, Array, Array]:
    return entries.indptr, entries.indices, entries.values


def _scaled_rows(
    entries: SparseEntries, starts: Array, stops: Array, factors: Array
) -> SparseEntries:
    """Return the entries of each row from its start to its stop, times its factor on the left."""
    indptr = np.concatenate([[0], np.cumsum(stops - starts)]).astype(entries.indptr.dtype)
    indices, values = triangular.scaled_rows(*_arrays(entries)[1:], starts, indptr, factors)
    return SparseEntries(indptr, indices, values, entries.shape)


def _diagonal(entries: SparseEntries, name: str) -> Array:
    """Return the position of each row's diagonal entry, none of which may be zero."""
    positions = entries.diagonal_positions()
    usable = positions >= 0
    if usable.any():
        usable &= (entries.values.take(positions, axis=0) != 0).view(np.uint32)[:, 0] != 0
    if not usable.all():
        raise _zero_pivot(name, int(usable.argmin()))
    return positions


def _with_full_diagonal(entries: SparseEntries) -> SparseEntries:
    """Return a copy that stores the whole diagonal, zero or not."""
    if (entries.diagonal_positions() >= 0).all():
        return dataclasses.replace(entries, values=entries.values.copy())
    # An even number carries an entry's position through the sum, and the diagonal adds one.
    origin = entries.with_data(2 * np.arange(1, len(entries.values) + 1))
    origin = origin + sp.eye_array(entries.shape[0], dtype=int, format="csr")
    padded = np.concatenate([np.zeros((1, 4), entries.values.dtype), entries.values])
    return SparseEntries.from_pattern(origin, padded[origin.data // 2])


def _zero_pivot(name: str, row: int) -> np.linalg.LinAlgError:
    return np.linalg.LinAlgError(
        f"{name} met a zero pivot in {row_name(row)}; use superlu, which exchanges rows"
    )
