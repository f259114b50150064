"""The policy of `solve`: stages in order of predicted time, and the rule for leaving one.

All of it is a function of its arguments. Times are those of a nominal machine with two cores: to
measure them, or to count the threads, would make the same solve take different steps elsewhere.
"""

import enum
import math
from collections.abc import Iterator
from typing import NamedTuple

from ..._factorization.cost import Cost, analysis_seconds, dense_cost, forecast
from ._facts import Facts, Form

# Seconds, as benchmarks/policy.py measures them: of setting up a solver and its preconditioner, of
# the calls in a step, of an entry in a product, of a pass over one unknown, and of assembling an
# entry.
_SETUP, _STEP, _ENTRY, _PASS, _ASSEMBLY = 5e-4, 3e-5, 1.5e-9, 1.3e-9, 4e-8
# Seconds of a product of quaternions within a band, and the most entries that a step there updates.
_BANDED, _BAND_CACHE = 6e-10, 200**2
# Times in units of a Cholesky factorisation's, and bytes for each entry of its factor.
_SUPERLU_TIME, _SVD_TIME, _SUPERLU_BYTES = 10, 25, 600
# Bytes for each entry while it is assembled: from operands, and from one product a column.
_ASSEMBLY_BYTES, _PROBING_BYTES = 200, 800
# An operator without entries is assembled up to this order, as that takes 4 n products.
_LARGEST_PROBED = 1500
# Where the diagonal is below this part of the rest of its row, cheap preconditioners often fail.
_WEAK = 0.4
# A forecast is far too high for a graph with hubs, so it counts as at most so many orderings.
_FORECAST_CAP = 25
# A stage gets so many steps, and this share of the next one's time, as it may creep and then fall.
_TRIAL, _SHARE = 8, 1 / 4
# The predictions are rough, so a change must promise to win by this factor.
_MARGIN = 1.5


class Kind(enum.Enum):
    """What a stage does."""

    ITERATION = enum.auto()
    #: It only forms the matrix, whose facts then give a new plan.
    ASSEMBLY = enum.auto()
    #: Its preconditioner is a complete factorisation, which should need few steps.
    DIRECT = enum.auto()
    #: It minimises the residual whatever the rank, and adds no part in the null space.
    MINIMAL = enum.auto()


class Stage(NamedTuple):
    """A method and a preconditioner, their predicted `seconds`, and the `reason` for them.

    A stage with infinite seconds is a fallback: it is reached only when those before it fail.
    """

    kind: Kind
    method: str
    preconditioner: str
    seconds: float
    reason: str
    #: The seconds of a step: a fixed part, and a part for each vector of its basis.
    step: tuple[float, float] = 0, 0
    #: Whether a sparse matrix must be ordered first, which may change the plan.
    needs_order: bool = False

    def seconds_of(self, steps: float) -> float:
        """Return the time of the first so many `steps`."""
        return steps * (self.step[0] + self.step[1] * steps / 2)

    @property
    def name(self) -> str:
        """The method and the preconditioner."""
        return f"{self.method} with {self.preconditioner}" if self.method else self.preconditioner

    def __str__(self) -> str:
        time = "if all else fails" if self.seconds == math.inf else f"{self.seconds:.1g} s"
        return f"{self.name} ({time}): {self.reason}"


def plan(facts: Facts, memory: float, method: str = "auto") -> list[Stage]:
    """Return the stages that fit in `memory`, the quickest first.

    `method` is "auto", "qlsqr", or the flexible method that every stage must use.
    """
    if method == "qlsqr" or facts.rows != facts.columns:
        stages = list(_least_squares(facts, memory))
    else:
        free, default = method == "auto", "fqgmres" if facts.quaternion_linear else "gmres"
        flexible = default if free else method
        stages = [*_iterations(facts, flexible, free), *_direct(facts, memory, flexible)]
        if free and not any(stage.kind is Kind.MINIMAL for stage in stages):
            stages.append(Stage(Kind.MINIMAL, "qlsqr", "none", math.inf, "it takes any rank"))
    if _can_assemble(facts, memory) and not facts.periodic:
        # The graph is taken for that of a surface, with rows as long as they are expected to be.
        guess = facts._replace(form=Form.SPARSE, width=math.sqrt(facts.entries) / 3)
        later = [s.seconds for s in plan(guess, memory, method) if s.preconditioner != "none"]
        seconds = _assembly_seconds(facts) + min(later, default=math.inf)
        stages.append(Stage(Kind.ASSEMBLY, "", "assembly", seconds, "preconditioners need entries"))
    if facts.factor or facts.form is Form.DENSE:
        # An iteration that is dearer than a factorisation is no way on from that.
        least = min((s.seconds for s in stages if s.kind is Kind.DIRECT), default=math.inf)
        for i, stage in enumerate(stages):
            if stage.kind is Kind.ITERATION and stage.seconds > least:
                stages[i] = stage._replace(seconds=math.inf)
    return sorted(stages, key=lambda stage: stage.seconds)


def should_leave(
    stage: Stage, upcoming: Stage, history: list[float], goal: float, allowed: int, count: int = 1
) -> bool:
    """Tell whether to go on to the `upcoming` stage, given the least residual after each step.

    `allowed` limits the steps, and `count` right-hand sides are left, this one included.
    """
    steps, half = len(history), len(history) // 2
    if steps < _TRIAL or history[-1] <= goal:
        return False
    rate = math.log(history[-1 - half] / history[-1]) / half
    total = steps + min(math.log(history[-1] / goal) / (rate or 1e-300), 1e15)
    if stage.kind is not Kind.ITERATION:  # An inverse that needs many steps is not one.
        return stage.preconditioner != "none" and total > 2 * steps
    if upcoming.seconds == math.inf:
        return False
    spent = stage.seconds_of(steps)
    ahead = count * stage.seconds_of(total) - spent
    late = total > allowed and 2 * steps > allowed
    return late or min(count * spent / _SHARE, ahead / _MARGIN) > upcoming.seconds


def _iterations(facts: Facts, flexible: str, free: bool) -> Iterator[Stage]:
    """Yield the Krylov methods with a preconditioner that costs next to nothing."""
    if facts.periodic:
        return
    sparse = facts.form is Form.SPARSE and facts.quaternion_linear
    dominant = facts.form is Form.DENSE and (facts.dominance or 0) > 1
    M = "circulant" if facts.toeplitz else "jacobi" if dominant else "ilu0" if sparse else "none"
    steps = _expected_steps(facts)
    gmres = _iteration(facts, flexible, M, steps, "it minimises the residual")
    if not free:
        short = None
    elif facts.definite:
        reason = "Op is Hermitian, and may be definite"
        short = _iteration(facts, "qcg", "sgs" if sparse else M, steps, reason)
    elif facts.hermitian and not facts.toeplitz:
        M = "absolute jacobi" if facts.dominance is not None else "none"
        short = _iteration(facts, "qminres", M, 2 * steps, "Op is Hermitian, but not definite")
    elif not facts.toeplitz and (facts.dominance is None or facts.dominance > _WEAK):
        short = _iteration(facts, "bicgstab", M, 0.7 * steps, "a Krylov basis would be long")
    else:
        short = None
    if short and short.seconds < gmres.seconds:
        yield short
        # A system on which BiCGSTAB is slow is harder than expected. CG and MINRES do not lag.
        seconds = math.inf if facts.hermitian else facts.vectors * gmres.seconds_of(4 * steps)
        gmres = gmres._replace(seconds=max(seconds, gmres.seconds))
    yield gmres


def _expected_steps(facts: Facts) -> float:
    """Return about the steps of GMRES, with the cheap preconditioner if there is one."""
    n, dominance = facts.rows, facts.dominance
    if facts.toeplitz:
        return min(n, 25)
    if facts.form is Form.DENSE:
        steps = float(n)
    elif dominance == 0:  # Sweeps need a diagonal.
        steps = n / 2
    elif dominance is not None and dominance < _WEAK:
        steps = 3 * math.sqrt(n)
    elif facts.hermitian and not facts.definite:
        steps = math.sqrt(n)
    else:  # As for an elliptic problem on a surface or in a volume. Convection takes fewer.
        # Only one of second order, whose diagonal balances its row, gains from a short diameter.
        diameter = n / facts.width if facts.width and (dominance or 0) > 0.9 else n
        steps = 1.5 * min(math.sqrt(n), diameter) / (1 if facts.hermitian else 3)
        steps *= 3 if dominance is None else 1
    if dominance is not None and dominance > 1:
        # Eight digits at the rate of Jacobi's iteration. Two sweeps do the work of four steps.
        steps = min(steps, 18 / math.log(dominance) / (4 if facts.form is Form.SPARSE else 1))
    return min(max(steps, 4), n)


def _iteration(facts: Facts, method: str, M: str, steps: float, reason: str) -> Stage:
    n, swept = facts.columns, M in ("ilu0", "sgs", "circulant")
    work = facts.work + swept * 1.5 * (facts.entries if facts.form is Form.SPARSE else facts.work)
    calls, products = 1 + swept + 3 * facts.toeplitz, 2 if method in ("bicgstab", "qlsqr") else 1
    fixed = products * (calls * _STEP + _ENTRY * work + 10 * _PASS * n)
    # GMRES writes two vectors to fresh memory, and passes twice over its basis.
    step = (fixed + 32 * _PASS * n, 2 * _PASS * n) if method.endswith("gmres") else (fixed, 0)
    stage = Stage(Kind.ITERATION, method, M, 0, reason, step)
    # Building the sweeps takes as long as five steps with them.
    seconds = 5 * swept * fixed + facts.vectors * (_SETUP + stage.seconds_of(steps))
    return stage._replace(seconds=seconds)


def _direct(facts: Facts, memory: float, method: str) -> Iterator[Stage]:
    """Yield the factorisations of a square matrix, from the least general to the most."""
    if facts.periodic:
        seconds = _iteration(facts, method, "circulant", 1, "").seconds
        yield Stage(Kind.DIRECT, method, "circulant", seconds, "FFTs invert a periodic convolution")
        reason = "the convolution may be singular"
        yield Stage(Kind.MINIMAL, method, "circulant pseudo-inverse", 2 * seconds, reason)
        return
    if facts.form not in (Form.SPARSE, Form.DENSE):
        return
    if facts.band:
        n, (below, above) = facts.rows, facts.band
        # Rows are exchanged only where the diagonal is weak, which widens the band above.
        above = min(above + below * ((facts.dominance or 0) < _WEAK) // 2, n)
        products = n * below * above * (1 - (below + above) / 3 / n)
        stored = n * min(2 * below + above + 4, n)
        seconds = _BANDED * products + (2 + facts.vectors) * _ENTRY * stored + facts.vectors * _STEP
        # A wide band leaves the cache, where blocks do not. A single loop cannot be interrupted.
        if below * above < _BAND_CACHE and seconds < 1 and 32 * stored < 0.8 * memory:
            yield Stage(Kind.DIRECT, method, "banded lu", seconds, "the matrix is small or narrow")
    cost, before, memory = _factor(facts, memory)
    dense, product = cost.is_dense, _STEP + _ENTRY * facts.work
    # Several right-hand sides go through the factors together, at a third of the time each.
    solve = 4 * _ENTRY * cost.entries
    fixed = before + facts.vectors * product + solve * (2 + facts.vectors) / 3

    def stage(name: str, times: float, reason: str, kind: Kind = Kind.DIRECT) -> Stage:
        return Stage(kind, method, name, fixed + times * cost.seconds(), reason, needs_order=True)

    natives = [("cholesky", 1, "Op is Hermitian, and may be definite")] * facts.definite
    natives.append(("lu", 2, "it takes any regular matrix" if dense else "its pivots are static"))
    for name, triangles, reason in natives * facts.quaternion_linear:
        double = stage(name, triangles, reason)
        share = triangles * cost.seconds("f4") / cost.seconds()
        single = stage(f"{name} in float32", share, "that halves the work and the memory")
        refining = 0 if facts.single_precision else 3 * facts.vectors * (product + solve)
        single = single._replace(seconds=single.seconds + refining)
        fits = [triangles * cost.nbytes(dtype) < 0.8 * memory for dtype in ("f4", "f8")]
        pays = facts.single_precision or _MARGIN * single.seconds < double.seconds
        yield from [single] * (fits[0] and (pays or not fits[1])) + [double] * fits[1]
    room = memory / _SUPERLU_BYTES / cost.entries
    if room > 1 and not (dense and facts.quaternion_linear):
        yield stage("superlu", _SUPERLU_TIME, "it exchanges rows")
    if room > (1 if dense else 8):
        name, times = ("svd", _SVD_TIME) if dense else ("pseudo-inverse", 4 * _SUPERLU_TIME)
        yield stage(name, times, "Op may be singular", Kind.MINIMAL)


def _least_squares(facts: Facts, memory: float) -> Iterator[Stage]:
    """Yield the stages for an operator of any shape."""
    lsqr = _iteration(facts, "qlsqr", "none", 100, "it needs only products")
    if facts.form is Form.DENSE and _SUPERLU_BYTES / 2 * facts.entries < memory:
        short, long = sorted((facts.rows, facts.columns))
        seconds = _assembly_seconds(facts) + 4 * long / short * dense_cost(short).seconds()
        if facts.toeplitz:  # Its products are far cheaper than its entries.
            yield lsqr
        if facts.quaternion_linear:
            yield Stage(Kind.MINIMAL, "qlsqr", "qr", seconds, "it is stable at any condition")
        yield Stage(Kind.MINIMAL, "qlsqr", "svd", 4 * seconds, "Op may lack full rank")
    else:
        yield lsqr
    if facts.form is Form.SPARSE:
        cost, before, memory = _factor(facts, memory)
        if _SUPERLU_BYTES * cost.entries < memory:
            seconds, reason = lsqr.seconds + before + cost.seconds(), "they even out the columns"
            yield Stage(
                Kind.ITERATION, "qlsqr", "normal equations", seconds, reason, lsqr.step, True
            )
    yield Stage(Kind.ITERATION, "qlsqr", "a looser rule", math.inf, "the strict one may fail")


def _factor(facts: Facts, memory: float) -> tuple[Cost, float, float]:
    """Return the cost of a factor, the time of what must precede it, and the memory to judge by."""
    if facts.form is Form.DENSE:
        return dense_cost(facts.columns), _assembly_seconds(facts), memory
    if facts.factor:
        return facts.factor, 0, memory
    n, ordering = facts.columns, analysis_seconds(facts.entries)
    cost = forecast(n, facts.entries, facts.width or math.sqrt(n))
    share = min(1, _FORECAST_CAP * ordering / cost.seconds())
    return Cost(share * cost.flops, math.ceil(share * cost.entries), n), ordering, math.inf


def _can_assemble(facts: Facts, memory: float) -> bool:
    if facts.form is Form.PRODUCTS:
        return facts.columns <= _LARGEST_PROBED and _PROBING_BYTES * facts.entries < memory
    return facts.form is Form.COMPOSED and _ASSEMBLY_BYTES * facts.entries < memory


def _assembly_seconds(facts: Facts) -> float:
    if facts.form is Form.PRODUCTS:
        return _SETUP + 4 * facts.columns * (_STEP + _ENTRY * facts.work)
    dense = facts.form is Form.DENSE
    return _ENTRY * facts.entries if dense else _SETUP + _ASSEMBLY * facts.entries
