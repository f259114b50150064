"""The factorisation of ``Op - σ M``.

The diagonal is moved by a few rounding errors, so that the shift may be an eigenvalue, as 0 is for
a Laplacian.
"""

import dataclasses
import functools

import numpy as np

from ..._algebra import qabs
from ..._factorization.analysis import Analysis, analyse
from ..._factorization.errors import NotPositiveDefinite
from ..._factorization.refinement import refined_lu
from ..._factorization.scaling import equilibration
from ..._factorization.sparse import sparse_cholesky
from ..._typing import Array, Operator
from ...krylov._reductions import Reductions
from ...krylov._ritz import Map
from ...operators._assembly import entries_of, quaternion_entries
from ...operators._diagonal import QDiagonal
from ...operators._entries import Entries, SparseEntries, diagonal_of
from ...operators._matrix import QMatrixMult
from ...preconditioners._cholesky import FactorInverse
from ...preconditioners._dense import dense_cholesky, dense_lu
from ...preconditioners._superlu import superlu
from ._pencil import Pencil

EPS = float(np.finfo(float).eps)

#: The relative change of the diagonal, a little above the rounding errors of a factorisation.
PERTURBATION = 64 * EPS

_LEAST_PIVOT = 2 * EPS

# The backward error of a solve that is likely to serve the search, if not the last corrections.
_UNREFINED = 1e-10

# The ratio of one trial shift to the one before. It bounds how far the last one overshoots.
_GROWTH = 16


@dataclasses.dataclass(frozen=True)
class ShiftedInverse:
    """The `solve` with ``Op - σ M``.

    `sides` are the signs that ``w - σ`` may have. Eigenvalues that differ by less than `resolution`
    are equal to within rounding. Entry ``(i, j)`` errs by about ``eps sqrt(sizes[i] sizes[j])``.
    `unrefined` is a quicker solve with a few digits less, if there is one.
    """

    sigma: float
    solve: Map
    sides: tuple[int, ...]
    resolution: float
    sizes: Array
    unrefined: Map | None = None


class Inverter:
    """Factorises the shifts of a `pencil` whose operators are matrices."""

    def __init__(self, pencil: Pencil, show: bool) -> None:
        self.pencil, self._show = pencil, show
        self._stiffness = diagonal_of(entries_of(pencil.system.Op))
        self._masses, self._unused = pencil.mass.diagonal, pencil.mass.unused
        self._analyses: dict[bool, Analysis] = {}

    def at(self, sigma: float, sides: tuple[int, ...]) -> ShiftedInverse:
        """Factorise ``Op - sigma M``. An eigenvalue at `sigma` is moved to one of `sides`."""
        diagonal = self._stiffness[:, 0] - sigma * self._masses
        sign = -1 if diagonal.max() <= 0 and diagonal.min() < 0 else 1
        direction = sides[0] if len(sides) == 1 else sign
        return self._definite(sigma, sign, direction) or self._indefinite(sigma, direction)

    def beyond(self, end: int) -> ShiftedInverse | None:
        """Factorise at zero, or else at the first trial shift beyond this `end` of the spectrum."""
        sigma, first = 0.0, end * self._floored(self._row_sizes)[1] / _GROWTH
        while abs(sigma) * float(self._masses.max()) < np.finfo(float).max / _GROWTH**2:
            if inverse := self._definite(sigma, -end, -end):
                return inverse
            sigma = sigma * _GROWTH or first
        return None

    def _definite(self, sigma: float, sign: int, direction: int) -> ShiftedInverse | None:
        """Return the inverse by Cholesky, if ``sign (Op - sigma M)`` is positive definite."""
        diagonal = self._stiffness[:, 0] - sigma * self._masses
        sizes, least = self._floored(qabs(self._stiffness) + abs(sigma) * self._masses)
        # The least change is the most accurate. Rounding to float32 may call for a much larger one.
        changes = {PERTURBATION, max(PERTURBATION, 2 * self.pencil.eps)}
        for relative in sorted(changes | {_LEAST_PIVOT} if direction == sign else changes):
            change = direction * relative * sizes
            if (sign * (diagonal + change))[~self._unused].min() > 0:
                A = self._matrix(sigma, change, sign)
                A = entries_of(A if sign > 0 else -A)
                try:
                    solve = _definite_solver(A, self._analysis(A, sigma), sign, self._show)
                    return ShiftedInverse(sigma, solve, (sign,), 4 * EPS * least, sizes)
                except np.linalg.LinAlgError as error:
                    # Inside the spectrum, a few more rounding errors will not make it definite.
                    inside = isinstance(error, NotPositiveDefinite) and not error.singular
                    if inside and sigma and max(changes) == PERTURBATION:
                        break
        return None

    def _indefinite(self, sigma: float, direction: int) -> ShiftedInverse:
        shifts = abs(sigma) * self._masses
        diagonal, least = self._floored(qabs(self._stiffness) + shifts)
        sizes = np.maximum(diagonal, self._floored(self._row_sizes + shifts)[0])

        def solvers(change: Array) -> tuple[Map, Map | None]:
            A = entries_of(self._matrix(sigma, direction * PERTURBATION * change, 1))
            return _indefinite_solver(A, self._analysis(A, sigma), self._show)

        try:
            solve, unrefined = solvers(diagonal)
        except np.linalg.LinAlgError:  # The diagonal is too small to move the eigenvalue at sigma.
            solve, unrefined = solvers(sizes)
        return ShiftedInverse(sigma, solve, (1, -1), 4 * EPS * least, sizes, unrefined)

    def _analysis(self, A: Entries, sigma: float) -> Analysis | None:
        """Return the analysis of a sparse `_matrix`. All shifts but zero give the same pattern."""
        if isinstance(A, SparseEntries) and bool(sigma) not in self._analyses:
            self._analyses[bool(sigma)] = analyse(A, progress=self._show)
        return self._analyses.get(bool(sigma))

    def _matrix(self, sigma: float, change: Array, sign: int) -> Operator:
        """Return ``Op - sigma M`` with this `change` of its diagonal, and `sign` in empty rows."""
        Op, M = self.pencil.system.Op, self.pencil.mass.matrix
        if sigma:
            Op = Op - sigma * (QDiagonal(self._masses) if M is None else M)
        return Op + QDiagonal(change + sign * self._unused)

    @functools.cached_property
    def _row_sizes(self) -> Array:
        """The size of each row of `Op`, where the diagonal need not show it."""
        entries = quaternion_entries(self.pencil.system.Op)
        moduli = entries.with_data(qabs(entries.values))
        rows, columns = equilibration(moduli)
        return np.where(moduli.sum(axis=1) > 0, 1 / rows / columns, 0)

    def _floored(self, sizes: Array) -> tuple[Array, float]:
        """Give the rows without a size the least ratio of size to mass. Return that ratio too."""
        known = sizes if (sizes[self._masses > 0] > 0).any() else self._row_sizes
        both = (known > 0) & (self._masses > 0)
        with np.errstate(over="ignore"):
            least = float(np.min(known[both] / self._masses[both])) if both.any() else 1.0
        return np.maximum(sizes, least * self._masses), least


def _indefinite_solver(A: Entries, analysis: Analysis | None, show: bool) -> tuple[Map, Map | None]:
    """Return the solve with `A`, and one without refinement if that is nearly as good.

    They come from the native LU factorisation or, if that fails, from SuperLU.
    """
    B = QMatrixMult.from_entries(A)
    if not isinstance(A, SparseEntries):
        return _with_refinement(B, FactorInverse(B, dense_lu(A)).matvec), None
    try:
        refined = refined_lu(A, analysis, None, show)
    except np.linalg.LinAlgError:
        return _with_refinement(B, superlu(B).matvec), None
    is_close = refined.steps and refined.first_error < _UNREFINED
    return FactorInverse(B, refined).matvec, FactorInverse(
        B, refined.factor
    ).matvec if is_close else None


def _with_refinement(B: Operator, solve: Map) -> Map:
    """Add a step of iterative refinement to a `solve` whose pivots grew in spite of exchanges."""
    norm = Reductions().norm
    b = np.random.default_rng(0).standard_normal(B.shape[0])
    x = solve(b)
    backward_error = norm(b - B.matvec(x)) / norm(x) / (norm(B.matvec(b)) / norm(b))
    if backward_error <= PERTURBATION:
        return solve

    def refined(b: Array) -> Array:
        x = solve(b)
        return x + solve(b - B.matvec(x))

    return refined


def _definite_solver(A: Entries, analysis: Analysis | None, sign: int, show: bool) -> Map:
    """Return the solve with ``sign A``, or raise a LinAlgError if `A` is not positive definite."""
    # With a shift of its own, the factorisation accepts pivots as small as that.
    if isinstance(A, SparseEntries):
        solve = sparse_cholesky(A, analysis, shift=_LEAST_PIVOT, progress=show).solve
    else:
        solve = dense_cholesky(A, shift=_LEAST_PIVOT, progress=show).solve
    return lambda b: solve((b if sign > 0 else -b).reshape(-1, 4)).ravel()
