"""`estimate_psf`, `deblur` and ``pylops-quat deblur``."""

import threading

import camera_cases as faults
import numpy as np
import pytest
import scipy.ndimage
import scipy.signal
from deblur_cases import aligned_psnr, camera_picture, photograph, shake
from PIL import Image, ImageCms, ImageDraw, ImageFont
from restore_cases import observe
from skimage import data

import pylops_quat as pq
from pylops_quat._runtime.pool import Pool, checkpoint
from pylops_quat.cli import main
from pylops_quat.imaging.blind._likelihood import Likelihood
from pylops_quat.imaging.evidence._view import View

from command import fields

SCENE = data.astronaut()[150:400, 60:380] / 255
SHAKE = shake(15, np.random.default_rng(3))


def likeness(a, b):
    """The cosine of two kernels at their best shift, with detail below a pixel smoothed away."""
    a, b = (scipy.ndimage.gaussian_filter(np.pad(psf, 3), 0.7) for psf in (a, b))
    return scipy.signal.correlate(a, b).max() / np.linalg.norm(a) / np.linalg.norm(b)


@pytest.mark.parametrize(
    ("psf", "lamps"),
    [(SHAKE, 0), (SHAKE, 6), (pq.psf.motion(17, 125), 0), (pq.psf.disk(4.5), 0)],
    ids=["shake", "shake with lamps", "streak", "defocus"],
)
def test_the_kernel_is_found(psf, lamps):
    found = pq.estimate_psf(photograph(SCENE, psf, 2, quality=95, lamps=lamps)[1])
    assert likeness(found, psf) > 0.92
    assert found.min() >= 0 and found.sum() == pytest.approx(1)
    assert np.allclose(scipy.ndimage.center_of_mass(found), np.array(found.shape) // 2, atol=1)


def test_edges_of_colour_alone_are_enough():
    grey = SCENE.mean(axis=-1, keepdims=True) - 0.5
    photo = observe(0.5 + 0.8 * grey * [1, -1, 0], SHAKE, 1)[1]
    assert likeness(pq.estimate_psf(photo), SHAKE) > 0.92


def test_size_mask_and_channel_axis():
    photo = observe(SCENE, SHAKE, 1)[1]
    photo[100:110, 50:200] = np.nan
    photo = np.moveaxis(photo, -1, 0)
    found = pq.estimate_psf(photo, 21, mask=np.isnan(photo[0]), channel_axis=0)
    assert max(found.shape) <= 21 and likeness(found, SHAKE) > 0.92
    with pytest.raises(ValueError, match="but psf is given"):
        pq.deblur(SCENE, SHAKE, size=9)


def test_a_cut_out_and_a_channel_mask():
    photo = observe(SCENE, SHAKE, 1)[1]
    alpha = np.pad(np.ones((190, 220)), [(20, 22), (60, 22)])[..., None]
    assert likeness(pq.estimate_psf(np.dstack([photo * alpha, alpha])), SHAKE) > 0.9
    mask = np.zeros(photo.shape, bool)
    mask[::2, ::2, 0] = True
    assert likeness(pq.estimate_psf(np.where(mask, np.nan, photo), mask=mask), SHAKE) > 0.9


def test_a_sharp_picture_loses_noise_that_is_clear_or_named():
    truth, photo = observe(SCENE[:100, :120], np.ones((1, 1)), 15)
    with pytest.warns(UserWarning, match="no blur was found"):
        results = pq.deblur(photo), pq.deblur(photo, noise=15 / 255)
    for result in results:
        assert pq.metrics.psnr(truth, result.image) > pq.metrics.psnr(truth, photo) + 4


def test_a_shaken_photograph_is_restored():
    truth, photo = photograph(SCENE, SHAKE, 2)
    result = pq.deblur(photo)
    assert result.converged and likeness(result.psf, SHAKE) > 0.92
    assert aligned_psnr(truth / 255, result.image) > aligned_psnr(truth / 255, photo / 255) + 6


@pytest.mark.parametrize(
    "picture",
    [
        SCENE,
        data.brick()[:300, :260] / 255,
        data.page() / 255,
        np.full((80, 90, 3), 0.3),
        SCENE[:20, :30],
    ],
    ids=["sharp", "bricks", "text", "flat", "tiny"],
)
def test_a_picture_without_a_blur_is_left_alone(picture):
    with pytest.warns(UserWarning, match="no blur was found"):
        result = pq.deblur(picture)
    assert result.psf.tolist() == [[1]]
    assert np.abs(result.image - picture).mean() < 0.002


def with_bright_object(backdrop, psf):
    """A noisy picture of a small, blurred object before a `backdrop`."""
    layer = np.zeros_like(backdrop)
    layer[100:150, 130:180] = SCENE[20:70, 130:180]
    picture = backdrop + scipy.ndimage.convolve(layer, psf[..., None])
    return picture + np.random.default_rng(0).normal(0, 0.003, picture.shape)


def test_a_blurred_object_does_not_speak_for_a_sharp_scene():
    with pytest.warns(UserWarning, match="no blur was found"):
        assert pq.estimate_psf(with_bright_object(0.08 * SCENE, SHAKE)).tolist() == [[1]]


def test_a_lone_object_is_enough():
    psf = pq.estimate_psf(with_bright_object(np.full_like(SCENE, 0.05), SHAKE))
    assert likeness(psf, SHAKE) > 0.7  # No blur at all would score 0.59.


@pytest.mark.parametrize("turns", [0, 1])
def test_a_defocused_label_in_a_dark_photograph(turns, shared_data):
    picture = pq.io.read_image(next(shared_data.glob("noise/*chair*_real.*")))
    with pytest.warns(UserWarning, match="no blur was found"):
        assert pq.estimate_psf(np.rot90(picture[7:, 5:], turns)).tolist() == [[1]]


@pytest.mark.parametrize(("kind", "gain"), [("shake", 5), ("night", 3), ("defocus", 2.5)])
def test_a_simulated_camera(kind, gain):
    truth, photo, psf = camera_picture(data.coffee()[60:290, 150:440], kind, seed=1)
    result = pq.deblur(photo, prior="weighted-qtv")
    assert result.gamma is not None and likeness(result.psf, psf) > 0.9
    assert aligned_psnr(truth, result.image) > aligned_psnr(truth, photo / 255) + gain


@pytest.mark.parametrize("kind", ["sharp", "noise"])
def test_a_simulated_camera_that_was_held_still(kind):
    with pytest.warns(UserWarning, match="no blur was found"):
        assert pq.estimate_psf(camera_picture(data.coffee()[60:240, 150:380], kind)[1]).size == 1


def page(words, ink, paper):
    sheet = Image.new("L", (240, 170), paper)
    for line in range(6):
        text = (4 * words)[3 * line :]
        ImageDraw.Draw(sheet).text((4, 28 * line), text, ink, ImageFont.load_default(20))
    return np.asarray(sheet) / 255


def test_a_shaken_page():
    photo = observe(page("Sphinx of black quartz, judge my vow. ", 20, 230)[..., None], SHAKE, 1)[1]
    assert likeness(pq.estimate_psf(photo), SHAKE) > 0.8


@pytest.mark.parametrize(
    "picture",
    [
        np.kron(np.random.default_rng(5).random((21, 25)) < 0.3, np.ones((5, 5))),
        page("2 2 7 2 2 1 ", 240, 10),
    ],
    ids=["blocks", "bright digits"],
)
def test_a_shape_that_recurs_is_no_blur(picture):
    with pytest.warns(UserWarning, match="no blur was found"):
        assert pq.estimate_psf(picture).size == 1


@pytest.mark.parametrize(
    ("family", "psf"),
    [
        ("disk", pq.psf.disk(11)),
        ("gaussian", pq.psf.gaussian(2)),
        ("motion", pq.psf.motion(21, 70)),
    ],
)
def test_one_family_is_fitted(family, psf):
    found = pq.deblur(observe(SCENE, psf, 1)[1], family, prior="weighted-qtv", lam=1e-3).psf
    assert likeness(found, psf) > 0.96 and np.allclose(found, found[::-1, ::-1])


def test_the_check_can_be_waived(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(data.astronaut()[40:140, 160:290]).save("in.png")
    line = "deblur in.png -o out.png --psf disk --prior weighted-qtv --save-psf k.npy --no-check"
    with pytest.warns(UserWarning, match="no blur was found"):
        assert pq.deblur(pq.io.read_image("in.png"), "disk").psf.size == 1
    assert main(line.split()) == 0
    assert np.load("k.npy").max() < 0.5


@pytest.mark.parametrize("gamma", ["srgb", None])
def test_gamma_is_found_for_a_given_kernel(gamma):
    photo = photograph(SCENE, SHAKE, 1)[1] if gamma else observe(SCENE, SHAKE, 1)[1]
    assert pq.deblur(photo, SHAKE, prior="weighted-qtv", lam=1e-3).gamma == gamma


def test_the_likelihood_has_the_gradient_of_its_differences():
    plane = SCENE[None, :70, :90, 1].astype(np.float32)
    likelihood = Likelihood(View(plane, np.ones((70, 90), bool)))
    rng = np.random.default_rng(0)
    point = [rng.random((5, 7)) / 17, 0.1 * rng.standard_normal(12), np.log(0.01)]

    def cost(part, step):
        psf, harmonics, noise = (x + step if i == part else x for i, x in enumerate(point))
        return likelihood(psf, harmonics, float(np.exp(noise)))

    for part, slope in enumerate(cost(0, 0)[1:]):
        step = (5e-4, 0.02, 0.05)[part] * slope / np.abs(slope).max()
        change = (cost(part, step)[0] - cost(part, -step)[0]) / 2
        assert change == pytest.approx(np.vdot(slope, step), rel=0.02)


def test_a_caller_that_finishes_first_waits_for_other_threads():
    has_begun = threading.Event()

    def long():
        has_begun.set()
        threading.Event().wait(0.1)
        checkpoint()
        return "finished"

    assert Pool().gather([lambda: has_begun.wait(60), long]) == [True, "finished"]


def test_an_interrupt_ends_the_work_of_other_threads():
    has_begun, steps = threading.Event(), []

    def interrupted():
        has_begun.wait(60)
        raise KeyboardInterrupt

    def long():
        has_begun.set()
        for step in range(2000):
            checkpoint()
            steps.append(threading.Event().wait(0.01) or step)

    with pytest.raises(KeyboardInterrupt):
        Pool().gather([interrupted, long])
    assert len(steps) < 2000


def test_the_shape_of_lamps_is_no_blur(shared_data):
    scene = pq.io.read_image(shared_data / "scenes" / "saturated4.png") / 255
    noise = faults.demosaic(np.random.default_rng(0).normal(0, 0.08, scene.shape))
    with pytest.warns(UserWarning, match="no blur was found"):
        assert pq.estimate_psf(faults.eight_bits(scene + noise)).tolist() == [[1]]


def test_none_only_denoises():
    truth, photo = observe(SCENE[:100, :120], np.ones((1, 1)), 15)
    result = pq.deblur(photo, None)
    assert result.psf is None
    assert pq.metrics.psnr(truth, result.image) > pq.metrics.psnr(truth, photo) + 6


def test_the_command_saves_the_kernel_and_keeps_the_metadata(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    truth, photo = photograph(SCENE, SHAKE, 2)
    exif, profile = Image.Exif(), ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    exif[0x0110] = "A camera"
    Image.fromarray(photo).save("in.jpg", quality=95, exif=exif, icc_profile=profile)
    line = "deblur --prior weighted-qtv in.jpg -o out.png --save-psf k.png --compare c.jpg"
    assert main(line.split()) == 0
    assert fields(capsys.readouterr().out)["status"] == "converged"
    assert likeness(pq.io.read_kernel("k.png"), SHAKE) > 0.92
    with Image.open("out.png") as saved:
        assert (saved.getexif()[0x0110], saved.info["icc_profile"]) == ("A camera", profile)
        scores = [aligned_psnr(truth / 255, np.array(each) / 255) for each in (photo, saved)]
    assert scores[1] > scores[0] + 4
    assert Image.open("c.jpg").width > 2 * photo.shape[1]


def test_the_command_takes_a_kernel_and_keeps_the_depth(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    photo = observe(SCENE[:70, :80], pq.psf.disk(2), 1)[1]
    pq.io.write_image("in.png", photo, dtype=np.uint16)
    assert main(["deblur", "--psf", "disk:2", "in.png", "-o", "out.tif"]) == 0
    expected = pq.deblur(pq.io.read_image("in.png"), "disk:2").image.clip(0, 1)
    assert np.abs(pq.io.read_image("out.tif") - 65535 * expected).max() < 0.51
