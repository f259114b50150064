"""An operator as a complex or real matrix, for libraries that know no quaternions."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from .. import _checks as checks
from .._algebra import qabs
from .._typing import Array, Operator, Sparse
from ..linalg._bridge import complex_adjoint
from ..operators._assembly import quaternion_entries
from ..operators._counterpart import assemble

# A quaternion is u + v j, and the complex adjoint acts on (u, conj v).
_CONJUGATE_V = np.array([1.0, 1.0, 1.0, -1.0])


class Embedding:
    """The complex adjoint of `Op` or, if it has none, the real counterpart, in double precision.

    The `block` rows of a quaternion lie together, so that a factorisation finds them as a block.
    `moduli` is the matrix of the sizes of the blocks.
    """

    def __init__(self, Op: Operator) -> None:
        try:
            self._entries = entries = quaternion_entries(Op)
            self.block, self.moduli = 2, entries.with_data(qabs(entries.values).astype(float))
        except ValueError:
            self._real = assemble(Op).astype(float)
            checks.require_finite(self._real.data, "Op")
            blocks = self._real.tobsr((4, 4))
            arrays = abs(blocks.data).max(axis=(1, 2)), blocks.indices, blocks.indptr
            self.block, self.moduli = 4, sp.csr_array(arrays, shape=(Op.shape[0] // 4,) * 2)

    def matrix(self) -> Sparse:
        """Return the matrix, without stored zeros."""
        if self.block == 4:
            return self._real
        # With v negated the blocks act on (u, conj(v)), for the quaternion u + v j.
        blocks = complex_adjoint((self._entries.values * [1.0, 1, -1, -1])[:, None, None])
        shape = (2 * self.moduli.shape[0],) * 2
        matrix = sp.bsr_array((blocks, self.moduli.indices, self.moduli.indptr), shape).tocsr()
        matrix.eliminate_zeros()
        return matrix

    def lift(self, x: Array) -> Array:
        """Return the vector that `matrix` acts on, for a quaternion array."""
        if self.block == 4:
            return x.reshape(-1).astype(float)
        return (x.reshape(-1, 4) * _CONJUGATE_V).view(complex).reshape(-1)

    def lower(self, z: Array, dtype: DTypeLike) -> Array:
        """Undo `lift`."""
        x = z if self.block == 4 else z.view(float).reshape(-1, 4) * _CONJUGATE_V
        return x.astype(dtype, copy=False)
