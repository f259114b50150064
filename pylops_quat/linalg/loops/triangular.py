"""Substitution, and the LU and Cholesky factorisations of a few rows or columns."""

import math
from typing import Any

from ..._runtime.simd import multiply, total
from ..._typing import Array
from . import rows
from .blocks import corner, get, put, quaternion, real, scaled, tiny, transposed
from .jit import on_views


@on_views
def substitute(X: Array, L: Array, conjugate: bool, unit: bool) -> None:
    """Replace `X` by ``L⁻¹ X``, for the lower triangle of `L` or of its conjugate."""
    n, sign = X.shape[1], -1.0 if conjugate else 1.0
    for i in range(len(X)):
        row = corner(X, i, 0)
        rows.combine(row, corner(L, i, 0), quaternion(X, -1.0, -sign), corner(X, 0, 0), i, n)
        if not unit:
            rows.divide(row, corner(L, i, i), quaternion(X, 1.0, sign), n, 0.0)


@on_views
def lu(P: Array, exchanges: Array, negligible: float) -> None:
    """Factorise the columns whose adjoint is `P`, by Crout's method with partial pivoting.

    At step `j`, their rows `j` and ``exchanges[j]`` change places.
    """
    width, m, minus = len(P), P.shape[1], quaternion(P, -1.0, -1.0)
    for j in range(min(width, m)):
        pivot, best, most = corner(P, j, j), j, 0.0
        rows.combine(pivot, corner(P, j, 0), minus, corner(P, 0, j), j, m - j)
        size = rows.largest_part(pivot, m - j)
        if size >= tiny(P):
            for i in range(j, m):
                q = scaled(get(P, j, i), 1 / size)
                square = total(multiply(q, q))
                if square > most:
                    best, most = i, square
            for t in range(width):
                q = get(P, t, j)
                put(P, t, j, get(P, t, best))
                put(P, t, best, q)
            rows.divide(corner(P, j, j + 1), pivot, quaternion(P, 1.0, 1.0), m - j - 1, negligible)
        exchanges[j] = best
        for t in range(j + 1, width):
            rows.combine(corner(P, t, j), corner(P, t, 0), minus, corner(P, 0, j), j, 1)


@on_views
def exchange(A: Array, exchanges: Array, start: int, stop: int) -> None:
    """Exchange each row `i` in turn with row ``exchanges[i]``, in these columns."""
    for i in range(len(exchanges)):
        other = exchanges[i]
        for j in range(start, stop):
            q = get(A, i, j)
            put(A, i, j, get(A, other, j))
            put(A, other, j, q)


@on_views
def cholesky(U: Array, pivots: Array, rule: Any) -> int:
    """Factorise rows that start with their diagonal block.

    Return the first whose pivot the `PivotRule` refuses, or else -1.
    """
    n, minus_conjugate = U.shape[1], quaternion(U, -1.0, 1.0)
    for i in range(len(U)):
        above = corner(U, 0, i)
        rows.combine(corner(U, i, i), transposed(above), minus_conjugate, above, i, n - i)
        pivots[i] = pivot = real(get(U, i, i)) + rule.shift
        if rule.least_replaced <= pivot <= rule.floor:
            pivot = rule.substitute
        if not rule.floor < pivot < math.inf:
            return i
        root = math.sqrt(pivot)
        rows.scale(corner(U, i, i), quaternion(U, 1 / root, 0.0), n - i, rule.negligible)
        put(U, i, i, quaternion(U, root, 0.0))
    return -1
