"""How compiled loops are spread over threads.

Loops release the GIL and take a ``start, stop`` range, which `run` splits over a pool of Python
threads. Numba's own ``parallel=True`` is avoided: its OpenMP layer aborts after a fork, its
fallback layer aborts when two threads enter it, and it compiles several times more slowly.
"""

import contextlib
import contextvars
import functools
import itertools
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numba
import threadpoolctl

from .pool import Pool, checkpoint

# Bytes a thread must stream to repay its waking, which takes 20 to 50 microseconds.
_BYTES_PER_THREAD = 2**20

_threads: int = numba.config.NUMBA_NUM_THREADS
_pool = Pool()
_blas_limits: list[contextlib.ExitStack] = []
_within_limit = contextvars.ContextVar("within_limit", default=False)  # The pool inherits it.
_this_thread = threading.local()


def thread_count() -> int:
    """Return the number of threads for loops and FFTs: ``NUMBA_NUM_THREADS``, or every core."""
    return _threads


def set_thread_count(count: int) -> None:
    """Use at most `count` threads from now on."""
    global _threads
    _threads = max(1, min(count, numba.config.NUMBA_NUM_THREADS))


def run(function: Callable[..., Any], count: int, nbytes: int, *args: Any) -> list[Any]:
    """Call ``function(*args, start, stop)`` on pieces of ``range(count)`` and list the results.

    `nbytes` is about how much memory the whole call streams. It decides the number of threads.
    """
    pieces = min(_threads, count, nbytes // _BYTES_PER_THREAD)
    if pieces <= 1:
        return [function(*args, 0, count)]
    # The caller takes the first piece, and more work for the time that the others take to wake.
    lead = min(count * _BYTES_PER_THREAD // nbytes, count - pieces)
    ends = (lead + (count - lead) * i // pieces for i in range(1, pieces + 1))
    bounds = itertools.pairwise([0, *ends])
    return _pool.gather([functools.partial(_call, function, *args, *piece) for piece in bounds])


def each(function: Callable[..., Any], *arguments: Iterable[Any]) -> list[Any]:
    """List what `map` would yield, with the calls shared among the threads."""
    calls = list(zip(*arguments, strict=True))
    results: list[Any] = [None] * len(calls)
    waiting = iter(range(len(calls)))  # Calls differ in length, so each thread takes the next.

    def work(*_: int) -> None:
        for index in waiting:
            checkpoint()
            results[index] = function(*calls[index])

    run(work, len(calls), sys.maxsize)
    return results


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread. Its idle threads spin after each call, on the cores loops need.

    The setting may belong to the whole process, and threads that save and restore it in turns can
    leave it wrong. So it is changed only by the main thread, while the program has no other.
    """
    if not _is_alone():
        yield
        return
    with contextlib.ExitStack() as limit:
        if _threaded_blas():
            limit.enter_context(_blas().limit(limits=1))
        _blas_limits.append(limit)
        limit.callback(_blas_limits.remove, limit)
        limit.callback(_within_limit.set, _within_limit.get())
        _within_limit.set(True)
        yield


def _call(function: Callable[..., Any], *args: Any) -> Any:
    """Call `function` under the limit of `serial_blas`, on whichever thread this is.

    MKL and OpenMP keep a setting for each thread. Such is any that the main thread's limit has not
    reached, so a thread of the pool can lower it for good.
    """
    if _blas_limits and _within_limit.get() and not hasattr(_this_thread, "is_limited"):
        _this_thread.is_limited = True
        if threading.current_thread() is not threading.main_thread():
            for library in _threaded_blas():
                library.set_num_threads(1)
    return function(*args)


def _is_alone() -> bool:
    """Tell whether this is the main thread, and all others are daemons, as a notebook's are."""
    main = threading.main_thread()
    return threading.current_thread() is main and all(
        thread.daemon or thread is main for thread in threading.enumerate()
    )


@functools.cache
def _blas() -> Any:
    return threadpoolctl.ThreadpoolController().select(user_api="blas")


def _threaded_blas() -> list[Any]:
    return [library for library in _blas().lib_controllers if library.num_threads != 1]


def _after_fork() -> None:
    global _pool
    _pool = Pool()  # Threads do not survive a fork.
    while _blas_limits:  # The child may never leave the solve in which it was forked.
        _blas_limits[-1].close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
