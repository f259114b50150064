"""The leading singular triplets of an operator."""

from typing import Any

import numpy as np

from ... import _checks as checks
from ..._runtime.threads import serial_blas
from ..._typing import Array, Operator
from ...krylov._dense import triplets
from ...krylov._lanczos import FusedGolubKahanLanczos, GolubKahanLanczos
from ...krylov._ritz import Map, Space
from ...krylov._thick_restart import ThickRestart
from ...operators._structure import QuaternionLeaf, structure_of
from .._system import System
from . import _setup as setup

# The dense SVD takes an operator with no more rows or columns than this, in quaternions.
_SMALL = 64


def svds(
    Op: Operator,
    k: int = 6,
    *,
    v0: Any = None,
    rtol: float | None = None,
    ncv: int | None = None,
    maxiter: int | None = None,
    show: bool = False,
) -> tuple[Any, Array, Any]:
    """Find the `k` largest singular values of a quaternion operator, and their vectors.

    Parameters
    ----------
    Op : LinearOperator or ndarray, shape (m, n, 4)
        A quaternion-linear operator with an adjoint, or a quaternion matrix such as
        ``from_rgb(image)``. For an operator of pylops-mpi, `U` and `V` are lists of distributed
        arrays.
    k : int, optional
        The number of triplets, up to the smaller of ``m`` and ``n``.
    v0 : array_like, optional
        A warm start: one right vector, or the `V` of an earlier call.
    rtol : float, optional
        The residual of each triplet, relative to the smallest of `s`, as far as rounding allows.
        The default is 1e-10, or 1e-5 in float32.
    ncv : int, optional
        The vectors in each of the two bases, at least ``k + 2``. The default is ``2 k + 30``, or
        fewer to stay within ``limits.basis_bytes``.
    maxiter : int, optional
        The most steps, each a product with `Op` and one with its adjoint. The default is
        ``10 min(m, n) + 1000 k``.
    show : bool, optional
        Show a progress bar.

    Returns
    -------
    U : ndarray, shape ``(k, *Op.dimsd)``
        The left vectors, orthonormal as quaternion vectors.
    s : ndarray, shape (k,)
        The singular values, descending, each as often as its quaternion multiplicity.
    V : ndarray, shape ``(k, *Op.dims)``
        The right vectors, orthonormal too, with ``Op @ V[i] = U[i] * s[i]``.

    Raises
    ------
    numpy.linalg.LinAlgError
        If the triplets have not converged in `maxiter` steps, or products do not confirm them.

    See Also
    --------
    eigsh : Eigenpairs of a Hermitian operator.

    Notes
    -----
    The method is Golub-Kahan bidiagonalisation [1]_ with thick restarts, in quaternion arithmetic.
    Both bases are reorthogonalised and `Op` is never squared, so each singular value is accurate
    to a few rounding errors of the largest. Multiple values are found as in `eigsh`. A small
    matrix, or a `k` above a quarter of the values, goes to `linalg.svd`.

    The best approximation of rank `k` is the sum of ``s[i] U[i] V[i]*``.

    References
    ----------
    .. [1] "Golub-Kahan-Lanczos method", in Templates for the Solution of Algebraic Eigenvalue
       Problems, SIAM, 2000, chapter 6.

    Examples
    --------
    >>> image = pq.gallery.blurred_photograph("coffee", (80, 120)).x
    >>> U, s, V = pq.svds(image, 10)
    >>> low_rank = pq.qmul(U[:, :, None] * s[:, None, None, None], pq.qconj(V)[:, None]).sum(axis=0)
    >>> bool(np.linalg.norm(low_rank - image) < 0.2 * np.linalg.norm(image))
    True
    """
    system = setup.homogeneous_system(Op, square=False)
    apply: Map = system.apply
    adjoint: Map = system.adjoint
    serial = not checks.is_distributed(Op)
    left, right = (Space(n, system.dtype, system.reductions) for n in (system.b.size, system.size))
    k = setup.count_of(k, min(left.dimension, right.dimension), "singular values")
    rtol, start = setup.tolerance_of(rtol, system.dtype), setup.start_of(v0, system)
    # On the shorter side a basis can become complete, and holds no null vectors beyond the k-th.
    if wide := left.dimension <= right.dimension:
        start = None if start is None else apply(start).copy()
        apply, adjoint, left, right = adjoint, apply, right, left
    if not system.is_plain_matrix:
        _require_adjoint(apply, adjoint, right, left)
    ncv = setup.basis_size(ncv, k, right, left)

    with setup.searching("svds", right, k, rtol, maxiter, show) as search:
        if serial and (left.dimension <= _SMALL or right.dimension < 4 * k):
            U, s, V = triplets(apply, right, left, k)
        else:
            setup.require_room(ncv, k, right, left)
            process = _process(system, apply, adjoint, right, left, ncv)
            U, s, V = _iterate(process, search, start)
    _confirm(adjoint, right, U, s, V, rtol)
    U, V = (V, U) if wide else (U, V)
    s = s.astype(system.dtype)
    if not serial:
        return list(map(system.shaped_data, U)), s, list(map(system.shaped, V))
    return U.reshape(k, *system.Op.dimsd), s, V.reshape(k, *system.Op.dims)


def _process(system: System, *arguments: Any) -> GolubKahanLanczos:
    leaf = structure_of(system.Op) if system.is_plain_matrix else None
    if isinstance(leaf, QuaternionLeaf) and leaf.columns is not None:
        return FusedGolubKahanLanczos(*arguments, columns=leaf.columns)
    return GolubKahanLanczos(*arguments)


def _iterate(
    process: GolubKahanLanczos, search: ThickRestart, start: Array | None
) -> tuple[Array, Array, Array]:
    with serial_blas():
        search.run(process, start)
    order = search.ranking(process.values)
    return process.left.rows[order], process.values[order], process.basis.rows[order]


def _confirm(adjoint: Map, space: Space, U: Array, s: Array, V: Array, rtol: float) -> None:
    """Check ``A* U = V s`` with one product, on a random combination of the triplets."""
    weights = np.random.default_rng(0).uniform(0.5, 1, len(s)).astype(U.dtype)
    difference = adjoint(weights @ U) - (weights * s).astype(V.dtype) @ V
    residual = space.reductions.norm(difference) / np.linalg.norm(weights)
    if residual > (allowed := setup.allowed_residual(rtol * s[-1], space.eps * s[0])):
        raise np.linalg.LinAlgError(
            f"products with Op leave a residual of {residual:.1e}, where {allowed:.1e} is allowed; "
            "if they are inexact, raise rtol"
        )


def _require_adjoint(apply: Map, adjoint: Map, space: Space, range_space: Space) -> None:
    """Refuse an operator that fails the adjoint test ``<A x, y> = <x, A* y>``."""
    range_space.random()  # Both spaces draw the same sequence, and `y` must differ from `x`.
    x, y = space.random(), range_space.random()
    image = apply(x).copy()
    miss = abs(space.dot(image, y) - space.dot(x, adjoint(y)))
    if not miss <= space.eps**0.4 * space.reductions.norm(image):
        raise ValueError("Op.H is not the adjoint of Op; check it with pylops.utils.dottest")
