"""Paths, handles, compressed files and archives, all as one seekable stream of bytes.

A format is told by the content, never by the name.
"""

import bz2
import contextlib
import gzip
import io
import lzma
import math
import os
import posixpath
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import IO, Any

from ..._limits import require_memory, require_within
from ..._pixels import warn
from ..._typing import Shape

_CHUNK = 2**24

_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile)
_DATA_SUFFIXES = (".mtx", ".mm", ".npy", ".mat", ".csv", ".tsv")
_NPZ_MEMBER = re.compile(r"[^./][^/]*\.npy")


def name_of(source: Any) -> str:
    """Return what messages call a path or a handle."""
    name = source if isinstance(source, str | bytes | os.PathLike) else getattr(source, "name", "")
    return os.fsdecode(name) if isinstance(name, str | bytes | os.PathLike) and name else "<file>"


def warn_of(source: Any, doubts: Iterable[str]) -> None:
    """Give a warning for each doubt that is left once `source` has been read."""
    for doubt in doubts:
        warn(f"{name_of(source)}: {doubt}")


@contextlib.contextmanager
def opened(source: Any, *, member: str | None = None, tag: str = "") -> Iterator[IO[bytes]]:
    """Yield the content of `source`, and put its name before any error that the block raises.

    From an archive comes the file called `member`, or SuiteSparse's ``NAME/NAME{tag}.mtx``, or
    the only data file. Without a `member`, a ``.npz`` file of several arrays stays packed.
    """
    with _named_errors(name_of(source)), contextlib.ExitStack() as stack:
        stream = _seekable(source, stack)
        # Browsers and servers sometimes compress a compressed file again.
        stream = _decompressed(_decompressed(stream, stack), stack)
        stream = _decompressed(_unpacked(stream, member, tag, stack), stack)
        if not peek(stream, 1):
            raise ValueError("the file is empty")
        yield stream


def peek(stream: IO[bytes], size: int) -> bytes:
    """Return the next bytes without consuming them."""
    position = stream.tell()
    head = stream.read(size)
    stream.seek(position)
    return head


def chunks(stream: Any) -> Iterator[Any]:
    """Yield the rest of `stream` in pieces. The first is small, so a header is judged at once."""
    total, size = 0, 2**14
    while chunk := stream.read(size):
        total, size = total + len(chunk), _CHUNK
        require_within("max_bytes", total, f"it holds at least {total:,} bytes")
        yield chunk


def in_memory(stream: Any) -> io.BytesIO:
    """Return a copy of the rest of a binary or text stream."""
    copy = io.BytesIO()
    for chunk in chunks(stream):
        copy.write(chunk.encode(errors="replace") if isinstance(chunk, str) else chunk)
        require_memory(4 * copy.tell(), "reading it")
    copy.seek(0)
    return copy


def require_array_size(shape: Shape) -> None:
    """Refuse the declared `shape` of a dense array before it is read."""
    what = f"an array of shape {shape}"
    if min(shape, default=1) < 1:
        raise ValueError(f"it holds {what}, which is empty")
    require_within("max_rows", max(shape, default=1), f"it declares {what}")
    require_within("max_entries", math.prod(shape), f"it declares {what}")
    require_memory(16 * math.prod(shape), what)


@contextlib.contextmanager
def decoding(what: str) -> Iterator[None]:
    """Turn whatever a library raises for a damaged file into a ValueError."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(f"cannot be read as {what} ({error or repr(error)})") from error


@contextlib.contextmanager
def _named_errors(name: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error.__cause__
    except ImportError as error:
        raise ImportError(f"{name}: {error}") from None
    except MemoryError as error:
        raise MemoryError(f"{name}: {str(error) or 'out of memory'}") from None
    except (OSError, *_DAMAGE) as error:
        if getattr(error, "errno", None) is not None:  # From the system, not a decompressor.
            raise
        raise ValueError(f"{name}: the file is damaged or cut short ({error})") from error


def _seekable(source: Any, stack: contextlib.ExitStack) -> IO[bytes]:
    if isinstance(source, str | bytes | os.PathLike):
        file = stack.enter_context(open(os.path.expanduser(source), "rb"))  # noqa: SIM115
        return file if file.seekable() else in_memory(file)
    if not hasattr(source, "read"):
        raise TypeError(f"path must be a file name or an open file, not {type(source).__name__}")
    if not getattr(source, "readable", lambda: True)():
        raise ValueError("the file is not open for reading")
    # The bytes under a text handle tell their encoding better than its default does.
    binary = getattr(source, "buffer", source)
    with contextlib.suppress(AttributeError, OSError):
        at_start = source.seekable() and source.tell() == 0
        if at_start and isinstance(binary, io.BufferedIOBase):
            return binary  # type: ignore[return-value]
    return in_memory(source)


def _decompressed(stream: IO[bytes], stack: contextlib.ExitStack) -> IO[bytes]:
    head = peek(stream, 6)
    for magic, decompressor in _DECOMPRESSORS.items():
        if head.startswith(magic):
            return stack.enter_context(decompressor(stream))
    return stream


def _unpacked(
    stream: IO[bytes], member: str | None, tag: str, stack: contextlib.ExitStack
) -> IO[bytes]:
    head = peek(stream, 263)
    if head.startswith(b"PK\3\4"):
        archive = stack.enter_context(zipfile.ZipFile(stream))
        names = archive.namelist()
        if member is None and len(names) > 1 and all(map(_NPZ_MEMBER.fullmatch, names)):
            stream.seek(0)
            return stream
        info = archive.getinfo(_choose(names, member, tag))
        _require_size(info.file_size)
        with decoding("a zip archive"):
            return stack.enter_context(archive.open(info))
    if head[257:] in (b"ustar\0", b"ustar "):
        tar = stack.enter_context(tarfile.open(fileobj=stream, mode="r:"))  # noqa: SIM115
        files = {}
        for entry in tar:
            _require_size(entry.offset_data + entry.size)
            if entry.isfile():
                files[entry.name] = entry
        stream.read(2**20)  # A checksum is tested at the end of the stream, behind the padding.
        return tar.extractfile(files[_choose(list(files), member, tag)])  # type: ignore[return-value]
    return stream


def _require_size(size: int) -> None:
    require_within("max_bytes", size, f"it unpacks to {size:,} bytes")
    require_memory(size, "unpacking it")


def _choose(names: list[str], member: str | None, tag: str) -> str:
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise ValueError("this is a workbook or a document; save it as CSV")
    # Names that start with a dot hold the attributes that macOS adds.
    names = [name for name in names if posixpath.basename(name)[:1] not in ("", ".")]
    stems = {name: posixpath.basename(name).removesuffix(".gz").rsplit(".", 1)[0] for name in names}
    if member is not None:
        found = [name for name in names if member in (name, stems[name])]
    else:
        data = [n for n in names if n.lower().removesuffix(".gz").endswith(_DATA_SUFFIXES)] or names
        found = [n for n in data if stems[n] == posixpath.basename(posixpath.dirname(n)) + tag]
        found = found or data
    if len(found) != 1:
        raise ValueError(
            f"the archive holds {', '.join(names[:8]) or 'no file'}; "
            + ("unpack or name the one to read" if member is None else f"which is {member!r}?")
        )
    return found[0]
