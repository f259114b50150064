"""The small least-squares problem of GMRES, with its arguments checked."""

from typing import Any

import numpy as np

from .. import _checks as checks
from .._typing import Array
from ._givens import GivensQR


class HessenbergLeastSquares:
    """The problem ``min ||beta e1 - H y||``, for a Hessenberg matrix that grows by columns.

    Parameters
    ----------
    beta : float
        The norm of the first residual, which is `Arnoldi.beta`.

    Notes
    -----
    Givens rotations update a QR factorisation in float64, so a column costs time in proportion to
    its length, and the residual is known without `y`.

    Examples
    --------
    Quaternion GMRES:

    >>> A, b, x = pq.gallery.diagonally_dominant(50)
    >>> arnoldi = pq.krylov.Arnoldi(b, 50)
    >>> problem = pq.krylov.HessenbergLeastSquares(arnoldi.beta)
    >>> while problem.append(arnoldi.extend(A @ arnoldi.last)) > 1e-10 * arnoldi.beta:
    ...     pass
    >>> np.allclose(arnoldi.combine(problem.solution()), x)
    True
    """

    def __init__(self, beta: float) -> None:
        self._qr = GivensQR(1, np.dtype(float))
        self._qr.start(checks.number(beta, "beta"))

    def append(self, column: Any) -> float:
        """Add a column to ``H``, and return the least residual norm.

        Parameters
        ----------
        column : array_like, shape (k + 2, 4)
            Column `k`, counting from 0, down to its entry below the diagonal, which must be real.
            `Arnoldi.extend` returns it so.

        Raises
        ------
        numpy.linalg.LinAlgError
            If it depends on the earlier columns. It is then left out, and `solution` still holds.
        """
        column, count = checks.real_array(column, "column", float), self._qr.count
        if column.shape != (count + 2, 4):
            raise ValueError(
                f"column has shape {column.shape}, but the next one must have {(count + 2, 4)}; "
                "append each column once, and in order"
            )
        if any(column[-1, 1:].tolist()):
            raise ValueError("the last entry of column must be real, as a norm is")
        self._qr.reserve(count + 1)
        if not self._qr.append(column):
            raise np.linalg.LinAlgError(
                "column depends on the earlier ones: the operator is singular, or the "
                "preconditioner gave no new direction"
            )
        return self._qr.residuals[-1]

    def solution(self) -> Array:
        """Return the minimiser `y`, with one quaternion for each column, as ``(k, 4)``."""
        return self._qr.solution()
