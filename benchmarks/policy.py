"""The times that the policy of `solve` predicts, beside those measured, for setting its constants.

Only ratios between stages matter, so a factor that is common to all rows does no harm.
"""

import numpy as np
from hindsight import problems

from pylops_quat._factorization.cost import analysis_seconds
from pylops_quat.solvers._system import System
from pylops_quat.solvers._tables import METHODS
from pylops_quat.solvers.auto._inspection import Inspection
from pylops_quat.solvers.auto._policy import Kind, plan
from pylops_quat.solvers.auto._route import Route

import harness

NAMES = (
    "mesh spot", "graph sphere2500", "sherman5", "Example 1", "dense random 300",
    "convection-diffusion 100×100", "convection 25×25×25", "diffusion 15×20",
)  # fmt: skip
STEPS = 16


def rows(name, Op, b):
    def row(part, predicted, function):
        seconds = harness.best_time(function, 3)[0]
        return name, part, *harness.cells([1e3 * predicted, 1e3 * seconds, seconds / predicted])

    found = Inspection(System(Op, b), 1, least_squares=False)
    iteration = next(s for s in plan(found.facts, np.inf) if s.kind is Kind.ITERATION)
    if found.matrix:
        yield row("ordering", analysis_seconds(found.facts.entries), found.order)
    route = Route(found, np.inf, "auto", None)
    M, solver = route.build(iteration), METHODS[iteration.method].solver
    part, predicted = f"{STEPS} steps of {iteration.name}", iteration.seconds_of(STEPS)
    yield row(part, predicted, lambda: solver(Op).solve(b, M=M, rtol=0, maxiter=STEPS))
    for stage in plan(found.facts, np.inf):
        if stage.preconditioner in ("banded lu", "cholesky", "lu") and stage.seconds < 0.2:
            yield row(stage.preconditioner, stage.seconds, lambda s=stage: route.build(s) @ b)


if __name__ == "__main__":
    makers = dict(problems(harness.parser(__doc__, data=True).parse_args().data))
    header = "Problem", "Part", "Predicted, ms", "Measured, ms", "Ratio"
    harness.print_table(header, (row for name in NAMES for row in rows(name, *makers[name]())))
