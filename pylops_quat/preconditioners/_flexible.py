"""Preconditioners that change from step to step, for `fqgmres`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _checks as checks
from .._algebra import qabs
from .._typing import Array, Operator
from ..krylov._givens import GivensQR
from ..krylov._gram_schmidt import GramSchmidt
from ..krylov._reductions import Reductions
from ._base import square_operator

Flexible = Callable[[Array, Any], Array]


def residual_weights(*, floor: float = 1e-8) -> Flexible:
    """Return the preconditioner ``diag(sqrt|b - Op x|)⁻¹`` of Liu, Jia and Jin's Example 1.

    It is here to reproduce that experiment. It knows nothing of `Op`, and seldom saves steps.

    Parameters
    ----------
    floor : float, optional
        Moduli of the residual are raised to this fraction of the largest, so that none is zero.

    Returns
    -------
    callable
        ``M(v, state)``, for `fqgmres`.

    Examples
    --------
    >>> A, b, x = pq.gallery.diagonally_dominant(50)
    >>> pq.fqgmres(A, b, M=pq.preconditioners.residual_weights()).converged
    True
    """
    return _ResidualWeights(checks.number(floor, "floor", positive=True, at_most=1))


def krylov(Op: Operator, steps: int = 10, *, M: Any = None, rtol: float = 0.1) -> Flexible:
    """Return a few steps of QGMRES on ``Op z = v`` as a flexible preconditioner.

    It needs no entries, so it serves any operator. It trades products with `Op` for outer steps,
    which pays when the outer basis would not fit in memory.

    Parameters
    ----------
    Op : LinearOperator
        A square, quaternion-linear operator: the system's own, or a cheaper one close to it.
    steps : int, optional
        The most inner steps.
    M : LinearOperator, optional
        A fixed preconditioner for the inner solve, applied on the right.
    rtol : float, optional
        The inner solve ends early at this relative residual.

    Returns
    -------
    callable
        ``M(v, state)``, for `fqgmres`.

    Examples
    --------
    >>> A, b, x = pq.gallery.diagonally_dominant(50)
    >>> pq.fqgmres(A, b, M=pq.preconditioners.krylov(A, 5)).converged
    True
    """
    Op = square_operator(Op, "krylov")
    if M is not None and (M := square_operator(M, "krylov")).shape != Op.shape:
        raise ValueError(f"M has shape {M.shape}, but Op has {Op.shape}")
    steps = min(checks.integer(steps, "steps", at_least=1), Op.shape[0] // 4)
    return _InnerSolve(Op, M, steps, checks.number(rtol, "rtol"))


class _ResidualWeights:
    name = "residual_weights"

    def __init__(self, floor: float) -> None:
        self.floor = floor

    def __call__(self, v: Array, state: Any) -> Array:
        v = checks.local_part(v)
        moduli = qabs(checks.local_part(state.residual).reshape(-1, 4))
        if not moduli.any():
            return v
        # Not divided by the largest, which would differ from one MPI process to the next.
        weights = np.sqrt(np.maximum(moduli, self.floor * moduli.max()))
        return (v.reshape(-1, 4) / weights[:, None]).reshape(v.shape)


class _InnerSolve:
    name = "krylov"

    def __init__(self, Op: Operator, M: Operator, steps: int, rtol: float) -> None:
        self.Op, self.M, self.steps, self.rtol = Op, M, steps, rtol

    def __call__(self, v: Array, state: Any) -> Array:
        flat = checks.vector(v, "v", self.Op.dimsd)
        if not (norm := Reductions().norm(flat)):
            return v
        basis = GramSchmidt(self.steps, flat.size, flat.dtype)
        least_squares = GivensQR(self.steps, flat.dtype)
        basis.start(flat, norm)
        least_squares.start(norm)
        for _ in range(self.steps):
            image = self.Op.matvec(self._precondition(basis.last))
            column = basis.extend(checks.real_array(image, "Op v", flat.dtype, finite=False))
            if not least_squares.append(column) or least_squares.residuals[-1] <= self.rtol * norm:
                break
        # Without any gain the solution is zero, which would end the outer iteration.
        gained = least_squares.residuals[-1] < (1 - 1e-6) * norm
        z = basis.combination(least_squares.solution()) if gained else flat
        return self._precondition(z).reshape(np.shape(v))

    def _precondition(self, v: Array) -> Array:
        return v if self.M is None else self.M.matvec(v)
