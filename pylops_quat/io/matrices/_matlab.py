"""The numeric variables of a MATLAB file."""

import io
import struct
import zlib
from collections.abc import Iterator
from typing import IO, Any

import scipy.io

from ... import _checks as checks
from ..._typing import Shape
from ..streams._numpy import Variables
from ..streams._source import decoding, peek

_BYTE_ORDERS = {b"\0\1IM": "<", b"\1\0MI": ">"}
_VERSION_7_3 = b"\0\2IM"
_HEADER_BYTES = 128

# Codes of the format: the types of elements, the classes of arrays, and a flag.
_NUMERIC_TYPES, _COMPRESSED = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16), 15
_NUMERIC_CLASSES, _SPARSE = range(5, 16), 5
_COMPLEX = 0x800


def matlab_variables(stream: IO[bytes]) -> Variables:
    """List the numeric variables. Strings, tables, structures and other objects are passed over."""
    version = peek(stream, _HEADER_BYTES)[124:]
    if version == _VERSION_7_3:
        raise ValueError("MATLAB's version 7.3 is not supported; save it with the option -v7")
    order = _BYTE_ORDERS.get(version)
    shapes: dict[str, Shape] = {}
    offsets: dict[str, int] = {}
    with decoding("a .mat file"):
        if order is None:  # Version 4, which has no objects.
            shapes = {name: size for name, size, kind in scipy.io.whosmat(stream) if kind != "char"}
        else:
            for name, shape, offset in _numeric_arrays(stream, order):
                shapes.setdefault(name, shape)
                offsets.setdefault(name, offset)

    def read(name: str) -> Any:
        with decoding("a .mat file"):
            if order is not None:
                _require_intact(stream, order, offsets[name])
            value = scipy.io.loadmat(stream, variable_names=[name], spmatrix=False)[name]
            checks.require_valid_indices(value)
        return value

    return Variables(shapes, read)


def _numeric_arrays(stream: IO[bytes], order: str) -> Iterator[tuple[str, Shape, int]]:
    """Yield the name, shape and offset of each. `scipy.io.whosmat` fails if there are objects."""
    offset = stream.seek(_HEADER_BYTES)
    while tag := stream.read(8):
        kind, size = struct.unpack(f"{order}II", tag)
        head = stream.read(min(size, 2**12))
        if kind == _COMPRESSED:
            head = zlib.decompressobj().decompress(head, 2**12)[8:]
        (flags,) = struct.unpack_from(f"{order}8xI", head)
        if flags & 0xFF in _NUMERIC_CLASSES:
            sides, rest = _element(head[16:], order)
            # An array without a name holds the contents of the file's objects.
            if name := _element(rest, order)[0].decode("latin-1"):
                yield name, struct.unpack(f"{order}{len(sides) // 4}i", sides), offset
        offset += 8 + size
        stream.seek(offset)


def _element(data: bytes, order: str) -> tuple[bytes, bytes]:
    """Return the content of the element that `data` starts with, and what follows it."""
    kind, size = struct.unpack_from(f"{order}II", data)
    if kind > 0xFFFF:  # The element is so small that it lies within its tag.
        return data[4 : 4 + (kind >> 16)], data[8:]
    return data[8 : 8 + size], data[8 + size + -size % 8 :]


def _require_intact(stream: IO[bytes], order: str, offset: int) -> None:
    """Check the variable at `offset`, since SciPy crashes on an element of unknown type."""
    stream.seek(offset)
    kind, size = struct.unpack(f"{order}II", stream.read(8))
    if kind == _COMPRESSED:
        inflater = zlib.decompressobj()  # It tests a checksum, which SciPy does too late.
        while not inflater.eof and (piece := stream.read(2**14)):
            inflater.decompress(piece)
        if not inflater.eof:
            raise ValueError("it is cut short")
        return
    (flags,) = struct.unpack(f"{order}8xI4x", stream.read(16))
    # The shape, the name and the values, with two arrays of indices if sparse.
    for _ in range(3 + 2 * (flags & 0xFF == _SPARSE) + bool(flags & _COMPLEX)):
        kind, size = struct.unpack(f"{order}II", stream.read(8))
        if kind & 0xFFFF not in _NUMERIC_TYPES:
            raise ValueError("it is damaged")
        if kind <= 0xFFFF:  # Otherwise the element is so small that it lies within its tag.
            stream.seek(size + -size % 8, io.SEEK_CUR)
