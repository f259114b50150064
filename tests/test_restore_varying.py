"""Restoration under a grid of kernels, and upscaling."""

import numpy as np
import pytest
from composition import opaque
from PIL import Image
from skimage import data
from varying_cases import observe, rolling

import pylops_quat as pq
from pylops_quat._inverse.forward.downsampled import blur_model
from pylops_quat._inverse.forward.kernel import Kernel

from tv_reference import minimiser, objective

pytestmark = pytest.mark.filterwarnings("error")

SCENE = data.astronaut()[40:160, 150:294] / 255
PSFS = rolling((96, 120), np.random.default_rng(3), (3, 4))
TRUTH, PHOTO = observe(SCENE, PSFS, 0.005, np.random.default_rng(0))
SIZE = TRUTH.shape[:2]


def seen(Op, scene=TRUTH):
    return pq.to_rgb(Op @ pq.from_rgb(scene))


def psnr(image, truth=TRUTH):
    return pq.metrics.psnr(truth, image.clip(0, 1))


def halved(scene):
    return seen(pq.QDownsample(scene.shape[:2], 2), scene)


@pytest.mark.parametrize("boundary", ["reflect", "wrap", "zero"])
@pytest.mark.parametrize(
    ("shape", "scale"),
    [((2, 3, 3, 4), 1), ((2, 2, 3, 3), 2), ((3, 4), 2), ((5, 3), 3), ((4, 2, 4), 2)],
)
def test_admm_finds_the_minimiser(shape, scale, boundary, rng):
    scene, psf = TRUTH[::8, ::6][:12, :18], rng.random(shape) / 6
    psf *= [1, 0.2, -0.2, 0.1] if len(shape) == 3 else 1
    blur = (pq.QVaryingBlur if len(shape) == 4 else pq.QBlur)((12, 18), psf, boundary)
    Op = pq.QDownsample((12, 18), scale) @ blur
    photo = seen(Op, scene)
    options = {"lam": 0.01, "prior": "qtv", "rtol": 1e-4}
    result = pq.restore(photo, psf, scale=scale, boundary=boundary, normalize=False, **options)
    if len(shape) == 3:  # A picture has no real part, so the reference is the general method.
        assert psnr(result.image, pq.restore(photo, opaque(Op), **options).image.clip(0, 1)) > 50
        return
    b = pq.from_rgb(photo)
    least = objective(Op, b, 0.01, minimiser(Op, b, 0.01, (12, 18)))
    assert objective(Op, b, 0.01, pq.from_rgb(result.image)) == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize("scale", [2, 3])
def test_the_closed_form_equals_a_dense_solve(scale, rng):
    kernel, shape = Kernel(rng.random((4, 3, 1))), (1, 3, 4)
    model = blur_model(kernel, "wrap", shape, np.dtype(float), scale)
    n, frame = 12 * scale**2, model.frame
    A = np.transpose([model.apply(unit.reshape(model.scene)).ravel() for unit in np.eye(n)])
    r, b = rng.random(model.scene), rng.random(shape)
    x, target = frame.forward(r), model.aliasing.frame.forward(b)
    model.aliasing.solve(x, target, 3.0, np.full((1, 1, 1), 1 / 0.2))
    expected = np.linalg.solve(3 * A.T @ A + 0.2 * np.eye(n), 3 * A.T @ b.ravel() + r.ravel())
    assert np.allclose(frame.inverse(x).ravel(), expected)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"prior": "nonlocal"},
        {"loss": "robust"},
        {"method": "qtv-fqgmres", "lam": 0.003, "maxiter": 30},
    ],
    ids=str,
)
def test_a_grid_restores_what_one_kernel_cannot(options):
    result = pq.restore(PHOTO, 3 * PSFS, **options)
    assert psnr(result.image) > psnr(PHOTO) + 7.5
    assert np.allclose(result.psfs, PSFS) and np.allclose(result.psf, PSFS[1, 1:3].mean(axis=0))


def test_deblur_takes_a_grid_in_linear_light():
    photo = observe(SCENE**2.2, PSFS, 0, np.random.default_rng(0))[1].clip(0) ** (1 / 2.2)
    photo += np.random.default_rng(0).normal(0, 0.005, photo.shape)
    photo[7::31, 5::29] = 1
    assert psnr(pq.deblur(photo, PSFS, gamma=2.2).image) > psnr(photo) + 9


def test_a_grid_of_equal_kernels_is_one_kernel():
    result = pq.restore(PHOTO, np.tile(PSFS[0, 0], (2, 2, 1, 1)), lam=0.01)
    assert result.psfs is None
    assert np.allclose(result.image, pq.restore(PHOTO, PSFS[0, 0], lam=0.01).image, atol=1e-5)


def test_operators_are_recognised_if_they_act_as_they_say(rng):
    V, B = pq.QVaryingBlur(SIZE, PSFS), pq.QBlur(SIZE, PSFS[0, 0, 6:-6, 6:-6], "wrap")
    S, holes = pq.QDownsample(SIZE, 2), rng.random(SIZE) < 0.2
    options = {"lam": 0.003, "maxiter": 5}
    for Op, psf, same in [
        (pq.QDiagonal(1.0 * ~holes) @ (2 * V), 2 * PSFS, {"mask": holes, "boundary": "reflect"}),
        (S @ V, PSFS, {"scale": 2, "boundary": "reflect"}),
        (S @ B, B.psf, {"scale": 2, "boundary": "wrap"}),
        (S, None, {"scale": 2}),
    ]:
        expected = pq.restore(seen(Op), psf, normalize=False, **same, **options)
        assert np.allclose(pq.restore(seen(Op), Op, **options).image, expected.image, atol=1e-4)
    assert np.allclose(pq.restore(seen(S @ V), V, scale=2, **options).psfs, PSFS)
    assert pq.restore(seen(V @ B), V @ B, **options).psfs is None


def test_a_valid_operator_gives_the_whole_scene():
    V = pq.QVaryingBlur(SCENE.shape[:2], PSFS, "valid")
    result = pq.restore(seen(V, SCENE**2.2).clip(0) ** (1 / 2.2), V, gamma=2.2)
    assert np.array_equal(result.psfs, PSFS) and psnr(result.image[12:-12, 12:-12]) > 30.5


@pytest.mark.parametrize(
    ("options", "gain"),
    [({"prior": "nonlocal"}, 1), ({}, -0.2), ({"gamma": 1.1, "loss": "robust"}, -0.2)],
    ids=str,
)
def test_upscaling_against_bicubic(options, gain):
    small = np.rint(255 * halved(TRUTH)).astype(np.uint8)
    bicubic = np.asarray(Image.fromarray(small).resize(SIZE[::-1], Image.Resampling.BICUBIC))
    result = pq.restore(small, None, scale=2, **options)
    assert result.psf is None and psnr(result.image) > psnr(bicubic / 255) + gain


def test_upscaling_undoes_a_blur_on_the_fine_grid():
    result = pq.restore(halved(PHOTO), PSFS, scale=2, lam=1e-3)
    assert psnr(result.image) > psnr(PHOTO) + 5


def test_upscaling_takes_alpha_holes_and_constants():
    alpha = np.full((48, 60), 0.5)
    alpha[:, :3] = 0
    image = pq.restore(np.dstack([halved(TRUTH), alpha]), None, scale=2).image
    assert psnr(image[:, 8:, :3], TRUTH[:, 8:]) > 29.5
    assert not image[:, :5, 3].any() and (image[:, 7:, 3] == 0.5).all()
    for psf in None, "gaussian:1", np.ones((2, 2, 3, 3)) + np.eye(2)[..., None, None] * np.eye(3):
        flat = pq.restore(np.full((5, 7), 0.3), psf, scale=3).image
        assert flat.shape == (15, 21) and np.allclose(flat, 0.3, atol=0.01)


def spoilt(value):
    psfs = PSFS[..., :2, :2] + 1
    psfs[2, 1] = value
    return psfs


@pytest.mark.parametrize(
    ("psf", "scale", "error", "message"),
    [
        (spoilt(np.nan), 1, ValueError, r"psf\[2, 1\] contains NaN"),
        (spoilt(0), 1, ValueError, r"psf\[2, 1\] is all zero"),
        (spoilt([1, -1]), 1, ValueError, r"psf\[2, 1\] sums to zero"),
        (np.ones((2, 2, 3, 3, 3)), 1, ValueError, "serves all channels"),
        (np.ones((2, 2, 801, 801)), 1, ValueError, "leaves nothing to restore"),
        (None, 0, ValueError, "scale must be at least 1"),
        (None, 1.5, TypeError, "scale must be an integer"),
        (None, 10**5, MemoryError, "9,600,000×12,000,000 pixels"),
        (pq.QBlur((7, 9), [[1]]), 2, ValueError, "2 times as fine"),
    ],
)
def test_bad_input_is_named(psf, scale, error, message):
    with pytest.raises(error, match=message):
        pq.restore(PHOTO, psf, scale=scale)
