"""LSQR for rectangular and damped least-squares problems."""

import math
from typing import Any

import numpy as np

from ... import _checks as checks
from ..._loops.vector import combine
from ..._typing import Array, Operator
from ...krylov._bidiagonalization import Bidiagonalization
from .._base import Callback, IterativeSolver
from .._preconditioner import hermitian_preconditioner
from .._result import AT_ROUNDING_LEVEL, CONVERGED, INDEFINITE_M, Reason, SolveResult, Stop
from .._system import system_of

_ADVICE = "qlsqr needs one near the inverse of Op.H @ Op, such as N @ N.H if N is near that of Op"


class QLSQR(IterativeSolver):
    """Quaternion LSQR as a PyLops solver class. See `qlsqr`.

    It takes `Op` and `callbacks` as `QGMRES` does.

    Examples
    --------
    >>> pq.QLSQR(pq.QDiagonal([1, 2, 2])).solve(np.ones((3, 4)), damp=0.5).niter
    2
    """

    _method = "qlsqr"
    _buffers = ("_process", "_w")

    def setup(
        self,
        y: Any,
        x0: Any = None,
        *,
        damp: float = 0,
        M: Any = None,
        rtol: float | None = None,
        atol: float = 0,
        gtol: float | None = None,
        maxiter: int | None = None,
        callback: Callback | None = None,
        show: bool = False,
        preallocate: bool = False,
    ) -> Any:
        """Prepare to fit ``Op x`` to `y`, with the options of `qlsqr`. Return the first iterate.

        `gtol` takes the place of `rtol` in the rule for a least-squares solution.
        """
        system = system_of(self.Op, y, x0, square=False)
        self._prepare(system, maxiter=maxiter, callback=callback, show=show)
        self.tolerance = system.tolerance(rtol, atol)
        self._rounding = 2 * system.eps
        self._gtol = max(system.rtol(rtol if gtol is None else gtol), self._rounding)
        self._damp = checks.number(damp, "damp")
        self._x = system.x0
        self._M = hermitian_preconditioner(M, system, _ADVICE)
        self._process = Bidiagonalization(system, self._damp, self._M)
        self._probe()
        self._last_restart = math.inf, math.inf
        self._restart()
        self._norms = [self._norm]
        return self._ready(self._misfit())

    def _probe(self) -> None:
        """Check the adjoint, and estimate the operator's norm from below, without and with `M`."""
        process, (x,) = self._process, self.system.probes(1)
        norm = process.start(0, x)
        self._scales = process.size, process.alpha
        # With u = -B x / ||B x||, the product x* B* u must be -||B x||.
        back = self.system.dot(x, process.p) / (self.system.norm(process.p) or 1) * process.size
        if abs(norm + back) > 1e-3 * norm:
            raise ValueError("Op.H is not the adjoint of Op; check it with pylops.utils.dottest")

    def _gradient(self) -> float:
        """Return ``||B* u|| / ||B||``, without or with `M`, whichever is larger."""
        sizes = self._process.size, self._process.alpha
        return max(size / (scale or 1) for size, scale in zip(sizes, self._scales, strict=True))

    def _restart(self) -> None:
        """Judge `x` by its true residual and gradient, and start the recurrences from them."""
        self._norm = norm = self._process.start(self.system.b, self._x)
        gradient = self._gradient()
        noise = self._rounding * (self.system.bnorm + self._scales[0] * self.system.norm(self._x))
        # Errors in the residual pass into the gradient, which cannot be known any better.
        slack = noise / norm if self.iiter and norm > 100 * noise else 0
        if norm <= self.tolerance:
            self._stop = CONVERGED
        elif min(self._process.alpha, self._scales[1]) < 0:
            self._stop = INDEFINITE_M
        elif gradient <= self._gtol + slack:
            self._stop = Stop(Reason.LEAST_SQUARES)
        elif norm > 0.9 * self._last_restart[0] and gradient > 0.9 * self._last_restart[1]:
            self._stop = AT_ROUNDING_LEVEL
        self._last_restart = min(norm, self._last_restart[0]), min(gradient, self._last_restart[1])
        self._goal = max(self.tolerance, self._rounding * norm)
        self._w, self._rhobar = self._process.v.copy(), self._process.alpha

    def _advance(self) -> None:
        process = self._process
        beta = process.step()
        rho = math.hypot(self._rhobar, beta)
        cosine, sine = self._rhobar / rho, beta / rho
        combine(cosine * self._norm / rho, self._w, 1, self._x)
        combine(1, process.v, -sine * process.alpha / rho, self._w)
        self._norm, self._rhobar = sine * self._norm, -cosine * process.alpha
        if self._norm <= self._goal or abs(cosine) * self._gradient() <= self._gtol:
            self._restart()
        elif process.alpha < 0:
            self._stop = INDEFINITE_M
        self._norms.append(self._norm)
        self.cost.append(self._misfit())

    def _misfit(self) -> float:
        """Return ``||b - Op x||``, from the norm of the residual with the penalty."""
        if not self._damp or not self._norm:
            return self._norm
        fraction = min(self._damp * self.system.norm(self._x) / self._norm, 1)
        return self._norm * math.sqrt(1 - fraction * fraction)

    def _solution(self) -> Array:
        return self._x

    def _verdict(self, norm: float) -> Stop:
        if self._stop and self._stop.reason.converged:
            return self._stop  # Only `_restart` says so, from recomputed norms.
        return super()._verdict(math.hypot(norm, self._damp * self.system.norm(self._x)))

    def _details(self) -> dict[str, Any]:
        objective = np.array([norm * norm for norm in self._norms]) if self._damp else None
        return {"objective": objective}

    def _nbytes(self) -> int:
        return 4 * self.system.b.nbytes + 9 * self.system.x0.nbytes


def qlsqr(
    Op: Operator,
    b: Any,
    x0: Any = None,
    *,
    damp: float = 0,
    M: Any = None,
    rtol: float | None = None,
    atol: float = 0,
    maxiter: int | None = None,
    callback: Callback | None = None,
    show: bool = False,
) -> SolveResult:
    """Minimise ``||Op x - b||² + damp² ||x||²`` by LSQR.

    Parameters
    ----------
    Op : LinearOperator or matrix
        An operator of any shape on real-counterpart vectors, with its adjoint.
    b, x0
        As for `qgmres`. Unlike in SciPy, the penalty is on `x` and not on ``x - x0``.
    damp : float, optional
        The weight of the penalty.
    M : LinearOperator, matrix or callable, optional
        A Hermitian positive definite preconditioner, close to the *inverse* of
        ``Op.H @ Op + damp² I``. For a right preconditioner ``N``, pass ``N @ N.H``.
    rtol, atol : float, optional
        With ``B = [Op; damp I]`` and ``r = [b; 0] - B x``, stop when
        ``||r|| <= max(rtol ||b||, atol)``, or at a least-squares solution: when
        ``||B* r|| <= rtol ||B|| ||r||``, up to the rounding errors in ``r``. The defaults are those
        of `qgmres`.
    maxiter, callback, show
        As for `qgmres`.

    Returns
    -------
    SolveResult
        `converged` tells whether one of the two rules holds for norms recomputed from `x`, and
        `status` which. With damping, `objective` holds the history of the minimised sum.

    Notes
    -----
    All the coefficients are real, so the iterates are those of `scipy.sparse.linalg.lsqr` on the
    real counterpart, and `Op` need not be quaternion-linear. Of several minimisers, the one nearest
    to `x0` is found, unless there is an `M`. The second rule cannot see a column that is smaller
    than `rtol` times the largest: scale the columns, or use `solve`, which is stricter.

    References
    ----------
    .. [1] SciPy's `scipy.sparse.linalg.lsqr`, the method of Paige and Saunders (1982).

    Examples
    --------
    >>> mean = pq.qlsqr(pq.QMatrixMult([[1], [1]]), [[1, 2, 3, 4], [3, 4, 5, 6]])
    >>> mean.x.round(6), mean.status
    (array([[2., 3., 4., 5.]]), 'converged to a least-squares solution')
    """
    options: dict[str, Any] = {"rtol": rtol, "atol": atol, "maxiter": maxiter}
    return QLSQR(Op).solve(b, x0=x0, damp=damp, M=M, callback=callback, show=show, **options)
