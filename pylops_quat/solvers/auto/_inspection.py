"""How `solve` finds its facts: first the cheap ones, then by assembly, then by an ordering."""

import math

import numpy as np

from ..._factorization.analysis import Analysis, analyse
from ..._factorization.band import Band
from ..._factorization.cost import dense_cost
from ..._factorization.loops.symbolic import breadth_first
from ..._factorization.scaling import matched_rows
from ..._typing import Array
from ...operators._assembly import entries_of, entry_count, has_entries, is_dense, product_work
from ...operators._counterpart import assemble
from ...operators._entries import SparseEntries, as_sparse
from ...operators._matrix import QMatrixMult
from ...operators._structure import QuaternionLeaf, structure_of
from ...operators._toeplitz import QToeplitz
from ...operators.loops import row_sizes as loops
from ...preconditioners._circulant import is_periodic
from .._system import System
from ._facts import Facts, Form

# Where levels are wider than this, no band is narrow enough to be worth finding.
_WIDEST_BAND = 150


class Inspection:
    """The `facts` of a system, and what was made in finding them.

    For `least_squares`, the matrix to assemble and to order is that of the normal equations.
    """

    def __init__(self, system: System, count: int, least_squares: bool) -> None:
        self.system, self._normal = system, least_squares
        #: The operator, as a matrix once it is assembled.
        self.Op = Op = system.Op
        #: The 2-norms of the rows, and the diagonal of a dense matrix, if the entries are stored.
        self.sizes: Array | None = None
        self.diagonal: Array | None = None
        #: The sparse matrix, the order in which to factorise its `rows`, and the analysis of that.
        self.matrix: SparseEntries | None = None
        self.rows: Array | None = None
        self.band: Band | None = None
        self.analysis: Analysis | None = None
        leaf, m, n = structure_of(Op), int(Op.shape[0]) // 4, int(Op.shape[1]) // 4
        if isinstance(leaf, QuaternionLeaf) and leaf.stored and not least_squares:
            form, entries = Form.DENSE if leaf.dense else Form.SPARSE, leaf.count
        else:
            form = Form.DENSE if is_dense(Op) else Form.COMPOSED
            form = form if has_entries(Op) else Form.PRODUCTS
            normal = least_squares and form is not Form.DENSE
            entries, leaf = entry_count(Op.H @ Op if normal else Op), None
        work, toeplitz = product_work(Op), isinstance(Op, QToeplitz)
        on_grid = form is Form.COMPOSED or (form is Form.PRODUCTS and len(Op.dims) > 2)
        periodic = on_grid and not least_squares and is_periodic(Op)
        single, linear = system.dtype == np.float32, periodic or system.is_quaternion_linear
        facts = Facts(m, n, form, entries, work, count, single, linear, toeplitz=toeplitz)
        if least_squares:
            self.facts = facts
        elif periodic:
            self.facts, self.sizes = facts._replace(periodic=True), np.ones(n)
        elif isinstance(leaf, QuaternionLeaf):
            self.facts = self._measured(facts, leaf)
        else:
            self.facts = self._probed(facts)

    def assemble(self) -> None:
        """Form the matrix of an operator that is not dense, and learn what its entries show."""
        Op, facts = self.Op.H @ self.Op if self._normal else self.Op, self.facts
        try:
            A = entries_of(Op)
        except ValueError:  # It is only real-linear, so its blocks stand in for entries.
            blocks = assemble(Op).tobsr((4, 4), copy=False)
            blocks.sort_indices()
            rows = np.repeat(np.arange(facts.columns), np.diff(blocks.indptr))
            ones, shape = np.ones((len(rows), 4)), (facts.columns, facts.columns)
            A = SparseEntries.from_triplets(rows, blocks.indices, ones, shape)
            facts = facts._replace(quaternion_linear=False)
        if not isinstance(A, SparseEntries):
            self.facts = facts._replace(form=Form.DENSE, entries=facts.rows * facts.columns)
            return
        self.facts = facts._replace(form=Form.SPARSE, entries=len(A.values))
        self.matrix = A
        if facts.quaternion_linear and not self._normal:
            self.Op = QMatrixMult.from_entries(A)
            known = self._measured(self.facts, QuaternionLeaf(lambda: A, len(A.values)))
            self.facts = known._replace(definite=known.definite and facts.definite)

    def order(self) -> None:
        """Order the unknowns of the sparse matrix, unless it is better factorised as dense."""
        A, facts = self.matrix, self.facts
        assert A is not None
        if 4 * facts.entries > facts.columns**2:
            self.facts = facts._replace(factor=dense_cost(facts.columns))
            return
        # A diagonal that is positive has no zeros but in empty rows, where no matching helps.
        if not facts.definite and (rows := matched_rows(A)) is not None:
            self.rows, A = rows, A.take_rows(rows)
        self.analysis = analyse(A)
        self.facts = facts._replace(factor=self.analysis)

    def _measured(self, facts: Facts, leaf: QuaternionLeaf) -> Facts:
        """Add what the entries of a square matrix show."""
        n, width, band = facts.rows, None, (facts.rows, facts.rows)
        if leaf.columns is None:
            A = as_sparse(leaf.build())
            order, width = breadth_first(A.indptr, A.indices, 0)
            self.band = Band.narrowest(A, int(order[-1])) if width < _WIDEST_BAND else None
            self.matrix, band = A, self.band[1:] if self.band else band
            arrays = A.indptr.astype(np.intp), A.diagonal_positions(), A.values.reshape(-1)
        else:  # It holds the conjugates of the rows, whose terms mostly cancel in a product.
            starts, values = n * np.arange(n + 1), leaf.columns.data.reshape(-1)
            arrays = starts, starts[:-1] + np.arange(n), values
            self.diagonal = values.reshape(-1, 4)[:: n + 1] * np.array([1, -1, -1, -1], "f4")
        sizes, ratios = np.empty((2, n))
        real, positive = loops.measure(*arrays, leaf.dense, sizes, ratios)
        if real and leaf.columns is not None:  # The first row and column may spare two products.
            square = leaf.columns.data.reshape(n, n, 4)
            real = abs(square[0, :, 0] - square[:, 0, 0]).max() <= 1e-3 * sizes.max()
        ratios.partition(n // 10)
        self.sizes, hermitian = sizes, bool(real) and self.system.is_hermitian
        facts = facts._replace(hermitian=hermitian, definite=hermitian and positive)
        return facts._replace(dominance=float(ratios[n // 10]), width=width, band=band)

    def _probed(self, facts: Facts) -> Facts:
        """Add what a few products with a square operator show."""
        system, dominance = self.system, None
        if facts.form is Form.DENSE and not facts.toeplitz:
            # The part of a product along its vector stands for the diagonal.
            (x,) = system.probes(1)
            y = system.apply(x)
            cosine = abs(system.dot(x, y)) / system.norm(x) / (system.finite_norm(y) or 1)
            dominance = cosine / math.sqrt(max(1 - cosine**2, system.eps))
        hermitian = system.is_hermitian
        return facts._replace(dominance=dominance, hermitian=hermitian, definite=hermitian)
