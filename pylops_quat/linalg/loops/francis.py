"""Francis's implicit QR step on a Hessenberg matrix, with a real quadratic for its shifts.

`H` has a row and a column of zeros beyond its order, and `Z` such a row. So the last reflector of a
step, which has two entries, can be applied as one of three.
"""

from typing import Any

from ..._loops.blas import conjugate
from ..._runtime.simd import add, subtract
from ..._typing import Array
from .blocks import corner, get, largest, load, put, quaternion, scaled, scratch, step, store, times
from .householder import householder
from .jit import on_blocks, on_views


@on_views
def split(H: Array, last: int, eps: float, floor: float) -> int:
    """Return the first row of the block that ends with `last`, and zero the entry left of it."""
    i = last
    while i > 0:
        beside = largest(get(H, i - 1, i - 1)) + largest(get(H, i, i))
        if largest(get(H, i, i - 1)) <= max(eps * beside, floor):
            put(H, i, i - 1, quaternion(H, 0.0, 0.0))
            break
        i -= 1
    return i


@on_views
def chase(H: Array, Z: Array, first: int, last: int, real: float, imag: float) -> None:
    """Take a step on rows `first` to `last` with the shifts ``real ± imag i``.

    Each reflector also multiplies `Z` from the left.
    """
    n, r, zero, shift = Z.shape[1], scratch(H), quaternion(H, 0.0, 0.0), quaternion(H, real, 0.0)
    # The first column of (H - real)² + imag², divided by a size so that no square vanishes.
    a, b = subtract(get(H, first, first), shift), get(H, first + 1, first)
    size = largest(a) + largest(b) + imag
    p, q = scaled(a, 1 / size), scaled(b, 1 / size)
    square = add(times(a, p), times(get(H, first, first + 1), q))
    x = add(square, quaternion(H, imag * (imag / size), 0.0))
    y = add(times(b, p), times(subtract(get(H, first + 1, first + 1), shift), q))
    z = times(get(H, first + 2, first + 1), q)
    for k in range(first, last):
        put(r, 0, 0, conjugate(x))
        put(r, 0, 1, conjugate(y))
        put(r, 0, 2, conjugate(z))
        unit, modulus = householder(r, 3)
        if k > first:
            put(H, k, k - 1, scaled(conjugate(unit), modulus))
            put(H, k + 1, k - 1, zero)
            put(H, k + 2, k - 1, zero)
        _reflect_rows(corner(H, k, k), r, n - k)
        _reflect_rows(corner(Z, k, 0), r, n)
        u, v, w = get(r, 0, 0), get(r, 0, 1), get(r, 0, 2)
        for i in range(min(k + 3, last) + 1):
            x, y, z = get(H, i, k), get(H, i, k + 1), get(H, i, k + 2)
            s = add(add(times(x, conjugate(u)), times(y, conjugate(v))), times(z, conjugate(w)))
            put(H, i, k, subtract(x, times(s, u)))
            put(H, i, k + 1, subtract(y, times(s, v)))
            put(H, i, k + 2, subtract(z, times(s, w)))
        if k + 1 < last:
            x, y, z = get(H, k + 1, k), get(H, k + 2, k), get(H, k + 3, k)


@on_blocks
def _reflect_rows(A: Any, r: Any, n: int) -> None:
    u, v, w, j = get(r, 0, 0), get(r, 0, 1), get(r, 0, 2), 0
    while j < n:
        x, y, z = load(A, 0, j, n), load(A, 1, j, n), load(A, 2, j, n)
        s = add(add(times(u, x), times(v, y)), times(w, z))
        store(A, 0, j, n, subtract(x, times(conjugate(u), s)))
        store(A, 1, j, n, subtract(y, times(conjugate(v), s)))
        store(A, 2, j, n, subtract(z, times(conjugate(w), s)))
        j += step(A)
