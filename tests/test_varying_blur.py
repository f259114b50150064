"""QVaryingBlur and QDownsample against SciPy, PyLops and scikit-image."""

import pickle

import numpy as np
import pylops
import pytest
import scipy.signal
from skimage.transform import downscale_local_mean

import pylops_quat as pq

MODES = {"reflect": "symmetric", "wrap": "wrap", "zero": "constant"}


def by_definition(x, psfs, boundary):
    """Each kernel spreads the scene times its hat."""
    down, across = (
        [np.interp(np.arange(n), np.linspace(0, n - 1, count), unit) for unit in np.eye(count)]
        for n, count in zip(x.shape[:2], psfs.shape, strict=False)
    )
    total = 0
    for i, j in np.ndindex(psfs.shape[:2]):
        part = x * np.outer(down[i], across[j])[..., None]
        if boundary != "valid":
            widths = [((k - 1) // 2, k // 2) for k in psfs.shape[2:]]
            part = np.pad(part, [*widths, (0, 0)], MODES[boundary])
        total = total + scipy.signal.convolve(part, psfs[i, j, ..., None], "valid")
    return total


@pytest.mark.parametrize("boundary", [*MODES, "valid"])
@pytest.mark.parametrize(
    ("dims", "grid"),
    [
        ((23, 31), (3, 4, 5, 7)),
        ((20, 17), (2, 5, 4, 6)),
        ((12, 9), (1, 3, 3, 1)),
        ((6, 7), (6, 7, 2, 3)),
        ((1, 9), (1, 1, 1, 1)),
        ((19, 420), (2, 2, 17, 9)),
    ],
)
def test_the_product_and_its_adjoint(dims, grid, boundary, rng):
    psfs, x = rng.standard_normal(grid), rng.standard_normal((*dims, 4))
    V = pq.QVaryingBlur(dims, psfs, boundary)
    y = rng.standard_normal(V.dimsd)
    assert np.allclose(V @ x, by_definition(x, psfs, boundary))
    assert np.vdot(V @ x, y) == pytest.approx(np.vdot(x, V.H @ y))


@pytest.mark.parametrize("boundary", [*MODES, "valid"])
def test_it_assembles_composes_and_pickles(boundary, rng):
    V = pq.QVaryingBlur((9, 12), rng.random((2, 3, 4, 5)), boundary)
    Op = [1, 2, -1, 3] * V @ pq.QDiagonal(rng.standard_normal(V.dims))
    x = rng.standard_normal(V.shape[1])
    assert np.allclose(Op.tosparse() @ x, Op @ x)
    assert np.array_equal(pickle.loads(pickle.dumps(Op)) @ x, Op @ x)


@pytest.mark.parametrize("boundary", MODES)
def test_equal_kernels_are_qblur_even_if_larger_than_the_picture(boundary, rng):
    psf, x = rng.random((16, 19)), rng.standard_normal((5, 7, 4))
    V = pq.QVaryingBlur((5, 7), np.tile(psf, (2, 3, 1, 1)), boundary)
    B = pq.QBlur((5, 7), psf, boundary)
    assert np.allclose(V @ x, B @ x) and np.allclose(V.H @ x, B.H @ x)


def test_it_equals_the_operator_of_pylops(rng):
    psfs, x = rng.random((3, 4, 5, 7)), rng.standard_normal((21, 28, 4))
    peer = pylops.signalprocessing.NonStationaryConvolve2D(
        (21, 28), psfs, range(0, 21, 10), range(0, 28, 9)
    )
    assert np.allclose(pq.QVaryingBlur((21, 28), psfs, "zero") @ x, pq.QLift(peer) @ x)


def test_single_precision_is_kept(rng):
    psfs, x = rng.random((2, 2, 3, 3), np.float32), rng.random((8, 6, 4), np.float32)
    for Op in pq.QVaryingBlur((8, 6), psfs), pq.QDownsample((8, 6), 2, dtype="float32"):
        assert (Op.H @ Op @ x).dtype == Op.tosparse().dtype == np.float32
        assert np.allclose(Op @ x, Op @ x.astype(float), atol=1e-5)


def spoilt(value):
    psfs = np.ones((2, 3, 3, 3))
    psfs[1, 2] = value
    return psfs


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (((8, 9), np.ones((3, 3))), r"\(rows, columns, h, w\); for one kernel use QBlur"),
        (((8, 9), np.ones((0, 2, 3, 3))), "none of them zero"),
        (((8, 9), spoilt(np.nan)), r"psfs\[1, 2\] contains NaN"),
        (((8, 9), spoilt(0)), r"psfs\[1, 2\] is all zero"),
        (((8, 9), np.ones((11, 11, 2, 2))), "11×11 kernels, but the picture has only 8×9"),
        (((8, 9, 4), spoilt(1)), "leaves out the final 4"),
        (((2, 9), spoilt(1), "valid"), "leaves no output"),
        (((8, 9), spoilt(1), "unknown"), "boundary must be one of"),
    ],
)
def test_a_bad_grid_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        pq.QVaryingBlur(*arguments)


@pytest.mark.parametrize(
    ("dims", "factor"), [(12, 3), ((6, 10), 2), ((6, 10), (3, 1)), ((4, 6, 2), 2), ((3, 2), 1)]
)
def test_downsampling_is_the_mean_of_each_block(dims, factor, rng):
    S = pickle.loads(pickle.dumps(pq.QDownsample(dims, factor)))
    x, y = rng.standard_normal(S.dims), rng.standard_normal(S.shape[0])
    assert np.allclose(S @ x, downscale_local_mean(x, (*S.factor, 1)))
    assert np.allclose(S.tosparse() @ x.ravel(), S @ x.ravel())
    assert np.allclose(S.tosparse().T @ y, S.H @ y)


@pytest.mark.parametrize(
    ("factor", "error", "message"),
    [
        (4, ValueError, "does not divide"),
        (0, ValueError, "at least 1"),
        (1.5, TypeError, "integer"),
        ((2, 2, 2), ValueError, "one for each axis"),
    ],
)
def test_a_bad_factor_is_named(factor, error, message):
    with pytest.raises(error, match=message):
        pq.QDownsample((6, 8), factor)
