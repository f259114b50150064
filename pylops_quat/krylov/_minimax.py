"""The least maximum of a residual polynomial over a set of quaternions."""

import numpy as np

from .._algebra import qabs, qmul
from .._typing import Array

# How far above the minimum a result may lie, and the level at which it is all rounding.
_GAP = 1e-4
_FLOOR = 1e-14


def minimax(points: Array, degree: int, *, real: bool) -> Array:
    """Return ``min max |p(points)|`` for each degree up to `degree`.

    The minimum is over ``p(z) = 1 + z a1 + z² a2 + ...``, with quaternion or real coefficients.
    Each value is attained by some polynomial, so it is never below the true minimum.
    """
    points = points / (qabs(points).max() or 1)
    units = np.eye(4)[: 1 if real else 4]
    power = np.tile(units[0], (len(points), 1))
    basis, residual = np.empty((power.size, 0)), power.ravel()
    values = np.ones(degree + 1)
    for m in range(1, degree + 1):
        # Arnoldi's process gives the values of z, z², ... a basis that is well conditioned.
        vector = _orthogonal(qmul(points, power).ravel(), basis)
        if values[m - 1] <= _FLOOR or (norm := np.linalg.norm(vector)) <= _FLOOR / 10:
            break
        power = vector.reshape(-1, 4) / norm
        basis = np.column_stack([basis, *(qmul(power, unit).ravel() for unit in units)])
        residual = _orthogonal(residual, basis)
        values[m:] = np.clip(_least_maximum(residual, basis), _FLOOR, values[m - 1])
    return values


def _orthogonal(vector: Array, basis: Array) -> Array:
    for _ in range(2):
        vector = vector - basis @ (basis.T @ vector)
    return vector


def _least_maximum(r: Array, Q: Array) -> float:
    """Minimise the largest modulus among the quaternions ``r + Q y``, by a barrier method."""
    scale = float(qabs(r.reshape(-1, 4)).max())
    if scale <= _FLOOR:
        return scale
    error, level, weight = r.reshape(-1, 4) / scale, 1.5, r.size / 2
    while True:
        error, level = _centre(error, level, weight, Q)
        # On the central path, the level is within 2 n / weight of the minimum.
        if 2 * len(error) / weight <= _GAP * level:
            return scale * float(qabs(error).max())
        weight *= 20


def _centre(error: Array, level: float, weight: float, Q: Array) -> tuple[Array, float]:
    """Minimise ``weight level - sum(log(level² - |error|²))`` by Newton's method."""
    for _ in range(50):
        change, rise, decrement = _newton_step(error, level, weight, Q)
        if decrement < 1e-2:
            break
        length, slack = 1.0, _slack(error, level)
        while length > 1e-10:
            trial = error + length * change, level + length * rise
            ratio = _slack(*trial) / slack
            inside = trial[1] > 0 and ratio.min() > 0
            if inside and np.log(ratio).sum() - weight * length * rise >= length * decrement / 10:
                error, level = trial
                break
            length /= 2
    return error, level


def _newton_step(error: Array, level: float, weight: float, Q: Array) -> tuple[Array, float, float]:
    """Return the step in `error`, the step in `level`, and the squared Newton decrement."""
    slack, blocks = _slack(error, level), Q.reshape(len(error), 4, -1)
    # Row i is the gradient of -log(slack[i]) in (y, level).
    rows = np.column_stack([np.einsum("ic,ick->ik", error, blocks), np.full(len(error), -level)])
    rows *= 2 / slack[:, None]
    gradient, hessian = rows.sum(axis=0), rows.T @ rows
    gradient[-1] += weight
    weighted = Q * np.repeat(np.sqrt(2 / slack), 4)[:, None]
    hessian[:-1, :-1] += weighted.T @ weighted
    hessian[-1, -1] -= np.sum(2 / slack)
    step = np.linalg.solve(hessian, -gradient)
    return (Q @ step[:-1]).reshape(-1, 4), step[-1], -gradient @ step


def _slack(error: Array, level: float) -> Array:
    return level**2 - np.sum(error**2, axis=1)
