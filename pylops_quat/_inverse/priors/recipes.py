"""The constants of the non-local prior for each task, which ``benchmarks/fit_nonlocal.py`` fits."""

from typing import NamedTuple

from .schedule import FEW_GAPS, Degradation, Schedule


class Recipe(NamedTuple):
    """The constants for one kind of problem.

    Attributes
    ----------
    schedule : Schedule
        The steps, with the threshold as the strength.
    group : int
        The patches in a group.
    sides : tuple of int
        Patches are matched anew for each side, which serves an equal share of the steps.
    pilot_noise : float
        The noise that is let into the pilot, over the threshold.
    grey_weight : float
        The scale of the grey axis against the colour axes, along which photographs vary less.
    """

    schedule: Schedule
    group: int
    sides: tuple[int, ...]
    pilot_noise: float
    grey_weight: float = 1.0


#: By task and number of channels.
RECIPES = {
    ("white", 3): Recipe(Schedule(4, 4.0, 0.42, 0.53, 2.05, 0.12, 0.06), 64, (5, 4), 0.42, 0.72),
    ("white", 1): Recipe(Schedule(4, 4.3, 0.52, 0.66, 1.93, 0.05, 0), 64, (7, 6), 0.28),
    ("coarse", 3): Recipe(Schedule(4, 2.75, 0.54, 0.48, 2.05, 0.12, 0.06), 32, (6, 5), 0.33, 1.17),
    ("blur", 3): Recipe(Schedule(15, 3.1, 0.48, 0.74, 0.92), 32, (7, 6, 5, 4, 4), 0.59, 0.36),
    ("blur", 1): Recipe(Schedule(15, 6.2, 0.66, 0.88, 1.2), 32, (9, 8, 7, 6, 5), 0.55),
    ("gaps", 3): Recipe(Schedule(20, 1.9, 0.67, 0.58, 0.58, 0.52), 16, (7,) * 4, 0.5, 0.45),
    ("gaps", 1): Recipe(Schedule(20, 2.1, 0.74, 0.84, 1.2, 0.52), 16, (9,) * 4, 0.5),
}

# Beyond this share of gaps, small patches hold too few data, and the fill needs more steps.
_MANY_GAPS = 0.3

# A problem that is sharper than this is plain denoising.
_SHARP = 0.9

# From so many pixels on, a tenth of a decibel is given up for a third to a half of the time.
_LARGE = 900_000


def recipe_for(degradation: Degradation, channels: int, pixels: int) -> Recipe:
    """Return the constants for a problem."""
    is_plain = degradation.sharpness > _SHARP and degradation.gaps < FEW_GAPS
    task = "gaps" if degradation.gaps > _MANY_GAPS else "white" if is_plain else "blur"
    recipe = RECIPES[("coarse", 3) if degradation.is_coarse else (task, channels)]
    if pixels < _LARGE:
        return recipe
    schedule = recipe.schedule._replace(steps=max(2 * recipe.schedule.steps // 3, 4))
    return recipe._replace(schedule=schedule, group=min(recipe.group, 48))
