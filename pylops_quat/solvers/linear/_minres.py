"""MINRES for Hermitian systems, definite or not."""

import math
from typing import Any

import numpy as np

from ..._loops.vector import combine
from ..._typing import Array, Operator
from .._base import Callback
from .._result import INDEFINITE_M, Reason, SolveResult, Stop
from ._recurrence import ShortRecurrence

_SINGULAR = Stop(Reason.SINGULAR, "b is not in the range of Op, or Op is nearly singular")


class QMINRES(ShortRecurrence):
    """Quaternion MINRES as a PyLops solver class. See `qminres`.

    It takes `Op` and `callbacks` as `QGMRES` does.

    Examples
    --------
    >>> pq.QMINRES(pq.QDiagonal([1, -2, -2])).solve(np.ones((3, 4))).niter
    2
    """

    _method, _vectors = "qminres", 13

    def _start(self, r: Array) -> None:
        # The last two Lanczos vectors, M times the last, the last two directions, and the residual.
        q = r.copy()
        self._work = [np.zeros_like(r), q, q, np.zeros_like(r), np.zeros_like(r), r]
        # The residual norm that is minimised, with a sign from the rotations.
        self._phi = self._normalise()
        self._beta = self._largest = 0.0
        self._rotations = (1.0, 0.0), (1.0, 0.0)

    def _iterate(self) -> float | None:
        _, _, z, older, old, r = self._work
        above = self._beta
        alpha, below = self._lanczos()
        # The new column of the tridiagonal matrix, after the last two Givens rotations.
        (c2, s2), (c1, s1) = self._rotations
        epsilon, delta = s2 * above, c1 * c2 * above + s1 * alpha
        diagonal = c1 * alpha - s1 * c2 * above
        self._largest = max(self._largest, math.hypot(above, alpha, below))
        # The left side is ||Op r|| / ||r||. Once it is this small, more steps only blow x up.
        if math.hypot(diagonal, c1 * below) <= math.sqrt(self.system.eps) * self._largest:
            self._stop = self._stop or _SINGULAR
        if self._stop:
            return None

        gamma = math.hypot(diagonal, below)
        c, s = diagonal / gamma, below / gamma
        combine(1 / gamma, z, -epsilon / gamma, older)
        combine(-delta / gamma, old, 1, older)
        combine(c * self._phi * self._unit, older, 1, self._x)
        self._work[3:5], self._rotations = (old, older), ((c1, s1), (c, s))
        self._beta, self._phi = below, -s * self._phi
        if not self._M:
            return self._unit * abs(self._phi)
        # With M, phi is another norm of the residual, so the vector itself is updated.
        combine(c * self._phi, self._work[1], s * s, r)
        return self._unit * self.system.norm(r)

    def _lanczos(self) -> tuple[float, float]:
        """Form the next Lanczos vector, and return the entries on and below the diagonal."""
        new, q, z = self._work[:3]
        combine(1, self.system.apply(z), -self._beta, new)
        alpha = self.system.dot(z, new)
        combine(-alpha, q, 1, new)
        self._work[:2] = q, new
        return alpha, self._normalise()

    def _normalise(self) -> float:
        """Scale the last Lanczos vector to ``q* M q = 1``, form ``M q``, and return the divisor."""
        q = self._work[2] = self._work[1]
        if not (norm := self.system.finite_norm(q)):
            return 0.0
        q *= 1 / norm
        if not self._M:
            return norm
        z = self._M(q)
        if not (square := self.system.dot(q, z)) > 0:
            self._stop = INDEFINITE_M
            return 0.0
        root = math.sqrt(square)
        self._work[2] = z / root
        q *= 1 / root
        return norm * root


def qminres(
    Op: Operator,
    b: Any,
    x0: Any = None,
    *,
    M: Any = None,
    rtol: float | None = None,
    atol: float = 0,
    maxiter: int | None = None,
    callback: Callback | None = None,
    show: bool = False,
) -> SolveResult:
    """Solve a Hermitian system ``Op x = b``, which may be indefinite, by MINRES.

    Parameters
    ----------
    Op : LinearOperator or matrix
        A Hermitian operator on real-counterpart vectors, serial or distributed.
    b, x0
        As for `qgmres`.
    M : LinearOperator, matrix or callable, optional
        A Hermitian *positive definite* preconditioner, even for an indefinite `Op`.
    rtol, atol, maxiter, callback, show
        As for `qgmres`.

    Returns
    -------
    SolveResult
        If `b` is not in the range of `Op`, `status` says so and `x` minimises the residual.

    Raises
    ------
    ValueError
        If `Op` or `M` is not Hermitian.

    Notes
    -----
    Without `M`, each step minimises the residual as that of `qgmres` does, but keeps only a few
    vectors. With `M` it minimises ``r* M r``; `residuals` and the tolerance still refer to the
    2-norm. All the coefficients are real, so the iterates are those of [1]_ on the real
    counterpart. A condition number above 1e8, or 3e3 in float32, can pass for a singular `Op`.

    References
    ----------
    .. [1] SciPy's `scipy.sparse.linalg.minres`, the method of Paige and Saunders (1975).

    Examples
    --------
    >>> A, b, x = pq.gallery.diagonally_dominant(50)
    >>> S = A + A.H - pq.QDiagonal(np.resize([0.0, 600.0], 50))
    >>> result = pq.qminres(S, S @ x, rtol=1e-12)
    >>> result.converged, np.allclose(result.x, x)
    (True, True)
    """
    options: dict[str, Any] = {"rtol": rtol, "atol": atol, "maxiter": maxiter}
    return QMINRES(Op).solve(b, x0=x0, M=M, callback=callback, show=show, **options)
