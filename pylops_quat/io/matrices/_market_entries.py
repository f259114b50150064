"""The lines of a Matrix Market file that hold its entries.

SciPy's parser is fast, but stops at the first character it does not expect: it reads ``1,5`` and
``1.0D+02`` as 1, overlooks surplus numbers, and can crash on a last line without a newline. So it
gets only text that an automaton has found plain. All else is read word by word.
"""

import functools
import io
import re
from collections.abc import Iterator

import numpy as np
import scipy.io

from ..._runtime.threads import run
from ..._typing import Array
from ..streams._text import FILLED_LINE, decode, finite_number, quoted
from ._automaton_loops import LINE_ACCEPTED, LINE_START, count_accepted_lines
from ._market_header import Header

# Below this many bytes, loading the automaton's kernel would take longer than it saves.
_SMALL_BLOCK = 2**15

_COMMENT = re.compile(rb"[%#][^\n]*")
_FORTRAN_EXPONENT = bytes.maketrans(b"dD", b"ee")

_BLANK, _DIGIT = b" \t", b"0123456789"

# Automata for one word: the moves from each state. A word may end in a state that is in _COMPLETE.
_INDEX = {"start": {_DIGIT: "whole"}, "whole": {_DIGIT: "whole"}}
_REAL = {
    "start": {b"-": "sign", _DIGIT: "whole", b".": "point"},
    "sign": {_DIGIT: "whole", b".": "point"},
    "point": {_DIGIT: "fraction"},
    "whole": {_DIGIT: "whole", b".": "fraction", b"eE": "e"},
    "fraction": {_DIGIT: "fraction", b"eE": "e"},
    "e": {b"+-": "e sign", _DIGIT: "exponent"},
    "e sign": {_DIGIT: "exponent"},
    "exponent": {_DIGIT: "exponent"},
}
_COMPLETE = ("whole", "fraction", "exponent")


def parse_block(block: bytes, header: Header, line: int) -> list[Array]:
    """Return the indices, counted from 0, and then the values in a block that starts at `line`."""
    if len(block) >= _SMALL_BLOCK:
        columns = _parse_plain(block, header) or _parse_plain(_tidied(block), header)
        if columns:
            return columns
    rows = list(_rows(block, header, line))
    table = np.array(rows, np.float64).reshape(len(rows), header.indices + header.values)
    index = np.int32 if max(header.shape) < 2**31 else np.int64
    indices = [(column - 1).astype(index) for column in table.T[: header.indices]]
    values = np.ascontiguousarray(table[:, header.indices :])
    if header.values == 0:
        return [*indices, np.ones(len(rows))]
    return [*indices, values.view(np.complex128 if header.values == 2 else np.float64)[:, 0]]


def _rows(block: bytes, header: Header, line: int) -> Iterator[list[float]]:
    width, position = header.indices + header.values, 0
    block = _COMMENT.sub(b"", block)
    for match in FILLED_LINE.finditer(block):
        line, position = line + block.count(b"\n", position, match.start()), match.end()
        words = decode(match[0]).split()
        row = [finite_number(word, line) for word in words]
        if not row:
            continue
        if len(row) != width:
            raise ValueError(
                f"line {line}: {quoted(' '.join(words))} has {len(row)} numbers, "
                f"but the banner calls for {width} a line"
            )
        for axis in range(header.indices):
            if not (row[axis].is_integer() and 1 <= row[axis] <= header.shape[axis]):
                raise ValueError(
                    f"line {line}: the {('row', 'column')[axis]} index {words[axis]} is out of "
                    f"range: it must be a whole number from 1 to {header.shape[axis]}"
                )
        yield row


def _tidied(block: bytes) -> bytes:
    """Rewrite the common departures from plain text, which keeps large files of them fast."""
    block = _COMMENT.sub(b"", block).translate(_FORTRAN_EXPONENT)
    return re.sub(rb"\+(?<!\S\+)(?=[\d.])", b"", block)


def _parse_plain(block: bytes, header: Header) -> list[Array] | None:
    """Return what `parse_block` does, or None if anything in `block` is unusual or wrong."""
    text = np.frombuffer(block, np.uint8)
    automaton = _automaton(header.indices, header.values)
    # A byte takes the automaton as long as some eight take a streaming kernel.
    counts = run(count_accepted_lines, len(text), 8 * len(text), automaton, text)
    if min(counts) < 0:
        return None
    if sum(counts) == 0:
        return parse_block(b"", header, 0)
    if header.indices == 1:  # SciPy reads no vectors, so each line gains a row index.
        block = b"1 " + block[:-1].replace(b"\n", b"\n1 ") + b"\n"
    try:
        file = io.BytesIO(_general_header(header, sum(counts)) + block)
        matrix = scipy.io.mmread(file, spmatrix=False)
    except (ValueError, OverflowError):
        return None
    if header.indices:
        columns = [*matrix.coords[-header.indices :], matrix.data]
    else:
        columns = [_with_signed_zeros(matrix[:, 0], text)]
    return columns if np.isfinite(columns[-1]).all() else None


def _general_header(header: Header, count: int) -> bytes:
    """Declare `count` lines as a file of their own, whose values SciPy returns as they stand."""
    field = ("pattern", "real", "complex")[header.values]
    m, n = header.shape
    layout = "coordinate" if header.indices else "array"
    size = (f"{count} 1", f"1 {m} {count}", f"{m} {n} {count}")[header.indices]
    return f"%%MatrixMarket matrix {layout} {field} general\n{size}\n".encode()


def _with_signed_zeros(values: Array, text: Array) -> Array:
    """Give back the sign of -0, which SciPy loses by adding each value to zero."""
    numbers = values.view(np.float64)
    if not numbers.all():
        filled = text > ord(" ")
        first_letters = text[filled & np.append(True, ~filled[:-1])]
        numbers[(first_letters == ord("-")) & (numbers == 0)] = -0.0
    return values


@functools.cache
def _automaton(indices: int, values: int) -> Array:
    """Return the transitions that accept a line of so many indices and values, or a blank one."""
    words = [_INDEX] * indices + [_REAL] * values + [{"start": {}}]
    states = [(w, name) for w, word in enumerate(words) for name in word]
    numbers = {state: n for n, state in enumerate(states, LINE_ACCEPTED + 1)}
    numbers[0, "start"] = LINE_START
    table = np.zeros((LINE_ACCEPTED + 1 + len(states), 256), np.uint8)
    for (w, name), state in numbers.items():
        for letters, target in words[w][name].items():
            table[state, list(letters)] = numbers[w, target]
        if name == "start" or name in _COMPLETE:
            finished = w + (name != "start")
            table[state, list(_BLANK)] = numbers[finished, "start"]
            if finished == indices + values:
                table[state, ord("\n")] = LINE_ACCEPTED
    table[LINE_START, ord("\n")] = LINE_START
    table[LINE_ACCEPTED] = table[LINE_START]
    return np.ascontiguousarray(table.T)
