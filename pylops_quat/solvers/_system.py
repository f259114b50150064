"""A problem ``Op x = b``, checked once and then seen through flat arrays."""

import copy
import functools
import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from .. import _checks as checks
from .._algebra import qmul
from .._typing import Array, Operator, Shape
from ..krylov._reductions import Reductions
from ..operators._convert import as_operator
from ..operators._counterpart import require_quaternion_shape
from ..operators._matrix import QMatrixMult

# Random numbers that are kept for probes. To draw a few takes longer than a small product.
_KEPT = 2**15


class System:
    """An operator, its data `b` and a first guess `x0`, in one precision.

    Vectors are flat and C-contiguous. What `apply` and `adjoint` return may be their input or the
    operator's own buffer, so it must be neither written to nor kept. The same goes for `b`.
    """

    #: NumPy, as PyLops's callbacks apply it to `b`.
    ncp: Any = np

    def __init__(self, Op: Operator, b: Any, x0: Any = None, *, quaternion: bool = True) -> None:
        if checks.is_distributed(Op):
            raise TypeError("the solvers of regularised problems take no pylops-mpi operator")
        self.Op = as_operator(Op)
        if quaternion:
            require_quaternion_shape(self.Op)
        self.reductions = Reductions()
        b = checks.numeric_array(b, "b")
        self.dtype = checks.working_dtype(self.Op.dtype, b.dtype)
        if self.dtype != self.Op.dtype == np.float32:
            # PyLops's stacks round their result to their own precision, whatever they are given.
            product = self.Op.matvec(np.zeros(self.Op.shape[1]))
            self.dtype = checks.working_dtype(np.asarray(product).dtype)
        self.b = checks.vector(b, "b", self.Op.dimsd, self.dtype)
        #: The length of `x` in this process.
        self.size = int(self.Op.shape[1])
        self._bshape = b.shape
        self._xshape = _solution_shape(self.Op, b.shape)
        self.load(self.b, None if x0 is None else self.flat(x0, "x0"))

    def load(self, b: Array, x0: Array | None) -> None:
        """Take flat data and a flat first guess, both checked."""
        self.b, self.bnorm = b, self.norm(b)
        self.eps = float(np.finfo(self.dtype).eps)
        if self.bnorm > float(np.finfo(self.dtype).max):
            raise ValueError(f"the norm of b overflows {self.dtype}; scale it down")
        # Zero solves a system whose `b` is zero, whatever the guess.
        self.x0 = np.zeros(self.size, self.dtype) if x0 is None or not self.bnorm else x0.copy()
        self._is_guessed = bool(self.reductions.max(float(x0 is not None)))

    def with_data(self, b: Array, x0: Array | None = None) -> Self:
        """Return the system for another flat `b` and `x0`. What was probed is not probed again."""
        other = copy.copy(self)
        other.load(b, x0)
        return other

    def require_square(self) -> None:
        """Refuse a rectangular operator."""
        if self.Op.shape[0] != self.Op.shape[1]:
            raise ValueError(
                f"Op is {self.Op.shape[0]}×{self.Op.shape[1]}, but must be square; "
                "use qlsqr for a least-squares solution"
            )

    def require_quaternion_linear(self) -> None:
        """Refuse an operator that does not commute with quaternions on the right."""
        if not self.is_quaternion_linear:
            raise ValueError(
                "Op is not quaternion-linear: Op (x q) differs from (Op x) q, as it does when "
                "channels are treated differently; use gmres, which has real coefficients"
            )

    @property
    def is_plain_matrix(self) -> bool:
        """Whether `Op` multiplies by its stored entries. A subclass may do anything else."""
        return type(self.Op) is QMatrixMult

    @functools.cached_property
    def is_quaternion_linear(self) -> bool:
        """Whether ``Op (x q) = (Op x) q``."""
        return self.is_plain_matrix or self.commutes(self.apply)

    @functools.cached_property
    def is_hermitian(self) -> bool:
        """Whether the real counterpart of `Op` is symmetric."""
        return self.is_self_adjoint(self.apply)

    def commutes(self, function: Callable[[Array], Array], tolerance: float = 0) -> bool:
        """Tell, from two products, whether ``f(x q) = f(x) q``.

        One `q` is enough: those that commute with a real-linear map form a subalgebra, and a `q`
        in general position lies in no proper one.
        """
        q = np.random.default_rng(1).standard_normal(4, self.dtype)
        x = self.probes(1).reshape(-1, 4)
        with np.errstate(invalid="ignore", over="ignore"):
            difference = qmul(function(x.ravel()).reshape(-1, 4), q).ravel()
            size = self.finite_norm(difference)
            difference -= function(qmul(x, q).ravel())
        return self.norm(difference) <= (tolerance or self._probe_tolerance) * size

    def is_self_adjoint(self, function: Callable[[Array], Array], tolerance: float = 0) -> bool:
        """Tell, from two products, whether ``y* f(x) = x* f(y)`` in the real inner product."""
        x, y = self.probes(2)
        image = function(x)
        size, forward = self.finite_norm(image), self.dot(y, image)
        # The entries of the probes are of order 1, so both products are of the order of `size`.
        difference = abs(forward - self.dot(x, function(y)))
        return difference <= (tolerance or self._probe_tolerance) * size

    @property
    def _probe_tolerance(self) -> float:
        # The operator's own precision decides, as it may be the lower.
        return float(np.finfo(checks.working_dtype(self.Op.dtype)).eps) ** 0.4

    def is_additive(self, function: Callable[[Array], Array]) -> bool:
        """Tell, from three calls, whether ``f(x + y)`` is about ``f(x) + f(y)``."""
        x, y = self.probes(2)
        difference = function(x + y).copy()
        size = self.norm(difference)
        difference -= function(x)
        difference -= function(y)
        return self.norm(difference) <= self.eps**0.25 * size

    def probes(self, count: int) -> Array:
        """Return `count` random vectors like `x`, the same at every call."""
        if count * self.size > _KEPT:
            return np.random.default_rng(0).random((count, self.size), self.dtype) - 0.5
        return _kept_probes(self.dtype)[: count * self.size].reshape(count, self.size).copy()

    def apply(self, x: Array) -> Array:
        """Return ``Op x``."""
        return self.output(self.Op.matvec(x), "Op", self.Op.dimsd)

    def adjoint(self, y: Array) -> Array:
        """Return ``Op* y``."""
        return self.output(self.Op.rmatvec(y), "Op.H", self.Op.dims)

    def residual(self, x: Array) -> Array:
        """Return ``b - Op x`` as a new array."""
        return self.b - self.apply(x)

    def first_residual(self) -> Array:
        """Return the residual of `x0` as a new array. Without a guess it costs no product."""
        return self.residual(self.x0) if self._is_guessed else self.b.copy()

    def dot(self, x: Array, y: Array) -> float:
        """Return the real inner product."""
        return self.reductions.dot(x, y)

    def norm(self, x: Array) -> float:
        """Return the 2-norm at any scale, or infinity if `x` is not finite."""
        return self.reductions.norm(x)

    def finite_norm(self, x: Array) -> float:
        """Return the 2-norm of something that came from the operator, and must be finite."""
        if (norm := self.norm(x)) == math.inf:
            raise ValueError("Op returned NaN or infinity; check its entries and its scale")
        return norm

    def relative(self, norm: Any) -> Any:
        """Return a residual norm over ``||b||``, or as it is if `b` is zero."""
        return norm / (self.bnorm or 1.0)

    def tolerance(self, rtol: float | None, atol: float = 0) -> float:
        """Return the residual norm that counts as converged."""
        return max(self.rtol(rtol) * self.bnorm, checks.number(atol, "atol"))

    def rtol(self, rtol: float | None) -> float:
        """Return a checked relative tolerance, or the default of this precision for None."""
        if rtol is None:
            return 1e-6 if self.dtype == np.float64 else 1e-4
        return checks.number(rtol, "rtol")

    def maxiter(self, maxiter: int | None) -> int:
        """Return a checked limit on the steps, or the default for None."""
        default = max(1000, 10 * int(self.Op.shape[1]) // 4)
        return checks.integer(default if maxiter is None else maxiter, "maxiter")

    def flat(self, x: Any, name: str) -> Array:
        """Return a user's vector of unknowns as a flat array, which may be theirs."""
        return checks.vector(x, name, self.Op.dims, self.dtype)

    def shaped(self, x: Array) -> Any:
        """Return a vector of unknowns in the form that users get."""
        return x.reshape(self._xshape)

    def shaped_data(self, r: Array) -> Any:
        """Return a vector like `b` in the form that `b` came in."""
        return r.reshape(self._bshape)

    def output(self, y: Any, name: str, dims: Shape) -> Array:
        """Return what the user's code `name` gave back, flat and in the working precision."""
        usual = type(y) is np.ndarray and y.dtype == self.dtype and y.flags.carray
        if usual and y.shape == (math.prod(dims),):
            return y
        return checks.vector(y, f"the output of {name}", dims, self.dtype, finite=False)


def system_of(
    Op: Operator, b: Any, x0: Any, *, quaternion: bool = True, square: bool = True
) -> System:
    """Return the system of a serial or a distributed operator. `b` may be that system already."""
    if isinstance(b, System):
        system = b
    elif checks.is_distributed(Op):
        from ._mpi import DistributedSystem

        system = DistributedSystem(Op, b, x0, quaternion=quaternion, square=square)
    else:
        system = System(Op, b, x0, quaternion=quaternion)
    if square:
        system.require_square()
    return system


@functools.cache
def _kept_probes(dtype: np.dtype[Any]) -> Array:
    return np.random.default_rng(0).random(_KEPT, dtype) - 0.5


def _solution_shape(Op: Operator, bshape: Shape) -> Shape:
    """Return flat for a flat `b`, else ``Op.dims``, for which `b` stands in where that is flat."""
    if len(bshape) == 1:
        return (Op.shape[1],)
    if bshape[1:] == (1,):
        return Op.dims if len(Op.dims) > 1 else (Op.shape[1], 1)
    if len(Op.dims) > 1:
        return Op.dims
    return bshape if Op.shape[0] == Op.shape[1] else (-1, 4)
