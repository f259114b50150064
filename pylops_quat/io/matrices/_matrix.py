"""Quaternion matrices in Matrix Market files."""

import os
from typing import Any

import numpy as np
import scipy.sparse as sp

from ... import _checks as checks
from ..._limits import require_memory
from ..._typing import Array, Sparse
from ...operators._assembly import quaternion_entries
from ...operators._matrix import QMatrixMult
from ..streams._atomic import atomic, is_handle
from ..streams._formats import binary_format
from ..streams._source import name_of, opened
from ._market import read_market, write_market

# The most that building a sparse QMatrixMult takes for each row, however few entries there are.
_BYTES_PER_ROW = 48


def read_matrix_market(*paths: Any, order: int | None = None) -> QMatrixMult:
    r"""Read a quaternion matrix from one Matrix Market file or from four.

    Parameters
    ----------
    *paths : str, path or open file
        One file holds ``A0``, or ``A0 + A1 i`` if it is complex. Four real files hold the parts of
        ``A0 + A1 i + A2 j + A3 k``; among them, None stands for zero. A file may be compressed, or
        be an archive as the SuiteSparse Matrix Collection serves them.
    order : int, optional
        Keep the leading `order` rows and columns of each part.

    Returns
    -------
    QMatrixMult
        In float64. It is sparse unless every file has the array format.

    Raises
    ------
    ValueError
        If a file is malformed, or beyond `pylops_quat.limits`. The message names the file.
    MemoryError
        If what a file declares cannot fit.

    Examples
    --------
    >>> import io
    >>> text = "%%MatrixMarket matrix coordinate complex hermitian\n2 2 1\n2 1 3 4\n"
    >>> A = pq.io.read_matrix_market(io.StringIO(text))
    >>> A.parts[1].toarray()
    array([[ 0., -4.],
           [ 4.,  0.]])
    """
    sources = _one_or_four(paths[0] if len(paths) == 1 else paths)
    if order is not None:
        order = checks.integer(order, "order", at_least=1)
    given = {c: source for c, source in enumerate(sources) if source is not None}
    if not given:
        raise ValueError("at least one of the paths must name a file")
    parts = {c: _read_part(path, order, alone=len(sources) == 1) for c, path in given.items()}
    first = min(parts)
    for c, part in parts.items():
        if part.shape != parts[first].shape:
            raise ValueError(
                f"A{c} ({name_of(given[c])}) is {_size(part)} but A{first} "
                f"({name_of(given[first])}) is {_size(parts[first])}; "
                "pass order=n (--order n) to take leading blocks"
            )
    return QMatrixMult(*map(parts.get, range(4)))


def write_matrix_market(paths: Any, A: Any) -> None:
    """Write a quaternion matrix to Matrix Market files, which are replaced all together or not.

    Parameters
    ----------
    paths : sequence of four paths, or one path
        The files for ``A0``, ``A1``, ``A2`` and ``A3``. One file is enough for a real or a complex
        matrix. A name that ends in ``.gz`` or ``.bz2`` is compressed. Open files are accepted too.
    A : operator, sparse matrix or array_like
        A quaternion-linear operator, or what `QMatrixMult` takes as its only argument.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> A = pq.QMatrixMult(np.eye(2), A3=[[0, 0.1], [0, 0]])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     paths = [pathlib.Path(folder, f"A{c}.mtx") for c in range(4)]
    ...     pq.io.write_matrix_market(paths, A)
    ...     pq.io.read_matrix_market(*paths).parts[3].toarray()
    array([[0. , 0.1],
           [0. , 0. ]])
    """
    outputs = _one_or_four(paths)
    with atomic(*outputs) as files:
        parts = quaternion_entries(A if hasattr(A, "matvec") else QMatrixMult(A)).parts()
        if len(outputs) == 1:
            if parts[2].nnz or parts[3].nnz:
                raise ValueError("A has a j or a k part, so it needs four paths, one for each part")
            parts = (parts[0] + 1j * parts[1] if parts[1].nnz else parts[0],)
        for file, part, output in zip(files, parts, outputs, strict=True):
            write_market(file, part, "" if is_handle(output) else os.fsdecode(output))


def _one_or_four(paths: Any) -> list[Any]:
    paths = list(paths) if isinstance(paths, list | tuple) else [paths]
    if len(paths) not in (1, 4):
        raise ValueError(f"paths must be one file, or four for the four parts, not {len(paths)}")
    return paths


def _read_part(source: Any, order: int | None, *, alone: bool) -> Array | Sparse:
    with opened(source) as stream:
        if (name := binary_format(stream)) is not None:
            raise ValueError(
                f"the file is not text but in {name} format, and a matrix is read from Matrix "
                "Market; save it with scipy.io.mmwrite or pq.io.write_matrix_market"
            )
        part = read_market(stream)
        if np.iscomplexobj(part) and not alone:
            raise ValueError("it is complex, but each of four parts must be real")
        if order is not None:
            part = _leading_block(part, order)
        require_memory(_BYTES_PER_ROW * max(part.shape), f"a matrix of {_size(part)}")
        return part


def _leading_block(part: Array | Sparse, order: int) -> Array | Sparse:
    if order > min(part.shape):
        raise ValueError(f"it is {_size(part)}, too small for order {order}")
    if isinstance(part, np.ndarray):
        return part[:order, :order]
    kept = (part.row < order) & (part.col < order)
    return sp.coo_array((part.data[kept], (part.row[kept], part.col[kept])), shape=(order, order))


def _size(part: Array | Sparse) -> str:
    return f"{part.shape[0]}×{part.shape[1]}"
