"""An LU factorisation that is accurate in spite of its static pivots."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._algebra import qabs
from .._typing import Array, Sparse
from ..operators._entries import SparseEntries
from .analysis import Analysis, analyse
from .errors import UnstablePivots, ZeroPivot
from .factor import Factor
from .scaling import equilibration, matching
from .sparse import sparse_lu

# Componentwise backward errors, in units of the precision: one that needs no refinement, and one
# that passes where refinement gains no more, as in a row of very many entries.
_ACCURATE, _PASSABLE = 64, 1024
# Beyond so many steps of refinement, a factorisation with other pivots is the better buy.
_MOST_STEPS = 5


class RefinedFactor:
    """A `factor` of `A`, whose solves take a fixed number of `steps` of iterative refinement.

    The number is found on a random right-hand side, so that the solve remains linear. `condition`
    is what that shows of the condition number. `analysis` covers `A` with its `rows` in that order.
    `moduli` are those of the entries of `A`, and `scales` equilibrate its rows.
    """

    def __init__(
        self,
        A: SparseEntries,
        factor: Factor,
        analysis: Analysis,
        rows: Array | None,
        moduli: Sparse,
        scales: Array,
    ) -> None:
        self.name, self.dtype, self.nbytes = factor.name, factor.dtype, factor.nbytes
        self.factor, self.analysis, self.rows = factor, analysis, rows
        self._matrix = A
        self.steps, self.error, self.condition = 0, np.inf, np.inf
        with np.errstate(all="ignore"):
            b = np.random.default_rng(0).standard_normal((len(scales), 4)) / scales[:, None]
            x, r = np.zeros_like(b, A.dtype), b.astype(A.dtype)
            for steps in range(_MOST_STEPS + 1):
                x += factor.solve(r)
                r, sizes = (b - A.multiply(x)).astype(A.dtype), moduli @ qabs(x) + qabs(b)
                error = float(np.max(qabs(r) / sizes) / np.finfo(A.dtype).eps)
                if not steps:
                    #: The backward error of `factor` alone.
                    self.first_error = error * float(np.finfo(A.dtype).eps)
                if not error < self.error / 2:
                    break
                self.steps, self.error = steps, error
                self.condition = float(np.linalg.norm(scales * sizes))
                if error <= _ACCURATE:
                    break

    def solve(self, B: Array, adjoint: bool = False) -> Array:
        """Do as `Factor.solve` does."""
        X = self.factor.solve(B, adjoint)
        A = self._adjoint if adjoint and self.steps else self._matrix
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in range(self.steps):
                images = (
                    A.multiply(X) if X.ndim == 2 else np.reshape([*map(A.multiply, X)], X.shape)
                )
                X += self.factor.solve(B - images, adjoint)
        return X

    @functools.cached_property
    def _adjoint(self) -> SparseEntries:
        return self._matrix.adjoint()


def refined_lu(
    A: SparseEntries,
    analysis: Analysis | None,
    rows: Array | None,
    progress: bool | None = False,
) -> RefinedFactor:
    """Return the first LU factorisation that refinement makes backward stable.

    The first has the `rows` of `A` in that order, which the `analysis` must cover.
    """
    moduli = A.with_data(qabs(A.values.astype(float, copy=False)))
    scales = equilibration(moduli)
    for order in _row_orders(A, rows):
        matrix = A if order is None else A.take_rows(order)
        if analysis is None or order is not rows:
            analysis = analyse(matrix, progress=progress)
        # A small pivot may be chance, and is best lifted. Or it is due to a small singular value.
        even = scales if order is None else np.array([scales[0, order], scales[1]])
        attempts: list[dict[str, Any]] = [{"scales": even}, {"lift": False}]
        for options in attempts:
            try:
                factor = sparse_lu(matrix, analysis, rows=order, progress=progress, **options)
            except ZeroPivot:
                break
            if (
                refined := RefinedFactor(A, factor, analysis, order, moduli, scales[0])
            ).error <= _PASSABLE:
                return refined
            if not factor.replaced:
                break
    raise UnstablePivots.in_lu()


def _row_orders(A: SparseEntries, first: Array | None) -> Iterator[Array | None]:
    yield first
    matched = matching(A.indptr, A.indices, qabs(A.values))
    tried = np.arange(len(matched)) if first is None else first
    if matched.min() >= 0 and not np.array_equal(matched, tried):
        yield matched
