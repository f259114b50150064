"""NumPy's files. Unlike `numpy.load`, these readers allocate memory only as the data arrives."""

import contextlib
import dataclasses
import math
import zipfile
from collections.abc import Callable
from typing import IO, Any

import numpy as np

from ..._typing import Array, Shape
from ._source import chunks, decoding, require_array_size


@dataclasses.dataclass(frozen=True)
class Variables:
    """The shapes of the numeric variables in a file, by name, and a function that reads one."""

    shapes: dict[str, Shape]
    read: Callable[[str], Any]

    def load(self, name: str) -> Any:
        """Return a variable as a dense or a sparse array."""
        if name not in self.shapes:
            raise self.error()
        require_array_size(self.shapes[name])
        return self.read(name)

    def error(self) -> ValueError:
        """Return the error for a variable that is absent, or has not been named."""
        if not self.shapes:
            return ValueError("it holds no numeric variable; save the numbers as a plain array")
        names = ", ".join(self.shapes)
        return ValueError(
            f"its numeric variables are {names}; name one with variable= (--variable)"
        )


def read_npy(stream: IO[bytes]) -> Array:
    """Read a ``.npy`` file of numbers."""
    shape, fortran, dtype = _header(stream)
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which are never loaded; save a float array")
    if dtype.kind not in "biufc":
        raise ValueError(f"it holds values of type {dtype}, not numbers")
    require_array_size(shape)
    data, nbytes = bytearray(), math.prod(shape) * dtype.itemsize
    for chunk in chunks(stream):
        data += chunk
        if len(data) > nbytes:
            raise ValueError(f"it goes on after its array of shape {shape}; save one array a file")
    if len(data) < nbytes:
        raise ValueError(f"it is cut short: {len(data):,} of {nbytes:,} bytes of data are there")
    array = np.frombuffer(data, dtype).reshape(shape, order="F" if fortran else "C")
    return array.astype(dtype.newbyteorder("="), copy=False)


def npz_variables(stream: IO[bytes]) -> Variables:
    """List the numeric arrays of a ``.npz`` file."""
    archive, shapes = zipfile.ZipFile(stream), {}

    def member(name: str) -> contextlib.AbstractContextManager[IO[bytes]]:
        with decoding("a zip archive"):
            return archive.open(f"{name}.npy")

    def read(name: str) -> Array:
        with member(name) as file:
            return read_npy(file)

    for name in (name.removesuffix(".npy") for name in archive.namelist()):
        with member(name) as file:
            shape, _, dtype = _header(file)
        if dtype.kind in "biufc":
            shapes[name] = shape
    if {"data", "shape"} <= set(shapes) and "format.npy" in archive.namelist():
        raise ValueError("it holds one of SciPy's sparse arrays; save it with scipy.io.mmwrite")
    return Variables(shapes, read)


def _header(stream: IO[bytes]) -> tuple[Shape, bool, np.dtype[Any]]:
    with decoding("a .npy file"):
        if np.lib.format.read_magic(stream) == (1, 0):
            return np.lib.format.read_array_header_1_0(stream)
        return np.lib.format.read_array_header_2_0(stream)
