"""Tables of numbers in text, as spreadsheets, pandas, MATLAB, loggers and people write them.

The table starts at the first line that is mostly numbers, and every later line must be a row of it.
The lines above are titles. One of them that has a cell for each column gives the headings.
"""

import contextlib
import dataclasses
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import IO, NamedTuple

import numpy as np

from ..._typing import Array
from ..streams._text import quoted
from . import _titles as titles
from ._bulk import END_LINES, Middle
from ._cells import (
    Line,
    Row,
    counts,
    extent,
    find_delimiter,
    is_number,
    is_value,
    read_text,
    split,
    split_lines,
    trimmed,
    without_comment,
)
from ._columns import Table
from ._decimals import may_have_decimal_commas, require_separating_commas, to_numbers
from ._headings import is_label


class _Parsed(NamedTuple):
    rows: list[Row]
    heading: titles.Heading
    delimiter: str | None
    doubts: list[str]


def read_table(stream: IO[bytes], *, kernel: bool = False) -> Table:
    """Split a text into headings and rows. A `kernel` is expected to be square."""
    text = read_text(stream)
    if not kernel and (middle := Middle.of(text)):
        with contextlib.suppress(ValueError):  # Only all the lines can tell what is wrong.
            return _long_table(middle)
    return _table(*_parse(*split_lines(text), kernel))


def _long_table(middle: Middle) -> Table:
    """Take the form of a table from its ends. Read each line only if the middle departs from it."""
    lines, gaps = split_lines(middle.ends())
    lines = [Line(n + middle.lines * (n > END_LINES), text) for n, text in lines]
    gaps = [n + middle.lines * (n > END_LINES) for n in gaps]
    rows, _, delimiter, doubts = parsed = _parse(lines, gaps, False)
    above = sum(row.line <= END_LINES for row in rows)
    table = _table(*parsed)
    if min(above, len(rows) - above) < titles.LEADING_ROWS or table.margin:
        raise ValueError("its ends do not show its form")

    def take(columns: Sequence[int]) -> Array:
        with contextlib.suppress(ValueError):
            ends = table.take(columns)
            commas = may_have_decimal_commas(_cut(rows, columns), delimiter)
            blocks = middle.numbers(columns, table.width, delimiter, commas)
            return np.concatenate([ends[:above], *blocks, ends[above:]])
        whole = _table(*_parse(*split_lines(middle.text), False))
        doubts.extend(doubt for doubt in whole.doubts if doubt not in doubts)
        return whole.take(columns)

    return dataclasses.replace(table, take=take)


def _parse(lines: list[Line], gaps: list[int], kernel: bool) -> _Parsed:
    texts = {line.number: without_comment(line.text) for line in lines if not line.is_comment}
    delimiter = find_delimiter(list(texts.values()))
    filled = [Row(number, split(text, delimiter)) for number, text in texts.items()]
    model = next((row.cells for row in reversed(filled) if any(map(is_number, row.cells))), None)
    model = model or (filled[-1].cells if filled else [])
    rows = list(itertools.dropwhile(lambda row: not _is_like(row.cells, model), filled))
    if not rows:
        found = f"; it starts with {quoted(lines[0].text)}" if lines else ""
        raise ValueError(f"it holds no table of numbers{found}")
    doubts: list[str] = []
    if _starts_with_column_numbers(rows, kernel, doubts):
        del rows[0]
    above = [line for line in lines if line.number < rows[0].line]
    heading = titles.find_heading(above, rows, delimiter)
    # A row with a slip in it, or of another length, is an error to report and not a title.
    rows[:0] = titles.stray_rows(filled[: -len(rows)], heading, model)
    above = [line for line in above if line.number < rows[0].line]
    rows = _of_one_width(rows, heading, gaps)
    doubts += titles.doubts(above, heading, len(rows[0].cells), delimiter)
    doubts += _doubts_of_rows(rows)
    doubts += _doubts_of_comments(rows, lines, heading, delimiter)
    return _Parsed(rows, heading, delimiter, doubts)


def _is_like(cells: list[str], model: list[str]) -> bool:
    """Tell whether a line is mostly numbers in the columns where the row `model` has them."""
    if len(cells) < extent(model) or extent(cells) > len(model):
        return False
    aligned = [cell for cell, below in zip(cells, model, strict=False) if cell and is_value(below)]
    if len(model) == 1:  # Above a single column, "100 samples" and a date may be titles.
        return len(cells) == 1 and is_value(cells[0])
    return 2 * sum(map(is_value, aligned)) > len(aligned)


def _starts_with_column_numbers(rows: list[Row], kernel: bool, doubts: list[str]) -> bool:
    """Tell whether the first row is ``0,1,2,...``, which pandas writes above unnamed columns."""
    line, first = rows[0].line, trimmed(rows[0].cells)
    labels = list(itertools.takewhile(lambda cell: not is_value(cell), first))
    if len(rows) == 1 or len(labels) == len(first) or not counts(first[len(labels) :]):
        return False
    if labels:  # The heading of an index leaves no doubt.
        return all(map(is_label, labels)) and any(rows[-1].cells[: len(labels)])
    doubt = f"line {line} may be data or the numbers of the columns"
    remedy = "remove it, or write 0.0 for 0"
    if kernel and len(rows) == len(first) + 1 > 2:
        doubts.append(f"{doubt}; it is left out, since that makes the kernel square")
        return True
    decimals = not any(cell.lstrip("-").isdigit() for row in rows[1:] for cell in row.cells)
    if len(first) > 1 and decimals:
        raise ValueError(f"{doubt}; {remedy}")
    if len(first) > 1 or decimals or (kernel and len(rows) % 2 == 0):
        doubts.append(f"{doubt}, and is taken for data; {remedy}")
    return False


def _of_one_width(rows: list[Row], heading: titles.Heading, gaps: list[int]) -> list[Row]:
    """Require that the numbers of all rows end in one column. Words after them may be ragged."""
    widest, least = rows[0], extent(rows[0].cells)
    for row in rows:
        if len(row.cells) > least and extent(row.cells) > least:
            widest, least = row, extent(row.cells)
    if short := next((row for row in rows if len(row.cells) < least), None):
        pair = [(short.line, len(short.cells)), (widest.line, least)]
        (earlier, expected), (later, count) = sorted(pair)
        raise ValueError(
            f"line {later} has {count} columns, but line {earlier} has {expected}; "
            "put # before a title or a remark"
        )
    if 0 < len(heading.names) < least:
        raise ValueError(f"line {widest.line} has more columns than the headings above it")
    width = len(heading.names) or max(len(trimmed(row.cells)) for row in rows)
    for line in gaps:
        if width == 1 and rows[0].line - 1 <= line < rows[-1].line:
            raise ValueError(f"line {line}: a cell is empty")
    blank = [""] * width
    return [r if len(r.cells) == width else Row(r.line, (r.cells + blank)[:width]) for r in rows]


def _doubts_of_rows(rows: list[Row]) -> Iterator[str]:
    """Yield warnings of units or totals that pass for a row."""
    first, last = rows[0].cells, rows[-1].cells
    pairs = zip(first, last, strict=True)
    worded = any(cell and is_number(below) and not is_value(cell) for cell, below in pairs)
    if worded and set(filter(is_number, first)) == {"1"}:
        yield f"line {rows[0].line} is taken for data; put # before it if it gives the units"
    if is_value(first[0]) and re.fullmatch(r"\D*", last[0]) and not is_value(last[0]):
        yield f"line {rows[-1].line} is taken for data; put # before it if it is a summary"


def _doubts_of_comments(
    rows: list[Row], lines: list[Line], heading: titles.Heading, delimiter: str | None
) -> Iterator[str]:
    """Yield warnings of a row, or its last cells, that a spreadsheet's marks make a comment."""
    last = rows[-1].cells
    top = heading.line if heading.names and not heading.in_comment else rows[0].line

    def may_be_row(line: Line) -> bool:
        cells = split(line.text, delimiter)
        if not cells or not _is_like(cells, last):
            return False
        if last[0] and not is_value(last[0]) and line.text[1:2].isalnum():
            return True  # A column of text may hold labels such as #1.
        if not cells[0].strip("#"):  # Alone above the table, it is a rule.
            return len(cells[0]) > 1 and (line.number > top or len(last) > 1)
        # Each language has its own #N/A.
        return len(last) > 1 and line.number > top and bool(re.fullmatch(r"#[^\d\s]+", cells[0]))

    if line := next((x for x in lines if x.is_comment and may_be_row(x)), None):
        yield f"line {line.number} is skipped as a comment; quote its first cell if it is a row"
    text = next(line.text for line in reversed(lines) if line.number == rows[-1].line)
    if re.fullmatch(r"\s*###[-+.,;|#\deE\s]*", end := text[len(without_comment(text)) :]):
        yield f"line {rows[-1].line}: {quoted(end)} is skipped as a comment, but may be cells"


def _table(
    rows: list[Row], heading: titles.Heading, delimiter: str | None, doubts: list[str]
) -> Table:
    names, width = heading.names, len(rows[0].cells)
    margin = next(c for c in range(width) if any(names[c : c + 1]) or any(r.cells[c] for r in rows))
    text = [c for c in range(margin, width) if _is_text(rows, c)]

    def take(columns: Sequence[int]) -> Array:
        return to_numbers(_cut(rows, columns), delimiter)

    if delimiter == "," and not names:
        require_separating_commas(_cut(rows, range(margin, width)))
    return Table(width, take, names, margin, text, heading.in_comment, delimiter is None, doubts)


def _cut(rows: list[Row], columns: Sequence[int]) -> list[Row]:
    if list(columns) == [*range(len(rows[0].cells))]:
        return rows
    return [Row(line, [cells[c] for c in columns]) for line, cells in rows]


def _is_text(rows: list[Row], c: int) -> bool:
    return any(row.cells[c] for row in rows) and not any(is_value(row.cells[c]) for row in rows)
