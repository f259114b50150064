"""The model of noise, and pictures that once passed for noisy: print, hot pixels and bars."""

import camera_cases as faults
import numpy as np
import pytest
import scipy.ndimage
from noise_cases import page
from restore_cases import observe
from skimage import data

import pylops_quat as pq

SCENE = data.chelsea()[60:200, 120:290] / 255
STREAK = pq.psf.motion(9, 100)


def psnr(truth, image):
    return pq.metrics.psnr(truth, image.clip(0, 1))


def test_a_sensors_noise_is_measured_and_leaves_no_blotches(rng):
    truth = data.coffee()[60:220, 180:380] / 255
    noise = faults.demosaic(rng.normal(0, 0.05, truth.shape))
    photo = faults.eight_bits(truth + noise)
    # Bilinear demosaicing leaves about 1.2 times a photosite's deviation in the middle band.
    assert pq.estimate_noise(photo) == pytest.approx(0.06, rel=0.35)
    error = pq.deblur(photo, None).image - truth

    def blotches(picture):
        return scipy.ndimage.gaussian_filter(picture[..., 0] - picture[..., 2], 2).std()

    assert error.std() < 0.6 * noise.std() and blotches(error) < 0.75 * blotches(noise)


def test_foliage_in_a_sharp_picture_is_mostly_kept(shared_data):
    picture = pq.io.read_image(shared_data / "scenes" / "sun070.png")
    with pytest.warns(UserWarning, match="no blur was found"):
        assert psnr(picture, pq.deblur(picture).image) > 40


@pytest.mark.parametrize("paper", [255, 225])
def test_print_is_neither_noise_nor_outliers(paper, rng):
    truth = page((120, 170), 13, rng, paper)
    assert pq.estimate_noise(truth) < 0.01
    assert psnr(truth, pq.deblur(truth, None).image) > 45
    scan = faults.eight_bits(truth + rng.normal(0, 0.02, truth.shape))
    assert psnr(truth, pq.deblur(scan, None).image) > psnr(truth, scan / 255) + 1


def test_print_that_is_shaken_across_its_lines(rng):
    truth, photo = observe(page((200, 240), 13, rng, 230), STREAK, 1.5)
    found, told = (pq.restore(photo, STREAK, noise=noise) for noise in (None, 1.5 / 255))
    assert found.noise < 2 * told.noise and psnr(truth, found.image) > psnr(truth, told.image) - 2


def test_a_hot_pixel_does_not_set_the_scale(rng):
    truth = 300 + 500 * SCENE[..., 1]
    frame = np.rint(truth + rng.normal(0, 15, truth.shape)).astype(np.uint16)
    frame[40, 9] = 60000
    result = pq.restore(frame, None)
    assert 65535 * result.noise == pytest.approx(15, rel=0.2)
    assert np.std((65535 * result.image - truth)[:, 20:]) < 12


def test_the_robust_loss_removes_salt_and_pepper(rng):
    photo = np.where(rng.random(SCENE.shape) < 0.02, rng.integers(2, size=SCENE.shape), SCENE)
    assert psnr(SCENE, pq.restore(photo, None, loss="robust").image) > 38


@pytest.mark.parametrize(("level", "quality"), [(0, None), (255, None), (16, 90)])
def test_bars_are_left_alone(level, quality):
    truth, photo, _ = faults.white(SCENE, STREAK, 2, 0)
    framed = np.pad(photo, [(13, 21), (0, 11), (0, 0)], constant_values=level)
    photo, framed = (faults.as_jpeg(each, quality) if quality else each for each in (photo, framed))
    image = pq.restore(framed, STREAK).image
    assert psnr(truth, image[13:-21, :-11]) > psnr(truth, pq.restore(photo, STREAK).image) - 0.7
    assert np.allclose(image[:13], framed[:13] / 255, atol=1e-6)


def test_a_kernel_in_its_corner_is_moved():
    photo = observe(SCENE[:60, :70], STREAK, 2)[1]
    corner = np.fft.ifftshift(np.pad(STREAK, [(8, 7), (9, 9)]))
    with pytest.warns(UserWarning, match="fftshift"):
        assert np.allclose(pq.restore(photo, corner, lam=0.01).psf, STREAK)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_floats_of_any_scale_have_a_white(scale):
    photo = (
        faults.linear_light(
            SCENE[:80, :90] / SCENE[:80, :90].max(), STREAK, 1, np.random.default_rng(0)
        )[1]
        / 255
    )
    usual, scaled = (pq.restore(s * photo, STREAK, gamma="srgb").image / s for s in (1, scale))
    assert psnr(usual.clip(0, 1), scaled) > 45
