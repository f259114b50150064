"""The Arnoldi process, with its arguments checked and its Hessenberg matrix kept."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _checks as checks
from .._limits import require_memory
from .._loops.basis import Vectors
from .._typing import Array
from ._gram_schmidt import GramSchmidt
from ._reductions import Reductions


class Arnoldi:
    """The Arnoldi process: an orthonormal basis that grows by one vector a step.

    You form each product, so any operator and any preconditioner will do. If the products that
    `extend` took are the columns of ``W``, then ``W = V H`` for the `basis` and the `hessenberg`
    matrix. Coefficients are quaternions, and act from the right.

    Parameters
    ----------
    start : array_like, shape (..., 4) or (4n,)
        The direction of the first vector, such as a residual. Every vector has its shape and its
        precision.
    steps : int
        The most calls of `extend`. Memory is reserved for them, and used as the basis grows.

    See Also
    --------
    HessenbergLeastSquares : The other half of GMRES.

    Notes
    -----
    This is the code of `qgmres`: classical Gram-Schmidt, with a second pass where the first lost
    orthogonality. The loss that remains is about ``eps ** 0.75``. It runs in one process.

    Examples
    --------
    >>> A, b, x = pq.gallery.convection_diffusion((4, 5))
    >>> arnoldi = pq.krylov.Arnoldi(b, 3)
    >>> for _ in range(3):
    ...     column = arnoldi.extend(A @ arnoldi.last)
    >>> V, H = arnoldi.basis, arnoldi.hessenberg
    >>> V.shape, H.shape
    ((20, 4, 4), (4, 3, 4))
    >>> np.allclose(A @ V[:, 2], arnoldi.combine(H[:, 2]))
    True
    """

    def __init__(self, start: Any, steps: int) -> None:
        start = checks.real_array(start, "start")
        if start.ndim != 1 or start.size % 4:
            checks.require_four_parts(start, "start")
        self._steps, self._shape = checks.integer(steps, "steps", at_least=1), start.shape
        self._beta = Reductions().norm(start)
        if not 0 < self._beta <= float(np.finfo(start.dtype).max):
            raise ValueError(f"start has the norm {self._beta:g}, so it gives no direction")
        room = min(self._steps, start.size // 4)
        require_memory((room + 1) * start.nbytes, f"a basis of {room:,} steps", "lower steps")
        self._basis = GramSchmidt(room, start.size, start.dtype)
        self._basis.start(start.reshape(-1), self._beta)
        self._columns: list[Array] = []

    @property
    def beta(self) -> float:
        """The norm of `start`."""
        return self._beta

    @property
    def last(self) -> Array:
        """A copy of the newest vector of the basis."""
        return self._basis.last.reshape(self._shape)

    @property
    def basis(self) -> Array:
        """The vectors so far, read-only, as the columns of a matrix ``(n, count, 4)``."""
        rows = self._basis.vectors.data[: self._basis.count]
        matrix = rows.reshape(len(rows), -1, 4).swapaxes(0, 1)
        return np.broadcast_to(matrix, matrix.shape)

    @property
    def hessenberg(self) -> Array:
        """A new matrix ``(count, k, 4)`` of the coefficients of `k` steps, in float64.

        It has a row for each vector: ``k + 1``, or `k` once the basis spans an invariant space.
        """
        H = np.zeros((len(self._columns) + 1, len(self._columns), 4))
        for j, column in enumerate(self._columns):
            H[: j + 2, j] = column
        return H[: self._basis.count]

    def extend(self, w: Any) -> Array:
        """Orthogonalise `w` against the basis, and add the direction of what is left.

        Parameters
        ----------
        w : array_like
            A product such as ``A @ arnoldi.last``, shaped as `start` or flat. It is not changed.

        Returns
        -------
        ndarray, shape (count + 1, 4)
            The new column of the Hessenberg matrix. Its last entry is real. If that is zero, `w`
            lay in the span of the basis, which has not grown, and the process is at its end.

        Raises
        ------
        RuntimeError
            If the process is at its end, or has taken all its `steps`.
        """
        basis, done = self._basis, len(self._columns)
        if basis.count == done:
            raise RuntimeError("the basis spans an invariant space, as the last column ended in 0")
        if done == self._steps:
            raise RuntimeError(f"all {done} steps are taken; raise steps, or start a new Arnoldi")
        w = checks.vector(w, "w", self._shape, basis.vectors.data.dtype, finite=False)
        try:
            column = basis.extend(w)
        except ValueError:
            raise ValueError("w contains NaN or infinity") from None
        if 4 * basis.count > len(w):  # What is left beside a whole basis is rounding error.
            basis.count, column[-1] = basis.count - 1, 0
        self._columns.append(column.copy())
        return column

    def combine(self, y: Any, vectors: Sequence[Any] | None = None) -> Array:
        """Return ``v[0] y[0] + v[1] y[1] + ...``, shaped as `start`.

        Parameters
        ----------
        y : array_like, shape (k, 4)
            The coefficients, which multiply from the right.
        vectors : list of array_like, optional
            `k` vectors, such as the preconditioned ones of a flexible method. The default is the
            first `k` of the basis.
        """
        y, own = checks.quaternion_array(y, "y", float), self._basis.vectors
        count = self._basis.count if vectors is None else len(vectors)
        if y.ndim != 2 or len(y) > count or (vectors is not None and len(y) < count):
            raise ValueError(f"y has shape {y.shape}, but there are {count} vectors")
        if vectors is None:
            return own.combination(y).reshape(self._shape)
        one = Vectors(1, own.data.shape[1], own.data.dtype)
        total = np.zeros_like(one.data[0])
        for i, vector in enumerate(vectors):
            one.data[0] = checks.vector(vector, f"vectors[{i}]", self._shape, finite=False)
            one.add(y[i : i + 1], total)
        return total.reshape(self._shape)
