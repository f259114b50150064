"""The non-local prior with a real Gram matrix, as it is, and with a quaternion one.

Both are written in NumPy and take the place of the compiled filter. Each gets the threshold that
suits it best.
"""

import functools
from unittest import mock

import numpy as np
from restore_cases import four_cases, middle

import pylops_quat as pq
from pylops_quat._inverse.priors.groups import PatchGroups
from pylops_quat._inverse.priors.loops.matching import REACH

import adjoint
from harness import cells, parser, print_table

SIDE, FACTORS = 112, (0.8, 1, 1.25, 1.6)


def real_rows(group):
    """A patch is a row of real numbers. Also returns the way back."""
    return group.reshape(len(group), -1), lambda rows: rows.reshape(group.shape)


def quaternion_rows(group):
    """A patch is a row of pure quaternions, held as two rows of the complex adjoint."""

    def back(rows):
        x, y = rows[::2, ::2], rows[::2, 1::2]
        return np.stack([x.imag, y.real, y.imag], axis=-1).reshape(group.shape)

    return adjoint.dense_matrix(pq.from_rgb(group.reshape(len(group), -1, 3))), back


def shrink(groups, planes, pilot, threshold, *, as_rows, factor):
    side, transform = groups.side, groups._transform
    image, pilot = (np.einsum("rs,sij->ijr", transform, each) for each in (planes, pilot))
    total, counts = np.zeros_like(image), np.zeros((*image.shape[:2], 1))
    level, offsets = 3 * side**2 * (factor * np.mean(threshold)) ** 2, np.arange(side)
    for i, j in np.ndindex(groups.members.shape[:2]):
        down, across = np.array(np.divmod(groups.members[i, j], 2 * REACH))[..., None, None] - REACH
        at = groups.rows[i] + down + offsets[:, None], groups.columns[j] + across + offsets
        (Y, back), (P, _) = (as_rows(each[at] - each[at].mean(axis=0)) for each in (image, pilot))
        A = np.linalg.inv(np.eye(len(P)) + P @ P.conj().T / level)
        np.add.at(total, at, image[at] - back(A @ (A @ (3 * Y - 2 * A @ Y))))
        np.add.at(counts, at, 1)
    return np.einsum("rs,ijs->rij", np.linalg.inv(transform), total / counts).astype(planes.dtype)


def mean_psnr(cases, **options):
    def psnr(case):
        image = pq.restore(middle(case.observed, SIDE), case.kernel, prior="nonlocal").image
        return pq.metrics.psnr(middle(case.truth, SIDE), image.clip(0, 1))

    with mock.patch.object(PatchGroups, "shrink", functools.partialmethod(shrink, **options)):
        return np.mean([psnr(case) for case in cases])


if __name__ == "__main__":
    cases = list(four_cases(parser(__doc__, data=True).parse_args().data))
    print_table(
        ["Gram matrix", *(f"Threshold × {factor}" for factor in FACTORS)],
        (
            (name, *cells(mean_psnr(cases, as_rows=as_rows, factor=f) for f in FACTORS))
            for name, as_rows in (("Real", real_rows), ("Quaternion", quaternion_rows))
        ),
    )
