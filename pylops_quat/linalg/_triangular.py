"""Triangular matrices."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._typing import Array
from ._arguments import largest_part
from ._product import Operand, add_product, entries
from ._sharing import share
from .loops import triangular as loops

# Rows that are substituted without GEMM, for many right-hand sides and for a few.
_ROWS, _ROWS_FOR_FEW = 16, 64

# Right-hand sides that a thread should have to itself, lest the threads share each product instead.
_COLUMNS = 64


def substitute(T: Operand, X: Array, *, lower: bool, unit: bool = False) -> None:
    """Replace `X` by ``T⁻¹ X``, for one triangle of `T`. A `unit` diagonal is not read."""
    n, count = X.shape[:2]

    def columns(start: int, stop: int) -> None:
        _substitute(T, X[:, start:stop], lower, unit)

    share(columns, count, n * n * count / 2, _COLUMNS)


def _substitute(T: Operand, X: Array, lower: bool, unit: bool) -> None:
    if len(X) <= (_ROWS if X.shape[1] > 8 else _ROWS_FOR_FEW):
        (view, conjugate), order = entries(T), 1 if lower else -1
        loops.substitute(X[::order], view[::order, ::order], conjugate, unit)
        return
    first, second = (slice(half := half_of(len(X))), slice(half, None))[:: 1 if lower else -1]
    _substitute(T[first, first], X[first], lower, unit)
    add_product(X[second], T[second, first], X[first], -1.0)
    _substitute(T[second, second], X[second], lower, unit)


def in_precision(solve: Callable[[Array], None], X: Array, dtype: np.dtype[Any]) -> Array:
    """Let `solve` overwrite `X` in the `dtype` of its factors, which may have less range."""
    if X.dtype == dtype:
        solve(X)
        return X
    exponent = math.frexp(largest_part(X))[1]
    solve(Y := np.ldexp(X, -exponent).astype(dtype))
    return np.ldexp(Y.astype(X.dtype), exponent)


def is_singular(
    solve: Callable[[Array, bool], None], n: int, dtype: np.dtype[Any], noise: float
) -> bool:
    """Tell by a step of inverse iteration whether the least singular value is below `noise`.

    ``solve(x, adjoint)`` overwrites `x` with its product with the inverse, or with its adjoint.
    """
    x = np.cos(np.arange(4.0 * n) ** 2).astype(dtype).reshape(n, 1, 4)
    with np.errstate(over="ignore", invalid="ignore"):
        x /= np.linalg.norm(x)
        solve(x, False)
        # A start has so small a share of the singular vector once in ten million times.
        if (growth := float(np.linalg.norm(x))) * noise < 1 / (64 * math.sqrt(n)):
            return False
        x /= growth
        solve(x, True)
        return not 0 < float(np.linalg.norm(x)) * noise < 1


def half_of(n: int) -> int:
    """Return where a recursion divides `n` rows, so that most pieces end as a multiple of 8."""
    return 8 * -(-n // 16)


def clear_below(A: Array, diagonal: int = 0) -> Array:
    """Zero in place all below a `diagonal`, which is counted upward. Return `A`."""
    m, n = A.shape[:2]
    if m * n <= 1024:
        A[np.tri(m, n, diagonal - 1, bool)] = 0
    else:
        for i, row in enumerate(A):
            row[: max(i + diagonal, 0)] = 0
    return A


def diagonal_of(A: Array, diagonal: int = 0) -> Array:
    """Return a writeable view of a `diagonal`, of shape ``(n, 4)``."""
    block = A[max(-diagonal, 0) :, max(diagonal, 0) :]
    n = min(block.shape[:2])
    return np.einsum("iij->ij", block[:n, :n])
