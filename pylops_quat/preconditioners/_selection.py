"""Preconditioners for a caller who knows nothing of the operator."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._algebra import qabs, qinv
from .._typing import Array, Operator
from ..operators._assembly import entries_of, is_dense, stored_entries
from ..operators._counterpart import assemble
from ..operators._diagonal import QDiagonal
from ..operators._entries import SparseEntries
from ..operators._matrix import QMatrixMult
from ..operators._toeplitz import QToeplitz
from ._cholesky import cholesky
from ._circulant import circulant
from ._superlu import superlu
from ._sweeps import ilu0, jacobi, sgs

# A preconditioner under which Op magnifies a vector this much is unstable.
_UNSTABLE = 1e6


def cheap_preconditioner(Op: Operator, *, hermitian: bool = False) -> Operator | None:
    """Return a preconditioner that costs next to nothing, and is `hermitian` if `Op` is."""
    builders: list[Callable[[Operator], Any]] = []
    if isinstance(Op, QToeplitz):
        builders = [circulant]
    elif not is_dense(Op) and isinstance(entries := stored_entries(Op), SparseEntries):
        builders += [ilu0] if not hermitian and _suits_ilu0(entries) else []
        builders += [sgs] if hermitian else [sgs, jacobi]
    with contextlib.suppress(np.linalg.LinAlgError):
        return first_stable(Op, *builders)
    return None


def diagonal_scaling(diagonal: Array | None, *, absolute: bool) -> Operator | None:
    """Return the inverse of a `diagonal` or of its moduli, unless that would do next to nothing."""
    if diagonal is None:
        return None
    moduli = qabs(diagonal)
    uneven = np.ptp(moduli) if absolute else 2 * abs(diagonal - diagonal[0]).max()
    if not 0 < moduli.min() < uneven:
        return None
    return QDiagonal(
        1 / moduli if absolute else qinv(diagonal), name="absolute " * absolute + "jacobi"
    )


def first_stable(Op: Operator, *builders: Callable[[Operator], Any]) -> Operator:
    """Return the first preconditioner that exists and is stable, or raise LinAlgError."""
    for build in builders:
        with contextlib.suppress(ValueError, MemoryError), np.errstate(all="ignore"):
            M = build(Op)
            z = M.matvec(np.random.default_rng(0).random(M.shape[1], M.dtype) - 0.5)
            if np.isfinite(z).all() and abs(Op.matvec(z)).max() < _UNSTABLE:
                return M
    raise np.linalg.LinAlgError("no preconditioner is stable")


def normal_inverse(Op: Operator) -> Operator:
    """Return the inverse of ``Op* Op``, slightly shifted."""
    eps = np.finfo(np.result_type(Op.dtype, "f4")).eps
    try:
        entries = entries_of(Op.H @ Op, float)
        diagonal = (
            entries.diagonal() if isinstance(entries, SparseEntries) else entries.diagonal().T
        )
        normal, squares, as_matrix = QMatrixMult.from_entries(entries), diagonal[:, 0], QDiagonal
    except ValueError:  # Op is not quaternion-linear.
        A = assemble(Op).astype(float)
        normal, as_matrix = A.T @ A, sp.diags_array
        squares = normal.diagonal()
    if Op.shape[0] < Op.shape[1]:
        # One shift for all columns keeps to the solution of least norm.
        shift = np.full_like(squares, eps**0.6 * squares.max())
    else:
        shift = eps**0.75 * np.where(squares > 0, squares, squares.max())
    try:
        M = cholesky(normal + as_matrix(shift), progress=False)
    except ValueError:  # It has no quaternion entries, or rounding has left it indefinite.
        M = superlu(normal + as_matrix(shift))
    M.name += " of the normal equations"
    return M


def _suits_ilu0(entries: SparseEntries) -> bool:
    """Tell whether the elimination takes fewer products of quaternions than 40 Arnoldi steps."""
    in_row = np.diff(entries.indptr).astype(float)
    if in_row.max() < 4 * 40 * 2:  # Then the columns need not be counted.
        return True
    in_column = np.bincount(entries.indices.astype(np.intp), minlength=len(in_row))
    return bool(in_row @ in_column / 4 < 40 * (2 * len(entries.values) + 100 * len(in_row)))
