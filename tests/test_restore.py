"""The model that restore solves, against a primal-dual method on SciPy's convolutions."""

import functools

import numpy as np
import pylops
import pytest
import scipy.ndimage
import scipy.signal
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import pylops_quat as pq

from tv_reference import minimiser, objective

SIZE, LAM = (9, 12), 0.03
METHODS = ["admm", "qtv-fqgmres"]
_rng = np.random.default_rng(1)
PICTURE = np.kron(_rng.random((3, 3, 3)), np.ones((3, 4, 1))) + 0.03 * _rng.random((*SIZE, 3))
HOLES = _rng.random(SIZE) < 0.3
KERNELS = {
    "lopsided": _rng.random((2, 4)) / 8 + [[0, 0, 0, 0], [0, 0, 0.4, 0]],
    "symmetric": np.outer([1, 2, 1], [1, 2, 4, 2, 1]) / 40,
    "none": np.ones((1, 1)),
    "channels": _rng.random((2, 5, 3)) / 10,
    "quaternion": _rng.random((2, 3, 4)) * [0.25, 0.08, -0.06, 0.04],
    "symmetric quaternion": np.ones((1, 3, 1)) * [0.25, 0.08, -0.06, 0.04],
    "oversized": _rng.random((21, 2)) / 60 + np.pad([[0.6]], [(10, 10), (1, 0)]),
}


def convolution(kernel, boundary):
    """The matrix of a real kernel on one plane, and the shape of the scene."""
    if boundary == "unknown":
        scene = tuple(np.add(SIZE, kernel.shape) - 1)
        margins, mode = 0, "constant"
    else:
        scene, margins = SIZE, [((k - 1) // 2, k // 2) for k in kernel.shape]
        mode = {"reflect": "symmetric", "wrap": "wrap", "zero": "constant"}[boundary]
    units = np.eye(np.prod(scene)).reshape(-1, *scene)
    columns = [scipy.signal.convolve2d(np.pad(u, margins, mode), kernel, "valid") for u in units]
    return np.reshape(columns, (len(units), -1)).T, scene


@functools.cache
def reference(name, boundary, prior, masked):
    """The minimum, and the part of the minimiser that the picture shows."""
    kernel, pure = KERNELS[name], np.diag([0.0, 1, 1, 1])
    if kernel.ndim == 2:
        terms = [(kernel, pure)]
    elif kernel.shape[-1] == 3:
        terms = [(kernel[..., c], np.diag(np.eye(4)[c + 1])) for c in range(3)]
    else:
        products = [pure @ pq.qmul(unit, np.eye(4)).T @ pure for unit in np.eye(4)]
        terms = zip(np.moveaxis(kernel, -1, 0), products, strict=True)
    seen, matrix = (~HOLES if masked else np.ones(SIZE)).reshape(-1, 1), 0
    for weights, mixing in terms:
        plane, scene = convolution(weights, boundary)
        matrix += sp.kron(sp.csr_array(seen * plane), mixing, "csr")
    A, b = aslinearoperator(matrix), seen * pq.from_rgb(PICTURE).reshape(-1, 4)
    x = minimiser(A, b, LAM, scene, prior, steps=2000)
    top, left = np.subtract(scene, SIZE) // 2
    return objective(A, b, LAM, x, prior), x[top : top + SIZE[0], left : left + SIZE[1], 1:]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("name", "boundary", "prior", "masked"),
    [("lopsided", boundary, "qtv", False) for boundary in ("unknown", "reflect", "wrap", "zero")]
    + [
        ("symmetric", "reflect", "weighted-qtv", False),
        ("symmetric", "reflect", "svtv", True),
        ("lopsided", "unknown", "svtv", True),
        ("none", "unknown", "qtv", False),
        ("channels", "unknown", "weighted-qtv", False),
        ("quaternion", "wrap", "svtv", False),
        ("quaternion", "zero", "qtv", True),
        ("symmetric quaternion", "reflect", "weighted-qtv", False),
        ("oversized", "reflect", "qtv", False),
    ],
)
def test_each_method_finds_the_minimiser(method, name, boundary, prior, masked):
    minimum, x = reference(name, boundary, prior, masked)
    options = {"lam": LAM, "boundary": boundary, "prior": prior, "method": method}
    options |= {"normalize": False, "mask": HOLES if masked else None}
    close = pq.restore(PICTURE, KERNELS[name], rtol=8e-5, maxiter=5000, **options)
    assert close.converged and close.objective[-1] == pytest.approx(minimum, rel=2e-4)
    assert np.sqrt(np.mean((close.image - x) ** 2)) < 0.02
    default = pq.restore(PICTURE, KERNELS[name], **options)
    assert default.converged and default.objective[-1] == pytest.approx(minimum, rel=1.5e-3)


@pytest.mark.parametrize("method", METHODS)
def test_the_history_describes_the_result(method):
    kernel = KERNELS["symmetric"]
    result = pq.restore(7 * PICTURE, kernel, lam=LAM, boundary="wrap", prior="qtv", method=method)
    residual = scipy.ndimage.convolve(result.image, kernel[..., None], mode="wrap") - 7 * PICTURE
    value = np.sum(residual**2) + LAM * pq.qtv(pq.from_rgb(result.image))
    assert result.objective[-1] == pytest.approx(value, rel=1e-4)
    relres = np.linalg.norm(residual) / np.linalg.norm(7 * PICTURE)
    assert result.residuals[-1] == pytest.approx(relres, rel=1e-3)
    assert len(result.objective) == len(result.residuals) == result.niter
    assert (result.method, result.lam) == (method, pytest.approx(LAM))
    assert method in repr(result)


@pytest.mark.parametrize("method", METHODS)
def test_too_few_steps_are_not_called_converged(method):
    result = pq.restore(PICTURE, "gaussian:1", lam=LAM, method=method, maxiter=2)
    assert not result.converged and result.status.startswith("maxiter") and result.niter == 2


@pytest.mark.parametrize("method", METHODS)
def test_a_huge_lam_leaves_the_mean_colour(method):
    image = pq.restore(PICTURE, "disk:1", lam=1e40, boundary="wrap", method=method).image
    assert np.allclose(image, PICTURE.mean(axis=(0, 1)), atol=1e-3)


def solved(psf, image=PICTURE, **options):
    return pq.restore(image, psf, lam=LAM, rtol=2e-5, maxiter=5000, **options)


@pytest.mark.parametrize(
    "operator",
    [
        lambda A: pylops.MatrixMult(A),
        lambda A: aslinearoperator(sp.kron(A, sp.eye_array(3))),
        lambda A: pq.QLift(A),
    ],
    ids=["one channel", "three channels", "quaternions"],
)
def test_an_operator_stands_in_for_the_kernel(operator):
    _, x = reference("lopsided", "zero", "qtv", False)
    result = solved(operator(convolution(KERNELS["lopsided"], "zero")[0]), prior="qtv")
    assert result.method == "admm" and np.abs(result.image - x).max() < 0.02


def test_a_qblur_is_solved_by_admm_with_its_own_boundary():
    _, x = reference("quaternion", "wrap", "svtv", False)
    result = solved(pq.QBlur(SIZE, KERNELS["quaternion"], "wrap"), prior="svtv")
    assert result.method == "admm" and np.abs(result.image - x).max() < 0.02


def test_a_rectangular_operator_gives_its_whole_scene():
    _, x = reference("lopsided", "unknown", "qtv", False)
    image = solved(pq.QBlur((10, 15), KERNELS["lopsided"], "valid"), prior="qtv").image
    assert image.shape == (10, 15, 3) and np.abs(image[:9, 1:13] - x).max() < 0.03


@pytest.mark.parametrize("method", METHODS)
def test_grey_is_colour_with_equal_channels(method):
    grey, kernel = PICTURE[..., 0], KERNELS["lopsided"]
    colour = solved(kernel, np.dstack(3 * [grey]) / 3**0.5, prior="qtv").image
    alone = solved(kernel, grey, prior="qtv", method=method).image
    assert np.abs(alone - 3**0.5 * colour[..., 1]).max() < 0.02


def test_kernels_are_normalised_unless_told_otherwise():
    kernel = KERNELS["symmetric"]
    image = solved(kernel).image
    assert np.allclose(solved(-40 * kernel).image, image, atol=1e-6)
    raw = pq.restore(PICTURE, 4 * kernel, lam=4 * LAM, rtol=2e-5, normalize=False)
    assert np.allclose(4 * raw.image, image, atol=1e-6)


def test_names_files_and_lists_describe_kernels(tmp_path):
    kernel = pq.psf.motion(4, 30)
    np.save(tmp_path / "k.npy", kernel)
    np.savetxt(tmp_path / "k.txt", kernel)
    expected = pq.restore(PICTURE, kernel, lam=LAM).image
    for psf in "Motion:4,30", tmp_path / "k.npy", str(tmp_path / "k.txt"), kernel.tolist():
        assert np.allclose(pq.restore(PICTURE, psf, lam=LAM).image, expected, atol=1e-5)

    stack = np.zeros((5, 5, 3))
    stack[..., 0], stack[2, 2, 1], stack[2, 1:4, 2] = pq.psf.disk(2), 1, 1
    expected = pq.restore(PICTURE, stack, lam=LAM).image
    for psf in ["disk:2", None, np.ones((1, 3))], np.moveaxis(stack, -1, 0):
        assert np.allclose(pq.restore(PICTURE, psf, lam=LAM).image, expected, atol=1e-5)


def test_irfgmres_is_the_public_solver():
    kernel = KERNELS["symmetric"]
    options = {"lam": 0.01, "maxiter": 6, "rtol": 1e-6}
    result = pq.restore(5 * PICTURE, kernel, method="irfgmres", boundary="reflect", **options)
    direct = pq.irfgmres(pq.QBlur(SIZE, kernel), pq.from_rgb(5 * PICTURE), **options)
    assert np.allclose(result.image, direct.x[..., 1:]) and result.lam == 0.01


@pytest.mark.parametrize(
    ("psf", "options", "message"),
    [
        (pylops.Identity(108), {"boundary": "wrap"}, "has its own"),
        (pylops.Identity(100), {}, "output of shape"),
        (pylops.Identity((12, 9)), {}, "output of shape"),
        (pylops.MatrixMult(np.ones((108, 50))), {}, "give it dims"),
        ("disk:1", {"method": "irfgmres"}, "boundary='reflect'"),
        (None, {"method": "irfgmres", "mask": HOLES}, "mask"),
        (None, {"method": "wiener"}, "method must be one of"),
        (None, {"prior": "tv"}, "prior must be one of"),
        (None, {"boundary": "valid"}, "boundary must be one of"),
        (None, {"lam": "gcv"}, "lam"),
        (None, {"lam": 0}, "lam must be finite and positive"),
        (None, {"noise": -1}, "noise"),
        (None, {"rtol": np.nan}, "rtol"),
        (None, {"maxiter": 0}, "maxiter"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(psf, options, message):
    with pytest.raises(ValueError, match=message):
        pq.restore(PICTURE, psf, **options)


def test_progress_shows_on_a_terminal_or_on_request(capsys, monkeypatch):
    pq.restore(PICTURE, None)
    assert capsys.readouterr() == ("", "")
    pq.restore(PICTURE, None, show=True)
    assert "choosing lam" in capsys.readouterr().err
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    pq.restore(PICTURE, None, lam=LAM)
    assert "restoring" in capsys.readouterr().err
