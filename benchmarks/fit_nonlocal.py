"""Fit the constants of the non-local prior by coordinate search, and print them.

It sees crops of every other scene, from the first on, and none of the benchmarks' photographs.
Total variation and the estimate of the noise do not depend on the constants, so they run once.
"""

import numpy as np
from noise_cases import exposure, real_pairs
from restore_cases import NOISE_LEVELS, kernels, middle, observe

import pylops_quat as pq
from pylops_quat._inverse.optimize.methods import by_admm, by_plug_and_play
from pylops_quat._inverse.optimize.problem import InverseProblem
from pylops_quat._inverse.priors import schedule
from pylops_quat._inverse.priors.recipes import RECIPES
from pylops_quat.imaging._model import data_term, noise_model, observation

from harness import parser

SIDE, RATIO, WORTH = 128, 1.2, 0.03  # A constant moves only for so many decibels.
SCHEDULE = "first", "last", "first_weight", "last_weight", "first_power", "last_power"


def problems(task, channels, folder, rng):
    """The truth, the picture, the kernel and the mask, for each of 18 scenes."""
    blurs = [kernel for kernel in kernels(folder).values() if kernel.size > 1]
    pairs = [
        pair[1:] for suffix in ("png", "JPG") for pair in list(real_pairs(folder, suffix))[::2]
    ]
    for k, path in enumerate(sorted(folder.glob("scenes/*.png"))[::4]):
        scene, psf = (
            pq.io.read_image(path) / 255,
            blurs[k % 7] if task == "blur" else np.ones((1, 1)),
        )
        noise = (0, 5)[k % 2] if task == "gaps" else NOISE_LEVELS[k % 5] * (1 + (task == "white"))
        truth, seen = observe(middle(scene, SIDE + len(psf) - 1), psf, noise, k)
        if task == "coarse":
            seen, truth = pairs[k // 2] if k % 2 else exposure(scene, rng)
            truth, seen = middle(truth, SIDE), middle(seen, SIDE) / 255
        mask = rng.random(seen.shape[:2]) < rng.uniform(0.5, 0.85) if task == "gaps" else None
        yield *((x.mean(axis=-1) if channels == 1 else x) for x in (truth, seen)), psf, mask


def scorer(truth, seen, psf, mask):
    photo, model = observation(seen, psf, mask=mask)
    data = data_term(photo, model)
    tv = by_admm(InverseProblem(data, "weighted-qtv", None, noise_model(photo, data)))

    def psnr():
        x = by_plug_and_play(InverseProblem(data, "nonlocal", None, tv.noise), tv.x).x
        return pq.metrics.psnr(truth, photo.rebuilt(data.crop(x)).clip(0, 1))

    return psnr


def fit(task, folder):
    scorers = [scorer(*each) for each in problems(*task, folder, np.random.default_rng(0))]
    shared = {"blur": schedule.BLUR_POWERS, "gaps": schedule.GAP_STRENGTHS}.get(task[0], [])

    shared = shared if task[1] == 3 else []

    def scale(name, factor):
        recipe = RECIPES[task]
        if name in SCHEDULE:
            value = factor * getattr(recipe.schedule, name)
            RECIPES[task] = recipe._replace(schedule=recipe.schedule._replace(**{name: value}))
        elif name in recipe._fields:
            RECIPES[task] = recipe._replace(**{name: factor * getattr(recipe, name)})
        else:
            shared[name] *= factor

    start = best = np.mean([psnr() for psnr in scorers])
    for name in *SCHEDULE, "pilot_noise", "grey_weight", *range(len(shared)):
        for factor in RATIO, 1 / RATIO:
            before = best
            while scale(name, factor) or (score := np.mean([f() for f in scorers])) > best + WORTH:
                best = score
            scale(name, 1 / factor)
            if best > before:
                break
    print(f"{task}: from {start:.2f} to {best:.2f} dB\n  {RECIPES[task]}\n  {shared}", flush=True)


if __name__ == "__main__":
    folder = parser(__doc__, data=True).parse_args().data
    for task in RECIPES:
        fit(task, folder)
