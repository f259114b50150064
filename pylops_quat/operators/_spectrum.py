"""The trace, the condition number and the eigenvalues of an operator's real counterpart."""

import contextlib
from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from .. import linalg
from .._typing import Array, Operator
from ._assembly import dense_entries, entries_of, has_entries, is_dense
from ._counterpart import real_counterpart
from ._entries import diagonal_of

#: A counterpart with no more rows and columns than this takes LAPACK about a second.
SMALL = 1600


def trace(Op: Operator) -> float:
    """Return the trace, from the entries if they are known, and else by one product a column."""
    if has_entries(Op):
        # It may be only real-linear, or too large to assemble.
        with contextlib.suppress(ValueError, MemoryError):
            return 4 * float(diagonal_of(entries_of(Op))[:, 0].sum(dtype=float))
    n = Op.shape[1]
    return sum(float(Op.matvec(np.eye(1, n, i, Op.dtype)[0])[i]) for i in range(n))


def condition_number(Op: Operator) -> float:
    """Return the ratio of the largest singular value to the smallest."""
    if max(Op.shape) <= SMALL or min(Op.shape) <= 8 or is_dense(Op):
        values = _singular_values(Op)
        return float(values[0] / values[-1]) if values[-1] else np.inf
    A = real_counterpart(Op).astype(float)
    A = (A if A.shape[0] >= A.shape[1] else A.T) / (abs(A).max() or 1)
    m, n = A.shape
    # The last rows of the augmented inverse hold the pseudoinverse. Its small block keeps the
    # condition number from being squared.
    square = A if m == n else sp.block_array([[1e-8 * sp.eye_array(m), A], [A.T, None]])
    try:
        factors = sla.splu(sp.csc_array(square))
    except RuntimeError:  # A pivot is exactly zero.
        return np.inf
    extra = square.shape[0] - m

    def inverse_gram(x: Array) -> Array:
        y = factors.solve(np.pad(x, (square.shape[0] - n, 0)), "T")[:m]
        return factors.solve(np.pad(y, (0, extra)))[-n:]

    return (_largest(lambda x: A.T @ (A @ x), n) * _largest(inverse_gram, n)) ** 0.5


def _largest(apply: Callable[[Array], Array], n: int) -> float:
    """Return the largest eigenvalue of a semidefinite operator."""
    Op, start = sla.LinearOperator((n, n), apply, dtype=float), np.random.default_rng(0).random(n)
    return abs(float(sla.eigsh(Op, 1, v0=start - 0.5, tol=1e-6, return_eigenvectors=False)[0]))


def _singular_values(Op: Operator) -> Array:
    """Return them in descending order, but not each as often as it occurs."""
    try:
        matrix = dense_entries(Op, float)
    except ValueError:  # It is only real-linear.
        return scipy.linalg.svdvals(real_counterpart(Op).toarray().astype(float))
    return linalg.svdvals(matrix)


def eigenvalues(Op: Operator, count: int, symmetric: bool, which: str) -> Array:
    """Return what PyLops's ``eigs`` asks of ARPACK, by LAPACK, which misses no multiple value.

    For a rectangular operator they are the roots of the eigenvalues of ``Op.H @ Op``.
    """
    A = real_counterpart(Op).toarray()
    if A.shape[0] != A.shape[1]:
        values = np.pad(scipy.linalg.svdvals(A), (0, A.shape[1] - min(A.shape)))
    else:
        values = scipy.linalg.eigvalsh(A) if symmetric else scipy.linalg.eigvals(A)
    keys = {"M": abs(values), "I": abs(values.imag)}.get(which[1], values.real)
    chosen = np.argsort(keys if which[0] == "S" else -keys, kind="stable")[:count]
    return -np.sort(-values[chosen])
