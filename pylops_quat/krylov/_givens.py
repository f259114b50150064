"""The small least-squares problem of every GMRES variant."""

from typing import Any

import numpy as np

from .._typing import Array
from . import _givens_loops as givens


class GivensQR:
    """``min ||beta e1 - H y||`` for a quaternion Hessenberg matrix that grows by columns.

    It works in float64. `dtype` is the precision that the columns were computed in.
    """

    def __init__(self, capacity: int, dtype: np.dtype[Any]) -> None:
        self._R = np.empty((capacity * (capacity + 1) // 2, 4))
        self._cosines = np.empty((capacity, 4))
        self._sines = np.empty(capacity)
        self._rhs = np.empty((capacity + 1, 4))
        self._tiny = 32 * float(np.finfo(dtype).eps)
        self.start(0.0)

    @staticmethod
    def nbytes(capacity: int) -> int:
        """Return the memory for `capacity` columns."""
        return 16 * capacity * (capacity + 6)

    def reserve(self, capacity: int) -> None:
        """Make room for at least `capacity` columns."""
        if capacity > len(self._sines):
            size = 2 * capacity
            self._R = np.resize(self._R, (size * (size + 1) // 2, 4))
            self._cosines = np.resize(self._cosines, (size, 4))
            self._sines, self._rhs = (
                np.resize(self._sines, size),
                np.resize(self._rhs, (size + 1, 4)),
            )

    def start(self, beta: float) -> None:
        """Drop all columns, and take ``beta e1`` as the right-hand side."""
        self._rhs[0] = beta, 0, 0, 0
        self.count = 0
        #: The least residual norm with the first 0, 1, ... `count` columns.
        self.residuals = [beta]

    def append(self, column: Array) -> bool:
        """Add a column of shape ``(count + 2, 4)``, unless it depends on the earlier ones."""
        if not givens.append(column, self._R, self._cosines, self._sines, self._rhs, self._tiny):
            return False
        self.count += 1
        self.residuals.append(abs(float(self._rhs[self.count, 0])))
        return True

    def solution(self, count: int | None = None) -> Array:
        """Return the minimiser over the first `count` columns, or all, as ``(count, 4)``."""
        y = self._rhs[: self.count if count is None else count].copy()
        givens.back_substitute(self._R, y)
        return y
