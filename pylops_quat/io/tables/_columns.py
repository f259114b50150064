"""A table of named columns, and the choice of those that make a vector or a kernel."""

import dataclasses
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from ..._typing import Array
from . import _headings as headings

_HOW_TO_CHOOSE = "columns= (--columns)"
_ORDERS = {1: "the real part", 3: "i, j, k", 4: "real, i, j, k"}


@dataclasses.dataclass(frozen=True)
class Table:
    """Columns that are converted to numbers only once they are chosen.

    `take` returns some columns as an array. `names` has one heading for each column, or is empty.
    The first `margin` columns are blank, and those in `text` hold only words. `spaced` says that
    spaces separate the cells. `doubts` collects what the reader must be warned of.
    """

    width: int
    take: Callable[[Sequence[int]], Array]
    names: Sequence[str] = ()
    margin: int = 0
    text: Sequence[int] = ()
    names_in_comment: bool = False
    spaced: bool = False
    doubts: list[str] = dataclasses.field(default_factory=list)

    def headings(self, columns: Iterable[int]) -> list[str]:
        """Return the headings of `columns`, or none if the table has none."""
        return [self.names[c] for c in columns] if self.names else []

    def listing(self) -> str:
        """Describe the columns, for a message."""
        if not self.names:
            return f"its columns have no headings, and the numbers 0 to {self.width - 1}"
        named = [f"{c} {name!r}" for c, name in enumerate(self.names[:60])]
        return f"its columns are {', '.join(named)}" + (", ..." if self.width > 60 else "")


def data_columns(table: Table) -> list[int]:
    """Return the columns that are left without the margin, clocks, indices and text."""
    columns, names = list(range(table.margin, table.width)), table.names
    if not names or headings.are_serial(table.headings(columns)):
        return columns
    bare = [c for c in columns if not headings.is_label(names[c], likely=True)]
    for kept in (bare, [c for c in bare if c not in table.text]):
        if len(kept) > 1 and headings.named_parts(table.headings(kept)):
            return kept
    # Among headings that are not understood, a vague word is a label only at the left.
    prose = table.names_in_comment or table.spaced  # The headings may be a title.
    while len(columns) > 1 and headings.is_label(names[columns[0]], likely=not prose):
        del columns[0]
    return [c for c in columns if prose or not headings.is_clock(names[c])] or columns


def vector_columns(table: Table, wanted: Any) -> list[int]:
    """Return the columns of a vector in the order of its parts: those `wanted`, or by heading."""
    if wanted is not None:
        return _chosen(table, wanted)
    columns = data_columns(table)
    names = table.headings(columns)
    if not names:
        return columns
    if len(columns) in headings.PARTS:
        return _in_order(table, columns)
    if headings.mentions_axes(" ".join(names)):
        raise ValueError(wrong_count(table, len(columns)))
    _doubt_headings(table, columns, "the numbers below them are taken for real parts")
    return columns  # A single row may be a vector, and any other shape is refused later.


def kernel_columns(table: Table) -> list[int]:
    """Return the columns of a kernel, whose headings can mean nothing but their numbers."""
    columns = data_columns(table)
    if not table.names_in_comment or len(columns) < table.width:
        _doubt_headings(table, columns, "each is taken to head a column of the kernel")
    return columns


def _doubt_headings(table: Table, columns: list[int], outcome: str) -> None:
    names = table.headings(columns)
    if names and not headings.are_serial(names):
        table.doubts.append(f"the headings {_quoted(names)} are not understood, and {outcome}")


def wrong_count(table: Table, count: int) -> str:
    """Return the message for a table whose `count` columns are not those of a vector."""
    return (
        f"it has {count} columns of data, but a vector has 4 (real, i, j, k), 3 (i, j, k) or 1; "
        f"choose them with {_HOW_TO_CHOOSE}: {table.listing()}"
    )


def _in_order(table: Table, columns: list[int]) -> list[int]:
    names = table.headings(columns)
    if parts := headings.named_parts(names):
        return [column for _, column in sorted(zip(parts, columns, strict=True))]
    headings.require_no_part_astray(names)
    counted = names == [str(c) for c in range(len(names))]
    if not counted:
        table.doubts.append(
            f"the headings {_quoted(names)} name no parts of a quaternion, so their columns are "
            f"taken for {_ORDERS[len(names)]}; {_HOW_TO_CHOOSE} sets the order"
        )
    return columns


def _chosen(table: Table, wanted: Any) -> list[int]:
    keys = _keys(table, wanted)
    groups = [_find(table, key) for key in keys]
    if len(groups) == 1 < len(groups[0]) and headings.named_parts(table.headings(groups[0])):
        return _in_order(table, groups[0])
    for key, group in zip(keys, groups, strict=True):
        if len(group) != 1:
            found = f"{len(group)} columns fit" if group else "there is no column"
            raise ValueError(f"{found} {key!r}; {table.listing()}")
    columns = [group[0] for group in groups]
    if len(set(columns)) < len(columns):
        raise ValueError(f"columns names one column twice: {wanted!r}")
    if len(columns) not in headings.PARTS:
        raise ValueError(
            f"columns must name 4 (real, i, j, k), 3 (i, j, k) or 1, not {len(columns)}; "
            + table.listing()
        )
    parts = headings.named_parts(table.headings(columns)) or []
    if len(parts) == 4 and (real := parts.index(0)):
        if all(isinstance(key, str) for key in keys):  # Whoever lists qx, qy, qz, qw means w.
            columns.insert(0, columns.pop(real))
        else:
            table.doubts.append(
                f"{table.names[columns[0]]!r} is taken for the real part, since its number is "
                f"listed first, though the headings suggest {table.names[columns[real]]!r}"
            )
    return columns


def _keys(table: Table, wanted: Any) -> list[int | str]:
    """Return the headings and the numbers in the argument `columns`."""
    if isinstance(wanted, slice):
        wanted = range(table.width)[wanted]
    elif isinstance(wanted, str):
        wanted = [wanted] if wanted in table.names else [key.strip() for key in wanted.split(",")]
    keys = list(wanted) if isinstance(wanted, Iterable) else [wanted]
    if any(
        isinstance(k, bool) or not (isinstance(k, str) or hasattr(k, "__index__")) for k in keys
    ):
        raise TypeError(f"columns must be headings or whole numbers, not {wanted!r}")
    if all(isinstance(key, str) and key in table.names for key in keys):
        return [str(key) for key in keys]
    return [
        operator.index(k) if not isinstance(k, str) else int(k) if _is_integer(k) else str(k)
        for k in keys
    ]


def _is_integer(text: str) -> bool:
    return text.removeprefix("-").isdecimal()


def _find(table: Table, key: int | str) -> list[int]:
    """Return the columns that fit `key` best: to the letter, in any case, or word for word."""
    if isinstance(key, int):
        return [key % table.width] if -table.width <= key < table.width else []
    wanted = headings.words(key)
    tests: list[Callable[[str], bool]] = [
        lambda name: name == key,
        lambda name: name.lower().split() == key.lower().split(),
    ]
    if wanted and "(" not in key and "[" not in key:  # A unit that is given must be the right one.
        tests.append(lambda name: "".join(headings.words(name)) == "".join(wanted))
        tests.append(lambda name: set(wanted) <= set(headings.words(name)))
    matches = ([c for c, name in enumerate(table.names) if test(name)] for test in tests)
    return next(filter(None, matches), [])


def _quoted(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:8])) + (", ..." if len(names) > 8 else "")
