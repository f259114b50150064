"""The ways to the wanted eigenpairs, from the cheapest to the most accurate.

The dense method or Lanczos on the standard form comes first. Where its rounding errors hide some
of the wanted eigenvalues, those far above them are kept. The rest are found by a shift if they lie
at one end of the spectrum or round a given shift, and otherwise by deflation.
"""

import dataclasses
import functools

import numpy as np

from ... import _checks as checks
from ..._runtime.threads import serial_blas
from ..._typing import Array, Operator
from ...krylov._dense import eigenpairs
from ...krylov._lanczos import Lanczos
from ...krylov._thick_restart import NoConvergence, ThickRestart
from ...operators._assembly import entries_of, has_entries, is_dense
from ...operators._matrix import QMatrixMult
from . import _setup as setup
from ._inverse import PERTURBATION, Inverter
from ._mass import mass_of
from ._pencil import DeflatedPencil, Pairs, Pencil, Unresolved, unconfirmed
from ._shift import nearest_pairs, too_few

# The largest orders, in quaternions, that go straight to the dense method.
_SMALL, _SMALL_DENSE = 100, 400

# Up to this order, an operator that offers only products is assembled from them if need be.
_ASSEMBLED = 2000

# Sums in a product or in a reduction may overflow within this factor of the largest number.
_HEADROOM = 1e6


def assembled_pencil(Op: Operator, M: Operator | None, eps: float) -> Pencil:
    """Return the pencil of the matrices of `Op` and `M`, in double precision, as a shift needs."""
    system = setup.homogeneous_system(_assembled(Op))
    return Pencil(system, mass_of(None if M is None else _assembled(M), system, eps), eps)


def _assembled(Op: Operator) -> Operator:
    """Return `Op` as a matrix in double precision, and Hermitian to that precision."""
    A = QMatrixMult.from_entries(entries_of(Op, float))
    return QMatrixMult.from_entries(entries_of((A + A.H) / 2)) if Op.dtype == np.float32 else A


@dataclasses.dataclass
class Eigenproblem:
    """The checked arguments of `eigsh`. With a shift, `pencil` is an `assembled_pencil`."""

    pencil: Pencil
    sigma: float | None
    ncv: int
    #: A warm start, as a vector ``x``.
    start: Array | None
    #: Whether the caller left the number of steps open.
    unlimited: bool
    show: bool

    def solve(self, search: ThickRestart) -> Pairs:
        """Return the pairs that `search` asks for, in any order."""
        pencil, Op, n = self.pencil, self.pencil.system.Op, self.pencil.space.dimension
        serial = not checks.is_distributed(Op)
        dense = serial and is_dense(Op)
        small = serial and n <= max(_SMALL_DENSE if dense else _SMALL, 4 * search.k - 1)
        if (small or self.sigma is None) and not self._has_standard_form():
            return self._by_shift(search, np.inf)
        if small:
            return self._by_dense(search)
        setup.require_room(self.ncv, search.k, pencil.space)
        # More than n steps would cost more than the dense method does.
        to_dense = dense and self.unlimited and self._has_standard_form()
        first = dataclasses.replace(search, maxiter=n if to_dense else search.maxiter)
        try:
            if self.sigma is None:
                return self._by_lanczos(first, search)
            return self._nearest(first, self.sigma)
        except NoConvergence:
            to_shift = self.sigma is None and len(search.sides) == 1 and self._can_factorise()
            if not (to_dense or (to_shift and self.unlimited)):
                raise
        return self._by_dense(search) if to_dense else self._by_shift(search, 0)

    def _can_factorise(self) -> bool:
        Op, M = self.pencil.system.Op, self.pencil.mass.matrix
        if checks.is_distributed(Op):
            return False
        return Op.shape[0] <= 4 * _ASSEMBLED or all(
            has_entries(A) for A in (Op, M) if A is not None
        )

    def _has_standard_form(self) -> bool:
        """Tell whether ``A`` exists, and masses do not take it out of the range of its numbers."""
        mass, largest = self.pencil.mass, float(np.finfo(self.pencil.space.dtype).max)
        lightest = -self.pencil.space.reductions.max(
            -float(mass.diagonal.min(initial=1, where=mass.diagonal > 0))
        )
        in_range = lightest > largest**-0.5 or self.pencil.norm < largest / _HEADROOM
        return in_range and not mass.singular

    def _by_dense(self, search: ThickRestart) -> Pairs:
        pencil, n = self.pencil, self.pencil.space.dimension

        def choose(values: Array) -> Array:
            pencil.norm = float(abs(values).max())
            return self._wanted(search, values, PERTURBATION * pencil.norm)

        Y = eigenpairs(pencil.apply, pencil.space, choose)
        values, residuals = pencil.rayleigh_quotients(Y)
        if not pencil.confirms(residuals.max(), search.rtol * abs(values).max()):
            raise unconfirmed(residuals.max())
        pairs = pencil.pairs(values, Y)
        if pencil.resolved(pairs, pencil.rounding, search.rtol):
            return pairs
        far = self._far(values, pencil.rounding)
        rest = dataclasses.replace(search, k=int(np.sum(~far)))
        if self.sigma is not None or self._end(search, values, far):
            return pairs[far] + self._by_shift(
                rest, pencil.rounding, self._end(search, values, far)
            )
        if search.k == n:
            return pairs[far] + self._nearest(dataclasses.replace(rest, sides=(1, -1)), 0)
        pairs = self._by_dense(dataclasses.replace(search, k=n))
        return pairs[self._wanted(search, pairs.values, 0)]

    def _wanted(self, search: ThickRestart, values: Array, error: float) -> Array:
        """Return the indices of the wanted ones among all eigenvalues, which have this `error`."""
        if (sigma := self.sigma) is None:
            return search.ranking(values)[: search.k]
        nearest = np.argsort(abs(values - sigma), kind="stable")
        if len(search.sides) == 1:
            side = search.sides[0]
            nearest = nearest[side * (values[nearest] - sigma) >= -error]
            if len(nearest) < search.k:
                raise too_few(len(nearest), search.k, sigma, side)
        return nearest[: search.k]

    def _by_lanczos(self, first: ThickRestart, search: ThickRestart) -> Pairs:
        """Search the standard form within the steps of `first`, and by a shift within `search`."""
        pencil = self.pencil
        found = Pairs(np.zeros(0), np.zeros((0, pencil.system.size), pencil.space.dtype))
        deflated: list[tuple[float, Array]] = []
        while True:
            values, Y = self._iterate(pencil, first, deflated)
            pairs, error = pencil.pairs(values, Y), max(pencil.error, pencil.rounding)
            if pencil.resolved(pairs, error, search.rtol):
                return found + pairs if deflated else pairs
            far = self._far(values, error)
            if not deflated and (end := self._end(search, values, far)):
                rest = dataclasses.replace(search, k=int(np.sum(~far)))
                return pairs[far] + self._by_shift(rest, error, end)
            if not far.any():
                raise _hidden(error)
            found += pairs[far]
            pencil = DeflatedPencil(pencil, values[far], Y[far])
            deflated += pencil.deflated

    def _iterate(
        self, pencil: Pencil, search: ThickRestart, deflated: list[tuple[float, Array]]
    ) -> tuple[Array, Array]:
        """Return the wanted values beside those `deflated`, and their vectors."""
        # A missed value may lower the last wanted one, and with it the tolerance that the pairs
        # locked before should have met. The second search leaves them no room.
        for attempt in search, dataclasses.replace(search, rtol=0):
            process = Lanczos(pencil.apply, pencil.space, self.ncv, deflated=deflated)
            attempt.niter = search.niter
            with serial_blas():
                attempt.run(process, self._start(pencil))
            Y = process.basis.rows[len(deflated) : search.k].copy()
            del process  # Its basis must go before the next is made.
            values, residuals = pencil.rayleigh_quotients(Y)
            if len(search.sides) == 2:
                pencil.norm = float(abs(values).max())
            if pencil.confirms(residuals.max(), search.rtol * abs(values).max()):
                return values, Y
        raise unconfirmed(residuals.max())

    def _far(self, values: Array, error: float) -> Array:
        """Tell which `values` lie beyond a gap so wide that `error` cannot mix their vectors."""
        distances = abs(values - (self.sigma or 0))
        ordered = np.sort(distances)
        wide = np.diff(ordered) * setup.tolerance_of(None, self.pencil.space.dtype) >= error
        return distances > ordered[wide.argmax()] if wide.any() else np.zeros(len(values), bool)

    def _end(self, search: ThickRestart, values: Array, far: Array) -> int:
        """Return the end of the spectrum where the wanted values that are not `far` lie, or 0."""
        ends = [side for side in search.sides if not (side * values[far] > 0).any()]
        if len(search.sides) == 2:
            ends = [side for side in ends if (side * values > 0).all()]
        return ends[0] if ends else 0

    def _by_shift(self, search: ThickRestart, error: float, end: int = 0) -> Pairs:
        """Find by a factorisation the pairs that the `error` of the standard form hides."""
        if self.sigma is not None:
            return self._nearest(search, self.sigma)
        if not end and len(search.sides) == 1:
            end = search.sides[0]
        if not (end and self._can_factorise()) or (inverse := self._inverter.beyond(end)) is None:
            raise _hidden(error)
        pencil = self._inverter.pencil
        for rtol in search.rtol, 0:  # The residuals are relative to the distance from the shift.
            attempt = dataclasses.replace(search, sides=(-end,), rtol=rtol)
            pairs = nearest_pairs(pencil, inverse, attempt, self._ncv(search), None)
            if pencil.resolved(pairs, max(rtol, PERTURBATION) * abs(inverse.sigma), search.rtol):
                return pairs
        raise _hidden(error)

    def _nearest(self, search: ThickRestart, sigma: float) -> Pairs:
        pencil, inverse = self._inverter.pencil, self._inverter.at(sigma, search.sides)
        return nearest_pairs(pencil, inverse, search, self._ncv(search), self._start(pencil))

    def _ncv(self, search: ThickRestart) -> int:
        """Return the size of the basis. A search for the whole spectrum needs the whole space."""
        return self.ncv if search.k + 2 <= self.ncv else self.pencil.space.dimension

    @functools.cached_property
    def _inverter(self) -> Inverter:
        pencil = self.pencil
        if self.sigma is None:
            pencil = assembled_pencil(pencil.system.Op, pencil.mass.matrix, pencil.eps)
        return Inverter(pencil, self.show)

    def _start(self, pencil: Pencil) -> Array | None:
        if self.start is None:
            return None
        return pencil.mass.multiply_adjoint(self.start.astype(pencil.space.dtype))


def _hidden(error: float) -> Unresolved:
    size = f" of {error:.1e}" if 0 < error < np.inf else ""
    return Unresolved(
        f"rounding errors{size} hide some of the wanted eigenvalues, as the rows of Op or M differ "
        "greatly in size, or M is nearly singular; give a sigma near them, lower k, or use float64"
    )
