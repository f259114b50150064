"""METIS's nested dissection, in a process of its own, which runs this file as a script.

While it works, METIS takes over SIGTERM for the whole process, and crashes it if another thread
gets the signal. It also holds the GIL, and cannot be interrupted. This file imports nothing from
the package, and no NumPy, so that the process starts quickly.
"""

import array
import functools
import importlib.util
import os
import subprocess
import sys
from typing import Any

START_SECONDS = 0.1


@functools.cache
def is_available() -> bool:
    """Tell whether pymetis is installed, and there is an interpreter to run it."""
    # In a frozen or an embedded Python, the executable is the application itself.
    is_python = os.path.basename(sys.executable or "").lower().startswith("python")
    return is_python and importlib.util.find_spec("pymetis") is not None


def order(indptr: bytes, indices: bytes) -> bytes:
    """Return the order of a graph's nodes. All three arrays are of int64.

    Raise an OSError if the process fails.
    """
    command = [sys.executable, "-I", "-S", __file__, str(len(indptr)), *map(str, sys.path)]
    run = subprocess.run(command, input=indptr + indices, capture_output=True)
    if run.returncode:
        lines = run.stderr.decode(errors="replace").strip().splitlines()
        raise ChildProcessError(lines[-1] if lines else f"status {run.returncode}")
    return run.stdout


def _main() -> None:
    size, sys.path[:] = int(sys.argv[1]), sys.argv[2:]
    import pymetis

    data = memoryview(sys.stdin.buffer.read())
    graph = pymetis.CSRAdjacency(data[:size].cast("q"), data[size:].cast("q"))
    # One pass of refinement in place of ten saves a quarter of the time, for 2 to 6% more fill.
    orders: Any = pymetis.nested_dissection(graph, options=pymetis.Options(niter=1))
    sys.stdout.buffer.write(array.array("q", orders[0]))


if __name__ == "__main__":
    _main()
