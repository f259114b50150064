"""`deblur(image, None)` on single frames of real cameras, against the mean of many frames."""

import numpy as np
from noise_cases import real_pairs
from restore_quality import peak

import pylops_quat as pq

from harness import cells, print_table, require, run_tables


def measure(noisy, mean):
    """The PSNR as observed, with the automatic `lam`, and with the best."""
    scores = {}

    def psnr(lam):
        scores[lam] = pq.metrics.psnr(mean, pq.deblur(noisy, None, lam=lam).image.clip(0, 1))
        return scores[lam]

    best = peak(psnr, 1.0, 2.0)
    return pq.metrics.psnr(mean, noisy / 255), scores[1.0], best


def pairs(folder):
    """Every other pair, from the second on, was not seen by `fit_noise` or `fit_nonlocal`."""

    def rows(name, suffix):
        scores = np.array([measure(*pair) for _, *pair in real_pairs(folder, suffix)])
        require(name, np.mean(scores[:, 2] - scores[:, 1]) <= 0.3)
        for half, part in ("seen", scores[::2]), ("unseen", scores[1::2]), ("all", scores):
            least = np.quantile(part[:, 1] - part[:, 0], 0.1)
            yield f"{name}, {half}", len(part), *cells([*part.mean(axis=0), least])

    header = "Set", "Pairs", "Observed", "`deblur`", "Best `lam`", "Gain: tenth percentile"
    print_table(header, (row for each in (("Nam", "png"), ("PolyU", "JPG")) for row in rows(*each)))


if __name__ == "__main__":
    run_tables(__doc__, pairs)
