"""The lines above a table: its headings, titles, and rows that must not pass for titles."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..streams._text import quoted
from . import _headings as headings
from ._cells import DELIMITERS, Line, Row, counts, extent, is_number, is_value, split, trimmed

_MOST_TITLES = 200  # So many lines are searched for headings.
LEADING_ROWS = 200  # So many rows tell whether the first column is an index.
_NAME_AND_UNIT = re.compile(r'(?:"[^"]*"|\S+)(?: ?(?:\([^()]*\)|\[[^\[\]]*\]))*')


class Heading(NamedTuple):
    """A line that names the columns, or seems to."""

    line: int = 0
    names: Sequence[str] = ()
    in_comment: bool = False


def find_heading(titles: list[Line], rows: list[Row], delimiter: str | None) -> Heading:
    """Return the title that has a cell for each column, and names them best or is nearest."""
    least, most = extent(rows[0].cells), max(len(row.cells) for row in rows)
    labels = [row.cells[0] for row in rows[:LEADING_ROWS]]
    indexed = counts(labels) or counts(labels, 1) or not any(map(is_value, labels))
    found = []
    for line in reversed(titles[-_MOST_TITLES:]):
        for cells in _splittings(line, delimiter):
            if len(cells) == least - 1 and indexed and _fit_beside_index(cells, line):
                cells = ["", *cells]
            if least <= len(cells) <= most and _are_names(cells, delimiter):
                found.append(Heading(line.number, cells, line.is_comment))
                break
    nearest = next((split(x.text, delimiter) for x in reversed(titles) if not x.is_comment), [])
    if delimiter and not found and len(trimmed(nearest)) > most and _are_names(nearest, delimiter):
        raise ValueError(f"line {rows[0].line} has fewer columns than the headings above it")
    return max(found, key=_merit, default=Heading())


def stray_rows(titles: list[Row], heading: Heading, model: list[str]) -> list[Row]:
    """Return `titles` from the first that may be a row of the table to which `model` belongs."""
    for start, (line, cells) in enumerate(titles):
        numbers = _are_numbers(cells)
        if line > heading.line:
            half = len(cells) == len(model) and 2 * sum(map(is_number, cells)) >= len(cells)
            # "1.5 volts" is a row with a remark, but "100 samples" is a title.
            leads = numbers[:2] == [True, True] or (is_number(cells[0]) and "." in cells[0])
            if half or leads or _is_mostly_numbers(cells):
                return titles[start:]
        elif line < heading.line and numbers and all(numbers):  # Settings come with a name.
            return titles[start:]
    return []


def doubts(
    titles: list[Line], heading: Heading, width: int, delimiter: str | None
) -> Iterator[str]:
    """Yield a warning for each title that may be data, or headings that fit no columns."""
    for line in titles:
        title = f"line {line.number}, {quoted(line.text)}, is skipped as a title"
        cells = trimmed(split(line.text, delimiter))
        data = _is_mostly_numbers(cells) or _are_numbers(cells)[:1] == [True]
        listed = line is titles[-1] and delimiter and len(cells) > 1 and not line.is_comment
        if data and not line.is_comment and line.number != heading.line:
            yield f"{title}, though it holds numbers; put # before it if it is one"
        elif width > 1 and not heading.names and (listed or headings.mentions_axes(line.text)):
            yield f"{title}, since it does not have one heading for each of the {width} columns"


def _are_numbers(cells: list[str]) -> list[bool]:
    """Tell of each word of a line, whatever separates them, whether it is a number."""
    words = [word for cell in cells for word in re.split(r"[\s;]+", cell) if re.search(r"\w", word)]
    return [all(map(is_number, word.strip("[](),").split(","))) for word in words]


def _is_mostly_numbers(cells: list[str]) -> bool:
    numbers = _are_numbers(cells)
    return 2 * sum(numbers) > len(numbers)


def _splittings(line: Line, delimiter: str | None) -> Iterator[list[str]]:
    """Yield the cells that a title may have. Typed headings often lack the rows' delimiter."""
    text = re.sub(r"^[#%/ ]+(?![,;|])", "", line.text) if line.is_comment else line.text
    text = re.split(" [#%] ", text)[0]
    typed = headings.mentions_axes(text)
    listed = re.sub(r"^[\w ]+[:=](?! *[\d,;]) *", "", text)  # As in "columns: x y z".
    for each in [listed, text] if typed else [text]:
        spaced = [cell.strip("\"',") for cell in _NAME_AND_UNIT.findall(each)]
        yield trimmed(spaced if delimiter is None else split(each, delimiter))
        if typed:
            yield from (trimmed(split(each, d)) for d in DELIMITERS if d and d in each)
            yield from (re.split(r"\s{2,}", each.strip()), spaced)


def _are_names(cells: list[str], delimiter: str | None) -> bool:
    """Tell whether `cells` are mostly words, or number the columns as pandas does."""
    values = [cell for cell in cells if is_value(cell)]
    labels = cells[: len(cells) - len(values)]
    if (counts(values) or (labels and counts(values, 1))) and all(map(headings.is_label, labels)):
        return True
    # Between spaces, a number is a sign of prose such as "sigma = 2", but for that of "1 i j k".
    return 2 * len(values) < len(cells) and (delimiter is not None or values in ([], ["1"]))


def _fit_beside_index(cells: list[str], line: Line) -> bool:
    """Tell whether `cells` are headings such as R writes, with none for the names of the rows."""
    named = len(cells) > 1 and (headings.named_parts(cells) or headings.are_serial(cells))
    return bool(named) or cells == ["0"] or line.text.count('"') == 2 * len(cells) > 2


def _merit(heading: Heading) -> tuple[bool, bool]:
    """Rank a line of headings above a row of units, and above a title with as many words."""
    named = headings.named_parts(heading.names) or headings.mentions_axes(" ".join(heading.names))
    return bool(named), not headings.are_units(heading.names)
