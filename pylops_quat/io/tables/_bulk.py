"""The middle of a long table, which NumPy reads in bulk once the two ends have shown its form."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from ..._limits import require_memory
from ..._typing import Array
from ..streams._text import decode

#: The lines at either end that are read one by one. They outnumber the titles that are searched
#: for headings, and the rows that tell the delimiter.
END_LINES = 500

_BLOCK = 2**18  # Its strings stay in the cache.
_COMMENTS_AND_QUOTES = (b"#", b"%", b"//", b"`", b'"')
_SWAP_MARKS = bytes.maketrans(b",.", b".,")


class Middle(NamedTuple):
    """``text[start:stop]``, which is so many `lines`."""

    text: bytes
    start: int
    stop: int
    lines: int

    @classmethod
    def of(cls, text: bytes) -> Self | None:
        """Return the middle of `text`, if it is most of it and has no comments or quotes."""
        if (lines := text.count(b"\n") - 2 * END_LINES) < 2 * END_LINES:
            return None
        start, stop = 0, len(text)
        for _ in range(END_LINES):
            start, stop = text.index(b"\n", start) + 1, text.rindex(b"\n", 0, stop - 1) + 1
        # One byte is found many times faster than two.
        found = (mark for mark in _COMMENTS_AND_QUOTES if text.find(mark[:1], start, stop) >= 0)
        plain = all(text.find(mark, start, stop) < 0 for mark in found)
        return cls(text, start, stop, lines) if plain else None

    def ends(self) -> bytes:
        """Return the text without its middle."""
        return self.text[: self.start] + self.text[self.stop :]

    def numbers(
        self, columns: Sequence[int], width: int, delimiter: str | None, decimal_commas: bool
    ) -> Iterator[Array]:
        """Yield blocks of `columns`. Raise a ValueError unless they are plainly finite numbers."""
        require_memory(16 * len(columns) * self.lines, "reading it as a table")
        # Unlike `usecols`, a field for each column has the length of every row checked.
        fields = np.dtype([(str(c), "f8" if c in columns else "U1") for c in range(width)])
        start = self.start
        while start < self.stop:
            end = self.text.index(b"\n", min(start + _BLOCK, self.stop - 1)) + 1
            block, start = self.text[start:end], end
            text = decode(block.translate(_SWAP_MARKS) if decimal_commas else block)
            if text.isspace():
                continue
            rows = np.loadtxt(text.split("\n"), fields, comments=None, delimiter=delimiter, ndmin=1)
            values = np.column_stack([rows[str(c)] for c in columns])
            if not np.isfinite(values).all():
                raise ValueError("a number is not finite")
            yield values
