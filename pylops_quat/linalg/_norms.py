"""Norms and condition numbers."""

from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from .. import _checks as checks
from .._algebra import qabs
from .._typing import Array
from . import _arguments as arguments
from ._lu import LU
from ._product import eye
from ._svd import singular_values

_MATRIX_ORDERS = None, "fro", "nuc", 1, -1, 2, -2, np.inf, -np.inf


def norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    """Return a norm of vectors or of matrices, as `numpy.linalg.norm` does.

    Parameters
    ----------
    x : array_like, shape (..., 4)
        Quaternions. The axis of their parts is not counted: ``(n, 4)`` is a vector.
    ord : {None, "fro", "nuc", number}, optional
        As in NumPy, with the moduli of the entries. For matrices, 2, -2 and "nuc" are the largest
        singular value, the least and their sum. The default is the root of the sum of squares.
    axis : int or (int, int), optional
        The axis of the vectors, or those of the rows and the columns. A stack of matrices takes
        ``(-2, -1)``.
    keepdims : bool, optional
        Leave those axes, with length 1.

    Returns
    -------
    float or ndarray
        The real norms.

    Examples
    --------
    >>> A = pq.from_parts([[3, 0], [0, 0]], q2=[[0, 0], [0, 4]])
    >>> print(pq.linalg.norm(A), pq.linalg.norm(A, 2), pq.linalg.norm(A, "nuc"))
    5.0 4.0 7.0
    """
    x = arguments.quaternions(x, "x")
    dtype, ndim = checks.working_dtype(x.dtype), x.ndim - 1
    arguments.require_room(x.size // 4, dtype, "the norm")
    axes = normalize_axis_tuple(range(ndim) if axis is None else axis, ndim)
    if len(axes) not in (1, 2) and (ord is not None or axis is not None):
        raise ValueError(
            f"a norm takes one axis of vectors or two of matrices, but x has shape {x.shape} and "
            f"axis is {axis}; for a stack of matrices pass axis=(-2, -1)"
        )
    if len(axes) == 2:
        _require_matrix_order(ord, "ord")
    if len(axes) == 2 and ord in (2, -2, "nuc"):
        S = singular_values(np.moveaxis(x, axes, (-3, -2)), "x")
        least = S.min(-1, initial=np.inf if S.shape[-1] else 0)
        result = S.sum(-1) if ord == "nuc" else S.max(-1, initial=0) if ord == 2 else least
        result = np.expand_dims(result, axes)
    else:
        result = _of_moduli(np.asarray(qabs(arguments.finite(x, "x", dtype))), ord, axes)
    return result if keepdims else result.squeeze(axes)[()]


def cond(x: Any, p: Any = None) -> Any:
    """Return the condition number ``norm(x, p) * norm(inv(x), p)``.

    Parameters
    ----------
    x : array_like, shape (..., m, n, 4)
        Matrices. They must be square unless `p` is None, 2 or -2.
    p : {None, 1, -1, 2, -2, inf, -inf, "fro", "nuc"}, optional
        The norm. The default is 2, which gives the ratio of the extreme singular values.

    Returns
    -------
    float or ndarray, shape (...)
        The condition numbers. That of a singular matrix is infinite, or merely huge.

    Examples
    --------
    >>> print(pq.linalg.cond(pq.from_parts([[8, 0], [0, 0]], q1=[[0, 0], [0, 2]])))
    4.0
    """
    _require_matrix_order(p, "p")
    (x,) = arguments.matrices(square=p not in (None, 2, -2), x=x)
    if 0 in x.shape[-3:-1]:
        raise np.linalg.LinAlgError(f"x is {arguments.size_of(x)}, and has no condition number")
    if p in (None, 2, -2):
        S = singular_values(x, "x")
        with np.errstate(all="ignore"):
            ratios = S[..., -1] / S[..., 0] if p == -2 else S[..., 0] / S[..., -1]
        return np.where(np.isnan(ratios), np.inf, ratios)[()]

    def condition(A: Array) -> tuple[Any]:
        factors = LU(A := arguments.moderate(A)[0])
        if not np.isfinite(inverse := factors.solve(eye(len(A), dtype=A.dtype))).all():
            return (A.dtype.type(np.inf),)
        with np.errstate(over="ignore"):
            return (norm(A, p) * norm(inverse, p),)

    return arguments.over_stack(condition, 1, 3 * x.shape[-2] ** 2, x=x)[0]


def _require_matrix_order(order: Any, name: str) -> None:
    if np.ndim(order) or order not in _MATRIX_ORDERS:
        listed = ", ".join(map(repr, _MATRIX_ORDERS))
        raise ValueError(f"for matrices, {name} must be one of {listed}, not {order!r}")


def _of_moduli(moduli: Array, order: Any, axes: tuple[int, ...]) -> Array:
    """Return a norm that depends only on the `moduli`, which are scaled before any power."""
    if not moduli.size:
        return moduli.sum(axes, keepdims=True)
    if order not in (None, "fro") and (len(axes) == 2 or order in (0, 1, np.inf, -np.inf)):
        return np.asarray(np.linalg.norm(moduli, order, axes, keepdims=True))
    if len(axes) == 1 and isinstance(order, str):
        raise ValueError(f"ord must be a number for vectors, not {order!r}")
    power = 2.0 if order in (None, "fro") else float(order)
    unit = (np.max if power > 0 else np.min)(moduli, axes, keepdims=True)
    with np.errstate(over="ignore", divide="ignore"):
        shares = moduli / np.where(unit > 0, unit, 1)
        return np.asarray(unit * np.sum(shares**power, axes, keepdims=True) ** (1 / power))
