"""`deblur` and `restore` with no parameter given, on real and simulated photographs."""

import time
import warnings

import numpy as np
from deblur_cases import KINDS, aligned_psnr, camera_picture, real_shakes, registered_psnr

import pylops_quat as pq

from harness import cells, print_table, require, run_tables

#: What is known to be within reach on each picture.
REACH = {
    "gamma": 30.0,
    "demosaiced": 26.7,
    "jpeg": 31.8,
    "lamps": 31.0,
    "hot_pixels": 31.4,
    "offset": 31.0,
    "padded": None,
    "cutout": 30.7,
}


#: The mean gain and the tenth percentile that are aimed at, for each kind of picture.
GAINS = {
    "shake": (7, 3),
    "night": (4.5, 1.5),
    "defocus": (4, 2),
    "sharp": (-0.05, -0.1),
    "noise": (3.5, 1),
    "roll": (3.5, 0),
}


def simulated(folder):
    """Every eighth scene, all of them of the half on which nothing was tuned."""
    scenes = [pq.io.read_image(path) for path in sorted(folder.glob("scenes/*.png"))[1::8]]

    def gain(kind, scene, seed):
        truth, photo, _ = camera_picture(scene, kind, seed)
        before, after = (
            registered_psnr(truth, x, 24) for x in (photo / 255, pq.deblur(photo).image)
        )
        return after - before

    def row(kind):
        gains = np.array([gain(kind, scene, seed) for seed, scene in enumerate(scenes, 100)])
        figures, harmed = (gains.mean(), np.quantile(gains, 0.1)), np.sum(gains < -0.5)
        require(kind, not harmed and np.all(np.array(figures) >= GAINS[kind]))
        return kind, *cells([*figures, gains.min()]), f"{harmed} of {len(gains)}"

    print_table(("Kind", "Mean gain", "Tenth percentile", "Worst", "Harmed"), map(row, KINDS))


def large_shake(folder):
    """Two scenes of Köhler and others under twelve shakes, each against one sharp frame."""
    rows = []
    for scene in 1, 2:
        sharp = pq.io.read_image(folder / "koehler" / f"sharp{scene}.jpg") / 255
        photos = map(pq.io.read_image, sorted(folder.glob(f"koehler/blurred{scene}_*.png")))
        pairs = ((photo / 255, pq.deblur(photo).image) for photo in photos)
        before, after = np.transpose([[registered_psnr(sharp, x, 60) for x in p] for p in pairs])
        require(f"harm in scene {scene}", (after > before - 0.5).all())
        rows += [(f"Scene {scene}, observed", before), (f"Scene {scene}, `deblur`", after)]
    cut = ((name, *(f"{x:.1f}" for x in row), f"{row.mean():.2f}") for name, row in rows)
    print_table(("Shake", *map(str, range(1, 13)), "Mean"), cut)
    require("large shake", np.mean([row for _, row in rows[1::2]]) >= 29)


def faults(folder):
    def row(name):
        with np.load(folder / "camera" / f"{name}.npz") as file:
            photo, sharp, psf, scored = map(file.get, ("photo", "sharp", "psf", "scored"))
        part = ... if scored is None else scored
        pictures = photo / 255, pq.restore(photo, psf).image, pq.deblur(photo, psf).image
        errors = (x[..., :3].clip(0, 1)[part] - sharp[part] / 255 for x in pictures)
        scores = [-10 * np.log10(np.mean(error**2)) for error in errors]
        require(name, scores[-1] >= (REACH[name] or 0) - 1)
        return name, *cells(scores), REACH[name] or ""

    print_table(("Fault", "Observed", "`restore`", "`deblur`", "Within reach"), map(row, REACH))


def shake(folder):
    """Levin's photographs: those that were in view while `deblur` was tuned, and the others."""
    groups = {"In view": [], "The others": []}
    for name, blurred, sharp, _ in real_shakes(folder):
        was_seen = name.startswith(("im01", "im04_ker02", "im04_ker04"))
        scores = [aligned_psnr(sharp, x) for x in (blurred, pq.deblur(blurred).image)]
        groups["In view" if was_seen else "The others"].append(scores)

    def row(name):
        before, after = np.transpose(groups[name])
        return name, *cells([before.mean(), after.mean(), after.min()])

    print_table(("Photographs", "Observed", "`deblur`", "Least"), map(row, groups))
    after = np.vstack(list(groups.values()))[:, 1]
    require("blind shake", after.mean() >= 33 and after.min() >= 28)


def known_shake(folder):
    def measure(blurred, sharp, psf):
        return [aligned_psnr(sharp, f(blurred, psf).image) for f in (pq.restore, pq.deblur)]

    scores = np.array([measure(*case) for name, *case in real_shakes(folder) if name < "im03"])
    rows = ("Mean", scores.mean(axis=0)), ("Least", scores.min(axis=0))
    print_table(("", "`restore`", "`deblur`"), ((name, *cells(row)) for name, row in rows))
    require("known shake", scores[:, 0].mean() >= 33.9)


def real(folder):
    """Photographs without an original: the size of the kernel, and the time of each half."""

    def row(path):
        image, start = pq.io.read_image(path), time.perf_counter()
        psf, middle = pq.estimate_psf(image), time.perf_counter()
        pq.deblur(image, psf)
        seconds = middle - start, time.perf_counter() - middle
        sizes = (f"{a.shape[1]}×{a.shape[0]}" for a in (image, psf))
        return path.stem, *sizes, *cells(seconds)

    paths = sorted(folder.glob("real/*.*"))
    pq.deblur(pq.io.read_image(paths[0])[:200, :300])  # Compiles.
    print_table(
        ("Photograph", "Pixels", "Kernel", "Estimate, s", "Restoration, s"), map(row, paths)
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # `restore` is given pictures that need `deblur`'s settings.
    run_tables(__doc__, simulated, faults, shake, known_shake, large_shake, real)
