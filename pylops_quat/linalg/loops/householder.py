"""Householder reflectors ``I - r* r``, each given by a row `r` with ``|r|² = 2``, or by zero."""

import math
from typing import Any

from ..._runtime.simd import add, multiply, total
from ..._typing import Array
from . import blocks, rows
from .blocks import corner, get, load, put, quaternion, real, scaled, scratch, transposed
from .jit import on_blocks, on_views

#: Rows of a diagonal block in which `hermitian_sweep` reads both triangles.
BAND = 4

# Rows that stay in cache between their inner products and their update.
_GROUP = 4


@on_blocks
def householder(x: Any, n: int) -> tuple[Any, float]:
    """Replace a row by the reflector that leaves only its first entry. Return that in polar form.

    The row is scaled before it is squared, so nothing overflows or vanishes.
    """
    unit, first = rows.polar(x)
    size = max(rows.largest_part(x, n), blocks.tiny(x))
    squares, j = blocks.zeros(x)[0], 1
    while j < n:
        entries = scaled(load(x, 0, j, n), 1 / size)
        squares = add(squares, multiply(entries, entries))
        j += blocks.step(x)
    if total(squares) == 0 or size == blocks.tiny(x):
        rows.scale(x, quaternion(x, 0.0, 0.0), n, 0.0)
        return unit, first
    head = first / size
    norm = math.sqrt(head * head + total(squares))
    factor = 1 / math.sqrt(norm * (norm + head))
    rows.scale(x, quaternion(x, factor / size, 0.0), n, 0.0)
    put(x, 0, 0, scaled(unit, factor * (norm + head)))
    return scaled(unit, -1.0), norm * size


@on_blocks
def _reflect(X: Any, m: int, r: Any, n: int) -> None:
    """Multiply `m` rows from the right by one reflector."""
    products, i = scratch(X), 0
    while i < m:
        count = min(_GROUP, m - i)
        rows.dots(products, r, 1.0, corner(X, i, 0), count, n)
        for t in range(count):
            x = corner(products, 0, t)
            rows.combine(corner(X, i + t, 0), x, quaternion(X, -1.0, 1.0), r, 1, n)
            put(x, 0, 0, quaternion(X, 0.0, 0.0))
        i += count


@on_views
def reflect(X: Array, reflectors: Array, reverse: bool, start: int, stop: int) -> None:
    """Multiply these rows of `X` by each of the `reflectors`, which start on their diagonal."""
    for k in range(len(reflectors)):
        t = len(reflectors) - 1 - k if reverse else k
        _reflect(corner(X, start, t), stop - start, corner(reflectors, t, t), X.shape[1] - t)


@on_views
def lq(A: Array, units: Array, moduli: Array) -> None:
    """Make `A` lower triangular. Its reflectors take the place of the diagonal and of the zeros."""
    m, n = len(A), A.shape[1]
    for i in range(min(m, n)):
        unit, moduli[i] = householder(corner(A, i, i), n - i)
        put(units, i, 0, unit)
        _reflect(corner(A, i + 1, i), m - i - 1, corner(A, i, i), n - i)


@on_views
def accumulate_units(units: Array) -> None:
    """Replace a column of unit quaternions by their cumulative products."""
    for i in range(1, len(units)):
        put(units, i, 0, blocks.times(get(units, i - 1, 0), get(units, i, 0)))
        put(units, i, 0, rows.polar(corner(units, i, 0))[0])


# The loops below work on the matrix ``A - other* own``, of whose two factors the first `t` rows are
# filled. Where `by_column` is set they work on the adjoint of `A`, and the factors change places.


@on_blocks
def _current_row(source: Any, sign: float, own: Any, other: Any, t: int, n: int) -> None:
    """Set ``own[t]`` to a row of the matrix. `source` holds it, or its conjugate for `sign` -1."""
    for k in range(n):
        put(own, t, k, multiply(get(source, 0, k), quaternion(own, 1.0, sign)))
    rows.combine(corner(own, t, 0), transposed(other), quaternion(own, -1.0, 1.0), own, t, n)


@on_blocks
def _correct(y: Any, own: Any, other: Any, t: int, m: int, n: int) -> None:
    """Subtract ``own[t] own* other`` from `y`. Their rows have `n` entries, and `m`."""
    products = scratch(own)
    rows.dots(products, corner(own, t, 0), -1.0, own, t, n)
    rows.combine(y, products, quaternion(own, 1.0, 1.0), other, t, m)


@on_views
def next_reflector(
    A: Array, by_column: bool, own: Array, other: Array, t: int, i: int, j: int, units: Array,
    index: int,
) -> float:  # fmt: skip
    """Put in ``own[t]`` the reflector of row `i` from column `j` on.

    What it leaves of the row is ``units[index]`` times the result.
    """
    source, n = transposed(corner(A, j, i)) if by_column else corner(A, i, j), own.shape[1] - j
    _current_row(source, -1.0 if by_column else 1.0, corner(own, 0, j), corner(other, 0, i), t, n)
    unit, modulus = householder(corner(own, t, j), n)
    put(units, index, 0, unit)
    return modulus


@on_views
def sweep(
    A: Array, by_column: bool, own: Array, other: Array, t: int, top: int, j: int, start: int,
    stop: int,
) -> None:  # fmt: skip
    """Add to ``other[t]`` the product of ``own[t]`` and the matrix's adjoint, from column `j` on.

    The rows from ``top + start`` up to ``top + stop`` are done.
    """
    i, m, n = top + start, stop - start, own.shape[1] - j
    r, y = corner(own, t, j), corner(other, t, i)
    if by_column:
        rows.combine(y, r, quaternion(A, 1.0, 1.0), corner(A, j, i), n, m)
    else:
        rows.dots(y, r, 1.0, corner(A, i, j), m, n)
    _correct(y, corner(own, 0, j), corner(other, 0, i), t, m, n)


@on_views
def double_sweep(
    A: Array, R: Array, L: Array, t: int, j: int, z: Array, start: int, stop: int
) -> None:
    """Do the `sweep` of row `j`'s reflector, and in the same pass most of that of column `j`.

    ``L[t + 1]`` becomes the column's adjoint, and the row `z` gains its product with `A`.
    """
    i, m, n = j + 1 + start, stop - start, A.shape[1] - j
    r, y, x = corner(R, t, j), corner(L, t, i), corner(L, t + 1, i)
    _current_row(transposed(corner(A, i, j)), -1.0, corner(L, 0, i), corner(R, 0, j), t + 1, m)
    _correct(y, corner(R, 0, j), corner(L, 0, i), t, m, n)
    plus, minus_conjugate, k = quaternion(A, 1.0, 1.0), quaternion(A, -1.0, 1.0), 0
    while k < m:
        count, products, column = min(_GROUP, m - k), corner(y, 0, k), corner(x, 0, k)
        rows.dots(products, r, 1.0, corner(A, i + k, j), count, n)
        rows.combine(column, r, minus_conjugate, products, 1, count)
        rows.combine(corner(z, 0, j + 1), column, plus, corner(A, i + k, j + 1), count, n - 1)
        k += count


@on_views
def finish_column(A: Array, L: Array, R: Array, t: int, j: int, units: Array, index: int) -> float:
    """Turn the two rows `t` that `double_sweep` left into the column's reflector and its sweep."""
    m, n, x, z = len(A) - j, A.shape[1] - j, corner(L, t, j), corner(R, t, j)
    head, first, plus = rows.polar(x)[1], scratch(A), quaternion(A, 1.0, 1.0)
    unit, norm = householder(x, m)
    put(units, index, 0, unit)
    if blocks.largest(get(x, 0, 0)) == 0:
        rows.scale(z, quaternion(A, 0.0, 0.0), n, 0.0)
    elif norm < blocks.tiny(A) ** 0.4:  # Products with the column may have underflowed.
        rows.scale(z, quaternion(A, 0.0, 0.0), n, 0.0)
        rows.combine(z, x, plus, corner(A, j, j), m, n)
    else:  # The reflector is a multiple of the column, less what it leaves of it.
        put(first, 0, 0, scaled(unit, -norm))
        rows.combine(z, first, plus, corner(A, j, j), 1, n)
        rows.scale(z, quaternion(A, 1 / math.sqrt(norm * (norm + head)), 0.0), n, 0.0)
    _correct(z, corner(L, 0, j), corner(R, 0, j), t, n, m)
    return norm


@on_views
def hermitian_sweep(
    A: Array, own: Array, other: Array, t: int, j: int, y: Array, start: int, stop: int
) -> None:
    """Add to the row `y` the terms of `sweep` that these rows of the upper triangle give."""
    n, plus, i = len(A), quaternion(A, 1.0, 1.0), start
    while i < stop:
        end = min(i + BAND - i % BAND, stop)
        rows.combine(corner(y, 0, i), corner(own, t, i), plus, corner(A, i, i), end - i, n - i)
        rows.dots(corner(y, 0, i), corner(own, t, end), 1.0, corner(A, i, end), end - i, n - end)
        i = end
    if stop == n:
        _correct(corner(y, 0, j), corner(own, 0, j), corner(other, 0, j), t, n - j, n - j)


@on_views
def symmetrise(own: Array, other: Array, t: int, j: int) -> None:
    """Turn rows `t` into the pairs ``(r, w)`` and ``(w, r)`` that reflect from both sides."""
    n, r, w, product = own.shape[1] - j, corner(own, t, j), corner(other, t, j), scratch(own)
    rows.dots(product, w, -0.5, r, 1, n)
    factor = real(get(product, 0, 0))
    for k in range(n):
        put(w, 0, k, add(get(w, 0, k), scaled(get(r, 0, k), factor)))
        put(own, t + 1, j + k, get(w, 0, k))
        put(other, t + 1, j + k, get(r, 0, k))
