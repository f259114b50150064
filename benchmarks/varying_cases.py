"""Photographs under a blur that varies, for the benchmarks and the tests."""

import numpy as np
import scipy.ndimage
import scipy.signal

SIDE = 25


def rolling(size, rng, grid=(5, 7)):
    """The kernels of a shake with a roll that alone moves the corners by 6 to 14 pixels."""
    speeds = scipy.ndimage.gaussian_filter1d(rng.normal(size=(3, 900)), 25)[:, 300:600]
    paths = np.cumsum(speeds, axis=1)
    paths = (paths - paths.mean(axis=1, keepdims=True)) / np.ptp(paths, axis=1, keepdims=True)
    (down, across), turn = rng.uniform(4, 10) * paths[:2], rng.uniform(6, 14) * paths[2]
    rows, columns = (
        np.linspace(-n, n, g) / np.hypot(*size) for n, g in zip(size, grid, strict=True)
    )
    taps, psfs = np.arange(SIDE)[:, None] - SIDE // 2, np.empty((*grid, SIDE, SIDE))
    for i, j in np.ndindex(grid):
        moves = down - columns[j] * turn, across + rows[i] * turn
        a, b = (np.maximum(1 - np.abs(taps - move), 0) for move in moves)
        psfs[i, j] = a @ b.T / (a @ b.T).sum()
    return psfs


def observe(scene, psfs, noise, rng):
    """The part of `scene` that is framed, and its picture under a grid that spans that part."""
    rim = psfs.shape[-1] // 2
    truth = scene[rim:-rim, rim:-rim]
    down, across = (
        [np.interp(np.arange(-rim, n + rim), np.linspace(0, n - 1, g), unit) for unit in np.eye(g)]
        for n, g in zip(truth.shape[:2], psfs.shape, strict=False)
    )
    photo = np.zeros((*np.add(scene.shape[:2], 2 * rim), 3))
    for i, j in np.ndindex(psfs.shape[:2]):
        hat = np.outer(down[i], across[j])
        rows, columns = scipy.ndimage.find_objects(1 * (hat > 0))[0]
        part = (scene * hat[..., None])[rows, columns]
        blurred = scipy.signal.fftconvolve(part, psfs[i, j, ..., None], axes=(0, 1))
        photo[rows.start : rows.stop + 2 * rim, columns.start : columns.stop + 2 * rim] += blurred
    photo = photo[2 * rim : -2 * rim, 2 * rim : -2 * rim]
    return truth, photo + noise * rng.standard_normal(photo.shape)
