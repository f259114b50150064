"""Preconditioners. Each applies an approximate *inverse*, and is passed to a solver as `M`."""

from ._cholesky import cholesky
from ._circulant import circulant
from ._flexible import krylov, residual_weights
from ._lu import lu
from ._superlu import superlu
from ._sweeps import ilu0, jacobi, sgs, ssor

__all__ = [
    "cholesky",
    "circulant",
    "ilu0",
    "jacobi",
    "krylov",
    "lu",
    "residual_weights",
    "sgs",
    "ssor",
    "superlu",
]
