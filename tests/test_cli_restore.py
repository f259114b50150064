"""``pylops-quat restore``."""

import re

import imagecodecs
import numpy as np
import pytest
from PIL import Image, ImageCms
from restore_cases import observe
from skimage import data

import pylops_quat as pq
from pylops_quat.cli import main

TRUE, BLURRED = observe(data.astronaut()[80:140, 180:255] / 255, pq.psf.gaussian(1), 4)


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pq.io.write_image("in.png", BLURRED)
    pq.io.write_image("true.png", TRUE)
    pq.io.write_image("small.png", TRUE[:9])
    pq.io.write_image("grey.png", TRUE[..., 0])


def restore(line):
    return main(["restore", *line.split()])


def saved_as_by_the_library(name, image, *args, **options):
    expected = pq.restore(image, *args, **options).image.clip(0, 1)
    saved = pq.io.read_image(name)
    error = np.abs(saved - np.iinfo(image.dtype).max * expected).max()
    return saved.dtype == image.dtype and error <= 0.501


def test_it_restores_scores_and_compares(capsys):
    assert restore("in.png --psf gaussian:1 -o out.png --reference true.png --compare c.png") == 0
    assert saved_as_by_the_library("out.png", pq.io.read_image("in.png"), "gaussian:1")
    out, err = capsys.readouterr()
    before, after = np.array(re.findall(r"PSNR (\S+) dB, SNR (\S+) dB, SSIM (\S+)", out), float)
    assert not err and np.all(after - before > [2, 2, 0.03])
    psnr = pq.metrics.psnr(*map(pq.io.read_image, ["true.png", "out.png"]))
    assert after[0] == pytest.approx(psnr, abs=0.05)
    assert 3 * 256 < Image.open("c.png").width < 4 * 256


def test_options_reach_the_library():
    np.save("k.npy", 0.9 * pq.psf.gaussian(1))
    mask = np.zeros(TRUE.shape[:2], bool)
    mask[10:14, 20:30] = True
    Image.fromarray(mask).save("mask.png")
    line = "in.png --psf k.npy disk:2 none -o out.png --mask mask.png --no-normalize --lam 2/100"
    assert restore(f"{line} --boundary reflect --prior svtv --method qtv-fqgmres --rtol 0.01") == 0
    options = {"boundary": "reflect", "prior": "svtv", "method": "qtv-fqgmres", "rtol": 0.01}
    options |= {"mask": mask, "normalize": False, "lam": 0.02}
    image = pq.io.read_image("in.png")
    assert saved_as_by_the_library("out.png", image, ["k.npy", "disk:2", None], **options)


@pytest.mark.parametrize(
    "line",
    [
        "--psf gaussian:1 in.png -o out.png",
        "--psf gaussian:1 -o out.png in.png",
        "-o out.png --psf gaussian:1 in.png",
        "-o out.png --psf gaussian:1 gaussian:1 gaussian:1 in.png",
        "-o out.png --psf gaussian:1 -- in.png",
    ],
)
def test_options_work_in_any_order(line):
    assert restore(line) == 0
    assert saved_as_by_the_library("out.png", pq.io.read_image("in.png"), "gaussian:1")


def test_the_picture_is_decoded_once(monkeypatch):
    calls, decode = [], imagecodecs.png_decode
    monkeypatch.setattr(imagecodecs, "png_decode", lambda data: calls.append(1) or decode(data))
    assert restore("in.png --psf gaussian:1 -o out.png") == 0
    assert len(calls) == 1


def test_depth_alpha_and_profile_are_kept(rng):
    deep = np.dstack([BLURRED.clip(0, 1), rng.random(TRUE.shape[:2])])
    pq.io.write_image("deep.png", deep, dtype=np.uint16)
    assert restore("deep.png --psf gaussian:1 --noise 4/255 -o out.png") == 0
    image = pq.io.read_image("deep.png")
    assert saved_as_by_the_library("out.png", image, "gaussian:1", noise=4 / 255)

    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    Image.open("in.png").save("in.jpg", icc_profile=profile)
    assert restore("in.jpg --psf gaussian:1 -o out.png") == 0
    assert Image.open("out.png").info["icc_profile"] == profile


def test_floats_up_to_255_score_and_show_as_8_bits_do(capsys):
    for name in "in", "true":
        pq.io.write_image(f"{name}.tif", pq.io.read_image(f"{name}.png").astype(np.float32))
    scores = []
    for kind in "png", "tif":
        line = (
            f"in.{kind} --psf gaussian:1 -o o.{kind} --reference true.{kind} --compare {kind}.png"
        )
        assert restore(line) == 0
        scores.append(re.findall("PSNR.*", capsys.readouterr().out))
    assert scores[0] == scores[1] and pq.io.read_image("o.tif").max() > 200
    assert pq.metrics.psnr(*map(pq.io.read_image, ["png.png", "tif.png"])) > 50


def test_an_unfinished_solve_is_saved_and_exits_with_3(capsys, tmp_path):
    assert restore("in.png --psf gaussian:1 --maxiter 2 -o out.png") == 3
    assert "maxiter" in capsys.readouterr().out and (tmp_path / "out.png").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("in.png --psf none -o absent/out.png", "folder does not exist"),
        ("in.png --psf none -o out.xyz", "cannot tell a format"),
        ("in.png --psf none -o in.png", "also an input"),
        ("in.png --psf none -o out.png --compare out.png", "both name"),
        ("in.png --psf none -o out.png --compare c.pdf", "cannot tell a format"),
        ("in.png --psf none -o out.png --reference small.png", "small.png has 67×9 pixels"),
        ("in.png --psf none -o out.png --reference grey.png", "one is grey"),
        ("in.png --psf none -o out.png --mask small.png", "small.png has 67×9 pixels"),
        ("in.png --psf none -o out.png --noise much", "--noise"),
        ("in.png --psf none -o out.png --noise 5", "5/255"),
        ("in.png --psf none -o out.png --prior tv", "prior must be one of"),
        ("in.png --psf blurry -o out.png", "gaussian:SIGMA"),
        ("in.png -o out.png", "--psf"),
        ("--psf none -o out.png", "required: IMAGE"),
        ("in.png --psf none none -o out.png", "one blur, or three"),
        ("absent.png --psf none -o out.png", "absent.png"),
    ],
)
def test_bad_input_is_one_line_before_the_work(line, message, capsys, tmp_path, monkeypatch):
    monkeypatch.delattr("pylops_quat._inverse.optimize.admm.ADMM.step")
    assert restore(line) == 2
    out, err = capsys.readouterr()
    assert not out and err.count("\n") == 1 and message in err
    assert len(list(tmp_path.iterdir())) == 4


def test_a_fraction_of_noise_is_one_of_white(capsys):
    np.save("large.npy", 255 * BLURRED)
    for noise in "4/255", "4":
        assert restore(f"large.npy --psf gaussian:1 --noise {noise} -o out.npy") == 0
        assert "4 (4/255)" in capsys.readouterr().out
        assert pq.metrics.psnr(TRUE, np.load("out.npy") / 255) > pq.metrics.psnr(TRUE, BLURRED)


HOLE = np.zeros(TRUE.shape[:2], bool)
HOLE[20:23, 10:50] = True
SPECKLED = np.full((*HOLE.shape, 2), [0, 255])[..., [0, 0, 0, 1]]
SPECKLED[::7, ::7] = 255


def save_layer(inside, outside):
    Image.fromarray(np.where(HOLE[..., None], inside, outside).astype(np.uint8)).save("mask.png")


@pytest.mark.parametrize(
    ("inside", "outside"),
    [
        ([0, 0, 0, 255], [0, 0, 0, 0]),
        ([0, 0, 0, 90], [255, 255, 255, 0]),
        ([255, 255, 255, 255], [255, 255, 255, 0]),
        ([200, 0, 0, 255], [0, 0, 0, 0]),
        ([0, 255], [0, 0]),
        ([255, 255, 255, 255], [0, 0, 0, 255]),
        ([255, 255, 255, 0], [0, 0, 0, 255]),
    ],
)
def test_a_mask_may_be_painted_on_a_transparent_layer(inside, outside, capsys):
    save_layer(inside, outside)
    assert restore("in.png --psf none --mask mask.png -o out.png") == 0
    assert saved_as_by_the_library("out.png", pq.io.read_image("in.png"), "none", mask=HOLE)
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    ("inside", "outside", "status", "message"),
    [
        ([0, 0, 0], [0, 0, 0], 0, "warning: mask.png marks no pixel"),
        ([0, 0, 0, 0], [0, 0, 0, 0], 0, "warning: mask.png marks no pixel"),
        ([0, 0, 0, 0], [0, 0, 0, 255], 2, "either its transparent or its opaque part"),
        ([0, 0, 0, 0], SPECKLED, 0, "transparency of mask.png"),
        (SPECKLED, [0, 0, 0, 0], 0, "bright and dark strokes"),
    ],
)
def test_an_empty_or_unclear_mask_is_named(inside, outside, status, message, capsys):
    save_layer(inside, outside)
    assert restore("in.png --psf none --mask mask.png -o out.png") == status
    assert message in capsys.readouterr().err


def test_a_grid_of_kernels_is_read_saved_and_shown(capsys):
    psfs = np.tile(pq.psf.gaussian(1), (2, 3, 1, 1)) ** np.linspace(0.8, 1.2, 3)[:, None, None]
    np.save("grid.npy", psfs)
    assert restore("in.png --psf grid.npy -o out.png --compare c.png") == 0
    assert saved_as_by_the_library("out.png", pq.io.read_image("in.png"), psfs)
    assert "on a grid of 3×2" in capsys.readouterr().out and Image.open("c.png").width > 3 * 256
    line = "deblur in.png --psf grid.npy --prior qtv --lam 0.01 -o out.png --save-psf "
    assert main((line + "k.npy").split()) == 0
    assert np.allclose(np.load("k.npy"), psfs / psfs.sum(axis=(2, 3), keepdims=True))
    assert main((line + "k.png").split()) == 2 and "use .npy" in capsys.readouterr().err


def test_it_upscales(capsys):
    Image.open("true.png").reduce(2).save("half.png")
    line = "half.png --psf none --scale 2 -o out.png --compare c.png --reference "
    assert restore(line + "half.png") == 2 and "--scale is 2" in capsys.readouterr().err
    Image.open("half.png").resize(np.multiply(Image.open("half.png").size, 2).tolist()).save(
        "r.png"
    )
    assert restore(line + "r.png") == 0
    half = pq.io.read_image("half.png")
    assert saved_as_by_the_library("out.png", half, None, scale=2, prior="nonlocal")
    assert float(re.findall(r"PSNR (\S+)", capsys.readouterr().out)[0]) > 50  # Both are bicubic.
