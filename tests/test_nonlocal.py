"""The non-local prior and plug and play."""

import numpy as np
import pylops
import pytest
import scipy.ndimage
import scipy.sparse
from camera_cases import bayer, demosaic
from restore_cases import observe
from skimage import data, restoration

import pylops_quat as pq
from pylops_quat._inverse.priors.groups import Grouping, PatchGroups
from pylops_quat._inverse.priors.loops.matching import REACH
from pylops_quat._runtime import threads

SCENE = data.astronaut()[30:126, 150:270] / 255
PSF = pq.psf.motion(7, 30)


def psnr(truth, result):
    return pq.metrics.psnr(truth, getattr(result, "image", result).clip(0, 1))


def gain(truth, photo, psf, **options):
    """What the non-local prior gains on the default, in decibels."""
    tv, ours = (pq.restore(photo, psf, prior=p, **options) for p in ("weighted-qtv", "nonlocal"))
    assert ours.converged and ours.image.shape == tv.image.shape
    return psnr(truth, ours) - psnr(truth, tv)


@pytest.mark.parametrize("grouping", [Grouping(4, 3, 16), Grouping(7, 5, 32), Grouping(5, 5, 64)])
@pytest.mark.parametrize("channels", [1, 3])
def test_matching_and_shrinkage_follow_their_definitions(grouping, channels, rng):
    side, _, size = grouping
    image, pilot = rng.random((2, channels, 23, 57), np.float32)
    groups = PatchGroups(pilot, np.eye(channels), grouping)
    patches = [
        np.lib.stride_tricks.sliding_window_view(a, (channels, side, side))[0].astype(float)
        for a in (image, pilot)
    ]
    total, counts = np.zeros(image.shape), np.zeros(image.shape)
    for i, row in enumerate(groups.rows):
        for j, column in enumerate(groups.columns):
            down, across = np.divmod(groups.members[i, j], 2 * REACH)
            places = row + down - REACH, column + across - REACH
            distances = np.sum((patches[1] - patches[1][row, column]) ** 2, axis=(2, 3, 4))
            near = distances[tuple(slice(max(n - REACH, 0), n + REACH) for n in (row, column))]
            nearest = np.sort(near, None)[:size]
            assert np.allclose(np.sort(distances[places]), nearest, rtol=1e-3)

            Y, P = (each[places].reshape(size, -1) for each in patches)
            P = P - P.mean(axis=0)
            A = np.linalg.inv(np.eye(size) + P @ P.T / (P.shape[1] * 0.2**2))
            Y = Y - (3 * A @ A - 2 * A @ A @ A) @ (Y - Y.mean(axis=0))
            for top, left, patch in zip(*places, Y, strict=True):
                total[:, top : top + side, left : left + side] += patch.reshape(-1, side, side)
                counts[:, top : top + side, left : left + side] += 1
    assert np.allclose(groups.shrink(image, pilot, 0.2), total / counts, atol=2e-5)


@pytest.mark.parametrize("grey", [False, True])
@pytest.mark.parametrize(("psf", "noise"), [(PSF, 4), (np.ones((1, 1)), 20)], ids=["blur", "noise"])
def test_it_beats_total_variation(psf, noise, grey):
    assert gain(*observe(SCENE.mean(axis=-1) if grey else SCENE, psf, noise), psf) > 0.6


@pytest.mark.parametrize("boundary", ["reflect", "wrap", "zero"])
def test_every_border(boundary, rng):
    mode = {"zero": "constant"}.get(boundary, boundary)
    photo = scipy.ndimage.convolve(SCENE, PSF[..., None], mode=mode)
    assert (
        gain(SCENE, photo + 0.015 * rng.standard_normal(photo.shape), PSF, boundary=boundary) > 0.6
    )


def test_a_kernel_for_each_channel_and_a_quaternion_kernel(rng):
    kernels = [pq.psf.gaussian(0.8), PSF, pq.psf.disk(2)]
    planes = map(scipy.ndimage.convolve, np.moveaxis(SCENE, -1, 0), kernels)
    noise = 0.015 * rng.standard_normal(SCENE.shape)
    assert gain(SCENE, np.dstack(list(planes)) + noise, kernels) > 0.5
    turning = PSF[..., None] * np.array([0.9, 0.3, -0.2, 0.25]) / np.sqrt(1.0025)
    photo = pq.to_rgb(pq.QBlur(SCENE.shape[:2], turning) @ pq.from_rgb(SCENE))
    assert gain(SCENE, photo + noise, turning) > 0.5


def test_super_resolution_through_an_operator(rng):
    truth = SCENE[:64, :80]
    small = np.kron(np.eye(32), [0.5, 0.5]), np.kron(np.eye(40), [0.5, 0.5])
    Op = pylops.Kronecker(*map(pylops.MatrixMult, small))
    Op.dims, Op.dimsd = (64, 80), (32, 40)
    photo = truth.reshape(32, 2, 40, 2, 3).mean(axis=(1, 3)) + rng.normal(0, 0.01, (32, 40, 3))
    assert gain(truth, photo, Op) > 0.3


def test_tomography_through_an_operator(rng):
    """Line integrals have another scale than the scene."""
    truth, places = SCENE[20:68, 30:86], np.indices((48, 56)).reshape(2, -1).T - [23.5, 27.5]
    angles = np.linspace(0, np.pi, 30, endpoint=False)
    shadows = np.transpose([np.cos(angles), np.sin(angles)]) @ places.T
    A = np.maximum(1 - abs(shadows[:, None] - np.arange(-38, 39)[:, None]), 0).reshape(30 * 77, -1)
    Op = pylops.MatrixMult(scipy.sparse.csr_array(A))
    Op.dims, Op.dimsd = (48, 56), (30, 77)
    sinogram = (A @ truth.reshape(-1, 3)).reshape(30, 77, 3) + rng.normal(0, 0.2, (30, 77, 3))
    assert gain(truth, sinogram, Op) > 0.3


def test_inpainting_beats_the_biharmonic_fill(rng):
    missing = rng.random(SCENE.shape[:2]) < 0.7
    photo = np.where(missing[..., None], np.nan, SCENE)
    result = pq.restore(photo, None, mask=missing, prior="nonlocal")
    peer = restoration.inpaint_biharmonic(np.nan_to_num(photo), missing, channel_axis=-1)
    assert psnr(SCENE, result) > psnr(SCENE, peer) + 1
    assert np.abs(result.image - SCENE)[~missing].mean() < 0.004


def test_a_bayer_mosaic_is_one_call():
    sites = bayer(SCENE.shape)
    result = pq.restore(SCENE * sites, None, mask=~sites, prior="nonlocal")
    assert psnr(SCENE, result) > psnr(SCENE, demosaic(SCENE)) + 4


@pytest.mark.parametrize("prior", ["weighted-qtv", "nonlocal"])
def test_black_under_transparency_leaves_no_rim(prior):
    truth, photo = observe(SCENE, PSF, 3)
    visible = np.hypot(*np.ogrid[-46:46, -57:57]) < 40
    cutout = np.dstack([photo, np.ones(visible.shape)]) * visible[..., None]
    errors = [
        (pq.restore(each, PSF, prior=prior).image[..., :3] - truth)[visible].std()
        for each in (cutout, photo)
    ]
    assert errors[0] < 1.12 * errors[1]


@pytest.mark.parametrize("psf", [PSF, pq.psf.disk(4)], ids=["streak", "disk"])
def test_it_gives_way_where_it_would_keep_noise(psf):
    """Small patches cannot see that a whole picture is flat."""
    scene = np.linspace(0.4, 0.45, 130)[:, None] * np.ones((100, 1, 1)) * [1, 0.7, 0.5]
    truth, photo = observe(scene, psf, 20)
    assert gain(truth, photo, psf) > -0.1
    assert "mostly total variation" in pq.restore(photo, psf, prior="nonlocal").status


def test_lam_scales_the_strength_and_can_be_passed_back():
    photo = observe(SCENE, PSF, 4)[1]
    result = pq.restore(photo, PSF, prior="nonlocal")
    weak, same, strong = (
        pq.restore(photo, PSF, prior="nonlocal", lam=result.lam * factor) for factor in (0.3, 1, 4)
    )
    np.testing.assert_array_equal(same.image, result.image)
    assert weak.objective[-1] < same.objective[-1] < strong.objective[-1]
    cut = pq.restore(photo, PSF, prior="nonlocal", maxiter=3)
    assert (cut.converged, cut.niter) == (False, 3)


def test_the_result_does_not_depend_on_the_threads(monkeypatch, rng):
    image, results = rng.random((3, 150, 170), np.float32), []
    for count in 1, 2, 5:
        monkeypatch.setattr(threads, "_threads", count)
        results.append(PatchGroups(image, np.eye(3), Grouping(5, 4, 32)).shrink(image, image, 0.2))
    assert all(np.array_equal(result, results[0]) for result in results)


@pytest.mark.parametrize("shape", [(1, 1), (2, 40), (5, 3, 3), (30, 1, 3)])
def test_a_tiny_picture(shape, rng):
    photo = 0.5 + 0.01 * rng.standard_normal(shape)
    assert np.abs(pq.restore(photo, None, prior="nonlocal").image - 0.5).max() < 0.05


def test_a_denoiser_sees_the_layout_and_the_scale_of_the_picture():
    truth, photo = observe(SCENE, PSF, 4)
    sigmas = []

    def denoiser(image, sigma):
        assert image.shape[0] == 3 and 100 < image.mean() < 200
        sigmas.append(sigma)
        options = {"patch_size": 5, "patch_distance": 5, "channel_axis": 0}
        return restoration.denoise_nl_means(image, h=0.6 * sigma, sigma=sigma, **options)

    result = pq.restore(255 * np.moveaxis(photo, -1, 0), PSF, prior=denoiser, channel_axis=0)
    assert sigmas == sorted(sigmas, reverse=True) and 4 < sigmas[-1] < 16
    restored = np.moveaxis(result.image, 0, -1) / 255
    assert psnr(truth, restored) > psnr(truth, photo) + 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": lambda image, sigma: image[1:]}, "the result of prior has shape"),
        ({"prior": lambda image, sigma: image * np.nan}, "the result of prior contains NaN"),
        ({"prior": "nonlocal", "method": "admm"}, "cannot take this prior"),
        ({"method": "plug-and-play"}, "needs prior='nonlocal' or a denoiser"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        pq.restore(SCENE[:30, :40], None, **options)
