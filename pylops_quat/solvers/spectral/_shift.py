"""Shift and invert: the eigenvalues nearest ``σ`` are the outermost of ``(Op - σ M)⁻¹ M``.

A shift at an eigenvalue, such as 0 for a Laplacian, needs two remedies. The diagonal is moved by a
few rounding errors, so that the matrix can be factorised. The inverse then has huge eigenvalues,
whose rounding errors would swamp the others, so their vectors are found first and deflated.
"""

import contextlib
import dataclasses
from typing import Any

import numpy as np

from ..._algebra import qabs
from ..._factorization.dense import dense_cholesky
from ..._factorization.sparse import sparse_cholesky
from ..._krylov.lanczos import Lanczos
from ..._krylov.reductions import Reductions
from ..._krylov.ritz import Map
from ..._krylov.thick_restart import ThickRestart
from ..._runtime.threads import serial_blas
from ..._typing import Array, Operator
from ...operators._assembly import entries_of
from ...operators._diagonal import QDiagonal
from ...operators._entries import SparseEntries, diagonal_of
from ...preconditioners._superlu import superlu
from ._pencil import Pencil, unconfirmed

_EPS = float(np.finfo(float).eps)

#: The relative change of the diagonal, a little above the rounding errors of a factorisation.
PERTURBATION = 64 * _EPS

_LEAST_PIVOT = 2 * _EPS


@dataclasses.dataclass(frozen=True)
class ShiftedInverse:
    """``(A - σ)⁻¹`` for the standard form ``A`` of a pencil.

    `sides` are the signs that its eigenvalues may have. Eigenvalues of ``A`` that differ by less
    than `resolution` are equal to within the rounding errors of the factorisation.
    """

    sigma: float
    apply: Map
    sides: tuple[int, ...]
    resolution: float


def invert(
    pencil: Pencil, M: Operator | None, sigma: float, sides: tuple[int, ...], show: bool
) -> ShiftedInverse:
    """Factorise ``Op - sigma M``. An eigenvalue at `sigma` is moved to one of `sides`."""
    Op, mass = pencil.system.Op, pencil.mass
    masses, stiffness = mass.diagonal, diagonal_of(entries_of(Op))
    diagonal = stiffness[:, 0] - sigma * masses
    sizes = qabs(stiffness) + abs(sigma) * masses
    ratios = sizes[sizes > 0] / masses[sizes > 0]
    least = float(ratios.min()) if len(ratios) else pencil.norm or 1.0
    sizes = np.maximum(sizes, least * masses)
    sign = -1 if diagonal.max() <= 0 and diagonal.min() < 0 else 1
    direction = sides[0] if len(sides) == 1 else sign
    if sigma:
        Op = Op - sigma * (QDiagonal(masses) if M is None else M)

    def perturbed(change: Array) -> Operator:
        # An unknown without mass has an empty row, and gets a unit diagonal.
        return Op + QDiagonal(direction * change + sign * (masses == 0))

    def inverse_of(solve: Map, signs: tuple[int, ...]) -> ShiftedInverse:
        def apply(y: Array) -> Array:
            return mass.multiply_adjoint(solve(mass.multiply(y)))

        return ShiftedInverse(sigma, apply, signs, 4 * _EPS * least)

    # The least change is the most accurate. Rounding to float32 may call for a much larger one.
    changes = {PERTURBATION, max(PERTURBATION, 2 * pencil.eps)}
    for relative in sorted(changes | {_LEAST_PIVOT} if direction == sign else changes):
        if (sign * (diagonal + direction * relative * sizes))[masses > 0].min() > 0:
            B = perturbed(relative * sizes)
            with contextlib.suppress(np.linalg.LinAlgError):
                return inverse_of(_definite_solver(B, sign, show), (sign,))
    try:
        solve = _indefinite_solver(perturbed(PERTURBATION * sizes))
    except np.linalg.LinAlgError:  # The diagonal is too small to move the eigenvalue at sigma.
        solve = _indefinite_solver(perturbed(PERTURBATION * (sizes + pencil.norm * masses)))
    return inverse_of(solve, (1, -1))


def _indefinite_solver(B: Operator) -> Map:
    """Return the solve with `B`, with a step of iterative refinement if its pivots grew."""
    solve, norm = superlu(B).matvec, Reductions().norm
    b = np.random.default_rng(0).standard_normal(B.shape[0])
    x = solve(b)
    backward_error = norm(b - B.matvec(x)) / norm(x) / (norm(B.matvec(b)) / norm(b))
    if backward_error <= PERTURBATION:
        return solve

    def refined(b: Array) -> Array:
        x = solve(b)
        return x + solve(b - B.matvec(x))

    return refined


def _definite_solver(B: Operator, sign: int, show: bool) -> Map:
    """Return the solve with `B`, or raise a LinAlgError if ``sign B`` is not positive definite."""
    entries = entries_of(B if sign > 0 else -B)
    cholesky: Any = sparse_cholesky if isinstance(entries, SparseEntries) else dense_cholesky
    # With a shift of its own, the factorisation accepts pivots as small as that.
    solve = cholesky(entries, shift=_LEAST_PIVOT, progress=show).solve
    return lambda b: solve((b if sign > 0 else -b).reshape(-1, 4)).ravel()


def nearest_pairs(
    pencil: Pencil, inverse: ShiftedInverse, search: ThickRestart, ncv: int, start: Array | None
) -> tuple[Array, Array]:
    """Return the eigenvalues that `search` finds in `inverse`, and their vectors as rows."""
    sigma, sides = inverse.sigma, search.sides
    possible = tuple(side for side in sides if side in inverse.sides)
    # Cholesky's solves are Hermitian to rounding. Those of an LU factorisation are less so.
    dominance = max(100, search.rtol / (10 * _EPS)) if len(inverse.sides) == 1 else 100
    search = dataclasses.replace(
        search, sides=possible, resolution=inverse.resolution, dominance=dominance
    )
    if not possible:
        raise too_few(0, search.k, sigma, sides[0])
    deflated: list[tuple[float, Array]] = []
    while True:
        process = Lanczos(inverse.apply, pencil.space, ncv, deflated=deflated, purify=True)
        with serial_blas():
            complete = search.run(process, start)
        if complete:
            wanted = search.ranking(process.values)[: search.k]
            if len(sides) == 1 and (count := sum(sides[0] * process.values[wanted] > 0)) < search.k:
                raise too_few(count, search.k, sigma, sides[0])
            Y = process.basis.rows[wanted]
            values, residuals = pencil.rayleigh_quotients(Y)
            if pencil.confirms(residuals, search.rtol * abs(values - sigma).max()).all():
                return values, Y
        deflated += _refined(pencil, inverse, process, search.rtol)
        del process  # Its basis must go before the next is made.


def _refined(
    pencil: Pencil, inverse: ShiftedInverse, process: Lanczos, rtol: float
) -> list[tuple[float, Array]]:
    """Improve the newly locked vectors by inverse iteration. Return those that are accurate.

    Near an eigenvalue, rounding makes a solve far from Hermitian, which the Lanczos recurrence
    cannot see. Inverse iteration does not suffer from it.
    """
    basis, first = process.basis, process.deflated
    rows = basis.rows[first : process.locked]
    rows[:] = rows[np.argsort(-abs(process.values[first:]))]
    inverse_values = np.empty(len(rows))
    for i, row in enumerate(rows):
        basis.extend(first + i, row)
        for _ in range(2):
            image = inverse.apply(row)
            sign = np.sign(pencil.space.dot(row, image))
            inverse_values[i] = sign * basis.extend(first + i, image)
    values, residuals = pencil.rayleigh_quotients(rows)
    accurate = pencil.confirms(residuals, rtol * abs(values - inverse.sigma))
    if not accurate.any():
        raise unconfirmed(residuals.max(initial=0))
    return list(zip(inverse_values[accurate], rows[accurate], strict=True))


def too_few(count: int, k: int, sigma: float, side: int) -> ValueError:
    """Return the error for a `side` of `sigma` that has only `count` eigenvalues."""
    which, where = ("LA", "above") if side > 0 else ("SA", "below")
    return ValueError(
        f"with a shift, which={which!r} means the eigenvalues just {where} it, but {where} "
        f"sigma={sigma:g} there are {count} and k is {k}; leave which out for the nearest"
    )
