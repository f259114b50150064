"""The Lanczos process and Golub-Kahan bidiagonalisation, both with thick restarts.

Vectors are quaternion, and yet both projected matrices are real: their entries are norms and
Rayleigh quotients. So each eigenvalue appears once, and a restart is a real matrix product.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._loops.basis import Vectors
from .._typing import Array
from ._ritz import Map, Ritz, RitzBasis, Space

# Below this relative size, a new vector is too much changed by its reorthogonalisation for an
# earlier product with it to serve.
_LEAST_FUSED = 1e-4


class Projection:
    """An operator projected on the first `count` vectors of `basis`, at most `steps` of them.

    The next vector of `basis` is the direction of every residual, and `coupling` holds their
    sizes. The first `locked` vectors have converged, and take no more part in the projection. The
    first `deflated` of those were given at the start, and are never dropped.
    """

    def __init__(self, space: Space, steps: int) -> None:
        self.steps = min(steps, space.dimension)
        self.basis = RitzBasis(space, self.steps + 1)
        self.matrix = np.zeros((self.steps, self.steps))
        self.coupling = np.zeros(0)
        self.count = self.locked = self.deflated = 0
        self._bases = [self.basis]
        # Whether Ritz vectors are orthonormal to rounding. Each restart adds a little error.
        self._orthonormal = True

    @property
    def values(self) -> Array:
        """The Ritz values that are locked."""
        return self.matrix.diagonal()[: self.locked].copy()

    def start(self, v: Array | None = None) -> None:
        """Begin a Krylov space beside the locked vectors, from `v` or at random."""
        self.count, self.coupling = self.locked, np.zeros(self.locked)
        self.basis.extend(self.count, self.basis.space.random() if v is None else v)

    def step(self) -> None:
        """Add one vector to the projection."""
        raise NotImplementedError

    def ritz(self) -> Ritz:
        """Solve the projected problem."""
        raise NotImplementedError

    def complement(self, ritz: Ritz, bound: float, side: int) -> tuple[Map, float]:
        """Return a Hermitian operator and a limit, for vectors orthogonal to the projection.

        The operator has an eigenvalue beyond the limit, on that `side`, if and only if the Ritz
        values miss a value ``λ`` with ``side λ > bound``. It is a Schur complement, so this
        follows from Sylvester's law of inertia.
        """
        raise NotImplementedError

    def restart(self, ritz: Ritz, kept: Array) -> None:
        """Shrink the projection to the Ritz vectors `kept`, given in ascending order."""
        residual = self.basis.rows[self.count]
        self._compress(ritz, kept, ritz.rotations[0][:, kept])
        self.basis.rows[self.count], self._orthonormal = residual, False
        self.coupling, self.locked = ritz.couplings[kept], int(np.sum(kept < ritz.locked))

    def lock(self, ritz: Ritz, kept: Array) -> None:
        """Keep only the Ritz vectors `kept`, and take their residuals as zero."""
        self._compress(ritz, kept, self._final_rotation(ritz, kept))
        for basis in [] if self._orthonormal else self._bases:
            basis.reorthonormalise(int(np.sum(kept < ritz.locked)), self.count)
        self.locked = self.count

    def _final_rotation(self, ritz: Ritz, kept: Array) -> Array:
        return ritz.rotations[0][:, kept]

    def _compress(self, ritz: Ritz, kept: Array, rotation: Array) -> None:
        self.basis.rotate(rotation)
        for basis, other in zip(self._bases[1:], ritz.rotations[1:], strict=True):
            basis.rotate(other[:, kept])
        self.count = len(kept)
        self.matrix.fill(0)
        np.fill_diagonal(self.matrix[: self.count, : self.count], ritz.values[kept])

    def _append(self, column: Array, coupling: float) -> None:
        """Record a step. Only the upper triangle of `matrix` is kept."""
        self.matrix[: self.count + 1, self.count] = column
        self.coupling = np.append(np.zeros(self.count), coupling)
        self.count += 1

    def _active(self) -> Array:
        return self.matrix[self.locked : self.count, self.locked : self.count]

    def _with_locked(self, values: Array, *rotations: Array) -> Ritz:
        """Put the locked values before these. The last of `rotations` gives the couplings."""
        whole = np.tile(np.eye(self.count), (len(rotations), 1, 1))
        whole[:, self.locked :, self.locked :] = rotations
        return Ritz(np.append(self.values, values), self.coupling @ whole[-1], self.locked, whole)


class Lanczos(Projection):
    """The Lanczos process for the Hermitian operator `apply`.

    `deflated` holds eigenvalues and their orthonormal vectors, to be locked from the start. If
    `purify`, a vector ``y`` is locked as ``apply(y)``, which is known without a product. For an
    inverse operator that is one more step of inverse iteration.
    """

    def __init__(
        self,
        apply: Map,
        space: Space,
        steps: int,
        *,
        deflated: Sequence[tuple[float, Array]] = (),
        purify: bool = False,
    ) -> None:
        super().__init__(space, steps + len(deflated))
        self._apply, self._purify, self._orthonormal = apply, purify, not purify
        for index, (value, vector) in enumerate(deflated):
            self.matrix[index, index], self.basis.rows[index] = value, vector
        self.count = self.locked = self.deflated = len(deflated)

    def step(self) -> None:
        v = self.basis.rows[self.count]
        w = self._apply(v)
        column = np.append(self.coupling, self.basis.space.dot(v, w))
        self._append(column, self.basis.extend(self.count + 1, w, column))

    def ritz(self) -> Ritz:
        return self._with_locked(*np.linalg.eigh(self._active(), "U"))

    def complement(self, ritz: Ritz, bound: float, side: int) -> tuple[Map, float]:
        s = ritz.couplings
        weight = side * np.sum(s * _ratio(s, bound - side * ritz.values))
        return self.basis.with_rank_one(self._apply, self.count, weight), side * bound

    def _final_rotation(self, ritz: Ritz, kept: Array) -> Array:
        rotation = super()._final_rotation(ritz, kept)
        if not self._purify:
            return rotation
        return np.vstack([rotation, _ratio(ritz.couplings, ritz.values)[kept]])


class GolubKahanLanczos(Projection):
    """The Golub-Kahan process: ``apply`` takes `basis` to the basis `left` times `matrix`.

    `space` must be no larger than `range_space`. The Ritz values are singular values.
    """

    def __init__(
        self, apply: Map, adjoint: Map, space: Space, range_space: Space, steps: int
    ) -> None:
        super().__init__(space, steps)
        self._apply, self._adjoint = apply, adjoint
        self.left = RitzBasis(range_space, self.steps + 1)
        self._bases.append(self.left)

    def step(self) -> None:
        j = self.count
        alpha = self.left.extend(j, self._apply(self.basis.rows[j]), self.coupling)
        w = self._adjoint(self.left.rows[j])
        beta = self.basis.extend(j + 1, w, np.append(np.zeros(j), alpha))
        self._append(np.append(self.coupling, alpha), beta)

    def ritz(self) -> Ritz:
        U, values, Vt = np.linalg.svd(self._active())
        return self._with_locked(values, Vt.T, U)

    def complement(self, ritz: Ritz, bound: float, side: int) -> tuple[Map, float]:
        """The complement is that of ``A* A``, divided by `unit` to keep it in range."""
        s, unit = ritz.couplings, float(ritz.values.max()) or 1.0
        limit = bound * (bound / unit)
        weight = limit * np.sum(_ratio(s, bound - ritz.values) * _ratio(s, bound + ritz.values))

        def normal(x: Array) -> Array:
            length = self.left.orthonormalise(self.count, self._apply(x))
            return self._adjoint(self.left.rows[self.count] * (length / unit))

        return self.basis.with_rank_one(normal, self.count, weight), limit


class FusedGolubKahanLanczos(GolubKahanLanczos):
    """The Golub-Kahan process for the dense matrix of these `columns`, which it reads once a step.

    The pass that forms a right vector also multiplies by it, before it is reorthogonalised. What
    that leaves in the image lies in the span of the left vectors, and goes when they are removed.
    """

    def __init__(self, *arguments: Any, columns: Vectors) -> None:
        super().__init__(*arguments)
        self._columns = columns
        self._image: Array | None = None

    def step(self) -> None:
        j = self.count
        v, image, self._image = self.basis.rows[j], self._image, None
        alpha = self.left.extend(j, self._apply(v) if image is None else image, self.coupling)
        unit = max(alpha, float(self.matrix.max())) or 1.0  # It keeps A A* within range.
        w, image = self._columns.gram_product(self.left.rows[j] / unit, v * (alpha / unit))
        beta = self.basis.extend(j + 1, w)
        if alpha and beta > _LEAST_FUSED:
            self._image = image / beta
        self._append(np.append(self.coupling, alpha), beta * unit)

    def _compress(self, ritz: Ritz, kept: Array, rotation: Array) -> None:
        super()._compress(ritz, kept, rotation)
        self._image = None


def _ratio(a: Array, b: Array) -> Array:
    """Return ``a / b``, with zero where `b` is zero."""
    return np.divide(a, b, out=np.zeros_like(a), where=b != 0)
