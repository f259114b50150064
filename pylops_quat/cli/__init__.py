"""The ``pylops-quat`` command.

Each subcommand is a module with two functions: ``add_parser(commands)`` declares its options, and
``run(args)`` returns its exit status. Only `run` imports the numerical libraries, so that
``--help`` answers at once.
"""

import argparse
import contextlib
import importlib
import io
import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

from .. import __version__
from ._common import BAD_INPUT, CLOSED_PIPE, INTERRUPTED, PROGRAM, REFUSALS, complain, describe

__all__ = ["main"]

_COMMANDS = ("demo", "deblur", "restore", "solve", "reproduce")

# Where MPI's launchers put the rank of a process.
_RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments. The default is ``sys.argv[1:]``.

    Returns
    -------
    int
        The exit status.

    Examples
    --------
    >>> from pylops_quat.cli import main
    >>> main(["--version"])
    pylops-quat ...
    0
    """
    try:
        with _terminal():
            status = _dispatch(argv)
            sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        complain("interrupted")
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes once more on its way out, and would report the same error then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return CLOSED_PIPE
    except REFUSALS as error:
        complain(f"error: {describe(error)}")
        return BAD_INPUT


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def _arguments(argv: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(prog=PROGRAM, description="Quaternion linear systems and inverse problems.")
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name in _COMMANDS:
        importlib.import_module(f"._{name}", __name__).add_parser(commands)
    parser.set_defaults(run=lambda _: parser.error(f"name a command: {', '.join(_COMMANDS)}"))
    if argv and argv[0] in commands.choices and "--" not in argv:
        # Options may stand among the files. Only a parser without subcommands can allow that.
        return commands.choices[argv[0]].parse_intermixed_args(argv[1:])
    return parser.parse_args(argv)


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    try:
        return _arguments(argv)
    except ValueError:
        if "--mpi" in argv and any(os.environ.get(name, "0") != "0" for name in _RANK_VARIABLES):
            sys.exit(0)  # Rank 0 has the same arguments, and reports the mistake.
        raise


def _dispatch(argv: Sequence[str] | None) -> int:
    try:
        args = _parse(sys.argv[1:] if argv is None else argv)
        return args.run(args)
    except SystemExit as stop:
        if not isinstance(stop.code, int):
            raise
        return stop.code


@contextlib.contextmanager
def _terminal() -> Iterator[None]:
    """Show each warning as one line. Turn SIGTERM into an exit that removes unfinished files."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.showwarning = _show_warning
        warnings.simplefilter("ignore", DeprecationWarning)  # Those are for programmers.
        # tifffile logs each flaw of a damaged file before it raises the error that we show.
        logging.getLogger().addHandler(silence := logging.NullHandler())
        stack.callback(logging.getLogger().removeHandler, silence)
        if threading.current_thread() is threading.main_thread():
            previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
            stack.callback(signal.signal, signal.SIGTERM, previous or signal.SIG_DFL)
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="replace")  # Not every console has "×".
        yield


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    complain(f"warning: {message}")
