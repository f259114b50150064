"""The threads that share a loop's work.

The standard library's executor takes no work once the main thread has ended, and deadlocks when
its own threads wait for it. Here the caller does whatever no other thread has begun, so the pool
can only speed things up.
"""

import contextlib
import contextvars
import queue
import threading
from collections.abc import Callable, Sequence
from typing import Any

_running_task: contextvars.ContextVar["_Task"] = contextvars.ContextVar("running_task")


class _Abandoned(BaseException):
    """Ends a call whose result nobody awaits any more."""


def checkpoint() -> None:
    """End a long call on a thread of the pool, if its caller has failed or been interrupted.

    Only the main thread hears Ctrl-C, and it must wait for the others.
    """
    if (task := _running_task.get(None)) is not None and task.is_abandoned:
        raise _Abandoned


class _Task:
    """A call that is made at most once, by the first thread that comes to it."""

    def __init__(self, call: Callable[[], Any]) -> None:
        self._unclaimed = [call]
        self._context = contextvars.copy_context()  # It holds NumPy's error state.
        self._context.run(_running_task.set, self)
        self._running = threading.Lock()
        self.is_abandoned = False
        self.result: Any = None
        self.error: BaseException | None = None

    def attempt(self) -> None:
        """Make the call, unless another thread has come first."""
        if self._unclaimed:
            with self._running:
                if self._unclaimed:
                    try:
                        self.result = self._context.run(self._unclaimed.pop())
                    except BaseException as error:
                        self.error = error

    def close(self) -> None:
        """Wait for the call if it has begun, and otherwise withdraw it."""
        with self._running:
            self._unclaimed.clear()


class Pool:
    """Daemon threads, which start when they are first needed."""

    def __init__(self) -> None:
        self._tasks: queue.SimpleQueue[_Task] = queue.SimpleQueue()
        self._size = 0

    def gather(self, calls: Sequence[Callable[[], Any]]) -> list[Any]:
        """Make `calls` at the same time, and list their results."""
        tasks = [_Task(call) for call in calls]
        self._grow(len(tasks) - 1)
        try:
            for task in tasks[1 : 1 + self._size]:
                self._tasks.put(task)
            for task in tasks:
                task.attempt()
                if task.error is not None:
                    break
            else:
                for task in tasks:
                    task.close()
        finally:  # What still runs now does so after an error or an interrupt.
            for task in tasks:
                task.is_abandoned = True
            for task in tasks:  # No thread may still write to the caller's arrays.
                task.close()
        for task in tasks:
            if task.error is not None and not isinstance(task.error, _Abandoned):
                raise task.error
        return [task.result for task in tasks]

    def _grow(self, size: int) -> None:
        with contextlib.suppress(RuntimeError):  # No thread can start while Python shuts down.
            while self._size < size:
                threading.Thread(target=self._work, name="pylops_quat", daemon=True).start()
                self._size += 1

    def _work(self) -> None:
        while True:
            self._tasks.get().attempt()
