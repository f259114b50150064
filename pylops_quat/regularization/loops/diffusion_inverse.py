"""Approximate inverses of a weighted Laplacian plus a data term. Arrays are as in `diffusion`."""

import numpy as np

from ..._runtime.jit import compiled
from ..._typing import Array
from .diffusion import neighbour


@compiled
def divide(data: Array, laplacian: Array, weights: Array, x: Array, start: int, stop: int) -> None:
    """Divide part `c` of row `i` by ``data[i] + laplacian[i] weights[c]``. Zero gives zero."""
    for i in range(start, stop):
        for c in range(4):
            divisor = data[i] + laplacian[i] * weights[c]
            x[i, c] = x[i, c] / divisor if divisor else 0


@compiled
def factorise(outer: Array, w: Array, mass: Array, relax: float, inverses: Array) -> None:
    """Store the inverse pivots of the incomplete Cholesky factor of ``diag(mass) + Laplacian``.

    `mass` has one entry a quaternion. The share `relax` of the dropped fill goes to the diagonal.
    A pivot is built as a sum of positive terms, so rounding cannot make it vanish.
    """
    width = w.shape[1]
    surplus = np.empty(width)
    for line in range(len(w)):
        weight, out, onward = w[line], inverses[line], _onward(outer, line)
        for i in range(width // 4):
            for c in range(4):
                surplus[4 * i + c] = mass[line, i]
        for axis in range(len(outer)):
            before = neighbour(outer, line, axis, -1)
            if before >= 0:
                edge, inverse, edges = w[before], inverses[before], _onward(outer, before)
                for t in range(width):
                    surplus[t] += _passed_on(edge[t], inverse[t], edges + (t < width - 4), relax)
        for t in range(width):
            if t >= 4:
                surplus[t] += _passed_on(weight[t - 4], out[t - 4], onward + 1, relax)
            out[t] = 1 / (surplus[t] + (onward + (t < width - 4)) * weight[t])


@compiled
def _onward(outer: Array, line: int) -> int:
    """Count the axes along which another line follows this one."""
    count = 0
    for axis in range(len(outer)):
        count += neighbour(outer, line, axis, 1) >= 0
    return count


@compiled
def _passed_on(weight: float, inverse: float, edges: int, relax: float) -> float:
    """Return what an eliminated point with `edges` later neighbours adds to the pivot of each."""
    return weight * max(1 - weight * inverse * (1 + relax * (edges - 1)), 0.0)


@compiled
def substitute(outer: Array, w: Array, inverses: Array, x: Array) -> None:
    """Overwrite `x` with the solution of the system that `factorise` factored."""
    for line in range(len(x)):
        here, weight, inverse = x[line], w[line], inverses[line]
        for axis in range(len(outer)):
            before = neighbour(outer, line, axis, -1)
            if before >= 0:
                there, edge = x[before], w[before]
                for t in range(len(here)):
                    here[t] += edge[t] * there[t]
        for t in range(len(here)):
            here[t] *= inverse[t]
        for t in range(len(here) - 4):
            here[t + 4] += weight[t] * inverse[t + 4] * here[t]
    for line in range(len(x) - 1, -1, -1):
        here, weight, inverse = x[line], w[line], inverses[line]
        for axis in range(len(outer)):
            after = neighbour(outer, line, axis, 1)
            if after >= 0:
                there = x[after]
                for t in range(len(here)):
                    here[t] += weight[t] * inverse[t] * there[t]
        for t in range(len(here) - 5, -1, -1):
            here[t] += weight[t] * inverse[t] * here[t + 4]
