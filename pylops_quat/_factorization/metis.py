"""METIS's nested dissection, in a process of its own, which runs `metis_script.py`.

While it works, METIS takes over SIGTERM for the whole process, and crashes it if another thread
gets the signal. It also holds the GIL, and cannot be interrupted.
"""

import functools
import importlib.util
import os
import subprocess
import sys

START_SECONDS = 0.03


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
    script = os.path.join(os.path.dirname(__file__), "metis_script.py")
    command = [sys.executable, "-I", "-S", script, str(len(indptr)), *map(str, sys.path)]
    run = subprocess.run(command, input=indptr + indices, capture_output=True)
    if run.returncode:
        lines = run.stderr.decode(errors="replace").strip().splitlines()
        raise ChildProcessError(lines[-1] if lines else f"status {run.returncode}")
    return run.stdout
