"""The processes of one communicator: their reductions, and how they fail together."""

import collections
import contextlib
import os
import pickle
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._runtime.threads import set_thread_count, thread_count
from .._typing import Array
from ..krylov._reductions import Reductions, T
from ._extra import MPI

# Seconds that a process which has failed waits for the others before it aborts them all.
_PATIENCE = 20.0
# Where MPICH and Open MPI say how many ranks they started on this machine.
_LOCAL_SIZES = "MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE"
_KEY = MPI.Comm.Create_keyval(delete_fn=lambda comm, key, team: team.comm.Free())


class Team(Reductions):
    """Collective reductions, each of which also tells every process whether one has failed.

    A process that raised by itself would leave the others waiting for ever. So `locally` holds an
    error back until the next reduction, where all raise it.
    """

    def __init__(self, comm: Any) -> None:
        # Messages on a private copy cannot be mistaken for those of the user's code.
        self.comm = comm.Dup()
        self.rank, self.size = self.comm.rank, self.comm.size
        self._error: Exception | None = None
        self._watchdog: threading.Timer | None = None
        node = self.comm.Split_type(MPI.COMM_TYPE_SHARED)
        masks = node.allgather(_affinity())
        if "NUMBA_NUM_THREADS" not in os.environ:
            # A sub-communicator sees fewer rivals for the cores, so the count is never raised.
            set_thread_count(min(thread_count(), core_share(masks, node.rank)))
        node.Free()

    @classmethod
    def of(cls, comm: Any) -> "Team":
        """Return the team of `comm`. The first call is collective."""
        if comm.Get_attr(_KEY) is None:
            comm.Set_attr(_KEY, cls(comm))
        return comm.Get_attr(_KEY)

    def sum(self, values: Array) -> Array:
        return self._reduce(values, MPI.SUM).reshape(values.shape)

    def dot(self, x: Array, y: Array) -> float:
        return float(self.sum(np.array([super().dot(x, y)]))[0])

    def max(self, value: float) -> float:
        return float(self._reduce(np.array([value]), MPI.MAX)[0])

    def locally(self, function: Callable[[], T], otherwise: T) -> T:
        try:
            return function()
        except Exception as error:
            if self._error is None:
                self._error = error
                # The others never arrive if they wait for a message that `function` did not send.
                message = f"rank {self.rank} failed: {error!r}"
                self._watchdog = self.abort_later(lambda: print(message, file=sys.stderr), 1)
            return otherwise

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """Run a block that sends no messages. If it raises in one process, it does in all."""
        try:
            yield
        except Exception as error:
            self._error = self._error or error
        self._raise_first_error()

    def abort(self, report: Callable[[], None], status: int) -> None:
        """Call `report`, and end all processes with the exit `status`."""
        report()
        time.sleep(0.1)  # The launcher drops the output that it has not yet passed on.
        self.comm.Abort(status)

    def abort_later(self, report: Callable[[], None], status: int) -> threading.Timer:
        """Start a timer that calls `abort`. Cancel it once the other processes have arrived."""
        timer = threading.Timer(_PATIENCE, self.abort, (report, status))
        timer.daemon = True
        timer.start()
        return timer

    def _reduce(self, values: Array, operation: Any) -> Array:
        buffer = np.append(values, float(self._error is not None))
        self.comm.Allreduce(MPI.IN_PLACE, buffer, operation)
        if buffer[-1]:
            self._raise_first_error()
        return buffer[:-1]

    def _raise_first_error(self) -> None:
        first = self.comm.allreduce(self.size if self._error is None else self.rank, MPI.MIN)
        if self._watchdog is not None:
            self._watchdog.cancel()
        own, self._error, self._watchdog = self._error, None, None
        if first == self.size:
            return
        error = self.comm.bcast(_portable(own) if own and self.rank == first else None, first)
        if own is not None and self.rank == first:
            raise own
        error.add_note(f"It was raised on rank {first}.")
        raise error


def core_share(masks: list[set[int]], rank: int) -> int:
    """Return the cores that are due to `rank`, given those that each rank of a machine may use."""
    rivals = collections.Counter(core for mask in masks for core in mask)
    share = sum(1 / rivals[core] for core in masks[rank])
    launched = max(int(os.environ.get(name, 1)) for name in _LOCAL_SIZES)
    if launched > len(masks):  # Some are outside the communicator.
        share = min(share, (os.cpu_count() or 1) / launched)
    return max(int(share + 1e-9), 1)


def _affinity() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def _portable(error: Exception) -> Exception:
    """Return `error`, or its message if it would not survive pickling."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
