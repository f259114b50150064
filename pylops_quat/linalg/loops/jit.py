"""Decorators that compile a loop once for each precision, whatever the strides of its arrays."""

import functools
from collections.abc import Callable
from typing import Any

import numba
from numba import types

from ..._runtime.jit import compiled_in_place, subroutine


def on_views(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a loop that Python calls with views, contiguous or not, and read-only or not.

    The precision of the first argument must settle the types of all the others.
    """
    loop: Any = compiled_in_place(function)
    versions: dict[Any, Callable[..., Any]] = {}

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        if (version := versions.get(args[0].dtype)) is None:
            version = versions[args[0].dtype] = loop.compile(tuple(map(_general_type, args)))
        return version(*args)

    return call


def on_blocks(function: Callable[..., Any]) -> Callable[..., Any]:
    """As `subroutine`, but a constant argument does not have it compiled once more."""
    loop: Any = subroutine(function)
    template = loop.get_call_template
    loop.get_call_template = lambda args, kws: template(tuple(map(types.unliteral, args)), kws)
    return loop


def _general_type(value: Any) -> Any:
    kind = numba.typeof(value)
    return kind.copy(layout="A", readonly=False) if isinstance(kind, types.Array) else kind
