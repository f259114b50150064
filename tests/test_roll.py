"""`deblur` on the picture of a camera that rolled."""

import numpy as np
import pytest
from deblur_cases import aligned_psnr, camera_picture
from PIL import Image
from skimage import data

import pylops_quat as pq
from pylops_quat.cli import main

SCENE = data.astronaut()[150:400, 60:400]
QUICK = {"prior": "weighted-qtv", "loss": "squared", "lam": 1e-3}


def test_a_roll_is_found_and_every_corner_gains():
    truth, photo, _ = camera_picture(SCENE, "roll", 1)
    # The grid must span the frame, of which the search sees only the part inside a plain border.
    framed = np.pad(photo, [(0, 0), (60, 0), (0, 0)], constant_values=255)
    result = pq.deblur(framed, **QUICK)
    assert result.psfs.ndim == 4 and result.psf.ndim == 2
    for rows in np.s_[:100], np.s_[-100:]:
        for columns in np.s_[:140], np.s_[-140:]:
            pictures = photo / 255, result.image[:, 60:]
            before, after = (aligned_psnr(truth[rows, columns], x[rows, columns]) for x in pictures)
            assert after > before + 0.5


def test_a_format_that_holds_no_grid_gets_the_central_kernel(tmp_path, capsys):
    photo, out, kernel = (str(tmp_path / name) for name in ("in.png", "out.png", "psf.txt"))
    Image.fromarray(camera_picture(SCENE, "roll", 1)[1]).save(photo)
    options = [f"--{name}={value}" for name, value in QUICK.items()]
    assert main(["deblur", photo, "-o", out, "--save-psf", kernel, *options]) == 0
    assert "only the central kernel" in capsys.readouterr().err
    assert np.loadtxt(kernel).sum() == pytest.approx(1)
