"""The factorisations of `linalg`, with the interface and the errors of a sparse `Factor`."""

import contextlib
from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from .._factorization.errors import NotHermitian, NotPositiveDefinite, ZeroPivot
from .._factorization.numeric import factorisation_progress, require_room
from .._factorization.scaling import diagonal_scales
from .._runtime.threads import serial_blas
from .._typing import Array
from ..linalg._cholesky import Cholesky
from ..linalg._hermitian import asymmetric_entry
from ..linalg._lu import LU
from ..linalg._pivots import PivotRule


class DenseFactor:
    """Dense `factors` that are stored in `arrays`. See `Factor` for the attributes."""

    def __init__(
        self, name: str, factors: Cholesky | LU, arrays: list[Array], floor: float
    ) -> None:
        self.name, self.dtype = name, arrays[0].dtype
        self.nbytes = sum(array.nbytes for array in arrays)
        self.replaced = int(np.count_nonzero(factors.pivots <= floor))
        self.least_pivot = float(factors.pivots.min(where=factors.pivots > floor, initial=1))
        self._factors = factors

    def solve(self, B: Array, adjoint: bool = False) -> Array:
        """Apply the inverse or its adjoint to `B`, of shape ``(n, 4)`` or ``(count, n, 4)``."""
        return _on_columns(lambda X: self._factors.solve(X, adjoint), B)


class DenseCholesky(DenseFactor):
    """A factorisation ``A = C C*``."""

    _factors: Cholesky

    def solve_lower(self, B: Array) -> Array:
        """Apply the inverse of ``C``."""
        return _on_columns(self._factors.solve_lower, B)

    def solve_upper(self, B: Array) -> Array:
        """Apply the adjoint of `solve_lower`."""
        return _on_columns(self._factors.solve_upper, B)

    def singular_row(self) -> int | None:
        """Return the row of the least pivot, by the lenient rule of `Factor.singular_row`."""
        suspect = self.least_pivot <= np.finfo(self.dtype).eps * len(self._factors.scales)
        return self._factors.singular_row(0.5) if suspect else None


class DenseLU(DenseFactor):
    """A factorisation with partial pivoting."""

    _factors: LU

    def is_singular(self) -> bool:
        """Tell whether rounding errors could hide a null vector."""
        return self._factors.is_singular()


def dense_cholesky(
    A: Array,
    *,
    dtype: DTypeLike | None = None,
    shift: float = 0,
    semidefinite: bool = False,
    progress: bool | None = False,
) -> DenseCholesky:
    """Factorise a Hermitian matrix, with the options of `sparse_cholesky`."""
    n, dtype, scales = len(A), np.dtype(dtype or A.dtype), diagonal_scales(A.diagonal().T)
    require_room(n * (n + 1) // 2, dtype)
    if (entry := asymmetric_entry(A, scales)) is not None:
        raise NotHermitian.at(*entry)
    rule = PivotRule.choose(n, dtype, shift, semidefinite)
    with serial_blas(), factorisation_progress(progress, 16 * n**3 / 3) as report:
        factors = Cholesky(A, scales, rule, dtype, lambda flops: report(amount=flops))
    if (row := factors.failure) is not None:
        raise NotPositiveDefinite.at(row, dtype, singular=not factors.is_negative(row))
    return DenseCholesky("cholesky", factors, factors.strips, rule.floor)


def dense_lu(A: Array, *, dtype: DTypeLike | None = None) -> DenseLU:
    """Factorise an equilibrated matrix with partial pivoting.

    Only a column that vanishes is refused. `least_pivot` shows a nearly singular matrix.
    """
    rule = PivotRule.with_exchanges(dtype := np.dtype(dtype or A.dtype))
    require_room(len(A) ** 2, dtype)
    with serial_blas():
        factors = LU(A, dtype, rule.negligible)
    if not (usable := (rule.floor < factors.pivots) & (factors.pivots < np.inf)).all():
        raise ZeroPivot.at(int(factors.order[usable.argmin()]))
    return DenseLU("lu", factors, [factors.packed], rule.floor)


def _on_columns(solve: Callable[[Array], Array], B: Array) -> Array:
    columns = np.ascontiguousarray(B.reshape(-1, *B.shape[-2:]).swapaxes(0, 1))
    limit = serial_blas() if columns.shape[1] > 1 else contextlib.nullcontext()
    with limit, np.errstate(over="ignore", invalid="ignore"):
        return np.ascontiguousarray(solve(columns).swapaxes(0, 1)).reshape(B.shape)
