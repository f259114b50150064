"""Exit statuses, printing and checks that the subcommands share."""

import importlib.util
import os
import sys
from collections.abc import Iterable, Mapping
from typing import Any

PROGRAM = "pylops-quat"

# Python itself exits with 1 after a traceback, and a shell reports a signal as 128 plus its number.
FAULT = 1
BAD_INPUT = 2
NOT_CONVERGED = 3
INTERRUPTED = 130
CLOSED_PIPE = 141

# What the library raises for input that it cannot use. Any other exception is a bug.
REFUSALS = (ValueError, TypeError, OSError, MemoryError, ImportError, ArithmeticError)


def complain(message: str) -> None:
    """Print one line on standard error."""
    print(f"{PROGRAM}: {' '.join(message.splitlines())}", file=sys.stderr)


def describe(error: Exception) -> str:
    """Return the message of `error`, with any notes that were added to it."""
    if isinstance(error, OSError) and error.strerror:
        message = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    else:
        message = str(error) or ("out of memory" if isinstance(error, MemoryError) else repr(error))
    notes = " ".join(getattr(error, "__notes__", ()))
    return f"{message}. {notes}" if notes else message


def print_fields(fields: Mapping[str, object]) -> None:
    """Print names and values in two columns."""
    width = max(map(len, fields)) + 2
    for name, value in fields.items():
        print(f"{name:<{width}}{value}")


def picture_scores(reference: Any, image: Any) -> str:
    """Return the PSNR, SNR and SSIM of a picture as one line."""
    import numpy as np

    from .. import metrics

    image = np.nan_to_num(image)
    text = f"PSNR {metrics.psnr(reference, image):.2f} dB, "
    text += f"SNR {metrics.snr(reference, image):.2f} dB"
    return text + (
        f", SSIM {metrics.ssim(reference, image):.4f}" if min(image.shape[:2]) > 2 else ""
    )


def require_matplotlib(option: str) -> None:
    """Refuse `option` if matplotlib is not installed."""
    if importlib.util.find_spec("matplotlib") is None:
        raise ImportError(f"{option} needs matplotlib: pip install matplotlib")


def require_inputs_kept(inputs: Iterable[str | None], outputs: Iterable[str | None]) -> None:
    """Refuse an output that would replace an input. None stands for an option not given."""
    kept = {_identity(path) for path in inputs if path}
    for output in outputs:
        if output and _identity(output) in kept:
            raise ValueError(f"{output} is also an input; choose another name for the output")


def _identity(path: str) -> object:
    """Return what all names of a file have in common, even before it exists."""
    try:
        status = os.stat(path := os.path.expanduser(path))
    except OSError:
        return os.path.realpath(path)
    return status.st_dev, status.st_ino
