"""Text in any usual encoding and with any line ending, and the numbers written in it."""

import codecs
import itertools
import json
import math
import re
from collections.abc import Iterator
from typing import IO

from ._source import chunks

FILLED_LINE = re.compile(rb"\S[^\n]*")

_LONGEST_LINE = 2**26

# A no-break space, a typeset minus, DOS's end-of-file mark and a stray byte-order mark.
_LOOKALIKES = {"\xa0": " ", "\u2212": "-", "\x1a": "", "\ufeff": ""}

# Fortran writes D for E, and leaves the letter out before an exponent of three digits.
_FORTRAN = re.compile(r"([+-]?[\d.]+)[dD]([+-]?\d+)|([+-]?\d*\.\d+)([+-]\d{3})")


def blocks(stream: IO[bytes]) -> Iterator[bytes]:
    """Yield runs of whole lines that end in LF, in an encoding that extends ASCII."""
    rest = b""
    for chunk in _ascii_compatible(chunks(stream)):
        if b"\0" in chunk:
            raise ValueError("the file is not text, or is damaged: it holds zero bytes")
        # A CR at the very end may be half of a CRLF.
        last = chunk.rfind(b"\n")
        end = max(last, chunk.rfind(b"\r", last + 1, -1)) + 1
        if end:
            yield _with_lf(b"".join([rest, memoryview(chunk)[:end]]))
            rest = b""
        rest += chunk[end:]
        if len(rest) > _LONGEST_LINE:
            raise ValueError(f"a line is longer than {_LONGEST_LINE:,} characters")
    if rest:
        yield _with_lf(rest + b"\n")


def decode(text: bytes) -> str:
    """Return a part of `blocks` as a string. A code page can only affect comments and titles."""
    try:
        result = text.decode()
    except UnicodeDecodeError:
        result = text.decode("latin-1")
    for odd, plain in _LOOKALIKES.items():
        if odd in result:  # A search is many times faster than a replacement that finds nothing.
            result = result.replace(odd, plain)
    return result


def number(word: str) -> float | None:
    """Return the number that all of `word` spells, or None."""
    try:
        return None if "_" in word else float(word)
    except ValueError:
        match = _FORTRAN.fullmatch(word)
        return number("e".join(filter(None, match.groups()))) if match else None


def finite_number(word: str, line: int) -> float:
    """Return the `number` in `word`, or say why `line` has none that can be used."""
    value = number(word)
    if value is None:
        hint = "; write a decimal point, and no comma" if re.search(r"\d,\d", word) else ""
        what = f"{quoted(word)} is not a number" if word else "a cell is empty"
        raise ValueError(f"line {line}: {what}{hint}")
    if not math.isfinite(value):
        raise ValueError(f"line {line}: {quoted(word)} is NaN, infinite or too large for float64")
    return value


def quoted(text: str) -> str:
    """Return the start of `text`, for a message."""
    text = text.strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _ascii_compatible(pieces: Iterator[bytes]) -> Iterator[bytes]:
    first = next(pieces, b"")
    # JSON's rule suits any text that starts in ASCII: a byte-order mark, else where the zeros are.
    encoding = json.detect_encoding(first)
    pieces = itertools.chain([first.removeprefix(codecs.BOM_UTF8)], pieces)
    if encoding.startswith("utf-8"):
        return pieces
    return (text.encode() for text in codecs.iterdecode(pieces, encoding, errors="replace"))


def _with_lf(text: bytes) -> bytes:
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text
