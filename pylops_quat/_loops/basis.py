"""Inner products and combinations of many vectors: the two loops of Gram-Schmidt.

A block of the vector in hand stays in cache while the others stream past it, three at a time. That
keeps enough sums and enough reads from memory under way.
"""

import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from .._algebra import qmul
from .._runtime import simd
from .._runtime.jit import compiled
from .._runtime.threads import run
from .._typing import Array

# Numbers in a block. Shorter runs of memory are read more slowly.
_BLOCK = 8192

# Vectors that stream together. Their twelve sums fit the registers of AVX2.
_GROUP = 3

# A unit on the right moves each part of a quaternion, and may negate it: with e = (1, i, j, k),
# e[lane] e[part] = _SIGNS[part, lane] e[lane ^ part].
_SIGNS = qmul(np.eye(4), np.eye(4)[:, None]).sum(axis=-1)


class Vectors:
    """Room for `capacity` real vectors of `size` numbers, read as quaternions unless `real`.

    Coefficients are ``(count, 4)`` arrays either way, and apply to the first `count` vectors.
    """

    def __init__(self, capacity: int, size: int, dtype: DTypeLike, *, real: bool = False) -> None:
        self.data = _aligned((capacity, size), dtype)
        self.real = real

    @classmethod
    def from_rows(cls, rows: Array) -> Self:
        """Store the rows of a matrix."""
        self = cls(len(rows), rows.shape[1], rows.dtype)
        self.data[:] = rows
        return self

    def dots(self, w: Array, count: int | None = None) -> Array:
        """Return ``v* w``, in float64, for the first `count` vectors."""
        pieces = self._run(_real_dots if self.real else _dots, self.data[:count], w)
        return sum(pieces[1:], pieces[0])

    def add(self, coefficients: Array, w: Array, first: int = 0) -> None:
        """Add the combination ``V coefficients`` to `w`, with `V` starting at vector `first`."""
        V, h = self.data[first : first + len(coefficients)], np.ascontiguousarray(coefficients)
        self._run(_real_add if self.real else _add, V, w, h.astype(np.float64, copy=False))

    def combination(self, coefficients: Array, dtype: DTypeLike | None = None) -> Array:
        """Return the flat vector ``V coefficients``."""
        w = np.zeros(self.data.shape[1], self.data.dtype if dtype is None else dtype)
        self.add(coefficients, w)
        return w

    def gram_product(self, w: Array, offset: Array) -> tuple[Array, Array]:
        """Return ``h = V* w - offset`` and ``V h``, both flat, in one pass over all the vectors."""
        V, count = self.data, len(w) // 4
        whole = count - count % 4  # So many quaternions fill registers of any width.
        h = _dots(V, w, whole, count) - offset.reshape(-1, 4)
        pieces = run(_gram_product, len(V), V.nbytes, V, w[: 4 * whole], h)
        y = sum(pieces[1:], pieces[0])
        _add(V, y, h, whole, count)
        return h.astype(w.dtype, copy=False).ravel(), y

    def _run(self, function: Callable[..., Any], V: Array, w: Array, *others: Array) -> list[Any]:
        count = w.size if self.real else w.size // 4
        return run(function, count, len(V) * w.nbytes, V, w.reshape(-1), *others)


def _aligned(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Return an empty array that starts on a cache line, so that no vector load spans two."""
    nbytes = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(nbytes + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + nbytes].view(dtype).reshape(shape)


@compiled
def _add(V: Array, w: Array, h: Array, start: int, stop: int) -> None:
    """Add ``V h`` to the quaternions of `w` from `start` up to `stop`."""
    factors, width = _signed_parts(h, w), simd.width(simd.zero(w))
    whole = 4 * stop - 4 * (stop - start) % width
    for first in range(4 * start, whole, _BLOCK):
        for j in range(0, len(V), _GROUP):
            _add_group(V, j, factors, w, first, min(first + _BLOCK, whole))
    for i in range(whole, 4 * stop):  # These numbers do not fill a register.
        for j in range(len(V)):
            for part in range(4):
                w[i ^ part] += V[j, i] * factors[j, part, i % 4]


@compiled
def _dots(V: Array, w: Array, start: int, stop: int) -> Array:
    """Return ``V* w`` over the quaternions from `start` up to `stop`."""
    signs, width = _signed_parts(np.ones((1, 4)), w), simd.width(simd.zero(w))
    products = np.zeros((len(V) + _GROUP, 4))
    whole = 4 * stop - 4 * (stop - start) % width
    for first in range(4 * start, whole, _BLOCK):
        for j in range(0, len(V), _GROUP):
            _dot_group(V, j, signs, w, first, min(first + _BLOCK, whole), products)
    for i in range(whole, 4 * stop):
        for j in range(len(V)):
            for part in range(4):
                products[j, part] += V[j, i] * _SIGNS[part, i % 4] * w[i ^ part]
    return products[: len(V)]


@compiled
def _signed_parts(h: Array, like: Array) -> Array:
    """Return a register for each part of `h`, with the `_SIGNS`. Zeros complete the last group."""
    factors = np.zeros((len(h) + _GROUP, 4, simd.width(simd.zero(like))), like.dtype)
    for j in range(len(h)):
        for part in range(4):
            for lane in range(factors.shape[2]):
                factors[j, part, lane] = _SIGNS[part, lane % 4] * h[j, part]
    return factors


@compiled
def _group(V: Array, j: int) -> tuple[int, int, int]:
    """Return where vectors `j` to ``j + 2`` start. The last of `V` stands in for any beyond."""
    count, size = V.shape
    return size * j, size * min(j + 1, count - 1), size * min(j + 2, count - 1)


@compiled
def _add_group(V: Array, j: int, factors: Array, w: Array, first: int, last: int) -> None:
    """Add ``V[j] h[j]`` and the next two terms to `w`. `factors` are the signed parts of `h`."""
    zero, (a, b, c) = simd.zero(w), _group(V, j)
    f, g, h = _load_four(factors, j), _load_four(factors, j + 1), _load_four(factors, j + 2)
    for i in range(first, last, simd.width(zero)):
        sums = _accumulate((simd.load(w, i, zero), zero, zero, zero), simd.load(V, a + i, zero), f)
        sums = _accumulate(sums, simd.load(V, b + i, zero), g)
        sums = _accumulate(sums, simd.load(V, c + i, zero), h)
        near = simd.add(sums[0], simd.swap(sums[1], 1))
        simd.store(w, i, simd.add(near, simd.add(simd.swap(sums[2], 2), simd.swap(sums[3], 3))))


@compiled
def _dot_group(
    V: Array, j: int, signs: Array, w: Array, first: int, last: int, products: Array
) -> None:
    """Add ``V[j]* w`` and the next two inner products to `products`."""
    zero, (a, b, c) = simd.zero(w), _group(V, j)
    f = g = h = zero, zero, zero, zero
    for i in range(first, last, simd.width(zero)):
        q = simd.load(w, i, zero)
        swapped = q, simd.swap(q, 1), simd.swap(q, 2), simd.swap(q, 3)
        f = _accumulate(f, simd.load(V, a + i, zero), swapped)
        g = _accumulate(g, simd.load(V, b + i, zero), swapped)
        h = _accumulate(h, simd.load(V, c + i, zero), swapped)
    sums, sign = (f, g, h), _load_four(signs, 0)
    for row in range(_GROUP):
        for part in range(4):
            products[j + row, part] += simd.total(simd.multiply(sums[row][part], sign[part]))


@compiled
def _gram_product(V: Array, w: Array, h: Array, start: int, stop: int) -> Array:
    """Add ``V* w`` to `h` and return ``V h``, for the vectors from `start` up to `stop`.

    While one group streams in for its inner products, the one before it is combined from cache.
    """
    V, h, zero = V[start:stop], h[start:stop], simd.zero(w)
    y, sign = np.zeros(V.shape[1], w.dtype), _load_four(_signed_parts(np.ones((1, 4)), w), 0)
    for j in range(0, len(V) + _GROUP, _GROUP):
        before = max(j - _GROUP, 0)
        new, old = _group(V, min(j, len(V) - 1)), _group(V, before)
        factors = _signed_parts(h[before:j], w)
        parts = _load_four(factors, 0), _load_four(factors, 1), _load_four(factors, 2)
        a = b = c = zero, zero, zero, zero
        for i in range(0, len(w), simd.width(zero)):
            q = simd.load(w, i, zero)
            swapped = q, simd.swap(q, 1), simd.swap(q, 2), simd.swap(q, 3)
            a = _accumulate(a, simd.load(V, new[0] + i, zero), swapped)
            b = _accumulate(b, simd.load(V, new[1] + i, zero), swapped)
            c = _accumulate(c, simd.load(V, new[2] + i, zero), swapped)
            sums = simd.load(y, i, zero), zero, zero, zero
            sums = _accumulate(sums, simd.load(V, old[0] + i, zero), parts[0])
            sums = _accumulate(sums, simd.load(V, old[1] + i, zero), parts[1])
            sums = _accumulate(sums, simd.load(V, old[2] + i, zero), parts[2])
            far = simd.add(simd.swap(sums[2], 2), simd.swap(sums[3], 3))
            simd.store(y, i, simd.add(simd.add(sums[0], simd.swap(sums[1], 1)), far))
        for row in range(min(_GROUP, len(V) - j)):
            for part in range(4):
                h[j + row, part] += simd.total(simd.multiply((a, b, c)[row][part], sign[part]))
    return y


@compiled
def _load_four(array: Array, group: int) -> Any:
    """Return four registers that follow each other in `array`."""
    zero = simd.zero(array)
    width = simd.width(zero)
    return (
        simd.load(array, width * (4 * group), zero),
        simd.load(array, width * (4 * group + 1), zero),
        simd.load(array, width * (4 * group + 2), zero),
        simd.load(array, width * (4 * group + 3), zero),
    )


@compiled
def _accumulate(sums: Any, v: Any, factors: Any) -> Any:
    """Add `v` times each of four factors to its sum."""
    return (
        simd.add(sums[0], simd.multiply(v, factors[0])),
        simd.add(sums[1], simd.multiply(v, factors[1])),
        simd.add(sums[2], simd.multiply(v, factors[2])),
        simd.add(sums[3], simd.multiply(v, factors[3])),
    )


@compiled
def _real_add(V: Array, w: Array, h: Array, start: int, stop: int) -> None:
    for first in range(start, stop, _BLOCK):
        block = w[first : min(first + _BLOCK, stop)]
        for j in range(len(V)):
            v, coefficient = V[j, first:], w.dtype.type(h[j, 0])
            for i in range(len(block)):
                block[i] += v[i] * coefficient


@compiled
def _real_dots(V: Array, w: Array, start: int, stop: int) -> Array:
    products = np.zeros((len(V), 4))
    for first in range(start, stop, _BLOCK):
        block = w[first : min(first + _BLOCK, stop)]
        for j in range(len(V)):
            v, dot = V[j, first:], w.dtype.type(0)
            for i in range(len(block)):
                dot += v[i] * block[i]
            products[j, 0] += dot
    return products
