"""The lines of a table in text, their comments, and the cells that a delimiter makes of them."""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import IO, NamedTuple

from ..._limits import require_memory
from ..streams._text import blocks, decode, number

# The bytes that Python's strings, tuples and lists take for each line, cell and byte of a table.
_PER_LINE, _PER_CELL, _PER_BYTE = 550, 70, 3
_CELL = re.compile(rb"[^\s,;|]+")

_ERROR_VALUE = r"\#(?:[^\s,;]+[!?]|n/a|nv)(?![^\s,;|])"  # A spreadsheet's #N/A or #DIV/0!.
_OVERFLOW = r"\#{3,}"  # What it shows for a value that is wider than its column.
_MISSING = re.compile(
    rf"n/?a|null|none|true|false|[+-]?(nan|inf)|{_ERROR_VALUE}|{_OVERFLOW}", re.IGNORECASE
)
_DIGIT = re.compile(r"\d")
_WORD = re.compile(r"(^|[^\W\d]|[/ ])[^\W\d]")  # A letter alone may be an exponent, or a slip.
_COMMENT_LINE = re.compile(
    rf"""\s*(?!{_ERROR_VALUE}|{_OVERFLOW} *[,;|\t][ "]*[-+.]?[\d#])(#|%|//|```)""", re.IGNORECASE
)
_COMMENT_AFTER_NUMBER = re.compile(
    rf"""(?<=[\d.,;|"]) \s* (
        (?!{_ERROR_VALUE}) ((?<=\ )\# | (?<![,|])\#(?!\#|.*[,;|\t].*\d))  # Not a cell such as #2.
      | ((?<=[\s,;])% | %(?=\w) | //) (?!\ *[,;|\t]) (?=.*[^\W\d] | [^%]+$)  # Not a percentage.
    )""",
    re.IGNORECASE | re.VERBOSE,
)
# No line of such a cell starts like a number, so that a stray quote cannot swallow rows.
_BROKEN_CELL = re.compile(
    r'(?![#%])(.*[,;\t])?"([^"\n]|"")+(\n(?![-+\d.])([^"\n]|"")*)+"(?![^,;\t\n])'
)
_MOST_BREAKS = 20

# None stands for any white space. Of two that fit equally well, the earlier is taken.
DELIMITERS = (";", "|", ",", "\t", None)


class Line(NamedTuple):
    """A line of a file, counted from 1."""

    number: int
    text: str

    @property
    def is_comment(self) -> bool:
        return _COMMENT_LINE.match(self.text) is not None


class Row(NamedTuple):
    """The cells of a line, and its number."""

    line: int
    cells: list[str]


def read_text(stream: IO[bytes]) -> bytes:
    """Return the rest of `stream`, as `blocks` gives it."""
    pieces, size = [], 0
    for block in blocks(stream):
        pieces.append(block)
        size += len(block)
        require_memory(2 * size, "reading it as a table", "use .npy or .mtx")
    return b"".join(pieces)


def split_lines(text: bytes) -> tuple[list[Line], list[int]]:
    """Return the lines that hold something, and the numbers of those that hold one empty cell."""
    sample = text[-(2**14) :]
    cells = len(_CELL.findall(sample)) * len(text) / max(len(sample), 1)
    size = _PER_LINE * text.count(b"\n") + _PER_CELL * cells + _PER_BYTE * len(text)
    require_memory(size, "reading it as a table", "use .npy or .mtx")
    lines = decode(text).split("\n")
    filled = [line for line in _joined(lines) if line.text.strip(' \t,;|"')]
    return filled, [n for n, text in enumerate(lines, 1) if text == '""']


def _joined(texts: list[str]) -> Iterator[Line]:
    """Yield the lines, and as one those that a spreadsheet's quoted cell runs over."""
    start = 0
    while start < len(texts):
        end = start + 1
        if texts[start].count('"') % 2:
            cell = _BROKEN_CELL.match("\n".join(texts[start : start + _MOST_BREAKS + 1]))
            end += cell[0].count("\n") if cell else 0
        yield Line(start + 1, " ".join(texts[start:end]))
        start = end


def without_comment(text: str) -> str:
    """Remove a comment that follows the numbers of a row."""
    if "#" not in text and "%" not in text and "//" not in text:
        return text
    unquoted = re.sub('"[^"]*"', lambda match: "0" * len(match[0]), text)
    comment = _COMMENT_AFTER_NUMBER.search(unquoted)
    return text[: comment.start()] if comment else text


def split(text: str, delimiter: str | None) -> list[str]:
    """Return the cells of a line, without their quotes."""
    text = text.rstrip(" " if delimiter == ";" else " ;")  # MATLAB ends a row with a semicolon.
    if '"' not in text or len(text) >= csv.field_size_limit():
        cells = text.split(delimiter)
    elif delimiter is None:
        cells = re.findall(r'"[^"]*"(?!\S)|\S+', text)
    else:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip(" \t\"'") for cell in cells]


def trimmed(cells: list[str]) -> list[str]:
    """Return `cells` without the empty ones at the end."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def extent(cells: list[str]) -> int:
    """Return the number of cells up to the last value."""
    return next((end for end in range(len(cells), 0, -1) if is_value(cells[end - 1])), 0)


def counts(cells: Sequence[str], start: int = 0) -> bool:
    """Tell whether `cells` are the whole numbers from `start` on."""
    return all(cell == str(count) for count, cell in enumerate(cells, start))


def find_delimiter(texts: list[str]) -> str | None:
    """Return the delimiter that makes the most numbers of the last lines of a table."""
    plain = [text for text in texts[-200:-1] if not _WORD.search(text.strip())]
    sample = [text[:2000] for text in plain + texts[-1:]]
    unquoted = "\n".join(re.sub('"[^"]*"', "0", text).strip() for text in sample)

    def fit(delimiter: str | None) -> int:
        cells = (cell for text in sample for cell in split(text, delimiter))
        return sum(1 if is_number(cell) else -1 for cell in cells if is_value(cell))

    return max((d for d in DELIMITERS if d is None or d in unquoted), key=fit)


def is_number(cell: str) -> bool:
    """Tell whether `cell` is a number, with a decimal point or a decimal comma."""
    return number(cell.replace(",", ".")) is not None


def is_value(cell: str) -> bool:
    """Tell whether `cell` is meant as a value: a number, a garbled one, or a mark such as NaN."""
    return bool(_MISSING.fullmatch(cell) or (_DIGIT.search(cell) and not _WORD.search(cell)))
