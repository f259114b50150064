"""Blur kernels in files."""

from collections.abc import Sequence
from typing import IO, Any

import numpy as np

from .. import _checks as checks
from .._typing import Array
from ._array import read_array
from .images._reader import decode_picture, is_picture
from .streams._source import opened, warn_of
from .tables._columns import Table, kernel_columns


def read_kernel(path: Any, *, variable: str | None = None) -> Array:
    r"""Read a blur kernel.

    Parameters
    ----------
    path : str, path or open file
        A NumPy, MATLAB or Matrix Market file, or a table in text, whose numbers are taken as they
        are. Or a grey picture, bright on black, which is scaled to sum to 1.
    variable : str, optional
        The array to take from a ``.mat`` or ``.npz`` file that holds several.

    Returns
    -------
    ndarray, shape (h, w), (h, w, 4) or (rows, columns, h, w)
        A real or a quaternion kernel, or a grid of real ones. A one-dimensional array becomes one
        row.

    Raises
    ------
    ValueError
        If the file is malformed or ambiguous, or the kernel is zero or not finite.

    Examples
    --------
    >>> import io
    >>> pq.io.read_kernel(io.StringIO("0.25 0.5 0.25\n"))
    array([[0.25, 0.5 , 0.25]])
    """
    with opened(path, member=variable) as stream:
        picture = is_picture(stream)
        array, doubts = _brightness(stream) if picture else _numbers(stream, variable)
        if array.dtype.kind == "c":
            raise ValueError("the kernel is complex; save a quaternion one as (rows, columns, 4)")
        if array.ndim > 4 or (array.ndim == 3 and array.shape[2] != 4):
            raise ValueError(
                f"the kernel has shape {array.shape}, but must be (rows, columns) "
                "or, of quaternions, (rows, columns, 4), or a grid of kernels (rows, columns, h, w)"
            )
        kernel = checks.real_array(np.atleast_2d(array), "the kernel")
        if not kernel.any():
            raise ValueError("the kernel is all zero")
        if picture and kernel.sum() <= 0:
            raise ValueError("the picture's values must have a positive sum")
    warn_of(path, doubts)
    return kernel / kernel.sum() if picture else kernel


def _numbers(stream: IO[bytes], variable: str | None) -> tuple[Array, Sequence[str]]:
    data = read_array(stream, variable, kernel=True)
    return (data.take(kernel_columns(data)), data.doubts) if isinstance(data, Table) else (data, ())


def _brightness(stream: IO[bytes]) -> tuple[Array, Sequence[str]]:
    raster = decode_picture(stream)
    return _grey(raster.pixels), raster.doubts


def _grey(pixels: Array) -> Array:
    """Return the brightness of a picture over black."""
    channels = np.atleast_3d(pixels).astype(np.float64)
    colour = channels[..., : 3 if channels.shape[-1] >= 3 else 1]
    if channels.shape[-1] in (2, 4):
        colour = colour * channels[..., -1:]
    # Lossy formats leave a little colour in a grey picture.
    if np.ptp(colour, axis=-1).max() > 0.05 * np.abs(colour).max():
        raise ValueError("the picture is in colour, but a kernel must be grey")
    return colour.mean(axis=-1)
