"""The base class of quaternion operators, and their sums, products and adjoints."""

import contextlib
import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
import pylops
import scipy.sparse as sp
from numpy.typing import DTypeLike
from scipy.sparse.linalg import LinearOperator as SciPyOperator
from scipy.sparse.linalg import lsqr

from .. import _checks as checks
from .. import linalg
from .._algebra import qconj, qmul
from .._typing import Array, Operator, Shape, Sparse
from . import _spectrum as spectrum
from ._assembly import dense_entries, is_dense, quaternion_entries
from ._counterpart import assemble_structure
from ._entries import SparseEntries
from ._structure import Expression, Operation, QuaternionLeaf, Structure

# Entries of a dense matrix up to which ``Op / y`` takes the SVD: some seconds of work at most.
_LARGEST_DIRECT = 2**22


class QuaternionOperator(pylops.LinearOperator):
    """Base class of operators on quaternion arrays.

    It is a real PyLops operator that acts on the real-counterpart vector: a quaternion array
    flattened in C order. Sums, products, powers, adjoints and multiples are quaternion operators
    again. To write your own, subclass it and give it ``_matvec`` and ``_rmatvec`` on flat vectors,
    as for any PyLops operator.

    Parameters
    ----------
    dims : int or tuple of int
        Shape of the input, without the final 4.
    dimsd : int or tuple of int, optional
        Shape of the output, without the final 4. The default is `dims`.
    dtype : dtype, optional
        float64 or float32.
    name : str, optional
        Name for `pylops.utils.describe`.

    Attributes
    ----------
    dims, dimsd : tuple of int
        Shapes of the input and the output, with the final 4.
    shape : tuple of int
        ``(4 m, 4 n)``.

    Notes
    -----
    ``q * Op`` multiplies from the left by a quaternion `q`: four numbers, or a scalar of
    numpy-quaternion. ``Op.H`` is the conjugate transpose. ``Op.T`` and ``Op.conj()`` refer to the
    real counterpart, so the first equals ``Op.H`` and the second changes nothing.

    Examples
    --------
    >>> A = pq.QMatrixMult(np.eye(2), np.ones((2, 2)))
    >>> B = [0, 0, 1, 0] * A.H @ A
    >>> B.shape, B.qshape
    ((8, 8), (2, 2))
    >>> B.parts[2].toarray()
    array([[3., 2.],
           [2., 3.]])
    """

    # Makes ``array * Op`` call __rmul__, where NumPy would build an array of operators.
    __array_ufunc__ = None

    def __init__(
        self,
        dims: int | Shape,
        dimsd: int | Shape | None = None,
        *,
        dtype: DTypeLike = "float64",
        name: str = "Q",
    ) -> None:
        super().__init__(
            dtype=checks.float_dtype(dtype),
            dims=(*checks.shape(dims, "dims"), 4),
            dimsd=(*checks.shape(dims if dimsd is None else dimsd, "dimsd"), 4),
            name=name,
        )

    @property
    def qshape(self) -> tuple[int, int]:
        """Rows and columns ``(m, n)``, counted in quaternions."""
        return self.shape[0] // 4, self.shape[1] // 4

    @property
    def parts(self) -> tuple[Sparse, ...]:
        """The sparse ``m × n`` matrices ``(A0, A1, A2, A3)`` of ``A0 + A1 i + A2 j + A3 k``."""
        return quaternion_entries(self).parts()

    def tosparse(self) -> Sparse:
        """Return the real counterpart as a SciPy CSR array. See `real_counterpart`."""
        return assemble_structure(self)

    def qstructure(self) -> Structure | None:
        """Tell the package's assembly what the operator is made of, or return None if unknown.

        The result's classes are internal. To give a subclass of your own a fast assembly, override
        `tosparse`.
        """
        return None

    def _forward(self, x: Array) -> Array:
        """Apply the operator to a C-contiguous float array of shape `dims`, and leave it intact."""
        raise NotImplementedError(f"{type(self).__name__} does not define _matvec")

    def _backward(self, y: Array) -> Array:
        """Apply the adjoint to a C-contiguous float array of shape `dimsd`, and leave it intact."""
        raise NotImplementedError(f"{type(self).__name__} does not define _rmatvec")

    def _matvec(self, x: Array) -> Array:
        return self._forward(self._operand(x).reshape(self.dims)).reshape(-1)

    def _rmatvec(self, y: Array) -> Array:
        return self._backward(self._operand(y).reshape(self.dimsd)).reshape(-1)

    def _operand(self, x: Array) -> Array:
        if type(x) is np.ndarray and x.dtype == self.dtype and x.flags.carray:
            return x
        return checks.real_array(x, "x", checks.working_dtype(self.dtype, x.dtype), finite=False)

    def dot(self, x: Any) -> Any:
        """Apply the operator to an array, or multiply it by an operator or a scalar.

        An ``(n, p)`` matrix of numpy-quaternion gives the ``(m, p, 4)`` matrix product. A real
        array holds several vectors along its last axis, as in PyLops.
        """
        if isinstance(x, pylops.LinearOperator | SciPyOperator):
            return _keep_quaternion(super().dot(from_scipy(x)))
        if isinstance(x, numbers.Number) or getattr(x, "shape", None) == ():
            factor = self._factor(x)
            return self @ _LeftScalar(factor, self.dims[:-1]) if factor.ndim else factor * self
        if sp.issparse(x):
            raise TypeError("to compose with a sparse matrix, wrap it in QLift or QMatrixMult")
        given, x = x, checks.numeric_array(x, "x")
        if not checks.is_numpy_quaternion(np.asarray(given)):
            if x.shape[:-1] in (self.dims, self.shape[1:]):
                return super().dot(x)
        elif x.shape != self.dims and x.shape[:-2] in (self.dims[:-1], self.qshape[1:]):
            columns = self.matmat(x.swapaxes(-1, -2).reshape(self.shape[1], -1))
            rows = self.dimsd[:-1] if x.shape[:-2] == self.dims[:-1] else self.qshape[:1]
            return np.ascontiguousarray(columns.reshape(*rows, 4, -1).swapaxes(-1, -2))
        dtype = checks.working_dtype(self.dtype, x.dtype)
        y = self.matvec(checks.vector(x, "x", self.dims, dtype, finite=False))
        return y if x.ndim == 1 else y.reshape(self.dimsd)

    def __rmul__(self, scalar: Any) -> "QuaternionOperator":
        factor = self._factor(scalar)
        if factor.ndim == 0:
            return _Composite(super().__rmul__(factor[()]))
        return _LeftScalar(factor, self.dimsd[:-1]) @ self

    def _factor(self, scalar: Any) -> Array:
        """Return a real number or a quaternion in this precision, so that float32 stays float32."""
        if isinstance(scalar, complex | np.complexfloating):
            scalar = (scalar.real, scalar.imag, 0, 0)
        value = checks.real_array(scalar, f"the factor of a {self.dtype} operator", self.dtype)
        if value.shape not in ((), (4,)):
            raise TypeError(
                "an operator's left factor must be a number, one quaternion or an operator, not an "
                f"array of shape {value.shape}; wrap it in QDiagonal, QLift or QMatrixMult"
            )
        return value

    def __rmatmul__(self, other: Any) -> Any:
        raise TypeError("the left operand of @ must be an operator; use Op.H @ y for the adjoint")

    def __add__(self, other: Any) -> Any:
        return _keep_quaternion(super().__add__(from_scipy(other)))

    def __neg__(self) -> "QuaternionOperator":
        return self.__rmul__(-1)

    def __pow__(self, power: int) -> Any:
        return _keep_quaternion(super().__pow__(power))

    def div(self, y: Any, niter: int | None = None, densesolver: str = "scipy") -> Any:
        """Return ``Op / y``: the least-squares solution, or a scaled operator for a scalar `y`.

        A dense matrix of up to four million entries goes to `linalg.lstsq`, unless `niter` is
        given. Otherwise LSQR takes at most `niter` steps, by default ten for each real unknown, and
        raises `numpy.linalg.LinAlgError` if they do not suffice. `densesolver` has no effect.
        """
        return self.__truediv__(y, niter)

    def __truediv__(self, y: Any, niter: int | None = None, densesolver: str = "scipy") -> Any:
        if np.isscalar(y):
            return self * (1 / y)  # type: ignore[operator]
        y = checks.numeric_array(y, "y")
        b = checks.vector(y, "y", self.dimsd, checks.working_dtype(self.dtype, y.dtype))
        if niter is None and is_dense(self) and math.prod(self.qshape) <= _LARGEST_DIRECT:
            with contextlib.suppress(ValueError):  # It may be only real-linear.
                x = linalg.lstsq(dense_entries(self, b.dtype), b.reshape(-1, 4))[0]
                return x.reshape(-1 if y.ndim == 1 else self.dims)
        tolerance = float(np.finfo(self.dtype).eps) ** 0.75
        steps = 10 * self.shape[1] if niter is None else niter
        # SciPy squares its norms, so both sides are brought to order 1.
        size = float(abs(b).max()) or 1.0
        gain = float(abs(self.rmatvec(b / size)).max()) or 1.0
        options = {"atol": tolerance, "btol": tolerance, "conlim": 0, "iter_lim": steps}
        x, stop = lsqr(self / gain, b / size, **options)[:2]
        x = (x * (size / gain)).astype(b.dtype)
        if stop >= 6:
            raise np.linalg.LinAlgError("Op / y did not converge; use solve or qlsqr")
        return x if y.ndim == 1 else x.reshape(self.dims)

    def conj(self) -> "QuaternionOperator":
        """Return the operator itself, since its real counterpart is real."""
        return self

    def trace(
        self, neval: int | None = None, method: str | None = None, *args: Any, **kwargs: Any
    ) -> Any:
        """Return the trace of the real counterpart: four times the real part of the diagonal's sum.

        It is exact, and costs one product a column if the entries are unknown. Give `neval` or
        `method` for one of PyLops's random estimates.
        """
        if neval is None and method is None and self.shape[0] == self.shape[1]:
            return self.dtype.type(spectrum.trace(self))
        return super().trace(neval, method, *args, **kwargs)

    def cond(self, uselobpcg: bool = False, *args: Any, **kwargs: Any) -> Any:
        """Return the ratio of the largest singular value to the smallest, as `numpy.linalg.cond`.

        A large sparse operator is factorised. The other arguments count only with `uselobpcg`,
        which gives PyLops's estimate for a Hermitian positive definite operator.
        """
        return super().cond(True, *args, **kwargs) if uselobpcg else spectrum.condition_number(self)

    def eigs(
        self,
        neigs: int | None = None,
        symmetric: bool = False,
        niter: int | None = None,
        uselobpcg: bool = False,
        backend: str = "numpy",
        **kwargs: Any,
    ) -> Array:
        """Return eigenvalues of the real counterpart, which has each several times, as PyLops does.

        Up to order 400 LAPACK finds them. Beyond that ARPACK does, and may miss copies of a value.
        For a Hermitian operator use `eigsh`.
        """
        which = kwargs.get("which", "LM")
        ordinary = not uselobpcg and backend == "numpy" and kwargs.keys() <= {"which", "tol"}
        # ARPACK is right about the one largest value, and much faster.
        if ordinary and max(self.shape) <= spectrum.SMALL and (neigs, which) != (1, "LM"):
            count = (
                self.shape[1] - 2 if neigs is None else checks.integer(neigs, "neigs", at_least=1)
            )
            if which in ("LM", "SM", "LA", "SA", "LR", "SR", "LI", "SI"):
                return spectrum.eigenvalues(self, count, symmetric, which)
        return super().eigs(neigs, symmetric, niter, uselobpcg, backend, **kwargs)

    def apply_columns(self, cols: Any) -> Operator:
        """Return the operator of these columns of the real counterpart."""
        Op = super().apply_columns(cols)
        Op.forceflat = True
        Op.dims = (len(cols),)  # PyLops leaves a number there, on which its adjoint fails.
        return Op

    def _adjoint(self) -> "QuaternionOperator":
        return _Composite(super()._adjoint())

    def _transpose(self) -> "QuaternionOperator":
        return self._adjoint()


class _Composite(QuaternionOperator):
    """A result of PyLops's algebra, wrapped so that it is a quaternion operator again."""

    def __init__(self, Op: Operator) -> None:
        super().__init__(grid(Op.dims), grid(Op.dimsd), dtype=Op.dtype)
        self.Op = Op

    def _matvec(self, x: Array) -> Array:
        return self._apply(self.Op.matvec, x)

    def _rmatvec(self, y: Array) -> Array:
        return self._apply(self.Op.rmatvec, y)

    def _apply(self, product: Callable[[Array], Array], x: Array) -> Array:
        x = self._operand(x).reshape(-1)
        # The adjoint of a multiple of one of PyLops's operators widens float32.
        return checks.numeric_array(product(x), "the output of Op").astype(x.dtype, copy=False)

    def qstructure(self) -> Structure:
        return Expression(Operation.SAME, (self.Op,))


class _LeftScalar(QuaternionOperator):
    """One quaternion times the identity."""

    def __init__(self, q: Array, dims: Shape) -> None:
        super().__init__(dims, dtype=q.dtype)
        self.q = q.copy()

    def _forward(self, x: Array) -> Array:
        return qmul(self.q, x)

    def _backward(self, y: Array) -> Array:
        return qmul(qconj(self.q), y)

    def qstructure(self) -> Structure:
        n = self.qshape[0]
        return QuaternionLeaf(lambda: SparseEntries.from_diagonal(np.tile(self.q, (n, 1))), n)


class _FromSciPy(pylops.LinearOperator):
    """An operator of SciPy. PyLops's own wrapper may return a column, which breaks a sum."""

    def _matvec(self, x: Array) -> Array:
        return self.Op.matvec(x)

    def _rmatvec(self, y: Array) -> Array:
        return self.Op.rmatvec(y)

    def qstructure(self) -> Structure:
        return Expression(Operation.SAME, (self.Op,))


def from_scipy(Op: Any) -> Any:
    """Return an operator of SciPy as one of PyLops, and anything else as it is."""
    return _FromSciPy(Op) if isinstance(Op, SciPyOperator) else Op


def grid(dims: Shape) -> Shape:
    """Return the shape, counted in quaternions, of the arrays that fit an operator's `dims`."""
    return tuple(dims[:-1]) if len(dims) > 1 and dims[-1] == 4 else (math.prod(dims) // 4,)


def _keep_quaternion(Op: Operator) -> Operator:
    if Op is NotImplemented or Op.shape[0] % 4 or Op.shape[1] % 4 or Op.dtype.kind != "f":
        return Op
    return _Composite(Op)
