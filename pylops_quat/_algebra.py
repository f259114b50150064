"""Arithmetic on quaternion arrays: real arrays whose last axis holds (real, i, j, k)."""

from typing import Any

import numpy as np

from . import _checks as checks
from ._pixels import full_scale
from ._typing import Array

# Entry (r, c) of the matrix of ``x -> q x`` is ``LEFT_SIGN[r, c] * q[LEFT_PART[r, c]]``.
LEFT_PART = np.array([[0, 1, 2, 3], [1, 0, 3, 2], [2, 3, 0, 1], [3, 2, 1, 0]])
LEFT_SIGN = np.array([[1, -1, -1, -1], [1, 1, -1, 1], [1, 1, 1, -1], [1, -1, 1, 1]], np.int8)


def hamilton(p: Any, q: Any) -> Any:
    """Multiply two quaternions given as four parts each: numbers, arrays or spectra."""
    return (
        p[0] * q[0] - p[1] * q[1] - p[2] * q[2] - p[3] * q[3],
        p[0] * q[1] + p[1] * q[0] + p[2] * q[3] - p[3] * q[2],
        p[0] * q[2] - p[1] * q[3] + p[2] * q[0] + p[3] * q[1],
        p[0] * q[3] + p[1] * q[2] - p[2] * q[1] + p[3] * q[0],
    )


def left_matrices(q: Array) -> Array:
    """Return the real 4×4 matrix of ``x -> q x`` for each quaternion of `q`."""
    return q[..., LEFT_PART] * LEFT_SIGN


def _quaternions(value: Any, name: str) -> Array:
    return checks.quaternion_array(value, name, finite=False)


def qmul(p: Any, q: Any) -> Array:
    """Multiply quaternion arrays entry by entry, with broadcasting.

    Parameters
    ----------
    p, q : array_like, shape (..., 4)
        The left and the right factor.

    Returns
    -------
    ndarray, shape (..., 4)
        The Hamilton product ``p q``.

    Examples
    --------
    >>> i, j = [0, 1, 0, 0], [0, 0, 1, 0]
    >>> pq.qmul(i, j), pq.qmul(j, i)
    (array([0., 0., 0., 1.]), array([ 0.,  0.,  0., -1.]))
    """
    p, q = checks.one_precision(p=p, q=q)
    p, q = _quaternions(p, "p"), _quaternions(q, "q")
    try:
        return np.stack(hamilton(np.moveaxis(p, -1, 0), np.moveaxis(q, -1, 0)), axis=-1)
    except ValueError:
        raise ValueError(f"p has shape {p.shape} and q {q.shape}, which do not broadcast") from None


def qconj(q: Any) -> Array:
    """Conjugate each quaternion.

    Parameters
    ----------
    q : array_like, shape (..., 4)
        Quaternions.

    Returns
    -------
    ndarray, shape (..., 4)
        `q` with its i, j and k parts negated.

    Examples
    --------
    >>> pq.qconj([1, 2, 3, 4])
    array([ 1., -2., -3., -4.])
    """
    return _quaternions(q, "q") * LEFT_SIGN[0]


def qabs(q: Any) -> Array:
    """Return the modulus of each quaternion, without overflow or underflow.

    Parameters
    ----------
    q : array_like, shape (..., 4)
        Quaternions.

    Returns
    -------
    ndarray, shape (...)
        The moduli.

    Examples
    --------
    >>> pq.qabs([[1, 1, 1, 1], [0, 3, 0, 4]])
    array([2., 5.])
    """
    q = _quaternions(q, "q")
    with np.errstate(over="ignore", under="ignore"):
        moduli = np.asarray(np.sqrt(np.einsum("...i,...i", q, q)))
    # The slow way is kept for squares that leave the range.
    if (unsafe := ~((np.finfo(q.dtype).tiny ** 0.25 < moduli) & (moduli < np.inf))).any():
        moduli[unsafe] = np.hypot.reduce(q[unsafe], axis=-1)
    return moduli[()]


def qinv(q: Any) -> Array:
    """Invert each quaternion.

    Parameters
    ----------
    q : array_like, shape (..., 4)
        Quaternions, none of them zero.

    Returns
    -------
    ndarray, shape (..., 4)
        The inverses.

    Raises
    ------
    ZeroDivisionError
        If an entry is zero.

    Examples
    --------
    >>> pq.qinv([1, 1, 1, 1])
    array([ 0.25, -0.25, -0.25, -0.25])
    """
    modulus = qabs(q)[..., None]
    if not modulus.all():
        index = np.argwhere(modulus == 0)[0, :-1].tolist()
        raise ZeroDivisionError(f"q{index or ''} is zero and has no inverse")
    return qconj(q) / modulus / modulus


def qvdot(v: Any, w: Any) -> Array:
    """Return the quaternion inner product ``v* w``. As in `numpy.vdot`, `v` is conjugated.

    Parameters
    ----------
    v, w : array_like, shape (..., 4) or (4n,)
        Equally many quaternions, shaped or flat.

    Returns
    -------
    ndarray, shape (4,)
        The sum of ``conj(v) w`` over all entries.

    Examples
    --------
    >>> pq.qvdot([[0, 1, 0, 0]], [[0, 0, 1, 0]])
    array([ 0.,  0.,  0., -1.])
    """
    v, w = checks.one_precision(v=v, w=w)
    left, right = _rows(v, "v"), _rows(w, "w")
    if len(left) != len(right):
        raise ValueError(f"v has {len(left)} quaternions but w has {len(right)}")
    # Part p of v* w pairs part r of w with part c of v where the matrix of v holds part p.
    products = (right.T @ left)[np.arange(4)[:, None], LEFT_PART]
    return np.sum(products * LEFT_SIGN, axis=0)


def _rows(value: Any, name: str) -> Array:
    array = checks.real_array(value, name, finite=False)
    flat = array.ndim == 1 and array.size % 4 == 0
    return (array if flat else _quaternions(array, name)).reshape(-1, 4)


def from_parts(q0: Any, q1: Any = None, q2: Any = None, q3: Any = None) -> Array:
    """Build a quaternion array from its real, i, j and k parts.

    Parameters
    ----------
    q0, q1, q2, q3 : array_like or None
        Real arrays that broadcast together. None stands for zero.

    Returns
    -------
    ndarray, shape (..., 4)
        ``q0 + q1 i + q2 j + q3 k``.

    Examples
    --------
    >>> pq.from_parts([1, 2], q2=5)
    array([[1., 0., 5., 0.],
           [2., 0., 5., 0.]])
    """
    given = [0 if part is None else part for part in (q0, q1, q2, q3)]
    parts = [checks.numeric_array(part, f"q{c}") for c, part in enumerate(given)]
    # As in NumPy, a Python number does not widen float32.
    dtypes = [a.dtype for a, part in zip(parts, given, strict=True) if type(part) is not float]
    try:
        parts = list(np.broadcast_arrays(*parts))
    except ValueError:
        shapes = ", ".join(str(part.shape) for part in parts)
        raise ValueError(f"the parts have shapes {shapes}, which do not broadcast") from None
    return np.stack(parts, axis=-1, dtype=checks.working_dtype(*dtypes))


def to_parts(q: Any) -> tuple[Array, Array, Array, Array]:
    """Split a quaternion array into its real, i, j and k parts.

    Parameters
    ----------
    q : array_like, shape (..., 4)
        Quaternions.

    Returns
    -------
    tuple of four ndarrays, shape (...)
        Copies of the parts.

    Examples
    --------
    >>> pq.to_parts([[1, 2, 3, 4], [5, 6, 7, 8]])[1]
    array([2., 6.])
    """
    q0, q1, q2, q3 = np.moveaxis(_quaternions(q, "q"), -1, 0).copy()
    return q0, q1, q2, q3


def from_rgb(image: Any, *, channel_axis: int = -1) -> Array:
    """Turn three channels into pure quaternions ``r i + g j + b k``.

    Parameters
    ----------
    image : array_like
        A colour picture or a three-dimensional signal. As in scikit-image, uint8 and uint16 are
        scaled to the range 0 to 1. Other values are kept.
    channel_axis : int, optional
        The axis of length 3.

    Returns
    -------
    ndarray, shape (..., 4)
        Quaternions with a zero real part.

    Examples
    --------
    >>> pq.from_rgb(np.array([[255, 0, 51]], dtype=np.uint8))
    array([[0. , 1. , 0. , 0.2]])
    """
    array = checks.numeric_array(image, "image")
    if not -array.ndim <= channel_axis < array.ndim or array.shape[channel_axis] != 3:
        raise ValueError(
            f"image has shape {array.shape}, but needs 3 channels on axis {channel_axis}"
        )
    if (white := full_scale(array.dtype)) > 1:
        array = array / white
    return from_parts(None, *np.moveaxis(array, channel_axis, 0))


def to_rgb(q: Any, *, channel_axis: int = -1) -> Array:
    """Return the i, j and k parts as three channels. Nothing is clipped.

    Parameters
    ----------
    q : array_like, shape (..., 4)
        Quaternions. Their real part is dropped.
    channel_axis : int, optional
        Where the axis of length 3 goes.

    Returns
    -------
    ndarray
        A copy of the three channels.

    Examples
    --------
    >>> pq.to_rgb([[0, 1, 0.5, 0]])
    array([[1. , 0.5, 0. ]])
    """
    return np.moveaxis(_quaternions(q, "q")[..., 1:], -1, channel_axis).copy()
