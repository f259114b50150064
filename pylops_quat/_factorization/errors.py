"""Why a factorisation fails, and where."""

import numpy as np

from ..linalg._hermitian import asymmetry_at


class FactorizationError(np.linalg.LinAlgError):
    """A matrix that does not suit the factorisation, and the `row` at fault if it is known."""

    def __init__(self, message: str, row: int | None = None) -> None:
        super().__init__(message)
        self.row = row


class NotHermitian(FactorizationError):
    """An entry is not the conjugate of its mirror image."""

    @classmethod
    def at(cls, row: int, column: int) -> "NotHermitian":
        """Return the error for one entry."""
        fault = asymmetry_at(row, column)
        return cls(f"Op is not Hermitian: {fault}; use lu, or factorise (Op + Op.H) / 2", row)


class NotPositiveDefinite(FactorizationError):
    """A pivot of a Cholesky factorisation is negative, or zero to working precision."""

    #: Whether rounding errors could explain the pivot.
    singular = False

    @classmethod
    def at(cls, row: int, dtype: np.dtype, *, singular: bool) -> "NotPositiveDefinite":
        """Return the error for the pivot of one row, computed in `dtype`."""
        if singular:
            ways = "use float64, " * (dtype == np.float32) + "add a multiple of the identity"
            fault = f"is zero to working precision; {ways}, or use solve"
        else:
            fault = "is negative; use lu, or solve"
        error = cls(f"Op is not positive definite: the pivot of {row_name(row)} {fault}", row)
        error.singular = singular
        return error


class TooLarge(FactorizationError, MemoryError):
    """A matrix is beyond what SuperLU can index or allocate."""

    @classmethod
    def for_superlu(cls, order: int, entries: int) -> "TooLarge":
        """Return the error for the real or complex matrix that SuperLU was given."""
        return cls(
            f"Op is too large for SuperLU, to which it is a matrix of order {order:,} with "
            f"{entries:,} entries: the factors overflow its 32-bit sizes, or the memory; "
            "use cholesky if Op is Hermitian positive definite, or else ilu0 or solve"
        )


class ZeroPivot(FactorizationError):
    """An LU factorisation has no usable pivot."""

    @classmethod
    def at(cls, row: int | None = None) -> "ZeroPivot":
        """Return the error for one row, if it is known."""
        return cls("a zero pivot" + ("" if row is None else f" in {row_name(row)}"), row)


class Singular(FactorizationError):
    """A matrix is singular to working precision."""

    @classmethod
    def in_lu(cls, dtype: np.dtype, row: int | None = None) -> "Singular":
        """Return the error of `lu` in `dtype`, with the row of a zero pivot if there is one."""
        where = "" if row is None else f", with a zero pivot in {row_name(row)}"
        ways = "float64, or " * (dtype == np.float32) + "solve, for a least-squares solution"
        return cls(f"Op is singular to working precision{where}; use {ways}", row)


class UnstablePivots(FactorizationError):
    """Iterative refinement cannot make up for static pivots."""

    @classmethod
    def in_lu(cls) -> "UnstablePivots":
        """Return the error of `lu`."""
        return cls(
            "Op is singular, or its factors grow too much without row exchanges; "
            "use superlu, which exchanges rows, or solve"
        )


def row_name(row: int) -> str:
    """Return how messages refer to a row. Matrix Market files count from 1, so say which."""
    return f"row {row} (counting from 0)"
