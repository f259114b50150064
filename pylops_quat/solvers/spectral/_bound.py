"""A bound on the residuals of QGMRES, from the eigenvalues of its operator."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ... import _checks as checks
from ... import linalg
from ..._algebra import qabs, qconj, qmul
from ..._runtime.threads import serial_blas
from ..._typing import Array, Operator
from ...krylov._dense import matrix_of
from ...krylov._minimax import minimax
from ...krylov._spectrum import eigendecomposition
from .._preconditioner import preconditioner_of
from .._system import System

_MAX_ORDER = 500
_DEFAULT_STEPS = 50


def residual_bound(
    Op: Operator,
    b: Any,
    x0: Any = None,
    *,
    M: Any = None,
    side: str = "right",
    maxiter: int | None = None,
    real: bool = False,
) -> Array:
    """Bound the residuals of unrestarted `qgmres` on a small, diagonalisable system.

    Parameters
    ----------
    Op : LinearOperator or matrix
        A square, quaternion-linear operator of order at most 500, counted in quaternions.
    b, x0, M, side
        As for `qgmres`. `M` must be quaternion-linear.
    maxiter : int, optional
        The last step to bound. The default is the order, or 50 if that is less. The time grows
        with its cube.
    real : bool, optional
        Use polynomials with real coefficients. This weaker bound also holds for `gmres`.

    Returns
    -------
    ndarray, shape (maxiter + 1,)
        Entry ``m`` bounds entry ``m`` of the `residuals` of `qgmres` with the same arguments, in
        exact arithmetic: computed residuals level off near the rounding errors.

    Raises
    ------
    numpy.linalg.LinAlgError
        If the preconditioned operator is defective, or so near it that ``κ₂(X)`` is above 1e6.

    Notes
    -----
    Let ``X Λ X⁻¹`` be the right eigendecomposition of `Op`, ``M Op`` or ``Op M``, with unit columns
    in ``X``. Let ``r0`` be the first residual, times `M` if that is on the left, and
    ``c = X⁻¹ r0``. A residual after ``m`` steps is ``X`` times the vector of ``c_i p(μ_i)``, where
    ``μ_i = c_i⁻¹ λ_i c_i`` and ``p(z) = 1 + z a_1 + ... + z^m a_m``. Therefore ::

        ||r_m|| <= κ₂(X) ε(m) ||r0||,    ε(m) = min over p of max over i of |p(μ_i)|,

    over those ``i`` with ``c_i ≠ 0``. Unlike its real counterpart, ``ε(m)`` depends on ``r0``. It
    is found from above, to about four digits, and taken as no less than 1e-14.

    Examples
    --------
    >>> A, b, x = pq.gallery.diagonally_dominant(20)
    >>> bound = pq.residual_bound(A, b, maxiter=5)
    >>> bool(np.all(pq.qgmres(A, b, maxiter=5).residuals <= bound))
    True
    """
    checks.choice(side, "side", ("left", "right"))
    system = System(Op, checks.real_array(b, "b", np.float64), x0)
    system.require_square()
    if (n := system.size // 4) > _MAX_ORDER:
        raise ValueError(f"Op has order {n:,}, but residual_bound stops at order {_MAX_ORDER}")
    steps = min(n, _DEFAULT_STEPS) if maxiter is None else checks.integer(maxiter, "maxiter")
    system.require_quaternion_linear()
    name, apply, left = _preconditioned(system, M, side)

    with serial_blas():
        checks.require_finite(A := matrix_of(apply, n, n, np.dtype(float)), "Op")
        values, X, condition = eigendecomposition(A, name)
        r = left(system.residual(system.x0))
        if not system.bnorm or not (norm := system.finite_norm(r)):
            return np.zeros(steps + 1)
        points = _turned(values, X, r.reshape(n, 4) / norm)
        start = norm / (system.norm(left(system.b)) or system.bnorm)
        return condition * minimax(points, steps, real=real) * start


_Map = Callable[[Array], Array]


def _preconditioned(system: System, M: Any, side: str) -> tuple[str, _Map, _Map]:
    """Return the name, the action and the left factor of the operator that QGMRES uses."""
    if M is None:
        return "Op", system.apply, np.asarray
    M = preconditioner_of(M, system)
    if not system.commutes(M):
        raise ValueError("M is not quaternion-linear, so the bound does not apply")
    if side == "left":
        return "M @ Op", lambda v: M(system.apply(v)), M
    return "Op @ M", lambda v: system.apply(M(v)), np.asarray


def _turned(values: Array, X: Array, r: Array) -> Array:
    """Return ``c⁻¹ λ c`` for the eigenvalues whose coefficient `c` in `r` is not zero."""
    c = linalg.solve(X, r)
    present = c.any(axis=1)
    turn = c[present] / qabs(c[present])[:, None]
    return qmul(qconj(turn), qmul(values[present], turn))
