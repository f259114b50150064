"""Shift and invert: the eigenvalues nearest ``σ`` are the outermost of ``(Op - σ M)⁻¹ M``.

With a shift at or near an eigenvalue, the inverse has huge eigenvalues, whose rounding errors would
swamp the others. So their vectors are found first, and deflated.
"""

import dataclasses

import numpy as np

from ..._loops.basis import Vectors
from ..._runtime.threads import serial_blas
from ..._typing import Array
from ...krylov._gram_schmidt import GramSchmidt
from ...krylov._lanczos import Lanczos
from ...krylov._thick_restart import ThickRestart
from ._inverse import EPS, ShiftedInverse
from ._mass import FactorisedMass
from ._pencil import Pairs, Pencil, Unresolved
from ._setup import allowed_residual

# What passes once inverse iteration can do no better, as in `Pencil.resolved`: with their slack,
# half of the digits of the eigenvalue, or the default tolerance of its rows.
_LAST_RTOL, _LAST_EPS = EPS**0.5 / 10, 1e-13


def nearest_pairs(
    pencil: Pencil, inverse: ShiftedInverse, search: ThickRestart, ncv: int, start: Array | None
) -> Pairs:
    """Return the pairs that `search` finds in `inverse`."""
    sigma, sides, mass = inverse.sigma, search.sides, pencil.mass
    possible = tuple(side for side in sides if side in inverse.sides)
    # Cholesky's solves are Hermitian to rounding. Those of an LU factorisation are less so.
    dominance = max(100, search.rtol / (10 * EPS)) if len(inverse.sides) == 1 else 100
    search = dataclasses.replace(
        search, sides=possible, resolution=inverse.resolution, dominance=dominance
    )
    if not possible:
        raise too_few(0, search.k, sigma, sides[0])

    def apply(y: Array) -> Array:
        b = mass.multiply(y)
        if deflated and isinstance(mass, FactorisedMass):
            # The rounding errors of its factor would bring the deflated vectors back.
            b = b - mass.times(known.combination(known.dots(b)))
        return mass.multiply_adjoint((unrefined or inverse.solve)(b))

    # The first search may do without iterative refinement, as its pairs are checked.
    unrefined = inverse.unrefined
    # For the vectors that are deflated: their eigenvalues of the inverse, and their pairs.
    deflated: list[tuple[float, Array]] = []
    found = Pairs(np.zeros(0), np.zeros((0, pencil.system.size)))
    while True:
        known = Vectors.from_rows(found.vectors)
        process = Lanczos(apply, pencil.space, ncv, deflated=deflated, purify=True)
        with serial_blas():
            complete = search.run(process, start)
        values, Y = process.values, process.basis.rows[: process.locked]
        wanted, count = search.ranking(values)[: search.k], len(deflated)
        if complete and len(sides) == 1 and (has := sum(sides[0] * values[wanted] > 0)) < search.k:
            raise too_few(has, search.k, sigma, sides[0])
        if complete and (not mass.singular or len(Y) == count):
            X = pencil.pairs(values[count:], Y[count:]).vectors
            pairs, accurate = _checked(pencil, inverse, X, search.rtol)
            if accurate.all():
                return (found + pairs)[wanted] if count else pairs
        # One step is the safer, as each amplifies any nearer value on the side that is not wanted.
        for steps in (1, 2) if complete else (2,):
            values, Y, X = _refined(pencil, inverse, process, found.vectors, steps)
            pairs, accurate = _checked(pencil, inverse, X, search.rtol)
            if complete and accurate.all():
                break
        if unrefined and not (complete and accurate.all()):
            unrefined = None
            del process, Y
            continue
        if not accurate.any():
            pairs, accurate = _checked(pencil, inverse, X, _LAST_RTOL, _LAST_EPS)
        if not (accurate := accurate & (values != 0)).any():
            raise _inaccurate(pencil, sigma, search.k)
        deflated += zip(values[accurate], Y[accurate], strict=True)
        found += pairs[accurate]
        if complete and accurate.all() and len(deflated) == process.locked:
            return found[search.ranking(np.array([value for value, _ in deflated]))[: search.k]]
        unrefined = None
        del process, Y  # The basis must go before the next is made.


def _refined(
    pencil: Pencil, inverse: ShiftedInverse, process: Lanczos, known: Array, steps: int
) -> tuple[Array, Array, Array]:
    """Improve by inverse iteration the locked vectors beside the deflated, whose ``x`` are `known`.

    Return their eigenvalues of the inverse, or 0 where it found none, and their ``y`` and ``x``.
    Near an eigenvalue, rounding makes a solve far from Hermitian, which the Lanczos recurrence
    cannot see. Inverse iteration does not suffer from it. It also gives ``x`` where there is little
    or no mass, and clears the rounding errors from rows that are far stiffer than the rest.
    """
    mass, space, first = pencil.mass, pencil.space, len(known)
    values, Y = process.values, process.basis.rows[: process.locked]
    basis = GramSchmidt(len(Y), space.size, space.dtype, strict=True)
    X = Vectors(len(Y), known.shape[1], float)
    rows, refined = basis.vectors.data, np.zeros(len(Y))
    rows[:first], X.data[:first] = Y[:first], known
    for i, index in enumerate(first + np.argsort(-abs(values[first:])), first):
        basis.count = i
        basis.extend(Y[index])
        for _ in range(steps):
            y, basis.count = rows[i].copy(), i
            X.data[i] = inverse.solve(mass.multiply(y))
            column = basis.extend(mass.multiply_adjoint(X.data[i]))
            if not (length := column[-1, 0]):
                return refined[first:i], rows[first:i], X.data[first:i]
            X.add(-column[:-1], X.data[i])
            X.data[i] /= length
        # The image of an infinite eigenvalue's vector is rounding error, in any direction. Within a
        # multiple eigenvalue at the shift, the direction changes too, but the image is huge.
        cosine = space.dot(y, rows[i])
        if abs(cosine) > 0.5 or length * inverse.resolution > EPS:
            refined[i] = np.sign(cosine) * length
    return refined[first:], rows[first : len(Y)], X.data[first:]


def _checked(
    pencil: Pencil, inverse: ShiftedInverse, X: Array, rtol: float, eps: float = 0
) -> tuple[Pairs, Array]:
    """Return the rows of `X` with their Rayleigh quotients, and tell which pairs are accurate.

    Each row of a residual has its own bound: `rtol` for its mass, and rounding for its size. So
    a pair that passes is exact for a matrix whose small rows have changed as little as its large.
    """
    mass, system = pencil.mass, pencil.system
    masses, sizes = (np.sqrt(diagonal).repeat(4) for diagonal in (mass.diagonal, inverse.sizes))
    values, accurate = np.zeros(len(X)), np.zeros(len(X), bool)
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        for i, x in enumerate(X):
            inertia = mass.times(x)
            image, squared = system.apply(x), system.dot(x, inertia)
            if not abs(squared - 1) < 0.5:  # Its mass is only that of the perturbation of M.
                continue
            values[i] = value = system.dot(x, image) / squared
            distance = abs(value - inverse.sigma)
            scales = sizes + distance**0.5 * masses
            rounding = max(eps, pencil.eps) * system.norm(scales * x) * scales
            allowed = allowed_residual(rtol * distance * masses, rounding)
            residual = image - value * inertia
            ratios = np.divide(residual, allowed, out=residual, where=residual != 0)
            accurate[i] = np.isfinite(allowed).all() and system.norm(ratios) <= 1
    return Pairs(values, X), accurate


def _inaccurate(pencil: Pencil, sigma: float, k: int) -> Unresolved:
    if pencil.mass.singular:
        cause = f"M is singular, so that fewer than {k} eigenvalues may be finite; lower k"
    else:
        cause = "they differ too much in size, or M is nearly singular; lower k, or raise rtol"
    return Unresolved(
        f"products do not confirm all the eigenvalues nearest {sigma:g}: {cause}. If Op is not "
        "Hermitian to the tolerance, use (Op + Op.H) / 2"
    )


def too_few(count: int, k: int, sigma: float, side: int) -> ValueError:
    """Return the error for a `side` of `sigma` that has only `count` eigenvalues."""
    which, where = ("LA", "above") if side > 0 else ("SA", "below")
    return ValueError(
        f"with a shift, which={which!r} means the eigenvalues just {where} it, but {where} "
        f"sigma={sigma:g} there are {count} and k is {k}; leave which out for the nearest"
    )
