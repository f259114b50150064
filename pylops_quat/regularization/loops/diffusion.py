"""The weighted Laplacian ``Dᵀ diag(w) D`` on a grid with any number of axes.

Arrays are ``(lines, 4 n)``: one row for each line along the last axis. `outer` holds the sizes of
the other axes, last first. ``w`` weighs the forward differences that start at its entry.
"""

import numpy as np

from ..._loops.quaternion import load
from ..._runtime.jit import compiled
from ..._typing import Array


@compiled
def neighbour(outer: Array, line: int, axis: int, side: int) -> int:
    """Return the line before (`side` -1) or after (1) this one, or -1 at the edge."""
    stride = 1
    for a in range(axis):
        stride *= outer[a]
    return line + side * stride if 0 <= line // stride % outer[axis] + side < outer[axis] else -1


@compiled
def _differences(outer: Array, x: Array, line: int, out: Array) -> None:
    """Set each row of `out` to one axis's forward differences on a line of `x`."""
    here, ahead, row = x[line], x[line, 4:], out[-1]
    for t in range(len(ahead)):
        row[t] = ahead[t] - here[t]
    row[-4:] = 0
    for axis in range(len(outer)):
        after = neighbour(outer, line, axis, 1)
        ahead, row = x[after if after >= 0 else line], out[axis]
        for t in range(len(here)):
            row[t] = ahead[t] - here[t]


@compiled
def _sum_over_axes(A: Array, B: Array, out: Array) -> None:
    out[:] = 0
    for axis in range(len(A)):
        a, b = A[axis], B[axis]
        for t in range(len(out)):
            out[t] += a[t] * b[t]


@compiled
def mix_parts(mix: Array, x: Array, y: Array, start: int, stop: int) -> None:
    """Set each quaternion of the flat `y` to the real 4×4 matrix `mix` times that of `x`."""
    first, second, third, fourth = load(mix.T, 0), load(mix.T, 1), load(mix.T, 2), load(mix.T, 3)
    source, out = x[4 * start : 4 * stop], y[4 * start : 4 * stop]
    for i in range(stop - start):
        p, q, r, s = source[4 * i], source[4 * i + 1], source[4 * i + 2], source[4 * i + 3]
        for c in range(4):
            out[4 * i + c] = first[c] * p + second[c] * q + third[c] * r + fourth[c] * s


@compiled
def gradient_norms(outer: Array, mix: Array, x: Array, norms: Array, start: int, stop: int) -> None:
    """Set each quaternion of `norms` to the roots of `mix` times its squared differences."""
    D, squares = np.empty((len(outer) + 1, x.shape[1]), x.dtype), np.empty_like(x[0])
    for line in range(start, stop):
        out = norms[line]
        _differences(outer, x, line, D)
        _sum_over_axes(D, D, squares)
        mix_parts(mix, squares, out, 0, len(out) // 4)
        for t in range(len(out)):
            out[t] = np.sqrt(out[t])


@compiled
def reweigh(
    norms: Array, eps: float, factor: Array, share: Array, w: Array, start: int, stop: int
) -> Array:
    """Set `w` to `factor` over the smoothed norms ``h = hypot(s, eps)``.

    Return the sums of ``s``, ``h`` and ``s (1 - s / h)``, each term times `share`. That and
    `factor` are as long as a line.
    """
    sums, one = np.zeros(3), norms.dtype.type(1)
    for line in range(start, stop):
        here, out = norms[line], w[line]
        plain = smooth = slack = 0.0
        for t in range(len(here)):
            s = here[t]
            h = np.sqrt(s * s + eps * eps)
            inverse = one / h
            out[t] = factor[t] * inverse
            plain += share[t] * s
            smooth += share[t] * h
            slack += share[t] * s * (h - s) * inverse
        sums[0] += plain
        sums[1] += smooth
        sums[2] += slack
    return sums


@compiled
def laplacian(outer: Array, w: Array, x: Array, y: Array, start: int, stop: int) -> None:
    """Set `y` to the weighted Laplacian of `x`."""
    for line in range(start, stop):
        here, weight, out = x[line], w[line], y[line]
        ahead, shifted = here[4:], out[4:]
        for t in range(len(ahead)):
            out[t] = weight[t] * (here[t] - ahead[t])
        out[-4:] = 0
        for t in range(len(ahead)):
            shifted[t] += weight[t] * (ahead[t] - here[t])
        for axis in range(len(outer)):
            for side in (-1, 1):
                other = neighbour(outer, line, axis, side)
                if other >= 0:
                    there, edge = x[other], w[min(line, other)]
                    for t in range(len(here)):
                        out[t] += edge[t] * (here[t] - there[t])


@compiled
def project(outer: Array, mix: Array, w: Array, x: Array, V: Array, start: int, stop: int) -> Array:
    """Return the lower triangles of two matrices over the vectors of `V`.

    The first is that of the weighted Laplacian. The second is the part of it that lies along the
    differences of `x`, in the groups of parts that `mix` joins.
    """
    count, width = len(V), x.shape[1]
    sums = np.zeros((2, count, count))
    D = np.empty((count + 1, len(outer) + 1, width), x.dtype)
    along, (joined, products) = np.empty((count, width), x.dtype), np.empty((2, width), x.dtype)
    for line in range(start, stop):
        weight = w[line]
        _differences(outer, x, line, D[count])
        for i in range(count):
            _differences(outer, V[i], line, D[i])
            _sum_over_axes(D[i], D[count], products)
            row = along[i]
            for t in range(width):
                row[t] = weight[t] * products[t]
            mix_parts(mix, row, joined, 0, width // 4)
            for j in range(i + 1):
                sums[1, i, j] += _weighted_dot(weight, joined, along[j])
                for axis in range(D.shape[1]):
                    sums[0, i, j] += _weighted_dot(weight, D[i, axis], D[j, axis])
    return sums


@compiled
def _weighted_dot(w: Array, a: Array, b: Array) -> float:
    total = w.dtype.type(0)
    for t in range(len(w)):
        total += w[t] * a[t] * b[t]
    return total
