"""Pictures from files, upright and at their true depth."""

from typing import IO, Any

from ..._typing import Array
from ..streams._formats import RAW_REFUSAL, binary_format
from ..streams._numpy import read_npy
from ..streams._source import in_memory, opened, warn_of
from ._heic import decode_heic
from ._pillow import PILLOW_FORMATS, decode_with_pillow
from ._png import decode_png
from ._raster import Raster, require_size
from ._tiff import decode_tiff

_DECODERS = {"PNG": decode_png, "TIFF": decode_tiff, "HEIC": decode_heic}
_NAMES = ", ".join([*_DECODERS, *PILLOW_FORMATS]) + " or .npy"


def read_image(path: Any) -> Array:
    """Read a picture as a viewer shows it, with every bit that the file has.

    EXIF orientation is applied. Palettes and CMYK become RGB, and a transparent colour becomes an
    alpha channel. Values in RGB and grey are left in the file's own colour space.

    Parameters
    ----------
    path : str, path or open file
        A PNG, JPEG, TIFF, WebP, AVIF, HEIC, BMP, GIF, Netpbm or ``.npy`` file.

    Returns
    -------
    ndarray, shape (rows, columns) or (rows, columns, channels)
        Grey; or grey with alpha, RGB or RGBA. Up to 8 bits fill the range of uint8, and up to 16
        that of uint16. Floats and other integers are as stored.

    Raises
    ------
    ValueError
        If the file is damaged, holds several pictures or raw sensor data, or is beyond
        `pylops_quat.limits`.
    ImportError
        For HEIC without the extra ``heic``, and for AVIF with a Pillow that lacks it.

    Warns
    -----
    UserWarning
        If damaged metadata, or a channel that is neither colour nor alpha, is left out.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "deep.png")
    ...     pq.io.write_image(path, np.array([[[1, 300, 65535]]], np.uint16))
    ...     pq.io.read_image(path)
    array([[[    1,   300, 65535]]], dtype=uint16)
    """
    return read_raster(path).pixels


def read_raster(path: Any) -> Raster:
    """Return the pixels of `read_image` with their colour profile. A `Raster` passes through."""
    if isinstance(path, Raster):
        return path
    with opened(path) as stream:
        raster = decode_picture(stream)
    warn_of(path, raster.doubts)
    return raster


def is_picture(stream: IO[bytes]) -> bool:
    """Tell whether `stream` starts as a format made for pictures does."""
    return binary_format(stream) in (*_DECODERS, *PILLOW_FORMATS, "camera raw")


def decode_picture(stream: IO[bytes]) -> Raster:
    """Decode a picture in any format that is supported."""
    name = binary_format(stream)
    if name == ".npy":
        return _from_array(read_npy(stream))
    if name in _DECODERS:
        return _DECODERS[name](in_memory(stream).getvalue())
    if name in PILLOW_FORMATS:
        return decode_with_pillow(in_memory(stream).getvalue(), name)
    if name == "camera raw":
        raise ValueError(RAW_REFUSAL)
    found = f"it is in {name} format, and " if name else ""
    raise ValueError(f"{found}not a picture in {_NAMES} format")


def _from_array(array: Array) -> Raster:
    if (
        array.dtype.kind == "c"
        or array.ndim < 2
        or array.shape[2:] not in ((), (1,), (2,), (3,), (4,))
    ):
        raise ValueError(f"it holds a {array.dtype} array of shape {array.shape}, not a picture")
    require_size(array.shape[:2], 0)
    return Raster(array)
