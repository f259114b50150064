"""The mass matrix of an eigenproblem, as a product ``M = C C*``."""

from typing import Any

import numpy as np

from ... import _checks as checks
from ..._algebra import from_parts
from ..._typing import Array, Operator
from ...krylov._ritz import Map
from ...operators._assembly import entries_of
from ...operators._diagonal import QDiagonal
from ...operators._entries import as_sparse, diagonal_of
from ...operators._matrix import QMatrixMult
from ...preconditioners._cholesky import cholesky
from .._system import System

# It is above the rounding errors of a factorisation, and below the default tolerance.
_PERTURBATION = 1e-12


class Mass:
    """The identity, and the interface of all mass matrices.

    ``y = C* x`` turns ``Op x = M x w`` into a standard eigenproblem. Vectors ``y`` have no place
    for unknowns without mass, such as the unused vertices of a mesh.
    """

    #: The diagonal of `M`, one number a quaternion.
    diagonal: Array
    #: `M` itself, or None for the identity.
    matrix: Operator | None = None
    #: Whether some vector has stiffness but no mass. Its ``x`` then does not follow from ``y``.
    singular = False

    def __init__(self, diagonal: Array) -> None:
        self.diagonal = diagonal
        #: Which unknowns have an empty row in both `M` and the operator.
        self.unused = diagonal == 0
        self.size = 4 * int(np.count_nonzero(diagonal))

    def times(self, x: Array) -> Array:
        """Return ``M x``."""
        return x if self.matrix is None else self.matrix.matvec(x)

    def solve(self, b: Array) -> Array:
        """Return ``C⁻¹ b``."""
        return b

    def solve_adjoint(self, y: Array) -> Array:
        """Return ``C⁻* y``, the vector ``x``."""
        return y

    def multiply(self, y: Array) -> Array:
        """Return ``C y``."""
        return y

    def multiply_adjoint(self, x: Array) -> Array:
        """Return ``C* x``, the vector ``y``."""
        return x


class LumpedMass(Mass):
    """A diagonal mass matrix."""

    def __init__(self, diagonal: Array) -> None:
        super().__init__(diagonal)
        self._kept = slice(None) if diagonal.all() else np.flatnonzero(diagonal.repeat(4))
        self._root = np.sqrt(diagonal).repeat(4)[self._kept]

    def solve(self, b: Array) -> Array:
        return b[self._kept] / self._root

    def solve_adjoint(self, y: Array) -> Array:
        return self._padded(y / self._root)

    def multiply(self, y: Array) -> Array:
        return self._padded(y * self._root)

    def multiply_adjoint(self, x: Array) -> Array:
        return x[self._kept] * self._root

    def _padded(self, values: Array) -> Array:
        if isinstance(self._kept, slice):
            return values
        x = np.zeros(4 * len(self.diagonal), values.dtype)
        x[self._kept] = values
        return x


class FactorisedMass(Mass):
    """Any other mass matrix, through its Cholesky factor.

    If it is singular, its diagonal is raised by the relative `perturbation`. The eigenvalues that
    were infinite are then huge, and the Rayleigh quotients of the others change in second order.
    """

    def __init__(self, M: Operator, dtype: np.dtype[Any], perturbation: float) -> None:
        try:
            entries = entries_of(M, dtype)
        except ValueError as error:
            raise ValueError(f"the mass matrix M has no quaternion entries: {error}") from None
        super().__init__(diagonal_of(entries)[:, 0])
        self._M, self._kept = QMatrixMult.from_entries(entries), np.flatnonzero(self.diagonal)
        if (self._M @ from_parts(self.diagonal == 0).astype(dtype)).any():
            raise ValueError("M is not positive definite: it has a zero on its diagonal")
        if len(kept := self._kept) < len(self.diagonal):
            entries = as_sparse(entries).take(kept, kept)
        definite = QMatrixMult.from_entries(entries)
        try:
            self._inverse: Any = cholesky(definite)
        except np.linalg.LinAlgError as error:
            change = (perturbation * self.diagonal).astype(dtype)
            try:
                self._inverse = cholesky(definite + QDiagonal(change[kept]))
            except np.linalg.LinAlgError:
                fault = str(error).partition(";")[0].replace("Op", "M", 1)
                raise ValueError(f"{fault}; a mass matrix is Hermitian and semidefinite") from None
            self._M, self.singular = (
                QMatrixMult.from_entries(entries_of(self._M + QDiagonal(change))),
                True,
            )

    def solve(self, b: Array) -> Array:
        return self._inverse.factor.solve_lower(b.reshape(-1, 4)[self._kept]).ravel()

    def solve_adjoint(self, y: Array) -> Array:
        x = np.zeros((len(self.diagonal), 4), y.dtype)
        x[self._kept] = self._inverse.factor.solve_upper(y.reshape(-1, 4))
        return x.ravel()

    def multiply(self, y: Array) -> Array:
        return self._M.matvec(self.solve_adjoint(y))

    def multiply_adjoint(self, x: Array) -> Array:
        return self.solve(self._M.matvec(x))


def mass_of(M: Operator | None, system: Any, eps: float) -> Mass:
    """Return the mass matrix `M`, of precision `eps`, for the operator of `system`."""
    if M is None:
        return Mass(np.ones(system.size // 4, system.dtype))
    distributed = checks.is_distributed(M)

    def apply(x: Array) -> Array:
        if distributed:
            return system.through(M.matvec, x, system.domain, system.domain, "M")
        return system.output(M.matvec(x), "M", M.dimsd)

    diagonal, reductions = _diagonal_of(apply, system), system.reductions
    if diagonal is None and distributed:
        raise ValueError("under MPI, M must be real and diagonal; any other needs a factorisation")
    if diagonal is not None and reductions.max(-float(diagonal.min(initial=0))) > 0:
        raise ValueError("M is not positive definite: it has a negative entry on its diagonal")
    if diagonal is None:
        mass: Mass = FactorisedMass(M, system.dtype, max(_PERTURBATION, 16 * eps))
    else:
        mass = LumpedMass(diagonal)
    mass.matrix = M
    if reductions.max(system.size - mass.size):
        mass.unused &= ~system.apply(system.probes(1)[0]).reshape(-1, 4).any(axis=1)
        mass.singular |= bool(reductions.max(float((mass.unused != (mass.diagonal == 0)).any())))
    return mass


def _diagonal_of(apply: Map, system: System) -> Array | None:
    """Return the diagonal of an operator that two products show to be real and diagonal."""
    diagonal = apply(np.ones(system.size, system.dtype))[::4].copy()
    if system.reductions.largest(diagonal) == np.inf:
        raise ValueError("M returned NaN or infinity")
    x = system.probes(1)[0]
    expected = diagonal.repeat(4) * x
    differs = abs(apply(x) - expected) > 64 * np.finfo(system.dtype).eps * abs(expected)
    return None if system.reductions.max(float(differs.any())) else diagonal
