"""The cosine transform, which diagonalises the Laplacian ``Dᵀ D`` of the gradient."""

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike, DTypeLike

from .._runtime.threads import run, thread_count
from .._typing import Array, Shape
from .loops.diffusion_inverse import divide


class CosineBasis:
    """The orthogonal DCT of flat vectors on the grid `dims`, padded with zeros to `shape`."""

    def __init__(self, dims: Shape, shape: Shape, dtype: DTypeLike) -> None:
        self._dims, self.shape = dims, shape
        axes = np.ix_(*(4 * np.sin(np.pi / 2 * np.arange(n) / n) ** 2 for n in shape))
        self._laplacian = np.asarray(sum(axes), dtype).reshape(-1)
        workers = thread_count() if self._laplacian.size > 2**14 else 1
        self._options = {"axes": range(len(dims)), "norm": "ortho", "workers": workers}

    def transform(self, v: Array) -> Array:
        """Return the coefficients, of shape ``(*shape, 4)``."""
        return scipy.fft.dctn(v.reshape(*self._dims, 4), s=self.shape, **self._options)

    def solve(self, v: Array, spectrum: Array | None = None, weights: ArrayLike = 1) -> Array:
        """Return ``(C + weights Dᵀ D)† v``, for a `C` with this `spectrum` and a weight a part."""
        x = np.ascontiguousarray(self.transform(v))
        data = np.zeros_like(self._laplacian) if spectrum is None else spectrum.reshape(-1)
        arguments = data, self._laplacian, np.full(4, weights, x.dtype), x.reshape(-1, 4)
        run(divide, len(data), 2 * x.nbytes, *arguments)
        x = scipy.fft.idctn(x, overwrite_x=True, **self._options)
        return x[tuple(map(slice, self._dims))].reshape(-1)
