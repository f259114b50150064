"""The Cholesky factorisation."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._runtime.threads import run
from .._typing import Array
from . import _arguments as arguments
from ._hermitian import require_hermitian
from ._pivots import PivotRule, rounding_limit
from ._product import Adjoint, add_product, formed
from ._triangular import clear_below, half_of, in_precision, is_singular, substitute
from .loops import triangular as loops

# Rows of a strip, and those that are factorised without GEMM.
_STRIP, _ROWS = 128, 16

# Rounding lifted the zero eigenvalue of random Gram matrices by up to 1.3 times the precision.
_NOISE = 2.0


def cholesky(a: Any, /, *, upper: bool = False) -> Array:
    """Factorise Hermitian positive definite matrices as ``L L*``.

    Parameters
    ----------
    a : array_like, shape (..., n, n, 4)
        Matrices, with both triangles.
    upper : bool, optional
        Return ``L*``.

    Returns
    -------
    ndarray, shape (..., n, n, 4)
        The lower triangular ``L``, with a real and positive diagonal.

    Raises
    ------
    numpy.linalg.LinAlgError
        If `a` is not Hermitian, or not positive definite to working precision.

    Examples
    --------
    >>> A = pq.from_parts([[4, 0], [0, 2]], q2=[[0, -2], [2, 0]])
    >>> pq.linalg.cholesky(A)[1] + 0
    array([[0., 0., 1., 0.],
           [1., 0., 0., 0.]])
    """
    (a,) = arguments.matrices(square=True, a=a)
    size = a.shape[-2] ** 2
    return arguments.over_stack(lambda A: (definite(A, "a").triangle(upper),), size, size / 2, a=a)[
        0
    ]


class Cholesky:
    """``S A S = U* U`` in `dtype`, where the diagonal `scales` ``S`` give a unit diagonal.

    ``U`` is held in `strips` of rows, each from its diagonal on. If the `rule` refuses one of the
    `pivots`, `failure` is its row, and the factor is of no use. `report` counts operations.
    """

    def __init__(
        self, A: Array, scales: Array, rule: PivotRule, dtype: DTypeLike | None = None,
        report: Callable[[float], None] = lambda _: None,
    ) -> None:  # fmt: skip
        self.dtype: np.dtype[Any] = np.dtype(dtype or A.dtype)
        n, self.scales = len(A), scales
        self.strips = [
            np.empty((min(_STRIP, n - top), n - top, 4), self.dtype) for top in range(0, n, _STRIP)
        ]
        self.pivots, self.failure = np.ones(n), None
        factors = np.repeat(scales, 4).reshape(n, 4).astype(np.result_type(A, self.dtype))

        def fill(top: int, strip: Array, start: int, stop: int) -> None:
            rows = slice(top + start, top + stop)
            np.multiply(A[rows, top:] * factors[rows, :1, None], factors[top:], strip[start:stop])

        with np.errstate(over="ignore", invalid="ignore"):
            for index, (top, strip) in enumerate(self._placed()):
                run(fill, len(strip), 4 * strip.nbytes, top, strip)
                for earlier in self.strips[:index]:
                    above = earlier[:, top - n :]
                    add_product(strip, Adjoint(above[:, : len(strip)]), above, -1.0)
                if (row := _factorise(strip, self.pivots[top:], rule)) >= 0:
                    self.failure = top + row
                    return
                report(32 * len(strip) * (top + len(strip) / 2) * (n - top))

    def solve(self, B: Array, adjoint: bool = False) -> Array:
        """Return ``A⁻¹ B``. The inverse is its own `adjoint`."""
        return self.solve_upper(self.solve_lower(B))

    def solve_lower(self, B: Array) -> Array:
        """Return ``C⁻¹ B``, for ``A = C C*`` and an ``(n, count, 4)`` array `B`."""
        return in_precision(self._forward, self._scaled(B.copy()), self.dtype)

    def solve_upper(self, B: Array) -> Array:
        """Apply the adjoint of `solve_lower`."""
        return self._scaled(in_precision(self._backward, B.copy(), self.dtype))

    def triangle(self, upper: bool) -> Array:
        """Return ``C``, or ``C*`` if `upper`."""
        n = len(self.scales)
        result, sizes = np.zeros((n, n, 4), self.dtype), np.repeat(1 / self.scales, 4).reshape(n, 4)
        for top, strip in self._placed():
            rows = clear_below(strip * sizes[top:].astype(self.dtype))
            if upper:
                result[top : top + len(strip), top:] = rows
            else:
                formed(Adjoint(rows), result[top:, top : top + len(strip)])
        return result

    def singular_row(self, noise: float) -> int | None:
        """Return the row of the least pivot, if ``S A S`` has an eigenvalue below `noise` ``eps``.

        The pivot alone cannot tell, as it collects the rounding errors of a null vector's rows.
        """

        def solve(x: Array, _: bool) -> None:
            self._forward(x)
            self._backward(x)

        n, eps = len(self.scales), float(np.finfo(self.dtype).eps)
        suspect = self.pivots.min(initial=1) < eps**0.5
        singular = suspect and is_singular(solve, n, self.dtype, noise * eps)
        return int(self.pivots.argmin()) if singular else None

    def is_negative(self, row: int) -> bool:
        """Tell whether the pivot of a `row` is further from zero than rounding can take it."""
        eps = float(np.finfo(self.dtype).eps)
        return not self.pivots[row] >= -rounding_limit(len(self.scales), eps)

    def _placed(self) -> list[tuple[int, Array]]:
        return [(len(self.scales) - strip.shape[1], strip) for strip in self.strips]

    def _scaled(self, X: Array) -> Array:
        X *= self.scales.astype(X.dtype)[:, None, None]
        return X

    def _forward(self, X: Array) -> None:
        for top, strip in self._placed():
            k = len(strip)
            substitute(Adjoint(strip[:, :k]), X[top : top + k], lower=True)
            add_product(X[top + k :], Adjoint(strip[:, k:]), X[top : top + k], -1.0)

    def _backward(self, X: Array) -> None:
        for top, strip in self._placed()[::-1]:
            k = len(strip)
            add_product(X[top : top + k], strip[:, k:], X[top + k :], -1.0)
            substitute(strip[:, :k], X[top : top + k], lower=False)


def definite(A: Array, name: str) -> Cholesky:
    """Factorise the argument `name`, or say why it is not Hermitian and positive definite."""
    diagonal = abs(A.diagonal()[0]).astype(float)
    scales = 1 / np.sqrt(np.where(diagonal > 0, diagonal, arguments.largest_part(diagonal) or 1))
    require_hermitian(A, name, scales)
    factor = Cholesky(A, scales, PivotRule.choose(len(A), A.dtype))
    row = factor.singular_row(_NOISE) if factor.failure is None else factor.failure
    if row is not None:
        fault = "is negative" if factor.is_negative(row) else "is zero to working precision"
        raise np.linalg.LinAlgError(
            f"{name} is not positive definite: the pivot of row {row} (counting from 0) {fault}"
        )
    return factor


def _factorise(U: Array, pivots: Array, rule: PivotRule) -> int:
    """Factorise rows that start with their diagonal block. Return one that fails, or else -1."""
    if len(U) <= _ROWS:
        return int(loops.cholesky(U, pivots, rule))
    half = half_of(len(U))
    if (row := _factorise(U[:half], pivots, rule)) >= 0:
        return row
    add_product(U[half:, half:], Adjoint(U[:half, half : len(U)]), U[:half, half:], -1.0)
    row = _factorise(U[half:, half:], pivots[half:], rule)
    return row + half if row >= 0 else -1
