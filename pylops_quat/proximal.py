"""Priors for the solvers of PyProximal, which is an extra."""

import math
import warnings
from typing import Any

import numpy as np
import pylops

from . import _checks as checks
from . import linalg
from ._inverse.optimize.methods import denoised
from ._typing import Array, Shape
from .regularization._priors import prior_named
from .solvers.regularized._qtv import qtv_fqgmres

__all__ = ["QTV", "NonLocal", "Nuclear"]

try:
    from pyproximal import ProxOperator
except ImportError:
    # Only the use of the class may fail, or ``from pylops_quat import *`` would.
    class ProxOperator:  # type: ignore[no-redef]
        def __init__(self, *args: Any) -> None:
            raise ImportError(f"{type(self).__name__} needs PyProximal: pip install pyproximal")


class QTV(ProxOperator):
    """The function ``sigma * qtv(x)`` with its proximal operator.

    Parameters
    ----------
    dims : int or tuple of int
        The grid of `x`, without the final 4. Vectors may be flat or shaped.
    sigma : float, optional
        The weight. PyProximal's ``L2`` has a factor of one half, so beside it ``sigma = lam / 2``
        gives the model of `qtv_fqgmres`.
    prior : {"qtv", "weighted-qtv", "svtv"}, optional
        The kind of total variation, as for `qtv_fqgmres`.
    rtol, maxiter : optional
        The proximal point has no closed form, and `qtv_fqgmres` finds it with these options. If it
        does not converge, a RuntimeWarning says so.

    Examples
    --------
    >>> penalty = pq.proximal.QTV(4, sigma=2.0)
    >>> x = pq.from_parts([0, 0, 5, 5])
    >>> penalty(x)
    10.0
    >>> penalty.prox(x, 1.0)[:, 0].round(2)
    array([1., 1., 4., 4.])
    """

    def __init__(
        self,
        dims: int | Shape,
        sigma: float = 1.0,
        *,
        prior: str = "qtv",
        rtol: float = 1e-4,
        maxiter: int | None = None,
    ) -> None:
        super().__init__(None, False)
        self.dims = (*checks.shape(dims, "dims"), 4)
        self.sigma = checks.number(sigma, "sigma")
        self._penalty = prior_named(prior).penalty
        self._options: dict[str, Any] = {
            "prior": prior,
            "rtol": checks.number(rtol, "rtol"),
            "maxiter": None if maxiter is None else checks.integer(maxiter, "maxiter"),
        }

    def __call__(self, x: Any) -> float:
        """Return the value at `x`."""
        return self.sigma * self._penalty(checks.vector(x, "x", self.dims).reshape(self.dims))

    def prox(self, x: Any, tau: Any) -> Array:
        """Return the `z` that minimises ``||z - x||² / 2 + tau * self(z)``, shaped as `x`.

        `tau` is one number. It may come in an array, as some of PyProximal's solvers pass it.
        """
        x = checks.real_array(x, "x")
        point = checks.vector(x, "x", self.dims)
        if not (lam := 2 * self.sigma * _step_size(tau)):
            return x.copy()
        identity = pylops.Identity(point.size, dtype=point.dtype)
        result = qtv_fqgmres(identity, point, lam, dims=self.dims[:-1], **self._options)
        if not result.converged:
            warnings.warn(f"QTV.prox is inexact ({result.status})", RuntimeWarning, stacklevel=2)
        return result.x.reshape(x.shape)


class NonLocal(ProxOperator):
    """The non-local prior of `restore`, as a denoiser for plug and play.

    Parameters
    ----------
    dims : tuple of int
        The rows and columns of `x`. Each pixel may hold a quaternion, red, green and blue, or one
        grey value. Vectors may be flat or shaped.
    sigma : float, optional
        The weight.

    Notes
    -----
    The prior is known only by how it denoises, so its value is given as 0. Run a solver for a
    fixed number of steps, and not to a tolerance on the objective.

    Examples
    --------
    >>> from skimage.data import astronaut
    >>> true = astronaut()[40:104, 180:260] / 255
    >>> noisy = true + np.random.default_rng(0).normal(0, 0.1, true.shape)
    >>> round(pq.metrics.psnr(true, pq.proximal.NonLocal((64, 80)).prox(noisy, 0.1**2)))
    29
    """

    def __init__(self, dims: Shape, sigma: float = 1.0) -> None:
        super().__init__(None, False)
        self.dims, self.sigma = checks.shape(dims, "dims"), checks.number(sigma, "sigma")
        if len(self.dims) < 2 or self.dims[2:] not in ((), (1,), (3,), (4,)):
            raise ValueError(f"dims is {dims}, but must be the rows and columns of a picture")

    def __call__(self, x: Any) -> float:
        """Return 0."""
        return 0.0

    def prox(self, x: Any, tau: Any) -> Array:
        """Return `x` with white noise of variance ``sigma * tau`` removed."""
        x, size = checks.real_array(x, "x").copy(), self.dims[:2]
        is_laid_out = x.ndim == 1 or x.shape[:2] == size or len(x) == math.prod(size)
        if x.size / math.prod(size) not in (self.dims[2:] or (1, 3, 4)) or not is_laid_out:
            raise ValueError(
                f"x has shape {x.shape}, but dims {self.dims} needs 1, 3 or 4 numbers a pixel, last"
            )
        planes, level = np.moveaxis(x.reshape(*size, -1), -1, 0), self.sigma * _step_size(tau)
        for part in (planes[:1], planes[1:]) if len(planes) == 4 else [planes]:
            part[:] = denoised(part, math.sqrt(level))
        return x


class Nuclear(ProxOperator):
    """The quaternion nuclear norm: `sigma` times the sum of a matrix's singular values.

    Parameters
    ----------
    dims : (int, int)
        The rows and columns of `x`, without the final 4. Vectors may be flat or shaped.
    sigma : float, optional
        The weight.

    Examples
    --------
    >>> penalty = pq.proximal.Nuclear((2, 2))
    >>> x = pq.from_parts([[3, 0], [0, 0]], q2=[[0, 0], [0, 1]])
    >>> penalty(x)
    4.0
    >>> pq.linalg.svdvals(penalty.prox(x, 2.0))
    array([1., 0.])
    """

    def __init__(self, dims: Shape, sigma: float = 1.0) -> None:
        super().__init__(None, False)
        self.dims, self.sigma = (*checks.shape(dims, "dims"), 4), checks.number(sigma, "sigma")
        if len(self.dims) != 3:
            raise ValueError(f"dims is {dims}, but must be the rows and columns of a matrix")

    def __call__(self, x: Any) -> float:
        """Return the value at `x`."""
        return self.sigma * float(linalg.svdvals(self._matrix(x)).sum())

    def prox(self, x: Any, tau: Any) -> Array:
        """Return `x` with each singular value lowered by ``sigma * tau``, but not below zero."""
        x, threshold = checks.real_array(x, "x"), self.sigma * _step_size(tau)
        U, S, Vh = linalg.svd(self._matrix(x), full_matrices=False)
        rank = np.count_nonzero(S.astype(float) > threshold)
        kept = (S[:rank, None].astype(float) - threshold).astype(S.dtype)
        return linalg.matmul(U[:, :rank] * kept, Vh[:rank]).reshape(x.shape)

    def _matrix(self, x: Any) -> Array:
        return checks.vector(x, "x", self.dims).reshape(self.dims)


def _step_size(tau: Any) -> float:
    values = np.unique(checks.numeric_array(tau, "tau"))
    if len(values) != 1:
        raise ValueError(
            f"tau holds {len(values)} different values, but the prior couples the entries of x and "
            "needs one step size for all"
        )
    return checks.number(values[0], "tau", positive=True)
