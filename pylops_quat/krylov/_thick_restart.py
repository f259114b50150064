"""The search for the outermost values of a `Projection`, with a check that none was missed.

A Krylov space holds one direction of each eigenspace, so it sees a multiple eigenvalue once. When
`k` pairs have converged, a second, random Krylov space looks for an eigenvalue beyond the `k`-th
in what is left of the operator. If there is one, the pairs are locked and the search starts again.
"""

import dataclasses
import math

import numpy as np

from .._progress import Progress
from .._typing import Array
from ._lanczos import Projection
from ._ritz import Ritz

# Residuals cannot be told from zero below this many rounding errors of the largest value.
_ROUNDING = 4

# A random unit vector of n quaternions has a squared component below t / n along a given direction
# with probability 2 t². With this t, that is the chance of 2e-10 that a missed value goes unseen.
_LEAST_WEIGHT = 1e-5

_CHECKING = "still looking for missed values"


class NoConvergence(np.linalg.LinAlgError):
    """The steps ran out."""


@dataclasses.dataclass
class ThickRestart:
    """A search for the `k` values that lie farthest out on `sides`: 1 above, -1 below, or both.

    For an inverse operator, `resolution` is the rounding error of the reciprocals of its values.
    A value above `dominance` times the k-th would spoil the k-th with its own rounding errors.
    """

    k: int
    rtol: float
    maxiter: int
    progress: Progress
    sides: tuple[int, ...] = (1,)
    resolution: float | None = None
    dominance: float = math.inf
    #: The steps taken so far.
    niter: int = 0
    _scale: float = 0.0
    _note: str = "none converged"

    def run(self, process: Projection, start: Array | None = None) -> bool:
        """Lock the wanted pairs in `process`, and return True.

        An inverse operator may have values that dwarf the others. Then only these are locked and
        False is returned: the caller must deflate them, and run again.
        """
        self._scale, unchecked = 0.0, list(self.sides)
        side, bound = 0, math.inf
        process.start(start)
        while True:
            ritz, dominant = self._converge(process, side)
            if len(dominant):
                process.lock(ritz, _with_deflated(process, dominant))
                return False
            if process.count == process.basis.space.dimension:
                unchecked.clear()
            elif side and side * ritz.values[_outermost_active(ritz, side)] <= bound:
                unchecked.remove(side)  # A random start found nothing, so rounding had misled.
            wanted = self.ranking(ritz.values)[: self.k]
            bound = self._reach(ritz.values)[wanted[-1]] + 2 * self._tolerance(process, ritz)
            while unchecked and not self._misses(process, ritz, wanted, bound, unchecked[0]):
                unchecked.pop(0)
            process.lock(ritz, _with_deflated(process, wanted))
            if not unchecked:
                return True
            side = unchecked[0]
            process.start()

    def ranking(self, values: Array) -> Array:
        """Return the indices of `values`, from the most wanted to the least."""
        return np.argsort(-self._reach(values), kind="stable")

    def _reach(self, values: Array) -> Array:
        return np.multiply.outer(self.sides, values).max(axis=0)

    def _converge(self, process: Projection, side: int) -> tuple[Ritz, Array]:
        """Iterate until the wanted pairs converge, and the outermost new one on `side` if not 0.

        Return them, and the indices of dominant pairs if these ended the iteration.
        """
        stride = max(self.k - process.count, 1) if self.dominance == math.inf else 1
        while True:
            for _ in range(min(stride, process.steps - process.count)):
                self._count_step()
                process.step()
            ritz = process.ritz()
            active = abs(ritz.values[ritz.locked :])
            self._scale = max(self._scale, active.max(initial=0), abs(process.coupling).max())
            ranking = self.ranking(ritz.values)
            sought = [_outermost_active(ritz, side)] if side else []
            residuals = abs(ritz.couplings[[*ranking[: self.k], *sought]])
            tolerance = self._tolerance(process, ritz)
            found = int(np.sum(residuals[: self.k] <= tolerance))
            converged = found == self.k and residuals.max() <= tolerance
            self._note = _CHECKING if found == self.k else f"{found} of {self.k} converged"
            dominant = self._dominant(ritz, converged)
            if converged or len(dominant):
                return ritz, dominant
            stride = _stride(process, float(residuals.max()), tolerance)
            if process.count == process.steps:
                room = process.steps - process.deflated
                order = np.append(sought, ranking[~np.isin(ranking, sought)]).astype(int)
                kept = order[order >= process.deflated][: min((self.k + room + 1) // 2, room - 1)]
                process.restart(ritz, _with_deflated(process, kept))

    def _last_wanted(self, ritz: Ritz) -> float:
        """Return the size of the k-th value. For an inverse, one of the wrong sign counts as 0."""
        reach = float(np.sort(self._reach(ritz.values))[-self.k :][0])
        return abs(reach) if self.resolution is None else max(reach, 0)

    def _tolerance(self, process: Projection, ritz: Ritz) -> float:
        """Return the residual norm that counts as converged."""
        value = self._last_wanted(ritz)
        floor = _ROUNDING * process.basis.space.eps * self._scale
        return max(value * self._relative_tolerance(value), floor)

    def _relative_tolerance(self, value: float) -> float:
        return max(self.rtol, min((self.resolution or 0) * value, 0.1))

    def _dominant(self, ritz: Ritz, converged: bool) -> Array:
        """Return the indices of the converged values of an inverse that dwarf the wanted ones."""
        sizes = abs(ritz.values[ritz.locked :])
        if self.dominance == math.inf or not len(sizes):
            return np.zeros(0, int)
        typical = self._last_wanted(ritz)
        if not (converged and typical):  # The k-th Ritz value is still far below its limit.
            typical = max(typical, np.sort(sizes)[len(sizes) // 2])
        if sizes.max() <= self.dominance * typical:
            return np.zeros(0, int)
        tolerance = sizes * max(self._relative_tolerance(sizes.max()), 1e-12)
        final = (abs(ritz.couplings[ritz.locked :]) <= tolerance) | converged
        return ritz.locked + np.flatnonzero(final & (sizes > 0.01 * sizes.max()))

    def _misses(
        self, process: Projection, ritz: Ritz, wanted: Array, bound: float, side: int
    ) -> bool:
        """Tell whether the Ritz values miss a value ``λ`` with ``side λ > bound``.

        This runs the three-term Lanczos recurrence on the complement, from a random vector. If
        its polynomials at the limit change sign, a Ritz value has crossed it. Otherwise, the sum
        of their squares bounds the reciprocal of the start's weight beyond the limit (it is the
        Christoffel function), and soon rules out any weight that a random vector would have.
        """
        couplings = ritz.couplings.copy()
        couplings[wanted] = 0
        apply, limit = process.complement(
            dataclasses.replace(ritz, couplings=couplings), bound, side
        )
        basis, space, slot = process.basis, process.basis.space, process.count
        residual = basis.rows[slot].copy()
        basis.extend(slot, space.random())
        previous, beta, pivot, polynomial, squares = np.zeros_like(residual), 0.0, 1.0, 1.0, 1.0
        while squares < space.dimension / _LEAST_WEIGHT:
            self._count_step()
            v = basis.rows[slot].copy()
            w = apply(v)
            w -= beta * previous
            alpha = space.dot(v, w)
            w -= alpha * v
            pivot = side * (limit - alpha) - beta * (beta / pivot)
            previous, beta = v, basis.orthonormalise(slot, w)
            if pivot <= 0 or not beta:
                break
            polynomial *= pivot / beta
            squares += polynomial * polynomial
        basis.rows[slot] = residual
        return pivot < 0 or (pivot == 0 and beta > 0)

    def _count_step(self) -> None:
        if self.niter >= self.maxiter:
            raise NoConvergence(
                f"no convergence in {self.maxiter:,} steps ({self._note}); raise maxiter, ncv or "
                "rtol, or give eigsh a sigma near the wanted values"
            )
        self.niter += 1
        self.progress(note=self._note)


def _stride(process: Projection, residual: float, tolerance: float) -> int:
    """Return the steps to take before the projected problem is solved again.

    Where vectors are short that costs as much as several steps, and a step seldom gains two digits.
    """
    digits = math.log10(residual) - math.log10(tolerance) if residual > tolerance > 0 else 0
    cost = 100 * process.count // process.basis.space.dimension
    return 1 + min(int(digits / 2), cost)


def _outermost_active(ritz: Ritz, side: int) -> int:
    return ritz.locked + int(np.argmax(side * ritz.values[ritz.locked :]))


def _with_deflated(process: Projection, indices: Array) -> Array:
    return np.union1d(np.arange(process.deflated), indices)
