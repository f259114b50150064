"""One real or complex matrix in Matrix Market form."""

import bz2
import contextlib
import gzip
import itertools
from collections.abc import Iterable
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from ..._limits import require_memory
from ..._typing import Array, Sparse
from ..streams._atomic import write_only
from ..streams._text import blocks
from ._market_entries import parse_block
from ._market_header import PADDING, Header, read_header

# Far more than four numbers of 17 digits need, even in wide columns.
_BYTES_PER_LINE = 256


def read_market(stream: IO[bytes]) -> Array | Sparse:
    """Return an array, or a COO array that may hold duplicates, in float64 or complex128."""
    text = blocks(stream)
    header, rest, line = read_header(text)
    copies = 2 if header.symmetry == "general" else 4
    nbytes = copies * header.entries * (4 * header.indices + 8 * max(header.values, 1))
    require_memory(nbytes, f"reading {header.entries:,} entries")
    *indices, values = _read_entries(itertools.chain([rest], text), header, line)
    return _sparse(header, indices, values) if indices else _dense(header, values)


def write_market(file: IO[bytes], matrix: Array | Sparse, name: str = "") -> None:
    """Write `matrix` with every digit, compressed if the `name` of the file asks for it."""
    with contextlib.ExitStack() as stack:
        stream: Any = file
        if name.lower().endswith(".gz"):
            stream = stack.enter_context(gzip.GzipFile("", "wb", 6, file, mtime=0))
        elif name.lower().endswith(".bz2"):
            stream = stack.enter_context(bz2.BZ2File(file, "wb"))
        # The digits of a float32 would be read back as a different float64.
        matrix = matrix.astype(np.result_type(matrix.dtype, np.float64), copy=False)
        scipy.io.mmwrite(write_only(stream), matrix, symmetry="general")


def _read_entries(text: Iterable[bytes], header: Header, line: int) -> list[Array]:
    pieces, count, size = [], 0, 0
    for block in text:
        pieces.append(parse_block(block, header, line))
        count, size = count + len(pieces[-1][-1]), size + len(block)
        line += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
        if count > header.entries:
            raise ValueError(f"it has more entries than the {header.entries:,} it declares")
        if size > PADDING + _BYTES_PER_LINE * count:
            raise ValueError(f"its first {size:,} bytes hold only {count:,} entries")
    if count < header.entries:
        raise ValueError(f"it declares {header.entries:,} entries, but ends after {count:,}")
    return [np.concatenate(column) for column in zip(*pieces, strict=True)]


def _dense(header: Header, values: Array) -> Array:
    if header.symmetry == "general":
        return values.reshape(header.shape, order="F")
    matrix = np.zeros(header.shape, values.dtype)
    # The lower triangle by columns is the transpose's upper triangle by rows.
    stored = ~np.tri(len(matrix), k=0 if header.symmetry == "skew-symmetric" else -1, dtype=bool)
    matrix[stored] = _mirrored(values, header.symmetry)
    matrix.T[stored] = values
    return matrix


def _sparse(header: Header, indices: list[Array], values: Array) -> Sparse:
    rows, columns = indices if len(indices) == 2 else (indices[0], np.zeros_like(indices[0]))
    if header.symmetry != "general":
        _require_one_of_each_pair(header, rows, columns)
        off = rows != columns
        values = np.append(values, _mirrored(values[off], header.symmetry))
        rows, columns = np.append(rows, columns[off]), np.append(columns, rows[off])
    return sp.coo_array((values, (rows, columns)), shape=header.shape)


def _mirrored(values: Array, symmetry: str) -> Array:
    if symmetry == "skew-symmetric":
        return -values
    return values.conj() if symmetry == "hermitian" else values


def _require_one_of_each_pair(header: Header, rows: Array, columns: Array) -> None:
    """Refuse an entry beside its mirror image: summing would double both, as duplicates."""
    lower, upper, n = rows > columns, rows < columns, np.int64(header.shape[0])
    if not (lower.any() and upper.any()):
        return
    both = np.intersect1d(rows[lower] * n + columns[lower], columns[upper] * n + rows[upper])
    if both.size:
        i, j = both[0] // n + 1, both[0] % n + 1
        raise ValueError(
            f"it is declared {header.symmetry} but lists both ({i}, {j}) and ({j}, {i}); "
            "keep one triangle, or declare it general"
        )
