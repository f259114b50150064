"""A few eigenpairs of a Hermitian operator."""

import math
import numbers
from typing import Any

import numpy as np

from ... import _checks as checks
from ..._typing import Array, Operator
from ...operators._convert import as_operator
from . import _setup as setup
from ._mass import mass_of
from ._pencil import Pencil
from ._search import Eigenproblem, assembled_pencil

_SIDES = {"LM": (1, -1), "SM": (1, -1), "LA": (1,), "SA": (-1,)}


def eigsh(
    Op: Operator,
    k: int = 6,
    *,
    M: Operator | None = None,
    sigma: float | None = None,
    which: str = "LM",
    v0: Any = None,
    rtol: float | None = None,
    ncv: int | None = None,
    maxiter: int | None = None,
    show: bool = False,
) -> tuple[Array, Any]:
    """Find `k` eigenvalues of a Hermitian quaternion operator, and their eigenvectors.

    Parameters
    ----------
    Op : LinearOperator or ndarray, shape (n, n, 4)
        Hermitian and quaternion-linear. Without a shift it may be an operator of pylops-mpi.
    k : int, optional
        The number of eigenpairs, up to the order ``n`` in quaternions.
    M : LinearOperator, optional
        The mass matrix: Hermitian and positive definite, or with a shift semidefinite. Under MPI it
        is diagonal. An unknown whose row is zero in both `M` and `Op`, such as an unused vertex, is
        zero in every eigenvector.
    sigma : float, optional
        Find the eigenvalues nearest this shift, by a factorisation of ``Op - sigma M``. It may be
        an eigenvalue itself. ``sigma=0`` is the fast way to the lowest of a semidefinite `Op`.
    which : {"LM", "SM", "LA", "SA"}, optional
        The largest or smallest, in magnitude or algebraically. "SM" is short for ``sigma=0``. As
        in SciPy, with a shift it refers to ``1 / (w - sigma)``: "LM" gives the nearest, "LA" those
        just above and "SA" those just below.
    v0 : array_like, optional
        A warm start: one vector, or the `V` of an earlier call.
    rtol : float, optional
        The residual of each pair, relative to the last wanted ``|w|`` or ``|w - sigma|``, as far
        as rounding allows. The default is 1e-10, or 1e-5 in float32.
    ncv : int, optional
        The vectors in the Lanczos basis, at least ``k + 2``. The default is ``2 k + 30``, or fewer
        to stay within ``limits.basis_bytes``.
    maxiter : int, optional
        The most steps, each one product or one solve. The default is ``10 n + 1000 k``.
    show : bool, optional
        Show a progress bar.

    Returns
    -------
    w : ndarray, shape (k,)
        The right eigenvalues, ascending, each as often as its quaternion multiplicity.
    V : ndarray, shape ``(k, *Op.dims)``
        The eigenvectors, with ``Op @ V[i] = M @ V[i] * w[i]``. They are orthonormal in the
        quaternion inner product ``V[i]* M V[j]``. Under MPI, `V` is a list of distributed arrays.

    Raises
    ------
    ValueError
        If `Op` is not Hermitian or not quaternion-linear, or `M` is not a mass matrix.
    numpy.linalg.LinAlgError
        If the pairs have not converged in `maxiter` steps, products do not confirm them, or
        rounding errors hide them.

    See Also
    --------
    svds : Singular triplets of any operator.

    Notes
    -----
    The method is Lanczos [1]_ in quaternion arithmetic, with thick restarts and full
    reorthogonalisation. One Krylov space sees a multiple eigenvalue once, so a second, random one
    then searches the rest of the space, until the chance that a wanted eigenvalue is missing is
    below 1e-9. A shift is factorised in double precision, by `preconditioners.cholesky` outside
    the spectrum and `preconditioners.lu` inside, with `preconditioners.superlu` as a last resort.

    `linalg.eigh` takes orders up to 100, dense matrices up to order 400, and any `k` above
    ``n / 4``. It also takes a larger dense matrix on which ``n`` Lanczos steps do not converge.

    Both err in proportion to the largest eigenvalue. Where that would hide a wanted one, as with a
    penalty on some rows, a shift or deflation finds it to the accuracy of its own rows.

    An eigenvector times a unit quaternion on the right is an eigenvector too.

    References
    ----------
    .. [1] "Lanczos method" and "Implicitly restarted Lanczos method", in Templates for the Solution
       of Algebraic Eigenvalue Problems, SIAM, 2000, chapter 4.

    Examples
    --------
    The Laplacian of a ring of 200 nodes is singular, and its other eigenvalues are double.

    >>> G = pq.QGraphGradient([(i, (i + 1) % 200) for i in range(200)])
    >>> w, V = pq.eigsh(G.H @ G, 5, sigma=0)
    >>> abs(w * (200 / (2 * np.pi)) ** 2).round(2), V.shape
    (array([0., 1., 1., 4., 4.]), (5, 200, 4))
    """
    sides, sigma = _SIDES[checks.choice(which, "which", _SIDES)], _shift_of(sigma, which, Op)
    Op, M = _operators(Op, M)
    dtypes = [A.dtype for A in (Op, M) if A is not None]
    system = setup.homogeneous_system(Op, *dtypes)
    if not system.is_hermitian:
        raise ValueError(
            "Op is not Hermitian; use svds for its singular values, or (Op + Op.H) / 2"
        )
    eps = max(float(np.finfo(checks.working_dtype(dtype)).eps) for dtype in dtypes)
    if sigma is not None:
        pencil = assembled_pencil(Op, M, eps)
    elif (pencil := Pencil(system, mass_of(M, system, eps), eps)).mass.singular:
        raise ValueError(
            "M is not positive definite: it is singular, or has a zero on its diagonal in a row of "
            "Op that is not zero; a semidefinite M needs a shift, such as sigma=0"
        )
    space = pencil.space
    k = setup.count_of(k, space.dimension, "eigenvalues")
    rtol, ncv = setup.tolerance_of(rtol, system.dtype), setup.basis_size(ncv, k, space)
    problem = Eigenproblem(pencil, sigma, ncv, setup.start_of(v0, system), maxiter is None, show)
    with setup.searching("eigsh", space, k, rtol, maxiter, show) as search:
        search.sides = sides
        pairs = problem.solve(search)

    pairs = pairs[np.argsort(pairs.values, kind="stable")]
    w, V = pairs.values.astype(system.dtype), pairs.vectors.astype(system.dtype, copy=False)
    if checks.is_distributed(Op):
        return w, [system.shaped(v) for v in V]
    return w, V.reshape(k, *system.Op.dims)


def _shift_of(sigma: Any, which: str, Op: Operator) -> float | None:
    if sigma is None and which != "SM":
        return None
    if checks.is_distributed(Op):
        raise ValueError(
            "a shift and which='SM' need a factorisation, which an operator of pylops-mpi does "
            "not have; use which='SA' for the lowest eigenvalues"
        )
    if sigma is None:
        return 0.0
    if which == "SM":
        raise ValueError("with a shift, which='SM' would be the farthest from it; leave which out")
    if isinstance(sigma, bool) or not isinstance(sigma, numbers.Real):
        raise TypeError(f"sigma must be a real number, not {sigma!r}")
    if not math.isfinite(sigma):
        raise ValueError(f"sigma must be finite, but is {sigma}")
    return float(sigma)


def _operators(Op: Any, M: Any) -> tuple[Operator, Operator | None]:
    distributed = checks.is_distributed(Op)
    if M is not None and checks.is_distributed(M) != distributed:
        raise TypeError("Op and M must both be operators of pylops-mpi, or neither")
    if not distributed:
        Op, M = as_operator(Op), None if M is None else as_operator(M, "M")
    if Op.shape[0] != Op.shape[1]:
        raise ValueError(f"Op is {Op.shape[0]}×{Op.shape[1]}, but must be square; use svds")
    if M is not None and tuple(M.shape) != tuple(Op.shape):
        hint = "; wrap a real matrix in QLift" if 4 * M.shape[0] == Op.shape[0] else ""
        raise ValueError(f"M has shape {M.shape}, but Op has {Op.shape}{hint}")
    return Op, M
