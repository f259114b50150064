"""What a factorisation, dense or sparse, does with small pivots."""

import math
from typing import Any, NamedTuple, Self

import numpy as np


class PivotRule(NamedTuple):
    """What becomes of the pivots of a matrix that is scaled to make them about 1.

    A Hermitian one gains `shift`. One from `least_replaced` up to `floor` becomes `substitute`, and
    any other must exceed `floor`. Parts of the factor that vanish beside `negligible` become zero.
    """

    shift: float
    least_replaced: float
    floor: float
    negligible: float
    substitute: float = 1.0

    @classmethod
    def choose(cls, n: int, dtype: Any, shift: float = 0, semidefinite: bool = False) -> Self:
        """Return the rule for a matrix of order `n`."""
        eps, tiny = float(np.finfo(dtype).eps), float(np.finfo(dtype).tiny)
        # A pivot collects the rounding errors of many rows. See also `Factor.singular_row`.
        floor = min(4 * eps * math.sqrt(n), 1e-5, shift / 4 or 1)
        least_replaced = -rounding_limit(n, eps) if semidefinite else math.inf
        # Products of smaller parts are subnormal, which slows many processors a hundredfold.
        return cls(float(shift), least_replaced, floor, math.sqrt(tiny) / eps)

    @classmethod
    def static(cls, dtype: Any) -> Self:
        """Return the rule that lifts small pivots, so far that it adds no more than rounding does.

        A pivot of size ``δ`` changes the matrix by ``δ``, and magnifies rounding errors by ``1/δ``.
        """
        root = math.sqrt(np.finfo(dtype).eps)
        return cls.choose(1, dtype)._replace(least_replaced=0.0, floor=root / 2, substitute=root)

    @classmethod
    def with_exchanges(cls, dtype: Any) -> Self:
        """Return the rule for partial pivoting, which can use any pivot whose square is normal."""
        return cls.choose(1, dtype)._replace(floor=math.sqrt(np.finfo(dtype).tiny))


def rounding_limit(n: int, eps: float) -> float:
    """Return how far below zero rounding can take a pivot of a semidefinite matrix."""
    return min(max(math.sqrt(eps), n * eps), 0.1)
