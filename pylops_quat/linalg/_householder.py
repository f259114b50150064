"""Products of Householder reflectors, and the LQ factorisation.

All work is on rows, which are contiguous. So the QR factorisation of a matrix is the LQ
factorisation of its adjoint, and vectors become columns only as they are returned.
"""

import functools

import numpy as np

from .._typing import Array
from ._product import Adjoint, add_product, product
from ._sharing import share
from ._triangular import clear_below, half_of, substitute
from .loops import householder as loops

# Reflectors that GEMM applies together, and those that are found without it.
_BLOCK, _PANEL = 96, 16

# Products of quaternions, and rows, from which a block repays its Gram matrix and its calls.
_LEAST_PRODUCTS, _LEAST_ROWS = 300_000, 24


def multiply(X: Array, reflectors: Array, *, adjoint: bool, triangular: bool = False) -> None:
    """Multiply `X` from the right by ``Q = H0 H1 ...``, or by its `adjoint`.

    Row ``r`` of `reflectors` gives ``H = I - r* r``. It starts on the diagonal, and what lies
    before that is not read. With `triangular`, zeros below the diagonal of `X` are skipped.
    """
    size = _BLOCK if len(X) >= 4 * _BLOCK else _BLOCK // 2 if len(X) >= _BLOCK else _PANEL
    for first in range(0, len(reflectors), size)[:: -1 if adjoint else 1]:
        rest, block = X[first * triangular :, first:], reflectors[first : first + size, first:]
        products = 2 * len(rest) * block.size // 4
        if products < _LEAST_PRODUCTS or len(rest) < _LEAST_ROWS:
            share(functools.partial(loops.reflect, rest, block, adjoint), len(rest), products, 1)
            continue
        # The block is I - U* T U, where T⁻¹ is the unit upper triangle of U U*.
        U = block.copy()
        clear_below(U[:, : len(U)])
        coefficients, gram = product(rest, Adjoint(U)), product(U, Adjoint(U))
        substitute(gram, U, lower=adjoint, unit=True)
        add_product(rest, coefficients, U, -1.0)


def lq(A: Array) -> tuple[Array, Array]:
    """Overwrite `A` with the reflectors of ``A Q = L`` and, below the diagonal, with ``L``.

    Return the diagonal of ``L`` in polar form: a column of unit quaternions, and their moduli.
    """
    k = min(A.shape[:2])
    units, moduli = np.empty((k, 1, 4), A.dtype), np.empty(k)

    def factorise(first: int, last: int) -> None:
        while min(last, k) - first > _PANEL or last > k + _LEAST_ROWS > first + _LEAST_ROWS:
            middle = min(first + min(half_of(last - first), _BLOCK), k)
            factorise(first, middle)
            multiply(A[middle:last, first:], A[first:middle, first:], adjoint=False)
            first = middle
        loops.lq(A[first:last, first:], units[first:], moduli[first:])

    factorise(0, len(A))
    return units, moduli


def cumulative(units: Array) -> Array:
    """Return 1 and the cumulative products of a column of unit quaternions, as ``(n + 1, 4)``.

    They are the conjugates of the diagonal that makes a chain of entries real.
    """
    products = np.empty((len(units) + 1, 1, 4), units.dtype)
    products[0], products[1:] = (1, 0, 0, 0), units
    loops.accumulate_units(products)
    return products[:, 0]


def from_real(vectors: Array, units: Array) -> Array:
    """Return the real rows `vectors` with each column times one of the `units`."""
    result = np.empty((*vectors.shape, 4), units.dtype)
    for part in range(4):
        np.multiply(vectors, units[:, part], out=result[..., part])
    return result
