"""The decorators that compile a loop on first use, and cache its code on disk.

Loops trust their arguments: callers validate shapes and indices.
"""

from collections.abc import Callable
from typing import Any

from .cache import CachedDispatcher

# Sums may be reordered and fused, so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` so that it releases the GIL."""
    return CachedDispatcher(function, locals={}, targetoptions={"nopython": True, **_OPTIONS})


def compiled_in_place(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that allocates no array and returns none, without reference counts.

    Numba counts references whenever one loop hands an array to another. The counts are atomic, so
    threads that share an array contend for them, and they are much of the code to compile.
    """
    dispatcher: Any = compiled(function)
    dispatcher.targetoptions.update(_nrt=False, no_cfunc_wrapper=True)
    return dispatcher


def subroutine(function: Callable[..., Any]) -> Callable[..., Any]:
    """As `compiled_in_place`, for a function that only loops call: it has no entry from Python."""
    dispatcher: Any = compiled_in_place(function)
    dispatcher.targetoptions.update(no_cpython_wrapper=True)
    return dispatcher
