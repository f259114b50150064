"""Transfer curves, which encode linear light as the values of a picture."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ... import _checks as checks
from ..._typing import Array

_ROWS = 16


def _by_strips(method: Callable[[Any, Array], Array]) -> Callable[[Any, Array], Array]:
    """Apply a pointwise method to a few rows at a time, which keeps its temporaries in cache."""

    @functools.wraps(method)
    def applied(self: Any, values: Array) -> Array:
        if values.ndim < 2:
            return method(self, values)
        result = np.empty(values.shape, values.dtype)
        for top in range(0, values.shape[-2], _ROWS):
            strip = ..., slice(top, top + _ROWS), slice(None)
            result[strip] = method(self, values[strip])
        return result

    return applied


@dataclasses.dataclass(frozen=True)
class TransferCurve:
    """``light = ((value + offset) / (1 + offset)) ** exponent``, and a line below the `knee`.

    Values and light are in units of `white`. The curve is odd, and goes on above white.
    """

    exponent: float
    offset: float = 0.0
    knee: float = 0.0
    white: float = 1.0

    @_by_strips
    def decode(self, values: Array) -> Array:
        """Return the light."""
        return self._secant(values) * values

    @_by_strips
    def encode(self, light: Array) -> Array:
        """Return the values."""
        size = np.abs(light) / self.white
        values = (1 + self.offset) * size ** (1 / self.exponent) - self.offset
        if self.knee:
            values = np.where(size < self._toe * self.knee, size / self._toe, values)
        return np.copysign(self.white * values, light)

    @_by_strips
    def slope(self, values: Array) -> Array:
        """Return the derivative of `decode`."""
        base = (np.maximum(np.abs(values) / self.white, self.knee) + self.offset) / (
            1 + self.offset
        )
        return self.exponent / (1 + self.offset) * base ** (self.exponent - 1)

    @property
    def _toe(self) -> float:
        return ((self.knee + self.offset) / (1 + self.offset)) ** self.exponent / self.knee

    def _secant(self, values: Array) -> Array:
        size = np.maximum(np.abs(values) / self.white, self.knee or 1e-12)
        return ((size + self.offset) / (1 + self.offset)) ** self.exponent / size


def transfer_curve(gamma: Any, white: float = 1.0) -> TransferCurve:
    """Return the curve that the argument `gamma` names."""
    if isinstance(gamma, str):
        checks.choice(gamma.lower(), "gamma, if not a number,", ["srgb"])
        return TransferCurve(2.4, 0.055, 0.04045, white)
    if (exponent := checks.number(gamma, "gamma", positive=True, at_most=5)) < 1:
        raise ValueError(
            f"gamma is {exponent:g}, but must be the exponent that gives linear light, such as "
            "2.2, and not its reciprocal"
        )
    return TransferCurve(exponent, white=white)
