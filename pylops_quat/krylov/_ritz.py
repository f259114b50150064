"""What the Lanczos processes share: their space, their bases and their Ritz values."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from .._loops.basis import Vectors
from .._loops.vector import combine
from .._typing import Array
from ._gram_schmidt import GramSchmidt
from ._reductions import Reductions

Map = Callable[[Array], Array]

# Numbers of each vector that a rotation handles at once. It bounds the temporary memory.
_BLOCK = 4096

# A seed that a caller's own random vectors are unlikely to share.
_SEED = 0x9E3779B9


class Space:
    """Quaternion vectors of which this process holds `size` real numbers."""

    def __init__(self, size: int, dtype: np.dtype[Any], reductions: Reductions) -> None:
        self.size, self.dtype, self.reductions = size, dtype, reductions
        #: The length of a whole vector, in quaternions.
        self.dimension = int(reductions.sum(np.array([size / 4]))[0])
        self.eps = float(np.finfo(dtype).eps)
        self._rng = np.random.default_rng([_SEED, reductions.rank])

    def random(self) -> Array:
        """Return a new Gaussian vector. The sequence is the same in every run."""
        return self._rng.standard_normal(self.size, self.dtype)

    def dot(self, x: Array, y: Array) -> float:
        """Return the real part of ``x* y``."""
        return self.reductions.dot(x, y)


@dataclasses.dataclass(frozen=True)
class Ritz:
    """Ritz values, of which the first `locked` are final.

    The residual of each Ritz vector is its entry of `couplings` times the newest basis vector.
    `rotations` holds, for each basis of the process, the real matrix that gives the Ritz vectors.
    """

    values: Array
    couplings: Array
    locked: int
    rotations: Array


class RitzBasis:
    """An orthonormal basis of at most `capacity` vectors, which real matrices can rotate."""

    def __init__(self, space: Space, capacity: int) -> None:
        self.space = space
        self._arnoldi = GramSchmidt(
            capacity - 1, space.size, space.dtype, strict=True, reductions=space.reductions
        )
        #: The vectors, as rows.
        self.rows = self._arnoldi.vectors.data

    def orthonormalise(self, index: int, w: Array, known: Array | None = None) -> float:
        """Make row `index` the direction of what is left of `w` beside the rows before it.

        Return the norm of what was left. If it is zero, the row is not a unit vector.

        `known` holds the real coefficients of those rows that a recurrence predicts. With them
        removed first, Gram-Schmidt cancels nothing and one pass is enough.
        """
        row = self.rows[index]
        row[:] = w
        if known is not None:
            for other in known.nonzero()[0]:
                combine(-known[other], self.rows[other], 1, row)
        if self._arnoldi.count != index:
            self._arnoldi.count = index
        return float(self._arnoldi.extend(row)[-1, 0])

    def extend(self, index: int, w: Array, known: Array | None = None) -> float:
        """As `orthonormalise`, but go on in a random direction if nothing is left of `w`."""
        if index == self.space.dimension:
            self.rows[index] = 0
            return 0.0
        norm = length = self.orthonormalise(index, w, known)
        while not length:
            length = self.orthonormalise(index, self.space.random())
        return norm

    def rotate(self, rotation: Array) -> None:
        """Replace the first rows ``V`` by the fewer rows ``V rotation``, in place."""
        before, after = rotation.shape
        matrix = rotation.T.astype(self.space.dtype)
        for start in range(0, self.space.size, _BLOCK):
            block = self.rows[:, start : start + _BLOCK]
            block[:after] = matrix @ block[:before]
        self._arnoldi.count = after

    def reorthonormalise(self, start: int, stop: int) -> None:
        """Restore the orthonormality of these rows, in order."""
        for index in range(start, stop):
            self.extend(index, self.rows[index])

    def with_rank_one(self, apply: Map, index: int, weight: float) -> Map:
        """Return the operator ``apply + weight v v*``, where ``v`` is a copy of row `index`."""
        v = Vectors.from_rows(self.rows[index : index + 1])

        def updated(x: Array) -> Array:
            y = apply(x).copy()
            v.add(weight * self.space.reductions.sum(v.dots(x)), y)
            return y

        return updated
