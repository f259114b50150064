"""How much PSNR each rule for lam loses against the best lam, over many blurred photographs.

Each case is solved along a path of lam, and every rule picks its point on that path. Rules that
need the noise get restore's estimate. Those with a constant get the best one for these cases.
"""

import functools
from types import SimpleNamespace

import numpy as np
import scipy.fft
from restore_cases import wide_set

import pylops_quat as pq
from pylops_quat._inverse.fidelity.term import DataTerm
from pylops_quat._inverse.forward.convolution import Convolution
from pylops_quat._inverse.forward.kernel import Kernel
from pylops_quat._inverse.optimize.admm import ADMM
from pylops_quat.regularization._priors import PRIORS

from harness import parser, print_table

STEPS = 20


def path(case):
    """What the rules look at, for falling lam, until the PSNR is well past its peak."""
    b = np.moveaxis(np.atleast_3d(case.observed), -1, 0).astype(np.float32, order="C")
    noise = pq.restore(case.observed, case.kernel, lam=1, maxiter=1, show=False).noise
    signs = np.random.default_rng(0).choice(np.float32([-1, 1]), b.shape)
    blur = Convolution(Kernel(case.kernel[..., None]), "unknown", b.shape, b.dtype)
    plain, nudged = (
        ADMM(DataTerm(planes, blur), PRIORS["weighted-qtv"])
        for planes in (b, b + 0.3 * noise * signs)
    )
    rows = []
    for lam in noise * 2 ** np.arange(3, -10, -2 / 3):
        for _ in range(STEPS if rows else 2 * STEPS):
            misfit, penalty = plain.step(lam)
            nudged.step(lam)
        fitted = plain.predicted()
        freedom = np.mean((nudged.predicted() - fitted) * signs) / (0.3 * noise)
        power = np.abs(scipy.fft.fft2((fitted - b).astype(float))) ** 2
        rows.append({
            "log_lam": np.log(lam),
            "psnr": case.psnr(np.moveaxis(plain.scene()[blur.window], 0, -1)),
            "misfit": misfit / b.size / noise**2,
            "freedom": freedom,
            "colouredness": np.mean(power**2) / power.mean() ** 2,
            "balance": lam * penalty / b.size / noise**2,
        })  # fmt: skip
        if rows[-1]["psnr"] < max(row["psnr"] for row in rows) - 3 and rows[-1]["misfit"] < 0.8:
            break
    return SimpleNamespace(**{key: np.array([row[key] for row in rows[::-1]]) for key in rows[0]})


def least(p, values):
    i = np.clip(np.argmin(values), 1, len(values) - 2)
    a, b, _ = np.polyfit(p.log_lam[i - 1 : i + 2], values[i - 1 : i + 2], 2)
    return -b / (2 * a) if a > 0 else p.log_lam[np.argmin(values)]


def reaching(p, values, level):
    return np.interp(level, np.maximum.accumulate(values), p.log_lam)


# Each rule takes a path and a constant, and lists the constants that are tried.
RULES = {
    "SURE": (lambda p, _: least(p, p.misfit + 2 * p.freedom), [None]),
    "GCV": (lambda p, _: least(p, p.misfit / (1 - p.freedom) ** 2), [None]),
    "Residual whiteness": (lambda p, _: least(p, p.colouredness), [None]),
    "Discrepancy": (lambda p, c: reaching(p, p.misfit, c), np.arange(0.8, 1.05, 0.01)),
    "Discrepancy, less the degrees of freedom": (
        lambda p, c: reaching(p, p.misfit / (1 - p.freedom), c),
        np.arange(0.9, 1.1, 0.01),
    ),
    "MAP: lam in proportion to noise² / QTV": (
        lambda p, c: reaching(p, p.balance, c),
        np.geomspace(0.1, 2, 30),
    ),
}


def losses(paths, rule, constant):
    return np.array([p.psnr.max() - np.interp(rule(p, constant), p.log_lam, p.psnr) for p in paths])


def row(paths, name, rule, constants):
    loss_for = functools.partial(losses, paths, rule)
    constant = min(constants, key=lambda c: loss_for(c).mean())
    loss = loss_for(constant)
    figures = (f"{value:.2f}" for value in (loss.mean(), np.percentile(loss, 95), loss.max()))
    return name, "" if constant is None else f"{constant:.2f}", *figures, (loss > 1).sum()


def main():
    arguments = parser(__doc__, data=True)
    arguments.add_argument("--size", type=int, default=160, help="side of each crop")
    options = arguments.parse_args()
    paths = [path(case) for case in wide_set(options.data, options.size) if case.blur != "none"]
    header = ["Rule", "Constant", "Mean loss, dB", "95th percentile", "Worst"]
    rows = (row(paths, name, *rule) for name, rule in RULES.items())
    print_table([*header, f"Cases of {len(paths)} over 1 dB"], rows)


if __name__ == "__main__":
    main()
