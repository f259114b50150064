"""One dense array, or a table, from a file of NumPy, MATLAB, Matrix Market or plain text."""

import io
import math
from collections.abc import Sequence
from typing import IO

import numpy as np
import scipy.sparse as sp

from .._typing import Array, Sparse
from .matrices._market import read_market
from .matrices._market_header import BANNER
from .matrices._matlab import matlab_variables
from .streams._formats import binary_format
from .streams._numpy import Variables, npz_variables, read_npy
from .streams._source import peek, require_array_size
from .streams._text import blocks, decode
from .tables._columns import Table
from .tables._headings import mentions_axes
from .tables._table import read_table


def read_array(
    stream: IO[bytes], variable: str | None, *, kernel: bool = False, by_column: bool = False
) -> Array | Table:
    """Return real or complex numbers, or a table of columns from which to choose.

    Unless a `kernel` is sought, the traces of a ``.npz`` or ``.mat`` file make a table. They do so
    beside other arrays only if the caller chooses `by_column`.
    """
    name = binary_format(stream)
    if name == ".npy":
        return read_npy(stream)
    if name in (".npz", ".mat"):
        variables = npz_variables(stream) if name == ".npz" else matlab_variables(stream)
        # A saved workspace holds many vectors of one length that are no parts of one signal.
        related = name == ".npz" or by_column or mentions_axes(" ".join(variables.shapes))
        if variable is None and not kernel and related and _are_traces(variables, by_column):
            return _traces(variables)
        return _dense(variables.load(_only(variables) if variable is None else variable))
    if name == "pickle":
        raise ValueError("this looks like a pickle, which is never loaded; save it with numpy.save")
    if name not in (None, "Netpbm"):  # Netpbm's "P1" may as well be a heading.
        raise ValueError(f"it is in {name} format; save the numbers as CSV, .npy, .mat or .mtx")
    if BANNER.match(decode(next(blocks(io.BytesIO(peek(stream, 2**12))), b""))):
        return _dense(read_market(stream))
    return read_table(stream, kernel=kernel)


def _arrays(variables: Variables) -> list[str]:
    """Return the names of the arrays. A saved workspace tends to hold scalars beside them."""
    shapes = variables.shapes
    return [name for name, shape in shapes.items() if math.prod(shape) > 1] or list(shapes)


def _only(variables: Variables) -> str:
    if len(names := _arrays(variables)) != 1:
        raise variables.error()
    return names[0]


def _are_traces(variables: Variables, by_column: bool) -> bool:
    shapes = [variables.shapes[name] for name in _arrays(variables)]
    lengths = [math.prod(shape) for shape in shapes if math.prod(shape) in shape]
    if by_column:
        return len(shapes) > 1 and len(lengths) > 0
    return len(shapes) == len(lengths) >= 3 and len(set(lengths)) == 1 and lengths[0] > 1


def _traces(variables: Variables) -> Table:
    names = _arrays(variables)

    def take(columns: Sequence[int]) -> Array:
        shapes = {names[c]: variables.shapes[names[c]] for c in columns}
        sizes = {math.prod(shape) for shape in shapes.values()}
        if len(sizes) > 1 or any(math.prod(shape) not in shape for shape in shapes.values()):
            found = ", ".join(f"{name} has shape {shape}" for name, shape in shapes.items())
            raise ValueError(
                f"the columns must be traces of one length, but {found}; "
                "variable= (--variable) names an array whose own columns are meant"
            )
        return np.column_stack([_dense(variables.load(name)).ravel() for name in shapes])

    return Table(len(names), take, names)


def _dense(matrix: Array | Sparse) -> Array:
    if not sp.issparse(matrix):
        return np.asarray(matrix)
    require_array_size(matrix.shape)
    return matrix.toarray()  # type: ignore[union-attr]
