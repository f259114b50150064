"""A well-conditioned basis of right eigenvectors of a small dense matrix."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from .. import linalg
from .._algebra import from_parts, qabs, qmul
from .._typing import Array
from ..linalg._bridge import from_spinors

# Relative to the matrix: eigenvalues this close count as one, and an eigenvector may miss by this.
_SAME = 1e-13
_RESIDUAL = 1e-10

# Rounding turns a defective matrix into one whose eigenvectors are at least this ill-conditioned.
_MAX_CONDITION = 1e6


def eigendecomposition(A: Array, name: str) -> tuple[Array, Array, float]:
    """Return the `values`, `X` and ``cond(X)`` of ``A X = X diag(values)``, or refuse.

    `A` and `X` are ``(n, n, 4)`` arrays, and `X` has columns of unit length. The values are complex
    numbers, as an ``(n, 4)`` array.
    """
    (w, X), norm = linalg.eig(A), linalg.norm(A, 2)
    count, labels = connected_components(abs(w[:, None] - w) <= _SAME * norm)
    for members in labels == np.arange(count)[:, None]:
        w[members] = value = w[members].mean()
        # Only a real eigenvalue lets its eigenvectors be mixed with quaternion coefficients.
        if value.imag <= _SAME * norm:
            w[members], X[:, members] = value.real, linalg.qr(X[:, members]).Q
        else:
            spinors = linalg.to_complex(X[:, members])[:, : members.sum()]
            X[:, members] = from_spinors(np.linalg.qr(spinors).Q)
    values, condition = from_parts(w.real, w.imag), float(linalg.cond(X))
    miss = qabs(linalg.matmul(A, X) - qmul(X, values)).max()
    if condition > _MAX_CONDITION or miss > _RESIDUAL * norm:
        raise np.linalg.LinAlgError(
            f"{name} is defective, or nearly so: it has no basis of eigenvectors with a condition "
            f"number below {_MAX_CONDITION:.0e}"
        )
    return values, X, condition
