"""Arithmetic on single quaternions inside loops, where each is a tuple of four numbers."""

import math
from typing import Any, TypeAlias

from .._algebra import hamilton
from .._runtime.jit import compiled
from .._typing import Array

Quaternion: TypeAlias = tuple[Any, Any, Any, Any]

product = compiled(hamilton)


@compiled
def load(array: Array, i: int) -> Quaternion:
    return array[i, 0], array[i, 1], array[i, 2], array[i, 3]


@compiled
def store(array: Array, i: int, q: Quaternion) -> None:
    array[i, 0], array[i, 1], array[i, 2], array[i, 3] = q


@compiled
def add(p: Quaternion, q: Quaternion) -> Quaternion:
    return p[0] + q[0], p[1] + q[1], p[2] + q[2], p[3] + q[3]


@compiled
def subtract(p: Quaternion, q: Quaternion) -> Quaternion:
    return p[0] - q[0], p[1] - q[1], p[2] - q[2], p[3] - q[3]


@compiled
def scale(q: Quaternion, factor: float) -> Quaternion:
    return q[0] * factor, q[1] * factor, q[2] * factor, q[3] * factor


@compiled
def conjugate(q: Quaternion) -> Quaternion:
    return q[0], -q[1], -q[2], -q[3]


@compiled
def modulus(q: Quaternion) -> float:
    return math.hypot(math.hypot(q[0], q[1]), math.hypot(q[2], q[3]))
