"""Threads that work through a row of panels, each of which needs some of those before it."""

import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from .._loops.blas import map_buffer
from .._runtime.threads import run, serial_blas

# Operations that take as long as streaming a byte, which is the measure of `run`.
_FLOPS_PER_BYTE = 8


class _Abandoned(Exception):
    """Another thread has failed or been interrupted."""


class Pipeline:
    """Hands out in order the ranges of panels between `bounds`.

    A thread starts its range at once, and waits only on reaching a panel that another still has.
    The earliest range never waits, so any number of threads makes headway. All panels before
    `ready` are finished.
    """

    def __init__(self, bounds: Sequence[int]) -> None:
        self.ready = bounds[0]
        self._unclaimed = list(zip(bounds[-2::-1], bounds[:0:-1], strict=True))
        self._finished: dict[int, int] = {}
        self._abandoned = False
        self._change = threading.Condition()

    def run(
        self, worker: Callable[[Iterator[tuple[int, int]]], None], flops: float, dtype: Any
    ) -> None:
        """Call `worker` on as many threads as `flops` repay, with the ranges that are its own."""

        def work(*_: Any) -> None:
            try:
                if flops > 2e8:
                    map_buffer(dtype)
                worker(self._claims())
            except _Abandoned:
                pass
            except BaseException:
                with self._change:
                    self._abandoned = True
                    self._change.notify_all()
                raise

        with serial_blas():
            run(work, len(self._unclaimed), int(flops / _FLOPS_PER_BYTE))

    def wait_for(self, panel: int) -> None:
        """Return once `panel` is finished, or leave the worker if another has failed."""
        with self._change:
            self._change.wait_for(lambda: self.ready > panel or self._abandoned)
            if self._abandoned:
                raise _Abandoned

    def _claims(self) -> Iterator[tuple[int, int]]:
        while True:
            with self._change:
                if self._abandoned or not self._unclaimed:
                    return
                first, last = self._unclaimed.pop()
            yield first, last
            with self._change:
                self._finished[first] = last
                while self.ready in self._finished:
                    self.ready = self._finished.pop(self.ready)
                self._change.notify_all()
