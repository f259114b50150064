"""The problem ``Op x = M x w``, in the standard form ``A y = y w``, and the checks of its pairs.

Rounding the entries moves an eigenvalue by ``eps |x|* |Op| |x|``, which depends only on the rows
where its vector lies. The dense method and Lanczos on ``A`` err by ``eps ||A||``, which is far
more if other rows are far larger. So a small residual is not enough: the pair must be `resolved`.
"""

import dataclasses
import functools
import math

import numpy as np

from ..._algebra import qabs
from ..._loops.basis import Vectors
from ..._typing import Array
from ...krylov._ritz import RitzBasis, Space
from .._system import System
from ._mass import FactorisedMass, Mass
from ._setup import allowed_residual, tolerance_of


@dataclasses.dataclass(frozen=True)
class Pairs:
    """Eigenvalues, and their vectors ``x`` as rows."""

    values: Array
    vectors: Array

    def __getitem__(self, index: Array) -> "Pairs":
        return Pairs(self.values[index], self.vectors[index])

    def __add__(self, other: "Pairs") -> "Pairs":
        return Pairs(np.append(self.values, other.values), np.vstack([self.vectors, other.vectors]))


class Pencil:
    """The Hermitian operator ``A = C⁻¹ Op C⁻*``, where ``M = C C*``.

    `eps` is the precision of the caller's operators, which may be below that of the `system`.
    """

    #: How far the eigenvalues of `apply` may lie from those of the problem, apart from rounding.
    error = 0.0

    def __init__(self, system: System, mass: Mass, eps: float) -> None:
        self.system, self.mass, self.eps = system, mass, eps
        self.space = Space(mass.size, system.dtype, system.reductions)

    def apply(self, y: Array) -> Array:
        """Return ``A y``."""
        return self.mass.solve(self.system.apply(self.mass.solve_adjoint(y)))

    @functools.cached_property
    def norm(self) -> float:
        """An estimate of ``||A||`` from below, by a few steps of the power method."""
        y, norm = self.space.random(), self.space.reductions.norm
        length = norm(y)
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in range(4):
                y = self.apply(y / (length or 1))
                if (length := norm(y)) == math.inf:
                    break
        return length

    @functools.cached_property
    def rounding(self) -> float:
        """The error of a product with a unit vector.

        An ill-conditioned `M` raises it above ``eps ||A||``, by as much as ``A`` is not additive.
        """
        error = self.space.eps * self.norm
        if not isinstance(self.mass, FactorisedMass):
            return error
        norm = self.space.reductions.norm
        x, y = (v / norm(v) for v in (self.space.random(), self.space.random()))
        return max(error, norm(self.apply(x + y) - self.apply(x) - self.apply(y)) / 2)

    def rayleigh_quotients(self, Y: Array) -> tuple[Array, Array]:
        """Return the Rayleigh quotient of each unit row of `Y`, and the norm of its residual."""
        values, residuals = np.empty((2, len(Y)))
        for i, y in enumerate(Y):
            image = self.apply(y)
            values[i] = value = self.space.dot(y, image)
            residuals[i] = self.space.reductions.norm(image - value * y)
        return values, residuals

    def vector(self, y: Array) -> Array:
        """Return the ``x`` of an eigenvector ``y``."""
        return self.mass.solve_adjoint(y)

    def pairs(self, values: Array, Y: Array) -> Pairs:
        """Return the pairs of ``Op x = M x w`` for those of ``A``."""
        X = np.empty((len(Y), self.system.size), Y.dtype)
        for x, y in zip(X, Y, strict=True):
            x[:] = self.vector(y)
        return Pairs(values, X)

    def confirms(self, residual: float, tolerance: float) -> bool:
        """Tell whether a true `residual` fits pairs of ``A`` that converged to `tolerance`."""
        if residual <= allowed_residual(tolerance, 0):
            return True
        return residual <= allowed_residual(tolerance, max(self.eps * self.norm, self.rounding))

    def resolved(self, pairs: Pairs, error: float, rtol: float) -> bool:
        """Tell whether `error` is small beside each eigenvalue, or beside its vector's rows."""
        # The error of a Rayleigh quotient is of second order, so half of the digits are enough.
        relative, default = max(rtol, self.space.eps**0.5), tolerance_of(None, self.space.dtype)
        return all(
            error <= relative * abs(value) or error <= default * self._local_size(x, value)
            for value, x in zip(pairs.values, pairs.vectors, strict=True)
        )

    def _local_size(self, x: Array, value: float) -> float:
        """Estimate ``|x|* (|Op| + |w| M) |x|``. Random signs keep the product from cancelling."""
        signs = np.sign(self.system.probes(1)[0][::4]).repeat(4)
        moduli, image = (qabs(v.reshape(-1, 4)) for v in (x, self.system.apply(signs * x)))
        diagonal = abs(value) + self._floor
        size = np.sum(moduli * (image + diagonal * (self.mass.diagonal * moduli)), dtype=float)
        return float(self.space.reductions.sum(np.array([size]))[0])

    @functools.cached_property
    def _floor(self) -> Array:
        """For an empty row, which has no size of its own, that of the smallest other. Else zero."""
        masses = self.mass.diagonal
        sizes = qabs(self.system.apply(self.system.probes(1)[0]).reshape(-1, 4))
        with np.errstate(over="ignore"):
            ratios = sizes[sizes > 0] / masses[sizes > 0]
        least = -self.space.reductions.max(-float(ratios.min(initial=math.inf)))
        return np.where(sizes > 0, 0, least if least < math.inf else 0)


class DeflatedPencil(Pencil):
    """A `pencil` beside the eigenvectors `Y`, whose `values` dwarf the others."""

    def __init__(self, pencil: Pencil, values: Array, Y: Array) -> None:
        super().__init__(pencil.system, pencil.mass, pencil.eps)
        self._pencil, self.space = pencil, pencil.space
        # A step of the power method clears their rounding errors from the small rows.
        order, basis = np.argsort(-abs(values)), RitzBasis(self.space, len(Y))
        for index, y in enumerate(Y[order]):
            basis.extend(index, pencil.apply(y))
        self._vectors = Vectors.from_rows(basis.rows)
        #: The improved values and vectors.
        self.deflated = list(zip(values[order], basis.rows, strict=True))
        leaks = [self.space.reductions.norm(self._projected(pencil.apply(y))) for y in basis.rows]
        self.error = max(pencil.error, np.max(leaks * (leaks / abs(values[order]))))

    def apply(self, y: Array) -> Array:
        return self._projected(self._pencil.apply(self._projected(y)))

    def vector(self, y: Array) -> Array:
        return self._pencil.vector(self._projected(y))

    def _projected(self, y: Array) -> Array:
        y = y.copy()
        for _ in range(2):
            self._vectors.add(-self.space.reductions.sum(self._vectors.dots(y)), y)
        return y


class Unresolved(np.linalg.LinAlgError):
    """Rounding errors hide the wanted eigenvalues."""


def unconfirmed(residual: float) -> np.linalg.LinAlgError:
    """Return the error for eigenpairs whose true `residual` is too large."""
    return np.linalg.LinAlgError(
        f"products with Op leave a residual of {residual:.1e}, which is above the tolerance: Op is "
        "not Hermitian to that accuracy, or its products are inexact; raise rtol, or use "
        "(Op + Op.H) / 2"
    )
