"""Output files that appear whole or not at all."""

import contextlib
import errno
import io
import os
import secrets
import shutil
import types
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import IO, Any


def output_format(path: Any, formats: Collection[str]) -> str:
    """Return the one of `formats`, such as ".csv" or ".mtx.gz", with which `path` ends."""
    name = _text(path)
    for suffix in formats:
        if name.lower().endswith(suffix):
            return suffix
    raise ValueError(f"cannot tell a format from {name!r}: end it with {', '.join(formats)}")


def require_writable(path: Any, formats: Collection[str] | None = None) -> None:
    """Raise now what writing `path`, in one of `formats`, would raise after the long work."""
    target = _target(path)
    if formats is not None:
        output_format(path, formats)
    with contextlib.ExitStack() as cleanup:
        _create_beside(target, path, cleanup)


@contextlib.contextmanager
def atomic(*outputs: Any) -> Iterator[list[IO[bytes]]]:
    """Yield a binary file for each output, and put them all in place if the block succeeds.

    An output is a path or an open file. An older file keeps its content until then, and its
    permissions afterwards. A symbolic link is written through.
    """
    targets = [None if is_handle(output) else _target(output) for output in outputs]
    for output, target in zip(outputs, targets, strict=True):
        if target is not None and targets.count(target) > 1:
            raise ValueError(f"{_text(output)} is named twice as an output")
    with contextlib.ExitStack() as cleanup:
        files = [
            io.BytesIO() if target is None else _create_beside(target, output, cleanup)
            for output, target in zip(outputs, targets, strict=True)
        ]
        try:
            yield files
            for output, file in zip(outputs, files, strict=True):
                _finish(file, output)
        except OSError as error:
            if error.errno is not None and error.filename is None:  # A full disk, for one.
                error.filename = ", ".join(_text(o) for o in outputs if not is_handle(o)) or None
            raise
        _replace_all([(f.name, t) for f, t in zip(files, targets, strict=True) if t], cleanup)


def is_handle(output: Any) -> bool:
    """Tell an open file from a path."""
    return hasattr(output, "write") and not isinstance(output, os.PathLike)


def write_only(file: Any) -> Any:
    """Hide all of `file` but ``write`` from a library that would go behind it.

    SciPy seeks, which a compressor cannot, and NumPy's own writing loses the cause of an error.
    """
    return types.SimpleNamespace(write=file.write)


def _text(path: Any) -> str:
    if not isinstance(path, str | bytes | os.PathLike):
        raise TypeError(f"path must be a file name, not {type(path).__name__}")
    return os.fsdecode(path)


def _target(path: Any) -> Path:
    """Return the file that `path` stands for, if it may be replaced."""
    name = _text(path)
    target = Path(os.path.realpath(os.path.expanduser(name)))
    if not name:
        raise ValueError("the name of the output file is empty")
    if target.is_dir() or name.endswith(("/", os.sep)):
        raise IsADirectoryError(errno.EISDIR, "Is a folder, not a file", name)
    if not target.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "Its folder does not exist", name)
    if target.exists() and not target.is_file():
        raise ValueError(f"{name} is a device or a pipe, but the output must be a regular file")
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, "Is read-only", name)
    return target


def _spare_name(target: Path, cleanup: contextlib.ExitStack) -> Path:
    """Return an unused name in the folder of `target`, which `cleanup` frees again."""
    spare = target.with_name(f".{secrets.token_hex(8)}.part")
    cleanup.callback(_remove, spare)
    return spare


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


def _create_beside(target: Path, path: Any, cleanup: contextlib.ExitStack) -> IO[bytes]:
    spare = _spare_name(target, cleanup)
    try:
        file = spare.open("xb")
    except OSError as error:
        raise OSError(error.errno, error.strerror, _text(path)) from None
    cleanup.callback(_discard, file)
    with contextlib.suppress(OSError):  # No older file, or a file system without permissions.
        shutil.copymode(target, spare)
        if hasattr(os, "chown"):
            os.chown(spare, -1, target.stat().st_gid)
    return file


def _discard(file: IO[bytes]) -> None:
    with contextlib.suppress(OSError):  # Closing flushes, and would hide the first error.
        file.close()


def _finish(file: IO[bytes], output: Any) -> None:
    if isinstance(file, io.BytesIO):
        try:
            output.write(file.getvalue())
        except TypeError:
            output.write(file.getvalue().decode())
    else:
        file.flush()
        os.fsync(file.fileno())
        file.close()


def _replace_all(moves: Sequence[tuple[Any, Path]], cleanup: contextlib.ExitStack) -> None:
    """Rename each file to its target. If one of several fails, put the older files back."""
    if len(moves) == 1:
        os.replace(*moves[0])
        return
    older = {target: _backup(target, cleanup) for _, target in moves if target.exists()}
    try:
        for new, target in moves:
            os.replace(new, target)
    except BaseException:
        for new, target in moves:
            if os.path.exists(new):
                continue
            if target in older:
                os.replace(older[target], target)
            else:
                target.unlink()
        raise


def _backup(target: Path, cleanup: contextlib.ExitStack) -> Path:
    spare = _spare_name(target, cleanup)
    try:
        os.link(target, spare)
    except OSError:
        shutil.copy2(target, spare)
    return spare
