"""Fit the network that weighs the patches in the estimate of noise, and write its module.

It sees crops of every other scene and of every other pair of each set of real noise, from the
first on, and the benchmarks' photographs. The other scenes and pairs are for the reports.
"""

from pathlib import Path

import numpy as np
import scipy.optimize
import scipy.special
from noise_cases import exposure, page, real_pairs
from restore_cases import photographs

import pylops_quat as pq
from pylops_quat._inverse.noise import network
from pylops_quat._inverse.noise.votes import Votes

from harness import parser

UNITS, PATCHES, RIDGE = 8, 128, 0.2
INPUTS = [
    "The bias",
    *(f"Grey in the {band} band" for band in ("low", "upper", "high", "top")),
    *(f"Colour in the {band} band" for band in ("low", "middle", "upper", "high")),
    "Whether there is colour",
    "Spectral flatness",
    "Kurtosis of fine detail",
    "The contrast",
    "Middle band over the flattest",
    "The middle band itself",
]


def pairs(folder, rng):
    """Pictures and their truths. A fifth are grey."""

    def crop(*pictures):
        side = rng.integers(110, 230)
        top, left = (rng.integers(max(n - side, 0) + 1) for n in pictures[0].shape[:2])
        return [each[top : top + side, left : left + side] for each in pictures]

    scenes = [pq.io.read_image(path) / 255 for path in sorted(folder.glob("scenes/*.png"))[::2]]
    scenes += photographs(folder).values()
    scenes += [page((256, 300), height, rng, rng.integers(225, 256)) for height in (11, 15, 24)]
    for scene in scenes:
        for _ in range(40):
            yield exposure(*crop(np.atleast_3d(scene) * np.ones(3)), rng)
    for suffix in "png", "JPG":
        for _, *pair in list(real_pairs(folder, suffix))[::2]:
            yield from (crop(*pair) for _ in range(40))


def samples(folder, rng):
    """The features of some patches, the true level, and the share of noise in the middle band."""
    for picture, truth in pairs(folder, rng):
        planes = np.moveaxis([picture / 255, picture / 255 - truth], -1, 1)
        planes = planes.mean(axis=1, keepdims=True) if rng.random() < 0.2 else planes
        seen, noise = (Votes.of(each / np.ptp(planes[0]), None) for each in planes)
        if seen and noise:
            total, true = (np.log(each.power[0, :, 1].mean()) / 2 for each in (seen, noise))
            chosen = np.resize(rng.permutation(len(seen.features)), PATCHES)
            yield seen.features[chosen], true, min(np.exp(true - total), 1)


def lost_decibels(error, share):
    """About what a denoiser loses by an `error` in the logarithm of the level, and the derivative.

    Too low a level forgoes a gain, which is small under weak noise. Too high a one does harm.
    """
    gain = (7 * share).clip(0.4, 6)
    slope, knee = np.where(error < 0, 1.5 * gain, 1.5 + 0.5 * gain), np.where(error < 0, 0.5, 2)
    root = np.sqrt(1 + (error / knee) ** 2)
    return 2 * slope * knee**2 * (root - 1), 2 * slope * error / root


def fit(features, true, share, rng):
    mean = features.mean(axis=(0, 1))
    X = np.dstack([np.ones(features.shape[:2]), features - mean]).astype(np.float32)

    def unpacked(w):
        hidden, output, (offset,) = np.split(
            w.astype(np.float32), [len(INPUTS) * UNITS, len(w) - 1]
        )
        return hidden.reshape(-1, UNITS), output.reshape(UNITS, 2), offset

    def cost(w):
        hidden, output, offset = unpacked(w)
        scores, shifts = np.moveaxis((units := np.tanh(X @ hidden)) @ output, -1, 0)
        weights, votes = scipy.special.softmax(scores, axis=1), features[..., -1] + shifts + offset
        level = (weights * votes).sum(axis=1)
        loss, slope = lost_decibels(level - true, share)
        back = np.dstack([weights * (votes - level[:, None]), weights]) * slope[:, None, None]
        back, units = back.reshape(-1, 2).astype(np.float32), units.reshape(-1, UNITS)
        first = X.reshape(len(back), -1).T @ (back @ output.T * (1 - units**2))
        gradient = np.r_[first.ravel(), (units.T @ back).ravel(), slope.sum()]
        return loss.sum() + RIDGE * w @ w, gradient + 2 * RIDGE * w

    start = rng.normal(0, 0.2, (len(INPUTS) + 2) * UNITS + 1)
    best = scipy.optimize.minimize(
        cost, start, jac=True, method="L-BFGS-B", options={"maxiter": 500}
    )
    print(f"{len(X)} pictures lose about {best.fun / len(X):.2f} dB each")
    hidden, output, offset = unpacked(best.x)
    hidden[0] -= mean @ hidden[1:]
    return hidden, output, offset


def module(hidden, output, offset):
    def row(values):
        return "[" + ", ".join(f"{value:5.2f}" for value in values) + "]"

    lines = [f"    {row(each)},  # {name}" for each, name in zip(hidden, INPUTS, strict=True)]
    return "\n".join([
        '"""The weights of the network in `votes`, as ``benchmarks/fit_noise.py`` writes them."""',
        "\nimport numpy as np\n",
        "#: A row for each input. Bands and the contrast are relative to the middle band of grey.",
        "HIDDEN = np.array([", *lines, "])  # fmt: skip\n",
        "#: The logarithms of a patch's weight, and of its vote over its middle band.",
        "OUTPUT = np.array([", *(f"    {row(each)}," for each in output.T), "]).T  # fmt: skip",
        f"OFFSET = {offset:.3f}\n",
    ])  # fmt: skip


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    found = map(
        np.array, zip(*samples(parser(__doc__, data=True).parse_args().data, rng), strict=True)
    )
    Path(network.__file__).write_text(module(*fit(*found, rng)))
