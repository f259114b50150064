"""The test that a matrix is Hermitian."""

import math
from typing import Any

import numpy as np

from .._runtime.threads import run
from .._typing import Array
from ._arguments import largest_part
from .loops import product as loops


def tolerance(dtype: np.dtype[Any]) -> float:
    """Return the relative loss of a symmetry that rounding in an assembly can explain."""
    return float(np.finfo(dtype).eps) ** (2 / 3)


def asymmetric_entry(A: Array, scales: Array) -> tuple[int, int] | None:
    """Return an entry that is not the conjugate of its mirror image, if there is one.

    The `scales` of the rows and columns bring to 1 the size beside which an error is judged.
    """
    found = run(loops.asymmetry, len(A), A.nbytes, A, scales, tolerance(A.dtype))
    return next((divmod(index, len(A)) for index in found if index >= 0), None)


def require_hermitian(A: Array, name: str, scales: Array | None = None) -> None:
    """Refuse an `asymmetric_entry`. By default errors are judged beside the largest entry."""
    if scales is None:
        scales = np.full(len(A), 1 / math.sqrt(largest_part(A) or 1))
    if (entry := asymmetric_entry(A, scales)) is not None:
        raise np.linalg.LinAlgError(
            f"{name} is not Hermitian: {asymmetry_at(*entry)}; "
            f"its Hermitian part is ({name} + conj_transpose({name})) / 2"
        )


def asymmetry_at(row: int, column: int) -> str:
    """Return the words for an `asymmetric_entry`."""
    if row == column:
        return f"the diagonal entry of row {row} (counting from 0) is not real"
    return (
        f"entry ({row}, {column}) is not the conjugate of entry ({column}, {row}), counting from 0"
    )
