"""The automatic lam and the estimates of noise, judged against the true picture."""

import io
import warnings

import numpy as np
import pytest
from PIL import Image
from restore_cases import observe
from skimage import data

import pylops_quat as pq
from pylops_quat._inverse.noise.white import least_noise
from pylops_quat.regularization._risk import Risk

SCENE = data.astronaut()[40:150, 160:290] / 255
BLURS = {"gaussian": pq.psf.gaussian(1.5), "motion": pq.psf.motion(9, 30), "disk": pq.psf.disk(3)}


def shortfall(true, image, psf, **options):
    """How much PSNR the automatic lam loses against others, and its result."""
    result = pq.restore(image, psf, **options)
    others = (pq.restore(image, psf, lam=f * result.lam, **options) for f in (0.25, 0.6, 1.7, 4))
    best = max(pq.metrics.psnr(true, other.image) for other in others)
    return best - pq.metrics.psnr(true, result.image), result


def as_jpeg(image, quality):
    file = io.BytesIO()
    Image.fromarray(np.rint(255 * image.clip(0, 1)).astype(np.uint8)).save(
        file, "JPEG", quality=quality
    )
    return np.asarray(Image.open(file))


@pytest.mark.parametrize("noise", [0.1, None])
def test_the_risk_of_a_linear_filter_has_its_known_minimum(noise, rng):
    """For a Gaussian signal, the best filter is Wiener's."""
    signal = 1 / (1 + (np.arange(50_000) / 500) ** 2)
    b = np.sqrt(signal) * rng.standard_normal(50_000) + 0.1 * rng.standard_normal(50_000)

    def fit(b, lam):
        return b * signal / (signal + lam)

    choice = Risk(fit, fit, b, np.ones(50_000, bool), noise, 0).minimise(gain=30)
    assert choice == pytest.approx((0.1**2, 0.1), rel=0.15)


@pytest.mark.parametrize(
    ("blur", "noise", "prior"),
    [("gaussian", 2, "weighted-qtv"), ("motion", 20, "qtv"), ("disk", 6, "svtv")],
)
def test_lam_and_noise_are_found_from_the_picture(blur, noise, prior):
    loss, result = shortfall(*observe(SCENE, BLURS[blur], noise), BLURS[blur], prior=prior)
    assert loss < 0.3 and result.noise == pytest.approx(noise / 255, rel=0.08)


def test_grey_pictures_and_denoising():
    kernel = BLURS["motion"]
    assert shortfall(*observe(SCENE[..., 1], kernel, 5), kernel)[0] < 0.3
    assert shortfall(*observe(SCENE, np.ones((1, 1)), 15), None)[0] < 0.3


def test_a_large_picture_is_judged_by_its_tiles():
    true, image = observe(data.coffee()[:, :460, 1] / 255, BLURS["disk"], 8)
    assert shortfall(true, image, BLURS["disk"])[0] < 0.2


def test_scattered_holes_leave_the_noise_to_cross_validation(rng):
    true, image = observe(SCENE, BLURS["gaussian"], 5)
    mask = rng.random(image.shape[:2]) < 0.5
    image[mask] = 1e6
    loss, result = shortfall(true, image, BLURS["gaussian"], mask=mask)
    assert loss < 0.3 and result.noise == pytest.approx(5 / 255, rel=0.08)


def test_clipped_parts_do_not_hide_the_noise():
    _, image = observe(SCENE, BLURS["motion"], 5)
    image[:, :60] += 2
    noise = pq.restore(image.clip(0, 1), BLURS["motion"], lam=1, maxiter=1).noise
    assert noise == pytest.approx(5 / 255, rel=0.1)


def test_a_given_noise_is_used_and_the_chosen_lam_can_be_given_back():
    _, image = observe(SCENE, BLURS["disk"], 5)
    automatic, given = (pq.restore(image, BLURS["disk"], noise=n) for n in (None, 0.08))
    assert given.noise == pytest.approx(0.08) and given.lam > 4 * automatic.lam
    again = pq.restore(image, BLURS["disk"], lam=automatic.lam)
    assert np.allclose(again.image, automatic.image, atol=1e-5)


@pytest.mark.parametrize("blur", BLURS)
def test_a_clean_picture_is_sharpened_with_care(blur):
    true, image = observe(SCENE, BLURS[blur], 0)
    for clean in image, np.rint(255 * image).astype(np.uint8):
        result = pq.restore(clean, BLURS[blur])
        assert pq.metrics.psnr(true, result.image) > pq.metrics.psnr(true, image) + 4


@pytest.mark.parametrize(("blur", "quality"), [("gaussian", 40), ("motion", 95), ("disk", 75)])
def test_jpeg_is_not_sharpened_into_garbage(blur, quality):
    true, image = observe(SCENE, BLURS[blur], 1)
    true, image = true[3:, 5:], as_jpeg(image, quality)[3:, 5:]
    loss, result = shortfall(true, image, BLURS[blur])
    assert loss < 0.7 and pq.metrics.psnr(true, result.image) > pq.metrics.psnr(true, image) + 1


def test_a_scene_of_blocks_is_not_taken_for_jpeg(rng):
    board = np.kron(np.indices((12, 14)).sum(axis=0) % 2, np.ones((8, 8)))
    assert least_noise((board + 0.005 * rng.standard_normal(board.shape))[None]) < 0.01


@pytest.mark.parametrize("psf", ["disk:3", "gaussian:1.5"])
def test_a_sharp_picture_gives_a_warning_and_does_not_ring(psf):
    sharp = data.astronaut()[150:260, 120:250]
    with pytest.warns(UserWarning, match="does not fit this psf") as caught:
        image = pq.restore(sharp, psf).image
    assert pq.metrics.psnr(sharp, image) > 20 and caught[0].filename == __file__


@pytest.mark.parametrize(
    ("sharp", "psf", "options"),
    [
        (data.grass()[200:290, 200:300], "disk:4", {}),
        (data.brick()[200:290, 200:300], "gaussian:3", {}),
        (data.immunohistochemistry()[200:290, 200:300], "disk:3", {"boundary": "reflect"}),
        (data.camera()[200:290, 200:300] - 3.0, BLURS["disk"] - 0.001, {}),
        (SCENE[:40, :50], 1.0 * pq.QBlur((40, 50), BLURS["disk"]), {}),
        (SCENE[:40, :50], -3.0 * pq.QBlur((40, 50), BLURS["disk"]), {}),
    ],
    ids=["texture", "faint", "bright", "negative values", "operator", "scaled operator"],
)
def test_no_wrong_blur_gives_garbage(sharp, psf, options):
    with pytest.warns(UserWarning, match="does not fit this psf") as caught:
        image = pq.restore(sharp, psf, **options).image
    sharp = sharp / (255 if sharp.dtype == np.uint8 else 1)
    image *= sharp.mean() / image.mean()
    assert np.std(image - sharp) < 0.2 * sharp.max() and caught[0].filename == __file__


def test_stars_may_rise_far_above_white(rng):
    stars = 15 * rng.random((70, 80)) * (rng.random((70, 80)) < 0.003)
    with warnings.catch_warnings(action="error"):
        assert pq.restore(observe(stars, BLURS["disk"], 0)[1], BLURS["disk"]).image.max() > 5


@pytest.mark.parametrize("noise", [0, 1e-6])
def test_no_noise_means_that_of_a_clean_picture(noise):
    true, image = observe(SCENE, BLURS["gaussian"], 0)
    for clean in np.rint(255 * image).astype(np.uint8), as_jpeg(image, 75):
        result = pq.restore(clean, BLURS["gaussian"], noise=noise)
        assert pq.metrics.psnr(true, result.image) > pq.metrics.psnr(true, clean) + 1


def test_a_dark_rim_is_not_taken_for_jpeg(rng):
    scene, box = np.pad(SCENE[::2, ::2][:48, :60], [(2, 2), (2, 2), (0, 0)]), np.ones((5, 5)) / 25
    result = pq.restore(observe(scene, box, 2.55)[1], box, boundary="zero")
    assert result.noise == pytest.approx(0.01, rel=0.15)


def test_text_that_truly_rings_is_not_taken_for_a_wrong_blur():
    _, image = observe(1.0 * (data.page()[:120, 100:250] < 100), BLURS["disk"], 5)
    with warnings.catch_warnings(action="error"):
        assert pq.restore(image, BLURS["disk"]).converged


@pytest.mark.parametrize("noise", [0.03, None])
@pytest.mark.parametrize("kind", ["picture", "signal", "matrix"])
def test_qtv_fqgmres_chooses_lam(kind, noise, rng):
    if kind == "picture":
        x, A = pq.from_rgb(SCENE[30:70, 40:90]), pq.QBlur((40, 50), BLURS["motion"], "valid")
    else:
        x = np.repeat(rng.random((12, 4)), 25, axis=0)
        dense = pq.QMatrixMult(*rng.standard_normal((4, 150, 300)) / 25)
        A = pq.QBlur(300, np.ones(9) / 9) if kind == "signal" else dense
    b = A @ x
    b += 0.03 * rng.standard_normal(b.shape) * (np.abs(b) > 1e-9)

    def error(result):
        return np.linalg.norm(result.x - x)

    result = pq.qtv_fqgmres(A, b, "auto", noise=noise)
    best = min(error(pq.qtv_fqgmres(A, b, f * result.lam)) for f in (0.2, 0.5, 2, 5))
    assert result.status == "converged" and error(result) < 1.25 * best
    scaled = pq.qtv_fqgmres(1e-20 * A, 1e30 * b, "auto", noise=noise and 1e30 * noise)
    assert scaled.lam == pytest.approx(1e10 * result.lam, rel=0.1)


def test_qtv_fqgmres_chooses_lam_for_zero_and_exact_data(rng):
    A, x = pq.QBlur(60, [0.2, 0.6, 0.2]), np.repeat(rng.random((3, 4)), 20, axis=0)
    zero = pq.qtv_fqgmres(A, 0 * x, "auto")
    assert zero.converged and zero.niter == 0 and not zero.x.any()
    assert np.abs(pq.qtv_fqgmres(A, A @ x, "auto").x - x).max() < 0.01
    noisy = A @ x + 0.01 * rng.standard_normal(x.shape)
    assert np.abs(pq.qtv_fqgmres(A, noisy, "auto", noise=0).x - x).max() < 0.1
    with pytest.raises(ValueError, match="lam"):
        pq.qtv_fqgmres(A, x, "best")


def test_restore_chooses_lam_for_an_operator():
    _, image = observe(SCENE[:60, :70], BLURS["motion"], 5)
    A = pq.QBlur((60, 70), BLURS["motion"], "valid")
    result, kernel = pq.restore(image, A), pq.restore(image, BLURS["motion"])
    assert result.noise == pytest.approx(5 / 255, rel=0.08)
    assert result.lam == pytest.approx(kernel.lam, rel=0.3)
