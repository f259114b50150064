"""What the headings of a table say: which part of a quaternion a column holds, or a row's label."""

import itertools
import re
from collections.abc import Sequence

# The parts that so many columns hold, in the order that they have unless headings say otherwise.
PARTS = {1: [0], 3: [1, 2, 3], 4: [0, 1, 2, 3]}

_PART_NAMES = dict.fromkeys(["w", "real", "re", "r", "scalar"], 0) | {
    letter: part for letters in ("ijk", "xyz") for part, letter in enumerate(letters, 1)
}
_DIGITS = {str(part): part for part in range(4)}
_LONE_COLUMN = ("b", "x", "rhs", "value", "values")

_TIME_UNIT = r"(milli|micro|nano|[mnuµ])?sec(ond)?s?|[mnuµ]s|millis|micros"
_CLOCK = re.compile(
    rf"\w*(time|stamp)(s|{_TIME_UNIT})?|timestamp\w+|clock|epoch|utc|elapsed|index|idx|counter"
    r"|unnamed|zeit|temps|tiempo"
)
_LABEL = re.compile(rf"|id|row|t( (s|{_TIME_UNIT}))?")
# These label rows too, but a title may start with them, or a column of data be called so.
_LIKELY_LABEL = re.compile(
    rf"(sample|frame|step|seq|sequence|packet|tick|row|node|point|date|count|ts|n|no|nr|"
    rf"{_TIME_UNIT})s?( (id|no|nr|num|number|count|s|{_TIME_UNIT}))?"
)
_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_UNIT = re.compile(r"|.*[/°%].*|\W+|[mnuµkc]?[smgvtn]|sec|deg|rad|hz|gauss|a\.?u\.?", re.IGNORECASE)


def words(heading: str) -> list[str]:
    """Return the lower-case words of a heading such as ``QuatX (m)``, without its unit."""
    bare = _BRACKETS.sub(" ", heading)
    if not re.search(r"\w", bare):
        bare = heading
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare).lower())


def is_clock(heading: str) -> bool:
    """Tell whether a word of `heading` leaves no doubt that it is that of a clock or an index."""
    return _part(heading) is None and any(map(_CLOCK.fullmatch, words(heading)))


def is_label(heading: str, *, likely: bool = False) -> bool:
    """Tell whether `heading` is that of a column that labels the rows. `likely` admits more."""
    phrase = " ".join(words(heading))
    vague = likely and _LIKELY_LABEL.fullmatch(phrase)
    return is_clock(heading) or bool(_LABEL.fullmatch(phrase) or vague)


def are_units(cells: Sequence[str]) -> bool:
    """Tell whether a line of text gives the units of the columns rather than their names."""
    units = sum(bool(_UNIT.fullmatch(cell) or _BRACKETS.fullmatch(cell)) for cell in cells)
    return 2 * units > len(cells) or len(set(cells)) < len(cells)


def are_serial(headings: Sequence[str]) -> bool:
    """Tell whether `headings` only count the columns, as ``0, 1, 2`` and ``V1, V2, V3`` do."""
    numbers = [re.fullmatch(r"(\D*)(\d{1,9})", heading) for heading in headings]
    found = [(match[1], int(match[2])) for match in numbers if match]
    return bool(found) and any(
        found == [(found[0][0], first + c) for c in range(len(headings))] for first in (0, 1)
    )


def named_parts(headings: Sequence[str]) -> list[int] | None:
    """Return the part that each column holds, or None unless the headings name a whole set."""
    if len(headings) == 1:
        return [0] if _part(headings[0]) == 0 or headings[0].lower() in _LONE_COLUMN else None
    for parts in _readings(headings):
        if None not in parts and sorted(parts) == PARTS.get(len(headings)):  # type: ignore[type-var]
            return parts  # type: ignore[return-value]
    return None


def require_no_part_astray(headings: Sequence[str]) -> None:
    """Refuse headings that name parts, but would be contradicted by the usual order."""
    for parts in _readings(headings):
        known = sorted(part for part in parts if part is not None)
        if len(headings) == 3 == len(set(known)) and 0 in known and not are_serial(headings):
            raise ValueError(
                f"its columns are {', '.join(headings)}, so one of four parts is missing"
            )
    for c, heading in enumerate(headings if len(headings) == 4 else ()):
        others = [*headings[:c], *headings[c + 1 :]]
        plain = all(_part(other) is not None for other in others)
        # The usual order fits a first column such as that of "mass, px, py, pz".
        if (c or plain) and _name_axes(others):
            raise ValueError(
                f"remove the column {heading!r}, head it 'real' if it is the real part, or choose "
                "the columns with columns= (--columns)"
            )


def mentions_axes(text: str) -> bool:
    """Tell whether a line of text seems to list columns, as ``order: qx qy qz qw`` does."""
    found = set(words(text))
    stems = {word[:-1] for word in found}
    return any({stem + a for a in axes} <= found for stem in stems for axes in ("xyz", "ijk"))


def _readings(headings: Sequence[str]) -> list[list[int | None]]:
    """Return the parts that `headings` may name: by where they differ, or by a word of each."""
    by_word = [0 if heading == "1" else _part(heading) for heading in headings]
    readings = [
        _by_difference(headings, _PART_NAMES | {"0": 0}),
        by_word,
        _by_difference(headings, _DIGITS),
    ]
    if len(headings) == 4 and by_word.count(0) == 1:  # As in "vx, vy, vz, scalar".
        real = by_word.index(0)
        axes = _by_difference([*headings[:real], *headings[real + 1 :]], _PART_NAMES | _DIGITS)
        readings.append([*axes[:real], 0, *axes[real:]])
    return readings


def _by_difference(headings: Sequence[str], parts: dict[str, int]) -> list[int | None]:
    return [parts.get(difference) for difference in _differences(headings)]


def _name_axes(headings: Sequence[str]) -> bool:
    return any(set(parts) == {1, 2, 3} for parts in _readings(headings)[:2])


def _differences(headings: Sequence[str]) -> list[str]:
    """Return what is left of each heading without the start and the end that all share."""
    names = ["".join(words(heading)) for heading in headings]
    if len(set(names)) == 1:  # They differ in their brackets, as q[0] and q[1] do.
        names = [heading.lower() for heading in headings]
    start = _shared_length(names)
    end = _shared_length([name[start:][::-1] for name in names])
    return [name[start : len(name) - end] for name in names]


def _shared_length(names: Sequence[str]) -> int:
    alike = (len(set(letters)) == 1 for letters in zip(*names, strict=False))
    return sum(itertools.takewhile(bool, alike))


def _part(heading: str) -> int | None:
    """Return the part that the last such word of `heading` names, alone or after a q."""
    parts = (_PART_NAMES.get(word.removeprefix("q")) for word in reversed(words(heading)))
    return next((part for part in parts if part is not None), None)
