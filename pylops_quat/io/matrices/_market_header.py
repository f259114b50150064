"""The banner and the size line of a Matrix Market file."""

import dataclasses
import re
from collections.abc import Iterator

from ..._limits import require_within
from ..streams._text import FILLED_LINE, decode, quoted

# Bytes of comments and blank lines that a file may have beyond what its entries can fill.
PADDING = 2**26

BANNER = re.compile(r"\s*%+\s*matrix\s*market\b", re.IGNORECASE)

_NO_COMMENT = re.compile(rb"^[^\S\n]*+[^%#\s].*", re.MULTILINE)

_VALUES_PER_ENTRY = {
    "real": 1,
    "double": 1,
    "integer": 1,
    "unsigned-integer": 1,
    "complex": 2,
    "pattern": 0,
}
_BANNER_WORDS = (
    ("matrix", "vector"),
    ("coordinate", "array"),
    tuple(_VALUES_PER_ENTRY),
    ("general", "symmetric", "skew-symmetric", "hermitian"),
)


@dataclasses.dataclass(frozen=True)
class Header:
    """What a file declares.

    Each of its `entries` lines holds `indices` indices (none in the array format, one for a
    vector) and then `values` numbers (none for a pattern, two if complex).
    """

    shape: tuple[int, int]
    entries: int
    indices: int
    values: int
    symmetry: str


def read_header(blocks: Iterator[bytes]) -> tuple[Header, bytes, int]:
    """Consume the header. Return it, the rest of its last block, and that rest's line number."""
    banner, line, size = None, 1, 0
    for block in blocks:
        start = 0
        if banner is None and (match := FILLED_LINE.search(block)):
            banner, start = _banner(decode(match[0])), match.end()
        if banner is not None and (match := _NO_COMMENT.search(block, start)):
            line += block.count(b"\n", 0, match.start())
            return _header(banner, decode(match[0]), line), block[match.end() + 1 :], line + 1
        line, size = line + block.count(b"\n"), size + len(block)
        if size > PADDING:
            raise ValueError(f"there is no size line in the first {PADDING:,} bytes")
    raise ValueError("the file ends before the line that gives the size")


def _banner(text: str) -> list[str]:
    if not (match := BANNER.match(text)):
        raise ValueError(
            f"not a Matrix Market file: it starts with {quoted(text)}, not with %%MatrixMarket"
        )
    words = text[match.end() :].lower().split()[: len(_BANNER_WORDS)]
    if len(words) < len(_BANNER_WORDS):
        raise ValueError(
            f"the banner {quoted(text)} needs four words, as in 'matrix coordinate real general'"
        )
    for word, known in zip(words, _BANNER_WORDS, strict=True):
        if word not in known:
            raise ValueError(f"the banner has {quoted(word)} for one of {', '.join(known)}")
    if words[1:3] == ["array", "pattern"]:
        raise ValueError("the banner says array and pattern, but a pattern needs coordinates")
    return words


def _header(banner: list[str], text: str, line: int) -> Header:
    kind, layout, field, symmetry = banner
    axes = ["rows", "columns"] if kind == "matrix" else ["length"]
    names = axes if layout == "array" else [*axes, "entries"]
    words = re.split("[%#]", text)[0].split()
    if len(words) != len(names) or not all(re.fullmatch(r"\+?[0-9]{1,99}", w) for w in words):
        raise ValueError(f"line {line}: expected the size as {' '.join(names)}, not {quoted(text)}")
    m, n = int(words[0]), int(words[1]) if kind == "matrix" else 1
    if m == 0 or n == 0:
        raise ValueError(f"it is {m}×{n}, but needs at least one row and one column")
    if symmetry != "general" and m != n:
        raise ValueError(f"it is declared {symmetry}, but {m}×{n} is not square")
    entries = _array_entries(m, n, symmetry) if layout == "array" else int(words[-1])
    require_within("max_rows", max(m, n), f"it declares a size of {m:,}×{n:,}")
    require_within("max_entries", entries, f"it declares {entries:,} entries")
    indices = 0 if layout == "array" else len(axes)
    return Header((m, n), entries, indices, _VALUES_PER_ENTRY[field], symmetry)


def _array_entries(m: int, n: int, symmetry: str) -> int:
    if symmetry == "general":
        return m * n
    return n * (n - 1) // 2 if symmetry == "skew-symmetric" else n * (n + 1) // 2
