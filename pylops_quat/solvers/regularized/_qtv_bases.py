"""The three search spaces of `qtv_fqgmres`.

A step enlarges the space, and minimises ``||A x - b||² + (lam / 2) ||W D x||²`` over it.
"""

import abc

import numpy as np

from ... import _checks as checks
from ..._algebra import left_matrices, qconj
from ..._limits import require_memory
from ..._loops.basis import Vectors
from ..._typing import Array
from ...krylov._givens import GivensQR
from ...krylov._gram_schmidt import GramSchmidt
from ...operators._gradient import gradient, gradient_adjoint
from ...regularization._reweighting import Reweighting
from ..linear._cycles import cycle_length
from ._qtv_model import Model

# Vectors of the model, the weights and the iterates, at the worst moment of a step.
_WORK_VECTORS = 16

# Steps after which a residual that is updated step by step is formed afresh.
_REFRESH = 16

# The fraction of the majoriser's excess curvature that a step leaves out. All of it overshoots.
_RELAXATION = 0.8

# An Arnoldi step costs the square of the basis's length, since every vector is reweighted.
_LONGEST_CYCLE = 50


class Basis(abc.ABC):
    """A search space around the iterate `x`, whose residual is `r`. Neither changes in place."""

    #: The peak memory of a solve.
    nbytes: int
    #: Whether the space keeps gaining directions until it holds the minimiser.
    complete = False
    _flexible = False

    def __init__(self, model: Model, lam: float, x: Array) -> None:
        self.model, self.lam = model, lam
        self.tv = Reweighting(model.prior, model.dims, x.dtype)
        # Neither the penalty nor the flexible preconditioner sees a constant, so it comes first.
        self.x = x + model.fit_constant(model.residual(x)) if lam or self._flexible else x
        self.r = model.residual(self.x)

    @abc.abstractmethod
    def step(self) -> None:
        """Move `x` and `r`, and the weights of `tv` with them."""

    def measure(self, eps: float) -> None:
        """Bring `norm`, the residual's, and `tv` up to date with `x` and `r`."""
        self.norm = self.model.system.finite_norm(self.r)
        self.tv.move(self.x)
        self.tv.smooth(eps)

    @property
    def smoothed(self) -> float:
        """The objective with the smoothed penalty."""
        return self.norm**2 + self.lam * self.tv.smoothed

    def descent(self) -> Array:
        """Return minus half the gradient of the smoothed objective."""
        g = self.tv.apply(self.x)
        g *= -self.lam / 2
        g += self.model.adjoint(self.r)
        return g


class GeneralizedBasis(Basis):
    """A space that grows by the reweighted gradient, under each of two preconditioners.

    One keeps the operator's spectrum and averages the weights. The other keeps the weights and
    lumps the operator into a diagonal. A full space is compressed to the last step, as in
    conjugate gradients. Coefficients are real.
    """

    complete = True

    def __init__(self, model: Model, lam: float, x: Array, restart: int | None) -> None:
        super().__init__(model, lam, x)
        capacity = 1 + 2 * checks.integer(1 if restart is None else restart, "restart", at_least=1)
        sizes = x.nbytes, self.r.nbytes
        self.nbytes = capacity * sum(sizes) + _WORK_VECTORS * max(sizes)
        require_memory(self.nbytes, f"a basis of {capacity} vectors", "lower restart")
        self._V = np.empty((capacity, len(x)), x.dtype)
        self._AV = np.empty((capacity, len(self.r)), x.dtype)
        self._count = self._steps = 0
        self._mass = (model.mass + model.eps) * (2 / lam)

    def step(self) -> None:
        g = self.descent()
        self._append(self.model.deconvolve(g, self.lam / 2 * self._typical_weights()))
        self._append(self.tv.solve(self._mass, g))
        V, AV = self._V[: self._count], self._AV[: self._count]
        quadratic, excess = self.tv.project(self.x, V)
        fit, projected = np.array([AV @ image for image in AV]), V @ g
        self._steps += 1
        x, r, before = self.x, self.r, self.smoothed
        # The majoriser gives a safe step, and a flatter quadratic a longer one.
        for curvature in quadratic - _RELAXATION * excess, quadratic:
            y = _solve(fit + self.lam / 2 * curvature, projected, self.model.eps).astype(V.dtype)
            move, image = y @ V, y @ AV
            self.x = x + move
            self.r = r - image if self._steps % _REFRESH else self.model.residual(self.x)
            self.measure(self.tv.eps)
            if self.smoothed <= before:
                break
        if self._count + 2 > len(self._V):
            self._count = 0
            self._append(move, image)

    def _typical_weights(self) -> Array:
        """Return the geometric mean for each part: flat regions dominate the arithmetic one."""
        weights = self.tv.weights.reshape(-1, 4)
        return np.exp(np.log(weights[:: len(weights) // 4096 | 1]).mean(axis=0))

    def _append(self, v: Array, image: Array | None = None) -> None:
        norm = self.model.system.norm(v) or 1.0
        unit = np.divide(v, norm, out=self._V[self._count])
        self._AV[self._count] = self.model.apply(unit) if image is None else image / norm
        self._count += 1


class ArnoldiBasis(Basis):
    """The Krylov space of the operator and the residual, restarted when it is full.

    Coefficients are quaternions if the operator and the prior allow it.
    """

    def __init__(self, model: Model, lam: float, x: Array, restart: int | None) -> None:
        super().__init__(model, lam, x)
        system = model.system
        self._real = not (model.prior.isotropic and system.is_quaternion_linear)
        dimension = len(x) // (1 if self._real else 4)
        longest = dimension if restart is not None else min(dimension, _LONGEST_CYCLE)
        self._length = cycle_length(system, restart, longest, flexible=self._flexible)
        vectors = self._length + 2 + _WORK_VECTORS  # With the last vector, and the sketch.
        if self._flexible:
            vectors += self._length + len(model.dims)
        self.nbytes = vectors * x.nbytes
        shape = self._length, len(x), x.dtype
        self._arnoldi = GramSchmidt(*shape, real=self._real)
        self._Z = Vectors(*shape, real=self._real) if self._flexible else self._arnoldi.vectors
        self._least_squares = GivensQR(self._length, x.dtype)
        self._H = np.zeros((self._length + 1, self._length, 4))
        self._count = 0

    def step(self) -> None:
        if self._count == 0:
            if not (beta := self.model.system.norm(self.r)):
                return
            self._origin, self._beta = self.x, beta
            self._arnoldi.start(self.r, beta)
            self._least_squares.start(beta)
        column = self._arnoldi.extend(self._product(self._arnoldi.last))
        self._H[: len(column), self._count] = column
        self._count += 1
        independent = self._least_squares.append(column)
        y = self._penalised() if self.lam else self._least_squares.solution()
        self.x = self._origin + self._Z.combination(y)
        self.r = self.model.residual(self.x)
        self.measure(self.tv.eps)
        if self._count == self._length or not independent or column[-1, 0] == 0:
            self._count = 0

    def _product(self, v: Array) -> Array:
        return self.model.apply(v)

    def _penalised(self) -> Array:
        """Return the coefficients that minimise the reweighted objective."""
        m, Z = self._count, self._Z
        penalty = np.zeros((m, m, 4))
        for j in range(m):
            penalty[j, : j + 1] = qconj(Z.dots(self.tv.apply(Z.data[j]), j + 1))
        coupling = Z.dots(self.tv.apply(self._origin), m)
        parts = 1 if self._real else 4
        H = _real_matrix(self._H[: m + 1, :m], parts)
        gram = H.T @ H + self.lam / 2 * _real_matrix(penalty, parts)
        right = self._beta * H[0] - self.lam / 2 * coupling[:, :parts].ravel()
        y = np.zeros((m, 4))
        y[:, :parts] = _solve(gram, right, self.model.eps).reshape(m, parts)
        return y


class FlexibleBasis(ArnoldiBasis):
    """Flexible Arnoldi, preconditioned by the pseudoinverse of ``Dᵀ W² D`` at each iterate."""

    _flexible = True

    def _product(self, v: Array) -> Array:
        model = self.model
        # With D† W⁻¹ in the place of (W D)†, cosine transforms do all the work.
        blocks = gradient(model.integrate(v).reshape(*model.dims, 4))
        blocks /= self.tv.weights.reshape(*model.dims, 4)
        z = model.integrate(gradient_adjoint(blocks))
        z /= model.system.norm(z) or 1.0
        # Constants cost nothing, so the one that suits z best comes with it.
        z -= model.fit_constant(model.apply(z))
        self._Z.data[self._count] = z
        return model.apply(z)


BASES: dict[str, type[GeneralizedBasis | ArnoldiBasis]] = {
    "generalized": GeneralizedBasis,
    "arnoldi": ArnoldiBasis,
    "flexible": FlexibleBasis,
}


def _real_matrix(entries: Array, parts: int) -> Array:
    """Return the counterpart of an ``(m, n, 4)`` array, or its real part if `parts` is 1."""
    blocks = left_matrices(entries)[..., :parts, :parts]
    return blocks.swapaxes(1, 2).reshape(parts * len(entries), -1)


def _solve(gram: Array, right: Array, eps: float) -> Array:
    """Solve a semidefinite system, given by its lower triangle, in the directions it determines."""
    scale = np.sqrt(np.abs(gram.diagonal()))
    scale[scale == 0] = 1
    values, vectors = np.linalg.eigh(gram / scale / scale[:, None])
    keep = values > 10 * eps * values[-1]
    return vectors[:, keep] @ (right / scale @ vectors[:, keep] / values[keep]) / scale
