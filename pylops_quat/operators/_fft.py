"""The quaternion Fourier transform."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import DTypeLike

from .. import _checks as checks
from .._algebra import qabs
from .._runtime.threads import thread_count
from .._typing import Array, Shape
from ._base import QuaternionOperator


class QFFT(QuaternionOperator):
    """The unitary, left-sided quaternion Fourier transform over all axes.

    Parameters
    ----------
    dims : int or tuple of int
        Shape of the input, without the final 4.
    mu : array_like, shape (3,) or (4,), optional
        The axis: its i, j and k parts, or a pure quaternion. Its length does not count. The default
        is the grey line of a colour picture.
    dtype : dtype, optional
        float64 or float32.
    name : str, optional
        Name for `pylops.utils.describe`.

    Notes
    -----
    On one axis, ``y[k] = Σ exp(-2π μ k t / n) x[t] / √n``, with the frequencies in the order of
    `numpy.fft.fft`. The adjoint is the inverse. With ``x = u + v ν``, for an axis ``ν`` at right
    angles to ``μ``, it is a complex FFT of each of ``u`` and ``v`` [1]_.

    References
    ----------
    .. [1] T. A. Ell and S. J. Sangwine, "Hypercomplex Fourier transforms of color images", IEEE
       Trans. Image Process. 16 (2007), 22-35.

    Examples
    --------
    >>> pq.QFFT(4, mu=(0, 1, 0)) @ pq.from_parts([0, 2, 0, 0]) + 0
    array([[ 1.,  0.,  0.,  0.],
           [ 0.,  0., -1.,  0.],
           [-1.,  0.,  0.,  0.],
           [ 0.,  0.,  1.,  0.]])
    """

    def __init__(
        self,
        dims: int | Shape,
        mu: Any = (1, 1, 1),
        *,
        dtype: DTypeLike = "float64",
        name: str = "F",
    ) -> None:
        super().__init__(dims, dtype=dtype, name=name)
        axis = _unit_axis(mu)
        across = np.cross(axis, np.eye(3)[abs(axis).argmin()])
        across /= np.linalg.norm(across)
        self._basis = np.eye(4)  # Its rows are 1, μ, ν and μ ν.
        self._basis[1:, 1:] = axis, across, np.cross(axis, across)

    def _forward(self, x: Array) -> Array:
        return self._transform(scipy.fft.fftn, x)

    def _backward(self, y: Array) -> Array:
        return self._transform(scipy.fft.ifftn, y)

    def _transform(self, fft: Callable[..., Array], x: Array) -> Array:
        basis, axes = self._basis.astype(x.dtype), range(x.ndim - 1)
        with np.errstate(invalid="ignore", over="ignore"):  # NaN and infinity pass on.
            pairs = (x.reshape(-1, 4) @ basis.T).view(np.result_type(x.dtype, np.complex64))
            pairs = pairs.reshape(*x.shape[:-1], 2)
            pairs = fft(pairs, axes=axes, norm="ortho", overwrite_x=True, workers=thread_count())
            return np.ascontiguousarray(pairs).view(x.dtype).reshape(-1, 4) @ basis


def _unit_axis(mu: Any) -> Array:
    q = checks.real_array(mu, "mu", np.float64)
    q = np.append(0, q) if q.shape == (3,) else q
    if q.shape != (4,) or q[0] or not q.any():
        raise ValueError(
            f"mu must be three numbers or a pure quaternion, and not zero, but is {mu}"
        )
    return np.asarray(q[1:] / qabs(q))
