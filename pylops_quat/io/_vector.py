"""Quaternion vectors and signals in files."""

import re
from typing import IO, Any

import numpy as np
import scipy.io

from .. import _checks as checks
from .._limits import require_memory
from .._typing import Array
from ._array import read_array
from .matrices._market import write_market
from .streams._atomic import atomic, is_handle, output_format, write_only
from .streams._source import name_of, opened, warn_of
from .tables._columns import Table, vector_columns, wrong_count
from .tables._headings import PARTS

VECTOR_FORMATS = (".npy", ".mtx", ".mtx.gz", ".mtx.bz2", ".mat", ".csv", ".tsv", ".txt")


def read_vector(path: Any, *, variable: str | None = None, columns: Any = None) -> Array:
    r"""Read a quaternion vector or signal.

    Parameters
    ----------
    path : str, path or open file
        A Matrix Market, NumPy or MATLAB file, or a table in text such as CSV. It holds one row for
        each quaternion: four columns (real, i, j, k), three (i, j, k) or one (real, or complex for
        the real and i parts). Headings such as ``qx,qy,qz,qw`` put the columns in their order, and
        a column whose heading names a clock or an index is left out. In a ``.npz`` or ``.mat``
        file, traces of one length count as columns, with their names for headings.
    variable : str, optional
        The array to take from a ``.mat`` or ``.npz`` file that holds several.
    columns : sequence of str or int, or str, optional
        The four, three or one columns to read, in the order of the parts: their headings, or their
        numbers from 0. A string separates them by commas, or is a word that their headings share,
        such as ``"Gyroscope"``. Among four headings such as ``qx,qy,qz,qw``, that of the real
        part may be listed anywhere. The other columns may hold anything.

    Returns
    -------
    ndarray, shape (n, 4)
        In float32 if the file is, and else in float64.

    Raises
    ------
    ValueError
        If the file is malformed or ambiguous, or holds NaN or infinity. The message names it.

    Warns
    -----
    UserWarning
        If the headings are not understood, or a line may be either headings or data.

    Examples
    --------
    >>> import io
    >>> pq.io.read_vector(io.StringIO("x;y;z\n1,5;2;3\n4;5;6\n"))
    array([[0. , 1.5, 2. , 3. ],
           [0. , 4. , 5. , 6. ]])
    >>> log = io.StringIO("time,gx,gy,gz,ax,ay,az,state\n0.01,1,2,3,4,5,6,at rest\n")
    >>> pq.io.read_vector(log, columns=["ax", "ay", "az"])
    array([[0., 4., 5., 6.]])
    """
    with opened(path, member=variable, tag="_b") as stream:
        table = _as_table(read_array(stream, variable, by_column=columns is not None))
        array = table.take(vector_columns(table, columns))
        if len(array) == 1 and array.size > 4:
            array = array.T  # MATLAB's vectors are rows as often as columns.
        if array.shape[1] not in PARTS:
            raise ValueError(wrong_count(table, array.shape[1]) + _hint(array))
        vector = _quaternions(array, "it")
    warn_of(path, table.doubts)
    return vector


def write_vector(path: Any, x: Any) -> None:
    """Write a quaternion vector as four columns, which read back bit for bit.

    Parameters
    ----------
    path : str, path or open file
        Its ending gives the format: ``.npy``, ``.mtx`` (also with ``.gz`` or ``.bz2``), ``.mat``
        (as the variable ``x``), ``.csv``, ``.tsv`` or ``.txt``. An open file without such a name
        gets Matrix Market. An older file is replaced only once the new one is complete.
    x : array_like, shape (n, 4), (n, 3), (n, 1) or (4n,)
        Quaternions, pure ones, real ones, or the flat vector that an operator acts on.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     pq.io.write_vector(path := pathlib.Path(folder, "x.csv"), [[1, 0.1, 0, -2]])
    ...     print(path.read_text())
    1.0,0.1,0.0,-2.0
    """
    array = np.asarray(x) if np.iscomplexobj(x) else checks.numeric_array(x, "x")
    if array.ndim == 1 and array.size % 4 == 0 and array.dtype.kind != "c":
        array = array.reshape(-1, 4)
    array = _quaternions(array, "x")
    with atomic(path) as (file,):
        _write(file, array, _format(path))


def _as_table(data: Array | Table) -> Table:
    if isinstance(data, Table):
        return data
    if data.ndim > 2:
        raise ValueError(_wrong_shape(data, "it"))
    array = data.reshape(-1, 1) if data.ndim < 2 else data
    width = array.shape[1]
    return Table(width, lambda chosen: array if chosen == [*range(width)] else array[:, chosen])


def _quaternions(array: Array, name: str) -> Array:
    if array.dtype.kind == "c" and array.shape[1:] == (1,):
        array, parts = np.hstack([array.real, array.imag]), [0, 1]
    elif array.dtype.kind != "c" and array.ndim == 2 and array.size and array.shape[1] in PARTS:
        parts = PARTS[array.shape[1]]
    else:
        raise ValueError(_wrong_shape(array, name))
    require_memory(32 * len(array), f"a vector of {len(array):,} quaternions")
    values = checks.real_array(array, name)
    result = np.zeros((len(values), 4), values.dtype)
    result[:, parts] = values
    return result


def _wrong_shape(array: Array, name: str) -> str:
    shapes = "n×4, n×3 (pure) or n×1 (real or complex)"
    return f"{name} has shape {array.shape}, but must be {shapes}{_hint(array)}"


def _hint(array: Array) -> str:
    if array.ndim != 2 or array.size == 0:
        return ""
    if array.dtype.kind == "c":
        return "; only a single column may be complex"
    if array.shape[1] == 2:
        return "; if one column has decimal commas, write decimal points"
    return "; if each row holds a part, transpose it" if len(array) in (3, 4) else ""


def _format(path: Any) -> str:
    if not is_handle(path):
        return output_format(path, VECTOR_FORMATS)
    # A handle from gzip.open compresses for itself.
    name = re.sub(r"\.(gz|bz2)$", "", name_of(path).lower())
    return next((suffix for suffix in VECTOR_FORMATS if name.endswith(suffix)), ".mtx")


def _write(file: IO[bytes], x: Array, suffix: str) -> None:
    if suffix == ".npy":
        np.save(write_only(file), x, allow_pickle=False)
    elif suffix == ".mat":
        scipy.io.savemat(file, {"x": x})
    elif suffix.startswith(".mtx"):
        write_market(file, x, suffix)
    else:
        delimiter = {".csv": ",", ".tsv": "\t", ".txt": " "}[suffix]
        np.savetxt(file, x.astype(np.float64), fmt="%s", delimiter=delimiter)
