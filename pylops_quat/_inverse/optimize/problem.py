"""What a method of restoration is given, and what it returns, in the units of the planes."""

import dataclasses
from collections.abc import Callable
from typing import Any

from ..._typing import Array
from ...solvers._result import Stop
from ..fidelity.term import DataTerm
from ..noise.model import Noise
from ..priors.denoising import Denoiser


@dataclasses.dataclass(frozen=True, eq=False)
class InverseProblem:
    """Minimise ``data(x) + lam * prior(x)``. `report` hears the name of the stage at each step."""

    data: DataTerm
    prior: str | Denoiser
    lam: float | None
    noise: Noise
    rtol: float = 1e-3
    maxiter: int | None = None
    report: Callable[[str], Any] = dataclasses.field(default=lambda stage: None)


@dataclasses.dataclass(frozen=True, eq=False)
class Solution:
    """The scene `x`, the terms that it was found for, and the history from the first step on."""

    x: Array
    data: DataTerm
    lam: float
    noise: Noise
    stop: Stop
    objective: Array
    residuals: Array
