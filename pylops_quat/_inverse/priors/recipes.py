"""The constants of the non-local prior, for each task and for grey and colour pictures.

They were fitted on other pictures than those of its benchmarks.
"""

import dataclasses

from .groups import Grouping
from .schedule import Degradation, PowerLaw, Schedule

# Beyond this share of gaps, small patches hold too few data, and the fill needs more steps.
_MANY_GAPS = 0.3

# A problem with less blur and fewer gaps than this is plain denoising.
_SHARP, _FEW_GAPS = 0.9, 0.002

# From so many pixels on, a tenth of a decibel is given up for a third to a half of the time.
_LARGE = 900_000


@dataclasses.dataclass(frozen=True)
class Recipe:
    """The constants for one kind of problem.

    Attributes
    ----------
    schedule : Schedule
        The steps, with the threshold as the strength.
    groupings : tuple of Grouping
        Patches are matched anew for each, and each serves an equal share of the steps.
    pilot_noise : float
        The noise that is let into the pilot, over the threshold.
    grey_weight : PowerLaw
        The scale of the grey axis against the colour axes, along which photographs vary less.
    """

    schedule: Schedule
    groupings: tuple[Grouping, ...]
    pilot_noise: float
    grey_weight: PowerLaw = dataclasses.field(default=PowerLaw(1))


def _groupings(size: int, *sides_and_strides: tuple[int, int]) -> tuple[Grouping, ...]:
    return tuple(Grouping(side, stride, size) for side, stride in sides_and_strides)


_DENOISING = {
    3: Recipe(
        Schedule(
            4,
            1.69,
            (PowerLaw(1.44, -0.12), PowerLaw(0.296, -0.06)),
            (PowerLaw(0.84), PowerLaw(2.05)),
        ),
        (Grouping(5, 5, 64), Grouping(4, 4, 80)),
        pilot_noise=0.42,
        grey_weight=PowerLaw(0.715, 0.1),
    ),
    1: Recipe(
        Schedule(
            4,
            1.73,
            (PowerLaw(1.57, -0.05), PowerLaw(0.366, 0.05)),
            (PowerLaw(1.05), PowerLaw(1.93)),
        ),
        _groupings(64, (7, 5), (6, 4)),
        pilot_noise=0.28,
    ),
}
_COARSE = dict.fromkeys(
    (1, 3),
    Recipe(
        Schedule(
            4,
            1.69,
            (PowerLaw(1.0, -0.12), PowerLaw(0.385, -0.06)),
            (PowerLaw(0.76), PowerLaw(2.05)),
        ),
        _groupings(32, (6, 5), (5, 4)),
        pilot_noise=0.33,
        grey_weight=PowerLaw(1.17, 0.1),
    ),
)
_DEBLURRING = {
    3: Recipe(
        Schedule(
            15,
            1.67,
            (PowerLaw(3.1, -0.37, -0.73), PowerLaw(0.48, -0.22, -0.25)),
            (PowerLaw(0.74, -0.12, 0.34), PowerLaw(0.92)),
        ),
        _groupings(32, (7, 5), (6, 5), (5, 5), (4, 4), (4, 4)),
        pilot_noise=0.59,
        grey_weight=PowerLaw(0.355, 0.1, -0.06),
    ),
    1: Recipe(
        Schedule(
            15,
            1.5,
            (PowerLaw(6.2, -0.37, -0.73), PowerLaw(0.655, -0.2, -0.25)),
            (PowerLaw(0.88, -0.12, 0.34), PowerLaw(1.2)),
        ),
        _groupings(32, (9, 6), (8, 6), (7, 5), (6, 4), (5, 4)),
        pilot_noise=0.55,
    ),
}
_INPAINTING = {
    3: Recipe(
        Schedule(
            20,
            1.8,
            (PowerLaw(1.9, -0.52, -0.73), PowerLaw(0.67, -0.15, -0.25)),
            (PowerLaw(0.7, -0.12, 0.34), PowerLaw(1)),
        ),
        _groupings(16, *4 * [(7, 5)]),
        pilot_noise=0.5,
        grey_weight=PowerLaw(0.45, 0.1, -0.06),
    ),
    1: Recipe(
        Schedule(
            20,
            1.8,
            (PowerLaw(2.1, -0.52, -0.73), PowerLaw(0.74, -0.15, -0.25)),
            (PowerLaw(0.84, -0.12, 0.34), PowerLaw(1.2)),
            gap_strength=(0.095, 0.026),
        ),
        _groupings(16, *4 * [(9, 5)]),
        pilot_noise=0.5,
    ),
}


def recipe_for(degradation: Degradation, channels: int, pixels: int) -> Recipe:
    """Return the constants for a problem."""
    is_plain = degradation.sharpness > _SHARP and degradation.gaps < _FEW_GAPS
    task = _INPAINTING if degradation.gaps > _MANY_GAPS else _DENOISING if is_plain else _DEBLURRING
    task = _COARSE if degradation.is_coarse else task
    return task[channels] if pixels < _LARGE else _lighter(task[channels])


def _lighter(recipe: Recipe) -> Recipe:
    """Return the recipe with two thirds of a long schedule, and no group above 48 patches."""
    schedule = dataclasses.replace(recipe.schedule, count=max(2 * recipe.schedule.count // 3, 4))
    groupings = tuple(Grouping(side, stride, min(n, 48)) for side, stride, n in recipe.groupings)
    return dataclasses.replace(recipe, schedule=schedule, groupings=groupings)
