"""The orthogonalisation of the Arnoldi and Lanczos processes."""

import math
from typing import Any

import numpy as np

from .._loops.basis import Vectors
from .._loops.vector import dot
from .._typing import Array
from ._reductions import Reductions


class GramSchmidt:
    """An orthonormal basis that grows by one vector a step, for at most `steps` steps.

    Coefficients are quaternions that act from the right, or real numbers if `real`. They come as
    ``(count, 4)`` arrays in float64 either way.

    Orthogonalisation is classical Gram-Schmidt. The new vector lies in the basis's next slot during
    a pass, so its norm comes with its inner products, in one reduction. Where a pass cancels, one
    inner product with a random combination of the basis estimates the loss of orthogonality, and
    only a real loss costs a second pass. The loss that is let through is ``eps ** 0.75``, or
    ``eps ** 0.5`` if `semiorthogonal`, which is enough to minimise a residual. If `strict` it is a
    few rounding errors, since the residual of an eigenpair gains the loss times the largest value.
    """

    def __init__(
        self,
        steps: int,
        size: int,
        dtype: np.dtype[Any],
        *,
        real: bool = False,
        semiorthogonal: bool = False,
        strict: bool = False,
        reductions: Reductions | None = None,
    ) -> None:
        self.vectors = Vectors(steps + 1, size, dtype, real=real)
        self._sketch = Vectors(1, size, dtype, real=real)
        self._weights = np.random.default_rng(0).standard_normal((steps + 1, 4))
        self._weights *= 1 if real else 0.5
        self.count = 0
        self._reductions = reductions or Reductions()
        precision = np.finfo(dtype)
        self._eps = float(precision.eps)
        self._allowed_loss = self._eps ** (0.5 if semiorthogonal else 0.75)
        if strict:
            self._allowed_loss = 32 * self._eps
        self._safe_squares = float(precision.tiny) ** 0.25, float(precision.max) ** 0.5

    @property
    def count(self) -> int:
        """The number of vectors. Code that rewrites `vectors` must set it afterwards."""
        return self._count

    @count.setter
    def count(self, count: int) -> None:
        self._count, self._sketched = count, 0

    @property
    def last(self) -> Array:
        """A flat copy of the newest vector."""
        return self.vectors.data[self.count - 1].copy()

    def start(self, r: Array, norm: float) -> None:
        """Begin again from the direction of `r`, whose norm is positive."""
        np.divide(r, norm, out=self.vectors.data[0])
        self.count = 1

    def extend(self, image: Array) -> Array:
        """Orthogonalise `image` against the basis, and return its column of the Hessenberg matrix.

        If it lies in the span, the column ends in zero and the basis does not grow.
        """
        w = self.vectors.data[self.count]
        w[:] = image.reshape(-1)
        column, unit = self._first_products(w)
        length = math.sqrt(column[-1, 0])
        removed = _squares(column[:-1])
        remainder = column[-1, 0] - removed
        self.vectors.add(-column[:-1], w)
        if remainder <= removed:
            loss, remainder = self._estimated_loss(w)
            if loss > self._allowed_loss**2 * remainder:
                remainder = self._second_pass(column[:-1], w)

        norm = math.sqrt(remainder)
        if norm > self._eps * length:
            w *= 1 / norm
            self._count += 1
        else:
            norm = 0.0
        column[-1] = norm, 0, 0, 0
        return column if unit == 1 else unit * column

    def combination(self, coefficients: Array) -> Array:
        """Return the flat vector ``V coefficients``."""
        return self.vectors.combination(coefficients)

    def _first_products(self, w: Array) -> tuple[Array, float]:
        """Return ``[V w]* w`` and the unit that `w` was divided by to keep its square in range."""
        products = self._reductions.sum(self.vectors.dots(w, self.count + 1))
        if self._safe_squares[0] < products[-1, 0] < self._safe_squares[1]:
            return products, 1.0
        unit = self._reductions.largest(w) or 1.0
        if unit == math.inf:
            raise ValueError("Op returned NaN or infinity; check its entries and its scale")
        w /= unit
        return self._reductions.sum(self.vectors.dots(w, self.count + 1)), unit

    def _estimated_loss(self, w: Array) -> tuple[float, float]:
        """Return an estimate of ``||V* w||²``, and ``||w||²``."""
        if not self._sketched:
            self._sketch.data.fill(0)
        weights = self._weights[self._sketched : self._count]
        self.vectors.add(weights, self._sketch.data[0], first=self._sketched)
        self._sketched = self._count
        sums = self._reductions.sum(np.append(self._sketch.dots(w), dot(w, w)))
        return _squares(sums[:4]), float(sums[4])

    def _second_pass(self, h: Array, w: Array) -> float:
        """Remove what rounding left of the basis in `w`, adding it to `h`. Return ``||w||²``."""
        products = self._reductions.sum(self.vectors.dots(w, self._count + 1))
        left, squares = _squares(products[:-1]), float(products[-1, 0])
        self.vectors.add(-products[:-1], w)
        h += products[:-1]
        # What cancels twice was rounding error and nothing else.
        return squares - left if squares > 2 * left else 0.0


def _squares(h: Array) -> float:
    return float(np.vdot(h, h))
