"""The directories of tags in which TIFF and EXIF store their data, entry by entry as they are.

Pillow decodes the values, and writes them back with other types and without their accents.
"""

import struct
from collections.abc import Mapping
from typing import NamedTuple

SHORT, LONG = 3, 4

# Bytes of one value of each type. 129 is the UTF-8 of EXIF 3.0, and those from 16 are BigTIFF's.
_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 8, 6: 1, 7: 1, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 13: 4, 129: 1}
_SIZES |= {16: 8, 17: 8, 18: 8}


class Entry(NamedTuple):
    """The type and the number of a tag's values, and their bytes in the order of the file."""

    kind: int
    length: int
    data: bytes | memoryview


Directory = Mapping[int, "Entry | Directory"]


class Reader:
    """The directories of a TIFF or BigTIFF file.

    `order` is its byte order, as `struct` spells it. `damaged` lists the tags that were left out.
    """

    def __init__(self, data: bytes) -> None:
        if data[:2] not in (b"II", b"MM"):
            raise ValueError("it has no byte order")
        self.order = "<" if data[:2] == b"II" else ">"
        self.damaged: list[int] = []
        self._data = memoryview(data)
        is_big = self._unpack("H", 2) == (43,)
        self._count, self._offset, self._room = ("Q", "Q", 8) if is_big else ("H", "I", 4)

    def first(self) -> dict[int, Entry]:
        """Return the first directory."""
        return self._directory(*self._unpack(self._offset, self._room))

    def below(self, pointer: Entry) -> dict[int, Entry]:
        """Return the directory to which an entry points."""
        offset = int.from_bytes(pointer.data, "little" if self.order == "<" else "big")
        return self._directory(offset) if offset else {}

    def _directory(self, offset: int) -> dict[int, Entry]:
        entries, step = {}, 4 + 2 * self._room
        start = offset + struct.calcsize(self._count)
        for at in range(start, start + step * self._unpack(self._count, offset)[0], step):
            tag, kind, length, place = self._unpack("HH" + 2 * self._offset, at)
            size = length * _SIZES.get(kind, 0)
            place = place if size > self._room else at + step - self._room
            if kind in _SIZES and place + size <= len(self._data):
                entries[tag] = Entry(kind, length, self._data[place : place + size])
            else:
                self.damaged.append(tag)
        return entries

    def _unpack(self, form: str, offset: int) -> tuple[int, ...]:
        return struct.unpack_from(self.order + form, self._data, offset)


def header(order: str, offset: int) -> bytes:
    """Return the start of a file whose first directory is at `offset`."""
    return (b"II" if order == "<" else b"MM") + struct.pack(order + "HI", 42, offset)


def packed_size(directory: Directory) -> int:
    """Return the length of what `packed` returns."""
    sizes = (len(e.data) if isinstance(e, Entry) else packed_size(e) for e in directory.values())
    return 6 + sum(12 + (size + size % 2) * (size > 4) for size in sizes)


def packed(directory: Directory, order: str, offset: int) -> bytes:
    """Return `directory`, its values and its subdirectories, to be written at an even `offset`."""
    table, values = bytearray(struct.pack(order + "H", len(directory))), bytearray()
    for tag, entry in sorted(directory.items()):
        place = offset + 6 + 12 * len(directory) + len(values)
        if not isinstance(entry, Entry):
            entry = Entry(LONG, 1, packed(entry, order, place))
        table += struct.pack(order + "HHI", tag, entry.kind, entry.length)
        if len(entry.data) > 4:
            table += struct.pack(order + "I", place)
            values += bytes(entry.data) + bytes(len(entry.data) % 2)
        else:
            table += bytes(entry.data).ljust(4, b"\0")
    return bytes(table + bytes(4) + values)
