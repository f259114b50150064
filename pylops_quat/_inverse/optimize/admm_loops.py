"""The work of an ADMM step on each pixel and each frequency. Arrays are (channels, rows, columns).

Each split keeps one array, the argument of its proximal map, from which both the split variable and
its dual variable follow. For the differences it is `t`, and the dual is ``shrinkage * t``.
"""

import numpy as np

from ..._runtime.jit import compiled
from ..._typing import Array


@compiled
def shrink(
    x: Array,
    t: Array,
    shrinkage: Array,
    scale: Array,
    group: Array,
    rows: Array,
    columns: Array,
    local: Array,
    periodic: bool,
    constants: Array,
    start: int,
    stop: int,
) -> float:
    """Move `t` towards the differences of `x`, renew `shrinkage`, and return the penalty of `x`.

    The difference along direction ``d`` at a pixel is penalised if ``rows[d, i] * columns[d, j]``
    is one. `local` weighs the penalty of each pixel, or has one row that serves all. `constants`
    holds the relaxation, the threshold, and its ratio to the last one.
    """
    channels, height, width = x.shape
    relax, threshold, ratio = constants[0], constants[1], constants[2]
    one = x.dtype.type(1)
    slope = np.empty(width, x.dtype)
    squares = np.empty((len(shrinkage), width), x.dtype)
    slopes = np.empty((len(shrinkage), width), x.dtype)
    penalty = 0.0
    for i in range(start, stop):
        squares[:] = 0
        slopes[:] = 0
        below = i + 1 if i + 1 < height else 0 if periodic else i
        for c in range(channels):
            here, factor, g = x[c, i], scale[c], group[c]
            old, square, total = shrinkage[g, i], squares[g], slopes[g]
            for d in range(2):
                other = here[1:] if d == 0 else x[c, below]
                for j in range(len(other)):
                    slope[j] = factor * (other[j] - here[j])
                if d == 0:
                    slope[-1] = factor * (here[0] - here[-1]) if periodic else 0
                line, row, column = t[d, c, i], rows[d, i], columns[d]
                for j in range(width):
                    counted = row * column[j]
                    dual = counted * old[j] * line[j]
                    value = relax * slope[j] + (one - relax) * (line[j] - dual)
                    value += ratio * dual
                    line[j] = value
                    square[j] += counted * value * value
                    total[j] += counted * slope[j] * slope[j]
        weight = local[i % len(local)]
        for g in range(len(shrinkage)):
            new, square, total = shrinkage[g, i], squares[g], slopes[g]
            subtotal = x.dtype.type(0)
            for j in range(width):
                limit = threshold * weight[j]
                new[j] = limit / max(np.sqrt(square[j]), limit)
                subtotal += weight[j] * np.sqrt(total[j])
            penalty += subtotal
    return penalty


@compiled
def divergence(
    t: Array,
    shrinkage: Array,
    scale: Array,
    group: Array,
    rows: Array,
    columns: Array,
    out: Array,
    start: int,
    stop: int,
) -> None:
    """Apply the adjoint of the scaled differences to the split variable less its dual."""
    channels, _, width = out.shape
    one, two = out.dtype.type(1), out.dtype.type(2)
    flow = np.empty(width + 1, out.dtype)
    ahead = flow[1:]
    for i in range(start, stop):
        across, down, from_above = two * rows[0, i], two * rows[1, i], two * rows[1, i - 1]
        for c in range(channels):
            here, above = shrinkage[group[c], i], shrinkage[group[c], i - 1]
            line, column = t[0, c, i], columns[0]
            for j in range(width):
                ahead[j] = (one - across * column[j] * here[j]) * line[j]
            flow[0] = flow[width]
            line, upper, column = t[1, c, i], t[1, c, i - 1], columns[1]
            result, factor = out[c, i], scale[c]
            for j in range(width):
                entering = (one - from_above * column[j] * above[j]) * upper[j]
                leaving = (one - down * column[j] * here[j]) * line[j]
                result[j] = factor * (flow[j] - ahead[j] + entering - leaving)


@compiled
def fit(
    blurred: Array, b: Array, weights: Array, t: Array, constants: Array, start: int, stop: int
) -> float:
    """Update the split of the data, and return the weighted squared misfit of `blurred`.

    `blurred` is then replaced by the split variable less its dual. `weights` has one plane, or one
    for each channel. `constants` holds the relaxation and half the penalty parameter.
    """
    relax, half_penalty = constants[0], constants[1]
    misfit = 0.0
    for i in range(start, stop):
        for c in range(len(b)):
            model, data, line, weight = (
                blurred[c, i],
                b[c, i],
                t[c, i],
                weights[c % len(weights), i],
            )
            subtotal = b.dtype.type(0)
            for j in range(len(line)):
                step = weight[j] / (weight[j] + half_penalty)
                subtotal += weight[j] * (model[j] - data[j]) * (model[j] - data[j])
                value = line[j] + relax * (model[j] - line[j] - step * (data[j] - line[j]))
                line[j] = value
                model[j] = value + (step + step) * (data[j] - value)
            misfit += subtotal
    return misfit


@compiled
def divide(
    x: Array,
    target: Array,
    transfer: Array,
    vertical: Array,
    horizontal: Array,
    counts: Array,
    mu: float,
    overwrite: bool,
    start: int,
    stop: int,
) -> float:
    """Solve ``(mu |transfer|² + vertical + horizontal) y = mu transfer* target + x``.

    All are spectra, and `y` replaces `x`. Either ``transfer y`` overwrites `target`, or their
    squared distance is returned, with each column taken `counts` times.
    """
    one = counts.dtype.type(1)
    misfit = 0.0
    for i in range(start, stop):
        gain = transfer[0, 0, i]
        for c in range(len(x)):
            line, wanted, row, column = x[c, i], target[c, i], vertical[c, i], horizontal[c]
            for j in range(len(line)):
                h = gain[j]
                inverse = one / (mu * (h.real * h.real + h.imag * h.imag) + row + column[j])
                line[j] = (line[j] + h.conjugate() * wanted[j] * mu) * inverse
            if overwrite:
                for j in range(len(line)):
                    wanted[j] = gain[j] * line[j]
            else:
                subtotal = counts.dtype.type(0)
                for j in range(len(line)):
                    error = gain[j] * line[j] - wanted[j]
                    subtotal += counts[j] * (error.real * error.real + error.imag * error.imag)
                misfit += subtotal
    return misfit


@compiled
def divide_coupled(
    x: Array,
    target: Array,
    transfer: Array,
    vertical: Array,
    horizontal: Array,
    counts: Array,
    mu: float,
    overwrite: bool,
    start: int,
    stop: int,
) -> float:
    """Do as `divide` where `transfer` is a 3×3 matrix at each frequency."""
    system = np.empty((3, 4), x.dtype)
    one = counts.dtype.type(1)
    misfit = 0.0
    for i in range(start, stop):
        for j in range(x.shape[2]):
            for r in range(3):
                system[r] = 0
                system[r, r] = vertical[r, i] + horizontal[r, j]
                system[r, 3] = x[r, i, j]
                for k in range(3):
                    left = mu * transfer[k, r, i, j].conjugate()
                    system[r, 3] += left * target[k, i, j]
                    for c in range(3):
                        system[r, c] += left * transfer[k, c, i, j]
            # The matrix is Hermitian and positive definite, so elimination needs no pivoting.
            for k in range(3):
                inverse = one / system[k, k].real
                for c in range(k + 1, 4):
                    system[k, c] *= inverse
                    for r in range(3):
                        if r != k:
                            system[r, c] -= system[r, k] * system[k, c]
            for r in range(3):
                x[r, i, j] = system[r, 3]
                model = transfer[r, 0, i, j] * system[0, 3]
                model += transfer[r, 1, i, j] * system[1, 3] + transfer[r, 2, i, j] * system[2, 3]
                if overwrite:
                    target[r, i, j] = model
                else:
                    error = model - target[r, i, j]
                    misfit += counts[j] * (error.real * error.real + error.imag * error.imag)
    return misfit
