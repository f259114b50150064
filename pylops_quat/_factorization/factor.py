"""Triangular factors in panels, and solves with them."""

import contextlib
import itertools
from typing import Any, NamedTuple

import numpy as np

from .._loops.blas import gemm_address
from .._runtime.threads import run, serial_blas, thread_count
from .._typing import Array
from .loops import substitution as loops
from .panels import WIDEST, Layout, Workspace

_FORWARD = loops.forward, loops.forward_block
_BACKWARD = loops.backward, loops.backward_block


class Scaling(NamedTuple):
    """Row `i` of the scaled matrix is ``scales[i]`` times row ``order[i]``. So too for columns."""

    order: Array
    scales: Array

    def unscaled(self) -> "Scaling":
        """Return the order alone."""
        return Scaling(self.order, np.ones_like(self.scales))


class Factor:
    """A factorisation ``L V*`` of a matrix whose `rows` and `columns` were scaled and reordered.

    `values` has one row, for ``L = V``, or two. `replaced` counts the pivots that vanished, and
    `least_pivot` is the smallest of the others. Its inverse is a lower bound on the condition
    number of the scaled matrix.
    """

    def __init__(
        self, layout: Layout, rows: Scaling, columns: Scaling, values: Array, pivots: Array,
        floor: float,
    ) -> None:  # fmt: skip
        self.name = "cholesky" if len(values) == 1 else "lu"
        self.dtype, self.nbytes = values.dtype, values.nbytes
        self.replaced = int(np.count_nonzero(pivots <= floor))
        self.least_pivot = float(pivots.min(where=pivots > floor, initial=1))
        self._weakest = int(pivots.argmin())
        self._layout, self._scalings, self._values = layout, (rows, columns), values

    def solve(self, B: Array, adjoint: bool = False) -> Array:
        """Apply the inverse or its adjoint to `B`, of shape ``(n, 4)`` or ``(count, n, 4)``."""
        L, V, (rows, columns) = self._values[0], self._values[-1], self._scalings
        if adjoint:
            return self._substitute(B, columns, V, L, rows)
        return self._substitute(B, rows, L, V, columns)

    def solve_lower(self, B: Array) -> Array:
        """Apply the inverse of ``C``, for a Cholesky factorisation of ``A = C C*``."""
        rows = self._scalings[0]
        return self._substitute(B, rows, self._values[0], None, rows.unscaled())

    def solve_upper(self, B: Array) -> Array:
        """Apply the adjoint of `solve_lower`."""
        columns = self._scalings[1]
        return self._substitute(B, columns.unscaled(), None, self._values[-1], columns)

    def singular_row(self) -> int | None:
        """Return the row of the least Cholesky pivot, if rounding errors alone could explain it.

        Those of a null vector's rows add up, so the pivot is judged by its Rayleigh quotient.
        """
        columns, eps = self._scalings[1], float(np.finfo(self.dtype).eps)
        if self.least_pivot > eps * len(columns.order):
            return None
        row, unit = int(columns.order[self._weakest]), np.zeros((len(columns.order), 4), self.dtype)
        unit[row, 0] = 1
        v = self._substitute(unit, columns.unscaled(), None, self._values[0], columns.unscaled())
        return None if eps * np.square(v, dtype=float).sum() < 2 else row

    def _substitute(
        self, B: Array, before: Scaling, L: Array | None, V: Array | None, after: Scaling
    ) -> Array:
        vectors = np.require(B, requirements=["C", "A", "W"]).reshape(-1, *B.shape[-2:])
        X = np.empty_like(vectors)
        for first in range(0, len(X), WIDEST):
            batch = vectors[first : first + WIDEST]
            substitution = _Substitution(self._layout, len(batch), self.dtype)
            size = _size(batch, before, self.dtype)
            loops.gather(batch, *before, 1 / size, substitution.x)
            with serial_blas() if len(batch) > 1 else contextlib.nullcontext():
                if L is not None:
                    substitution.forward(L)
                if V is not None:
                    substitution.backward(V)
            loops.scatter(substitution.x, *after, size, X[first : first + WIDEST])
        return X.reshape(B.shape)


class _Substitution:
    """Substitution in `count` interleaved vectors `x`, with the subtrees shared among threads.

    Each thread sums its terms for the trunk apart, in further rows of `x`.
    """

    def __init__(self, layout: Layout, count: int, dtype: np.dtype) -> None:
        self._panels, self._count = layout.panels, count
        self._split, self._n = int(layout.subtrees[-1]), len(layout.order)
        self._trunk = int(layout.panels.columns[self._split])
        # An entry takes about as long as streaming 100 bytes.
        self._nbytes = 100 * count * int(layout.panels.offsets[self._split])
        self._ranges = _ranges(layout, thread_count() if self._nbytes > 2**23 else 1)
        rows = self._n + len(self._ranges) * (self._n - self._trunk)
        self.x = np.empty((count * rows, 4), dtype)
        self.x[count * self._n :] = 0

    def forward(self, L: Array) -> None:
        """Apply the inverse of `L`."""

        def subtrees(start: int, stop: int) -> None:
            for i in range(start, stop):
                shift = (i + 1) * (self._n - self._trunk)
                self._call(_FORWARD, L, self._trunk, shift, *self._ranges[i])

        run(subtrees, len(self._ranges), self._nbytes)
        sums = self.x[self._count * self._trunk :].reshape(len(self._ranges) + 1, -1)
        sums[0] = sums.sum(axis=0)
        self._call(_FORWARD, L, self._n, 0, self._split, len(self._panels.columns) - 1)

    def backward(self, V: Array) -> None:
        """Apply the inverse of the adjoint of `V`."""

        def subtrees(start: int, stop: int) -> None:
            for i in range(start, stop):
                self._call(_BACKWARD, V, *self._ranges[i])

        self._call(_BACKWARD, V, self._split, len(self._panels.columns) - 1)
        run(subtrees, len(self._ranges), self._nbytes)

    def _call(self, forms: Any, F: Array, *where: int) -> None:
        single, block = forms
        if self._count == 1:
            single(self._panels, F, self.x, *where)
        else:
            work = Workspace.allocate(self._panels, F.dtype)
            block(gemm_address(F.dtype), work, self._count, self._panels, F, self.x, *where)


def _ranges(layout: Layout, count: int) -> list[tuple[int, int]]:
    """Share the subtrees among at most `count` threads, by their entries."""
    if count == 1:
        return [(0, int(layout.subtrees[-1]))]
    entries = layout.panels.offsets[layout.subtrees]
    nearest = abs(entries - np.linspace(0, entries[-1], count + 1)[:, None]).argmin(axis=1)
    return list(itertools.pairwise(sorted(set(layout.subtrees[nearest].tolist()))))


def _size(B: Array, scaling: Scaling, dtype: np.dtype) -> float:
    """Return a divisor that keeps the scaled vectors `B` within the range of `dtype`."""
    if B.dtype.itemsize <= dtype.itemsize:
        return 1.0
    size = float(loops.size(B, *scaling))
    return size if 1e-300 < size < np.inf else 1.0
