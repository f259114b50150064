"""Iteratively reweighted hybrid flexible GMRES, with real coefficients."""

from typing import Any

import numpy as np

from ... import _checks as checks
from ..._limits import require_memory
from ..._loops.basis import Vectors
from ..._typing import Array, Operator
from ...krylov._gram_schmidt import GramSchmidt
from ...krylov._tikhonov import ProjectedTikhonov
from .._base import Callback
from .._result import CONVERGED, Reason, SolveResult, Stop
from .._system import System
from ..linear._cycles import cycle_bytes, cycle_length
from ._base import AT_NOISE_LEVEL, RegularisedSolver, noise_norm

_RTOL, _MAXITER = 1e-3, 100

# Added to |x| over its mean, so that an entry that is zero now need not stay zero.
_FLOOR = 1e-6


class IRFGMRES(RegularisedSolver):
    """Reweighted hybrid flexible GMRES as a PyLops solver class. See `irfgmres`.

    It takes `Op` and `callbacks` as `QGMRES` does.

    Examples
    --------
    >>> solver = pq.IRFGMRES(pq.QDiagonal([2.0, 2.0]))
    >>> x = solver.setup(np.full((2, 4), 5.0), lam=1.0)
    >>> solver.run(x)[0]
    array([2., 2., 2., 2.])
    """

    _method = "irfgmres"
    _buffers = ("_basis", "_Z")

    def setup(
        self,
        y: Any,
        x0: Any = None,
        *,
        lam: float | str = "auto",
        noise: float | None = None,
        rtol: float | None = None,
        maxiter: int | None = None,
        callback: Callback | None = None,
        show: bool = False,
        preallocate: bool = False,
    ) -> Any:
        """Prepare to fit `y`, with the options of `irfgmres`. Return the first iterate."""
        system = System(self.Op, y, x0, quaternion=False)
        system.require_square()
        if maxiter is None:
            maxiter = cycle_length(system, None, _MAXITER, flexible=True)
        self._prepare(system, maxiter=maxiter, callback=callback, show=show)
        given = checks.lam(lam, positive=False)
        self._automatic, self.lam = given is None, given or 0.0
        self._noise_norm = None if noise is None else noise_norm(noise, system.b)
        self._rtol = _RTOL if rtol is None else system.rtol(rtol)

        self._length = min(self.maxiter, system.size)
        require_memory(self._nbytes(), f"a Krylov basis of {self._length} steps", "lower maxiter")
        shape = self._length, system.size, system.dtype
        self._basis, self._Z = GramSchmidt(*shape, real=True), Vectors(*shape, real=True)
        self._H = np.zeros((self._length + 1, self._length))
        self._origin = self._x = system.x0
        r = system.residual(self._x)
        self._beta, self._quiet_steps = system.finite_norm(r), 0
        self._objective = [self._beta * self._beta]
        if self._beta <= (self._noise_norm or 0):
            self._stop = CONVERGED
        else:
            self._basis.start(r, self._beta)
        return self._ready(self._beta)

    def _advance(self) -> None:
        k = self.iiter
        z = self._weights() * self._basis.last
        self._Z.data[k - 1] = z
        self._H[: k + 1, k - 1] = self._basis.extend(self.system.apply(z))[:, 0]
        y, norm, value = self._regularised(self._H[: k + 1, :k])
        previous, self._x = self._x, self._origin + self._Z.combination(np.outer(y, [1, 0, 0, 0]))
        self.cost.append(norm)
        self._objective.append(value)

        quiet = self.system.norm(self._x - previous) <= self._rtol * self.system.norm(self._x)
        self._quiet_steps = self._quiet_steps + 1 if quiet else 0
        exhausted = self._H[k, k - 1] == 0 or k == self.system.size
        self._stop = self._judge(norm, settled=exhausted or self._quiet_steps == 2)

    def _weights(self) -> Array | float:
        """Return ``sqrt|x|`` scaled to a mean square of one, or ones while `x` is zero."""
        size = np.abs(self._x)
        if not (largest := size.max()):
            return 1.0
        size /= largest
        return np.sqrt(size / size.mean() + _FLOOR)

    def _regularised(self, H: Array) -> tuple[Array, float, float]:
        """Set `lam`, and return the coefficients, their residual norm and the objective."""
        gain = float(np.abs(H).max()) or 1.0
        problem = ProjectedTikhonov(H / gain, self.system.eps)
        if not self._automatic:
            lam = min(self.lam / gain / gain, 1e100)
        else:
            target = self._noise_norm
            lam = problem.gcv() if target is None else problem.discrepancy(target / self._beta)
            self.lam = lam * gain * gain
        y, residual = problem.solution(lam), problem.residual(lam)
        value = (residual**2 + lam * float(y @ y)) * self._beta * self._beta
        return self._beta / gain * y, self._beta * residual, value

    def _judge(self, norm: float, *, settled: bool) -> Stop | None:
        rounding = 100 * self.system.eps * self._beta
        explained = norm <= (1 + 1e-6) * (self._noise_norm or 0) + rounding
        if explained and not self._automatic:
            return AT_NOISE_LEVEL
        if not settled:
            return None
        # Without a penalty, or short of the noise level, an iterate at rest has solved nothing.
        wanted = self._noise_norm is not None if self._automatic else self.lam == 0
        if (wanted and not explained) or norm >= self._beta:
            detail = "the iterates no longer change, but the residual is above its goal"
            return Stop(Reason.STALLED, detail)
        return CONVERGED

    def _solution(self) -> Array:
        return self._x

    def _nbytes(self) -> int:
        return cycle_bytes(self.system, self._length, flexible=True)


def irfgmres(
    Op: Operator,
    b: Any,
    x0: Any = None,
    *,
    lam: float | str = "auto",
    noise: float | None = None,
    rtol: float | None = None,
    maxiter: int | None = None,
    callback: Callback | None = None,
    show: bool = False,
) -> SolveResult:
    """Regularise ``Op x = b`` by iteratively reweighted hybrid flexible GMRES.

    Parameters
    ----------
    Op, b, x0
        As for `gmres`. `x0` also gives the first weights.
    lam : float or "auto", optional
        The Tikhonov parameter of the projected problem. "auto" chooses it at every step: by the
        discrepancy principle if `noise` is given, and else by generalised cross-validation.
    noise : float, optional
        The standard deviation of the noise in each nonzero number of `b`. With a fixed `lam`, the
        iteration stops as soon as the residual is no larger than that noise.
    rtol : float, optional
        Stop when two steps in a row change `x` by less than this fraction. The default is 1e-3.
    maxiter : int, optional
        The most steps. Each keeps two vectors, as there are no restarts. The default is 100, or
        what fits in ``pq.limits.basis_bytes``.
    callback, show
        As for `qgmres`.

    Returns
    -------
    SolveResult
        The last iterate `x` and its `lam`. `objective` holds the projected problem's.

    See Also
    --------
    qtv_fqgmres : Penalises the gradient, which suits photographs far better.

    Notes
    -----
    Flexible Arnoldi with real coefficients and ``z = sqrt|x| v``, entry by entry, gives
    ``Op Z = V H``. Each step minimises ``||beta e1 - H y||² + lam ||y||²`` and sets
    ``x = x0 + Z y``. As in iteratively reweighted least squares (IRLS), the weights turn the
    2-norm into an approximate 1-norm, which favours sparse solutions. The method is that of
    IR Tools (Gazzola, Hansen and Nagy, 2019), which [1]_ takes as its baseline.

    References
    ----------
    .. [1] X. Liu, Z. Jia and X. Jin, "Flexible Quaternion Generalized Minimal Residual Method for
       Ill-Posed Quaternion Inverse Problems", 2024, arXiv:2408.03032.

    Examples
    --------
    >>> x = np.zeros((80, 4))
    >>> x[20, 1] = x[50, 2] = 1
    >>> A = pq.QBlur(80, [0.1, 0.2, 0.4, 0.2, 0.1])
    >>> b = A @ x + 0.005 * np.random.default_rng(0).standard_normal(x.shape)
    >>> result = pq.irfgmres(A, b, noise=0.005)
    >>> print(b[20, 1].round(1), result.x[20, 1].round(1))
    0.4 1.0
    """
    options: dict[str, Any] = {"lam": lam, "noise": noise, "rtol": rtol, "maxiter": maxiter}
    return IRFGMRES(Op).solve(b, x0=x0, callback=callback, show=show, **options)
