"""The way through a plan: the stage that was reached, and its preconditioner."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._factorization.band import BandFactor
from ..._factorization.sparse import sparse_cholesky, sparse_lu
from ..._typing import Operator
from ...operators._assembly import dense_entries
from ...preconditioners import _selection as selection
from ...preconditioners._cholesky import FactorInverse
from ...preconditioners._circulant import Circulant, first_column
from ...preconditioners._dense import dense_cholesky, dense_lu
from ...preconditioners._least_squares import QRInverse, svd_inverse
from ...preconditioners._superlu import PseudoInverse, SuperLUInverse
from ._facts import Form
from ._inspection import Inspection
from ._policy import Kind, Stage, plan


class Route:
    """Builds each stage only when it is reached, and plans anew when a fact comes to light.

    A route outlives a solve, so that right-hand sides share its preconditioner `M`. `say` prints
    the plans, if it is given.
    """

    def __init__(
        self, found: Inspection, memory: float, method: str, say: Callable[[str], None] | None
    ) -> None:
        self.found, self._memory, self._method, self._say = found, memory, method, say
        self.stage: Stage | None = None
        self.M: Any = None
        #: The size of ``|Op| |x|`` over that of `b` from which `x` may be a huge null vector.
        self.growth = math.inf
        self._tried: set[str] = set()
        #: Whether `M` is a stable factorisation in double precision, which no other can better.
        self.settled = False
        self._plan()

    @property
    def upcoming(self) -> Stage | None:
        """The quickest stage that may still help."""
        if self.stage and self.stage.kind is Kind.MINIMAL and self.stage.method != "qlsqr":
            return None
        untried = (stage for stage in self._stages if stage.name not in self._tried)
        return next((s for s in untried if not self.settled or s.kind is Kind.MINIMAL), None)

    def advance(self, wanted: Callable[[Stage], bool] = lambda _: True) -> bool:
        """Enter the next stage that can be built, as long as it is `wanted`. Tell if one was."""
        while (stage := self.upcoming) and wanted(stage):
            unordered = self.found.facts.form is Form.SPARSE and not self.found.facts.factor
            try:
                if stage.kind is Kind.ASSEMBLY:
                    self.found.assemble()
                elif stage.needs_order and unordered:
                    self.found.order()
                else:
                    self._tried.add(stage.name)
                    self.growth = self.found.system.eps**-0.5
                    self.M, self.stage = self.build(stage), stage
                    return True
                self._plan()
            except (ValueError, MemoryError) as error:  # A bad pivot, or no room.
                self._tried.add(stage.name)
                if self._say:
                    self._say(f"{stage.name} is passed over: {str(error).partition(';')[0]}")
                if stage.preconditioner == "cholesky" and isinstance(error, ValueError):
                    self.refute_definiteness()
        return False

    def refute_definiteness(self) -> None:
        """Plan for a matrix that has proved not to be positive semidefinite."""
        self.found.facts = self.found.facts._replace(definite=False)
        self._plan()

    def _plan(self) -> None:
        self._stages = plan(self.found.facts, self._memory, self._method)
        if self._say:
            left = (stage for stage in self._stages if stage.name not in self._tried)
            lines = (f"  {i}. {stage}" for i, stage in enumerate(left, 1))
            self._say("\n".join([f"Plan for a system that is {self.found.facts}:", *lines]))

    def build(self, stage: Stage) -> Operator | None:
        """Return the preconditioner of `stage`, or raise if it is unusable."""
        found, Op, dtype = self.found, self.found.Op, self.found.system.dtype
        match stage.preconditioner.split():
            case [("cholesky" | "lu" | "banded") as name, *rest]:
                return self._factorise(name, np.float32 if "float32" in rest else np.float64)
            case ["circulant", *pseudo] if found.facts.periodic:
                return Circulant(Op, first_column(Op), pseudo=bool(pseudo))
            case ["ilu0" | "sgs" | "circulant"]:
                return selection.cheap_preconditioner(Op, hermitian=stage.method == "qcg")
            case [*absolute, "jacobi"]:
                diagonal = found.matrix.diagonal() if found.matrix else found.diagonal
                return selection.diagonal_scaling(diagonal, absolute=bool(absolute))
            case ["superlu"]:
                failed = found.facts.quaternion_linear and any("with lu" in s for s in self._tried)
                M = SuperLUInverse(Op, analysis=found.analysis, exchanges=failed)
                self.settled = True
                return M
            case ["pseudo-inverse"]:
                return PseudoInverse(Op)
            case ["qr"]:
                return QRInverse(Op, dtype)
            case ["svd"]:
                return svd_inverse(Op, dtype)
            case ["normal", _]:
                return selection.normal_inverse(Op)
        if stage.kind is Kind.MINIMAL:
            try:
                found.system.adjoint(found.system.b)
            except (NotImplementedError, AttributeError, TypeError):  # As PyLops and SciPy raise.
                raise ValueError("Op has no adjoint") from None
        return None

    def _factorise(self, name: str, dtype: type) -> Operator:
        found, A, analysis = self.found, self.found.matrix, self.found.analysis
        factor: Any
        if name == "banded" and found.sizes is not None:
            factor = BandFactor(A or dense_entries(found.Op), found.sizes, found.band)
        elif analysis is None or A is None:
            dense = dense_lu if name == "lu" else partial(dense_cholesky, semidefinite=True)
            factor = dense(dense_entries(found.Op), dtype=dtype)
        elif name == "lu":
            A = A if found.rows is None else A.take_rows(found.rows)
            factor = sparse_lu(A, analysis, rows=found.rows, dtype=dtype)
        else:
            factor = sparse_cholesky(A, analysis, dtype=dtype, semidefinite=True)
        stable = not factor.replaced if name == "cholesky" else name == "banded" or not analysis
        self.settled = stable and dtype is np.float64
        # The last pivot of a singular matrix collects the rounding errors of all the rows.
        if factor.least_pivot < np.finfo(dtype).eps ** 0.5 and dtype is np.float64:
            self.growth = 1000 + 10 * found.facts.rows  # More than a Laplacian on a surface gives.
        elif not factor.replaced:
            self.growth = math.inf
        return FactorInverse(found.Op, factor)
