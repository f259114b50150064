"""Conjugate gradients for Hermitian positive definite systems."""

import math
from typing import Any

import numpy as np

from ..._loops.vector import combine
from ..._typing import Array, Operator
from .._base import Callback
from .._result import INDEFINITE_M, Reason, SolveResult, Stop
from ._recurrence import ShortRecurrence


class QCG(ShortRecurrence):
    """Quaternion conjugate gradients as a PyLops solver class. See `qcg`.

    It takes `Op` and `callbacks` as `QGMRES` does.

    Examples
    --------
    >>> pq.QCG(pq.QDiagonal([1, 2, 2])).solve(np.ones((3, 4))).niter
    2
    """

    _method, _vectors = "qcg", 9
    _largest: float

    def _start(self, r: Array) -> None:
        self._work = [r, np.zeros_like(r)]
        self._rho, self._length = math.inf, 0.0
        self._largest = self._largest if self.iiter else 0.0

    def _iterate(self) -> float | None:
        system, (r, p) = self.system, self._work
        z = self._precondition(r)
        # Without M, the last step has left this inner product as its residual norm.
        rho = system.dot(r, z) if self._M or not self._length else (self.cost[-1] / self._unit) ** 2
        if not rho > 0:
            self._stop = INDEFINITE_M
            return None
        beta = rho / self._rho
        combine(1, z, beta, p)
        # _length is p* inv(M) p, against which the curvature p* Op p is large or small.
        self._rho, self._length = rho, rho + beta * beta * self._length

        product = system.apply(p)
        curvature = system.dot(p, product)
        if not math.isfinite(curvature):
            system.finite_norm(product)
        if not self._is_positive(curvature / self._length):
            return None
        combine(-rho / curvature, product, 1, r)
        return self._move(r, (rho / curvature, p))

    def _is_positive(self, quotient: float) -> bool:
        """Tell whether a Rayleigh quotient is clearly positive, and stop if it is not."""
        self._largest = max(self._largest, quotient)
        if quotient < -100 * self.system.eps * self._largest:
            self._stop = Stop(Reason.BREAKDOWN, "Op is not positive definite; use qgmres or solve")
        elif not quotient > self.system.eps * self._largest:
            detail = "Op is not positive definite to working precision; use qlsqr"
            self._stop = Stop(Reason.SINGULAR, detail)
        return not self._stop


def qcg(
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
    """Solve a Hermitian positive definite system ``Op x = b`` by conjugate gradients.

    Parameters
    ----------
    Op : LinearOperator or matrix
        A Hermitian positive definite operator on real-counterpart vectors, serial or distributed.
    b, x0
        As for `qgmres`.
    M : LinearOperator, matrix or callable, optional
        A Hermitian positive definite preconditioner, close to the *inverse* of `Op`.
    rtol, atol, maxiter, callback, show
        As for `qgmres`.

    Returns
    -------
    SolveResult
        If `Op` or `M` proves indefinite or singular, `status` says so and `x` is the iterate of
        least residual. Otherwise `x` is the last iterate, whose error is least in the norm of `Op`.

    Raises
    ------
    ValueError
        If `Op` or `M` is not Hermitian.

    Notes
    -----
    For a Hermitian operator all the coefficients are real, so the iterates are those of
    `scipy.sparse.linalg.cg` on the real counterpart. Memory is a few vectors, however many steps.

    References
    ----------
    .. [1] SciPy's `scipy.sparse.linalg.cg`, the method of Hestenes and Stiefel (1952).

    Examples
    --------
    >>> A, b, x = pq.gallery.diagonally_dominant(50)
    >>> result = pq.qcg(A.H @ A, A.H @ b, rtol=1e-12)
    >>> result.converged, np.allclose(result.x, x)
    (True, True)
    """
    options: dict[str, Any] = {"rtol": rtol, "atol": atol, "maxiter": maxiter}
    return QCG(Op).solve(b, x0=x0, M=M, callback=callback, show=show, **options)
