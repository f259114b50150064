"""What `solve` knows of a system. The policy reads nothing else."""

import enum
from typing import NamedTuple

from ..._factorization.cost import Cost


class Form(enum.Enum):
    """What can be had of an operator. Each value describes it in the printed plan."""

    SPARSE = "sparse"
    DENSE = "dense"
    COMPOSED = "sparse, but not assembled"
    PRODUCTS = "known by its products alone"


class Facts(NamedTuple):
    """A system with a matrix of `rows` by `columns` quaternions, and so many `vectors` as `b`."""

    rows: int
    columns: int
    form: Form
    #: The entries of the matrix, and those of a sparse one whose product takes as long.
    entries: int
    work: float
    vectors: int = 1
    single_precision: bool = False
    quaternion_linear: bool = True
    hermitian: bool = False
    #: Whether it is Hermitian, and nothing has shown that it is not positive semidefinite.
    definite: bool = False
    toeplitz: bool = False
    periodic: bool = False
    #: The diagonal over the rest of its row, in all but a tenth of the rows, if that is known.
    dominance: float | None = None
    #: The typical number of unknowns at one distance from a first, in the graph of the matrix.
    width: float | None = None
    #: The diagonals below and above the main one, if some order makes them few.
    band: tuple[int, int] | None = None
    #: The cost of a Cholesky factorisation, once the unknowns are ordered.
    factor: Cost | None = None

    def __str__(self) -> str:
        fill = self.factor.entries if self.factor else 0
        traits = {
            f"{self.rows:,}×{self.columns:,}, {self.form.value}": True,
            f"{self.entries:,} entries": self.form is Form.SPARSE,
            "only real-linear": not self.quaternion_linear,
            "Hermitian" if self.definite else "Hermitian, not definite": self.hermitian,
            "Toeplitz": self.toeplitz,
            "periodic": self.periodic,
            f"diagonal dominance {self.dominance or 0:.2g}": self.dominance is not None,
            f"{fill:,} entries in a factor": bool(self.factor),
            f"{self.vectors:,} right-hand sides": self.vectors > 1,
        }
        return ", ".join(trait for trait, holds in traits.items() if holds)
