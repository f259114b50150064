"""The one place where arguments are checked and normalised.

Each function takes the argument's name, for its messages. An array that comes back may be the
caller's own, so it must not be written to.
"""

import math
import numbers
import sys
from collections.abc import Collection
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from ._typing import Array, Shape, Sparse


def number(value: Any, name: str, *, positive: bool = False, at_most: float = math.inf) -> float:
    """Return a finite real number that is not negative (or is positive) as a float."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    result = float(value)
    if not math.isfinite(result) or result < 0 or (positive and result == 0):
        kind = "positive" if positive else "not negative"
        raise ValueError(f"{name} must be finite and {kind}, but is {value}")
    if result > at_most:
        raise ValueError(f"{name} must be at most {at_most:g}, but is {value}")
    return result


def integer(value: Any, name: str, *, at_least: int = 0) -> int:
    """Return a whole number of at least `at_least` as an int."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < at_least:
        raise ValueError(f"{name} must be at least {at_least}, but is {value}")
    return int(value)


def choice(value: Any, name: str, options: Collection[str]) -> str:
    """Return `value` if it is one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value


def lam(value: Any, *, positive: bool = True) -> float | None:
    """Return a regularisation parameter as a float, or None for "auto"."""
    if isinstance(value, str):
        choice(value, "lam, if not a number,", ["auto"])
        return None
    return number(value, "lam", positive=positive)


def shape(value: Any, name: str) -> Shape:
    """Return one positive integer, or a sequence of them, as a tuple."""
    sizes = tuple(value) if np.iterable(value) else (value,)
    if not sizes:
        raise ValueError(f"{name} must have at least one axis")
    return tuple(integer(size, f"each size in {name}", at_least=1) for size in sizes)


def float_dtype(dtype: DTypeLike, name: str = "dtype") -> np.dtype[Any]:
    """Return a requested dtype if it is float32 or float64."""
    result = np.dtype(dtype)
    if result not in (np.float32, np.float64):
        raise TypeError(f"{name} must be float32 or float64, not {result}")
    return result


def working_dtype(*dtypes: DTypeLike) -> np.dtype[Any]:
    """Return the precision to compute in: float32 if no float among `dtypes` is wider.

    Integers have no say, and give float64 when they are alone.
    """
    widths = [np.dtype(d).itemsize for d in dtypes if np.dtype(d).kind == "f"]
    return np.dtype(np.float32 if widths and max(widths) <= 4 else np.float64)


def is_numpy_quaternion(value: Any) -> bool:
    """Tell whether `value` is a scalar or an array of the numpy-quaternion package."""
    kind = getattr(getattr(value, "dtype", None), "type", None)  # A dtype is slow to give its name.
    return getattr(kind, "__name__", None) == "quaternion"


def is_function(value: Any) -> bool:
    """Tell a function from an operator, which can be called too."""
    return callable(value) and not hasattr(value, "matvec")


def is_distributed(Op: Any) -> bool:
    """Tell whether `Op` is an operator of pylops-mpi, without starting MPI."""
    package = sys.modules.get("pylops_mpi")
    return package is not None and isinstance(Op, package.MPILinearOperator)


def local_part(x: Any) -> Any:
    """Return this process's part of a distributed array, and any other array as it is."""
    return getattr(x, "local_array", x)


def numeric_array(value: Any, name: str) -> Array:
    """Return an array of real numbers in the dtype they came in.

    Arrays of numpy-quaternion gain a last axis of length 4.
    """
    if sp.issparse(value):
        raise TypeError(f"{name} must be a dense array, not a sparse one; use .toarray()")
    if hasattr(value, "local_array"):
        raise TypeError(f"{name} is distributed, but must be whole here; use .asarray()")
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill them first")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array of numbers") from error
    if is_numpy_quaternion(array):
        return np.ascontiguousarray(array).view(np.float64).reshape(*array.shape, 4)
    _require_real(array.dtype, name)
    return array


def real_array(
    value: Any, name: str, dtype: DTypeLike | None = None, *, finite: bool = True
) -> Array:
    """Return a C-contiguous, writeable float32 or float64 array, copied only if need be."""
    array = numeric_array(value, name)
    with np.errstate(over="ignore"):
        dtype = working_dtype(array.dtype) if dtype is None else dtype
        # Numba would compile each kernel a second time for read-only arrays.
        array = np.require(array, dtype, ["C", "A", "W"])
    if finite:
        require_finite(array, name)
    return array


def one_precision(**named: Any) -> list[Array]:
    """Return each argument as a `numeric_array`, all in their common `working_dtype`."""
    arrays = [numeric_array(value, name) for name, value in named.items()]
    dtype = working_dtype(*(array.dtype for array in arrays))
    return [array.astype(dtype, copy=False) for array in arrays]


def quaternion_array(
    value: Any, name: str, dtype: DTypeLike | None = None, *, finite: bool = True
) -> Array:
    """Return a `real_array` whose last axis holds (real, i, j, k)."""
    array = real_array(value, name, dtype, finite=finite)
    require_four_parts(array, name)
    return array


def require_four_parts(array: Array, name: str) -> None:
    """Refuse an array whose last axis cannot hold (real, i, j, k)."""
    if array.shape[-1:] != (4,):
        raise ValueError(
            f"{name} has shape {array.shape}, but its last axis must hold (real, i, j, k)"
            + _layout_hint(array.shape)
        )


def vector(
    value: Any, name: str, dims: Shape, dtype: DTypeLike | None = None, *, finite: bool = True
) -> Array:
    """Return, flat, a `real_array` that fits the `dims` or `dimsd` of an operator.

    It may come flat, as a column, as ``(n, 4)`` or shaped as `dims`. Where `dims` says nothing of
    a grid, any quaternion array of the right size fits.
    """
    array = real_array(value, name, dtype, finite=finite)
    size = math.prod(dims)
    gridless = len(dims) == 1 or dims[1:] == (4,)
    quaternions = array.shape[-1:] == (4,) and (gridless or array.ndim == 2)
    if array.shape in (dims, (size,), (size, 1)) or (array.size == size and quaternions):
        return array.reshape(size)
    shaped = (size // 4, 4) if gridless and size % 4 == 0 else dims
    raise ValueError(
        f"{name} has shape {array.shape}, but the operator needs {shaped} or, flat, ({size},)"
        + _layout_hint(array.shape)
    )


def sparse_matrix(value: Sparse, name: str) -> Sparse:
    """Return a finite, real CSR copy with valid, sorted indices and no duplicates."""
    if value.ndim != 2:
        raise ValueError(f"{name} must be a matrix, but has shape {value.shape}")
    _require_real(value.dtype, name)
    try:
        # Converting a format trusts the indices, so they are checked first. For COO, copying does.
        matrix = value.copy()
        require_valid_indices(matrix)
    except ValueError as error:
        raise ValueError(f"{name} has invalid sparse indices: {error}") from error
    # Floats first: duplicates of a small integer type would wrap around as they are summed.
    matrix = matrix if hasattr(matrix, "has_canonical_format") else matrix.tocoo()
    matrix.data = matrix.data.astype(working_dtype(matrix.dtype), copy=False)
    matrix = sp.csr_array(matrix)
    matrix.sum_duplicates()
    require_finite(matrix.data, name)
    return matrix


def require_valid_indices(matrix: Any) -> None:
    """Refuse a compressed sparse matrix whose indices point outside it."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
        if (matrix.indptr[1:] < matrix.indptr[:-1]).any():  # SciPy skips this if the last is 0.
            raise ValueError("indptr must not decrease")


def matrix(value: Any, name: str) -> Array | Sparse:
    """Return a `sparse_matrix`, or a two-dimensional `real_array`."""
    if sp.issparse(value):
        return sparse_matrix(value, name)
    array = real_array(value, name)
    if array.ndim != 2:
        raise ValueError(f"{name} must be a matrix, but has shape {array.shape}")
    return array


def require_finite(array: Array, name: str) -> None:
    """Refuse NaN and infinity."""
    if not np.isfinite(array).all():
        raise ValueError(f"{name} contains NaN or infinity")


def _require_real(dtype: np.dtype[Any], name: str) -> None:
    if dtype.kind == "c":
        raise TypeError(
            f"{name} is complex, but must be real; give its .real and .imag as the real and i parts"
        )
    if dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not values of type {dtype}")


def _layout_hint(given: Shape) -> str:
    if len(given) > 1 and given[0] == 4 and given[-1] != 4:
        return "; if the four parts come first, transpose it or use from_parts"
    if len(given) > 1 and given[-1] == 3:
        return "; from_rgb makes pure quaternions of three channels"
    return ""
