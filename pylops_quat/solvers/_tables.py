"""The methods and preconditioners that have a name in `solve`, the command and the manual.

The command's help reads this module, so it imports nothing heavy.
"""

import importlib
from typing import Any, NamedTuple


class Method(NamedTuple):
    """A Krylov method. Its class has its `name` in capitals, and lies in ``linear/<module>.py``."""

    name: str
    module: str
    purpose: str
    #: The options that it takes beyond the common ones.
    options: tuple[str, ...] = ()
    #: Whether its preconditioner may change from step to step.
    flexible: bool = False
    #: Whether it needs a Hermitian preconditioner.
    hermitian: bool = False
    square: bool = True

    @property
    def solver(self) -> Any:
        """The solver class."""
        module = importlib.import_module(f".linear.{self.module}", __package__)
        return getattr(module, self.name.upper())

    def taken(self, options: dict[str, Any]) -> dict[str, Any]:
        """Return those of the `options` of `solve` that it takes."""
        return {name: options[name] for name in ("rtol", "atol", "maxiter", *self.options)}


_ROWS = (
    Method("qgmres", "_gmres", "A square operator and a fixed `M`", ("restart", "side")),
    Method("fqgmres", "_gmres", "A square operator and an `M` that changes", ("restart",), True),
    Method("gmres", "_gmres", "A square operator, only real-linear", ("restart", "side"), True),
    Method("qcg", "_cg", "A Hermitian positive definite operator", hermitian=True),
    Method("qminres", "_minres", "A Hermitian operator, definite or not", hermitian=True),
    Method("bicgstab", "_bicgstab", "A square operator, where a basis would be long"),
    Method("qlsqr", "_lsqr", "Least squares, with `damp` if wanted", hermitian=True, square=False),
)
METHODS = {method.name: method for method in _ROWS}

#: What each function of ``pq.preconditioners`` needs, and what it suits. Each takes the operator.
PRECONDITIONERS = {
    "jacobi": ("A diagonal without zeros", "Rows of very different sizes"),
    "sgs": ("A diagonal without zeros", "A first try on a sparse matrix"),
    "ssor": ("A diagonal without zeros", "The same, with a tuned `omega`"),
    "ilu0": ("Pivots that are not zero", "Most sparse matrices"),
    "circulant": ("A matrix that is nearly Toeplitz", "[Filters](signals.md), periodic blurs"),
    "cholesky": ("A Hermitian positive definite matrix", "Meshes, graphs, many right-hand sides"),
    "lu": ("Memory for the fill", "Zeros on the diagonal, indefinite matrices"),
    "superlu": ("More memory, and more time", "Where `lu` fails; a threshold factorisation"),
    "krylov": ("`fqgmres`", "Operators without entries, when the outer basis would not fit"),
}
