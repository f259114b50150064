"""Composed and opaque operators in restore, and data that are no picture."""

import numpy as np
import pylops
import pyproximal
import pytest
import scipy.sparse as sp
from composition import instruments, noisy, opaque
from skimage import data

import pylops_quat as pq

from tv_reference import minimiser, objective

pytestmark = pytest.mark.filterwarnings("error")

SCENE = data.astronaut()[60:124, 170:250] / 255
SIZE, GREY, PSF = SCENE.shape[:2], SCENE.mean(axis=-1), pq.psf.motion(7, 30)
B = pq.QBlur(SIZE, PSF)
HOLES = np.random.default_rng(0).random(SIZE) < 0.3
UNEVEN = B @ pq.QDiagonal(1 + 1e-3 * np.random.default_rng(1).standard_normal(SIZE))


def seen(Op, scene=SCENE):
    return pq.to_rgb(Op @ pq.from_rgb(scene))


def psnr(result, truth=SCENE):
    return pq.metrics.psnr(truth, result.image.clip(0, 1))


@pytest.mark.parametrize("boundary", ["reflect", "wrap", "zero"])
@pytest.mark.parametrize("parts", [1, 4])
def test_a_convolution_is_found_in_any_form(boundary, parts, rng):
    kernel = rng.random((5, 7, parts)) * np.array([1, 0.3, -0.2, 0.1])[:parts] / 18
    blur = pq.QBlur(SIZE, kernel.squeeze(), boundary)
    photo = noisy(seen(blur), "correlated")
    expected = pq.restore(photo, kernel, boundary=boundary, normalize=False, lam=0.02)
    for Op in 2.0 * (0.5 * blur), opaque(blur), 0.25 * blur + 0.75 * blur.H.H:
        result = pq.restore(photo, Op, lam=0.02)
        assert np.allclose(result.psf, expected.psf)
        assert np.allclose(result.image, expected.image, atol=1e-4)


def test_blurs_multiply_and_channels_may_differ():
    first, gains = pq.QBlur(SIZE, pq.psf.gaussian(0.7), "wrap"), np.array([1, 0.8, 0.6])
    Op = first @ pq.QBlur(SIZE, PSF, "wrap")
    assert pq.restore(seen(Op), Op, lam=0.01).psf.shape == tuple(np.add(PSF.shape, 6))
    Op = pylops.Diagonal(np.ones((*SIZE, 4)) * [1, *gains]) @ B
    assert np.allclose(pq.restore(seen(Op), Op, lam=0.01).psf, PSF[..., None] * gains)


@pytest.mark.parametrize("form", ["diagonal", "restriction", "rows"])
def test_a_mask_is_found(form):
    photo, holes = noisy(seen(B), "white"), HOLES
    if form == "diagonal":
        Op, given = pq.QDiagonal(1.0 * ~holes) @ B, photo * ~holes[..., None]
    elif form == "restriction":
        Op = pq.QLift(pylops.Restriction(holes.size, np.flatnonzero(~holes))) @ B
        given = photo[~holes]
    else:
        holes = np.broadcast_to(HOLES[:, :1], SIZE)
        Op = pylops.Restriction(B.dimsd, np.flatnonzero(~holes[:, 0]), axis=0) @ B
        given = photo[~holes[:, 0]]
    expected, result = pq.restore(photo, PSF, mask=holes, boundary="reflect"), pq.restore(given, Op)
    assert np.allclose(result.psf, PSF) and np.allclose(result.image, expected.image, atol=1e-3)


@pytest.mark.parametrize("prior", ["weighted-qtv", "nonlocal"])
@pytest.mark.parametrize("noise", ["white", "correlated"])
def test_an_operator_that_is_no_convolution_loses_nothing(noise, prior):
    photo = noisy(seen(B), noise)
    result = pq.restore(photo, UNEVEN, prior=prior)
    assert result.psf is None and psnr(result) > psnr(pq.restore(photo, B, prior=prior)) - 0.3


def test_any_operator_takes_linear_light_and_hot_pixels():
    photo = noisy(seen(B, SCENE**2.2) ** (1 / 2.2), "white", 0.005)
    photo[5::23, 7::19] = 1
    results = [pq.restore(photo, Op, gamma=2.2, loss="robust") for Op in (B, UNEVEN)]
    assert psnr(results[1]) > max(psnr(results[0]) - 0.5, 30)
    assert results[1].gamma == 2.2 and results[1].image.min() >= 0


@pytest.mark.parametrize("masked", [False, True])
def test_admm_finds_the_minimiser_for_any_matrix(masked, rng):
    A = rng.standard_normal((70, 108)) * rng.random((70, 1))
    A /= np.linalg.norm(A, 2)
    Op, mask = pylops.MatrixMult(A), masked & (rng.random(70) < 0.2)
    Op.dims, b = (9, 12), A @ SCENE[::7, ::6][:9, :12].reshape(-1, 3)
    lifted, known = pq.QLift(A * ~mask[:, None]), pq.from_rgb(b * ~mask[:, None])
    least = objective(lifted, known, 0.01, minimiser(lifted, known, 0.01, (9, 12)))
    result = pq.restore(b, Op, lam=0.01, prior="qtv", mask=mask)
    found = objective(lifted, known, 0.01, pq.from_rgb(result.image))
    assert result.converged and found == pytest.approx(least, rel=2e-3)


@pytest.mark.parametrize("case", range(5), ids=["sinogram", "spectrum", "frames", "coarse", "half"])
def test_data_of_any_shape(case, rng):
    _, Op, truth, given = list(instruments(SCENE, rng))[case]
    result = pq.restore(given, Op)
    assert result.converged and result.image.shape == truth.shape and psnr(result, truth) > 27.5
    assert psnr(pq.restore(given, Op, prior="nonlocal"), truth) > psnr(result, truth)


def test_frames_may_be_flat_quaternions_or_a_list():
    Op = 2 * pylops.VStack([B, pq.QBlur(SIZE, PSF.T)])
    flat = Op @ pq.from_rgb(SCENE).ravel()
    frames = flat.reshape(2, *SIZE, 4)
    expected = pq.restore(frames[..., 1:], Op, lam=0.01)
    assert psnr(expected) > 33
    for given in flat, frames, list(frames[..., 1:]):
        assert np.array_equal(pq.restore(given, Op, lam=0.01).image, expected.image)


def test_an_operator_without_a_mean_restores_the_rest():
    Op = pylops.Gradient(SIZE, kind="forward")
    with pytest.warns(UserWarning, match="do not tell the mean"):
        assert np.std(pq.restore(Op @ GREY, Op, lam=1e-4).image - GREY) < 0.005


@pytest.mark.parametrize("factor", [-3, 1e-30, 1e30])
def test_a_scalar_changes_nothing(factor):
    photo = noisy(seen(B), "white")
    for Op in B, UNEVEN:
        plain, scaled = (pq.restore(s * photo, s * Op, lam=0.02 * s * s) for s in (1, factor))
        assert np.abs(plain.image - scaled.image).max() < 0.02


FOURIER = pylops.signalprocessing.FFT2D(SIZE)


@pytest.mark.parametrize(
    ("given", "Op", "options", "error", "message"),
    [
        (GREY[1:], pylops.Identity(SIZE), {}, ValueError, r"output of shape \(64, 80\), but"),
        (np.ones(7), pylops.MatrixMult(np.ones((7, 9))), {}, ValueError, "give it dims"),
        (GREY, FOURIER, {}, TypeError, "pass the complex data"),
        (GREY + 0j, pylops.Identity(SIZE), {}, TypeError, "complex"),
        (FOURIER @ GREY * np.nan, FOURIER, {}, ValueError, "NaN"),
        (FOURIER @ GREY, FOURIER, {"gamma": 2}, ValueError, "gamma is for data that are light"),
        (GREY, 0 * pylops.Identity(SIZE), {}, ValueError, "psf is zero"),
        (GREY, np.nan * pylops.Identity(SIZE), {}, ValueError, "output of psf contains NaN"),
        (GREY, "disk:500", {}, ValueError, "1,001×1,001 pixels, but the picture has only 64×80"),
    ],
)
def test_bad_input_is_named(given, Op, options, error, message):
    with pytest.raises(error, match=message):
        pq.restore(given, Op, **options)


def test_a_wrong_adjoint_is_named(rng):
    A = sp.eye_array(108) + sp.random_array((108, 108), density=0.02, rng=rng)
    with pytest.warns(UserWarning, match="adjoint of psf does not match"):
        pq.restore(GREY[:9, :12], pylops.FunctionOperator(A.dot, A.dot, 108), lam=0.1)


@pytest.mark.parametrize("picture", [SCENE, GREY[:7, :9]], ids=["colour", "tiny"])
def test_estimate_noise_is_what_restore_reports(picture):
    photo = np.rint(255 * noisy(picture, "white", 0.05).clip(0, 1)).astype(np.uint8)
    assert pq.estimate_noise(photo) == pq.restore(photo, None).noise
    assert pq.estimate_noise(1000.0 * photo) == pytest.approx(
        255e3 * pq.estimate_noise(photo), 1e-3
    )


def test_the_non_local_prior_serves_pyproximal():
    prior, photo = pq.proximal.NonLocal(SIZE, 2.0), noisy(SCENE, "white", 0.1)
    colour = prior.prox(photo, 0.1**2 / 2)
    assert pq.metrics.psnr(SCENE, colour) > 28
    scaled = prior.prox(1e3 * pq.from_rgb(photo).ravel(), 100**2 / 2)
    assert np.allclose(scaled, 1e3 * pq.from_rgb(colour).ravel(), atol=1)
    with pytest.raises(ValueError, match="1, 3 or 4 numbers a pixel"):
        prior.prox(photo.T, 1)

    b = pq.from_rgb(noisy(seen(B), "white")).ravel()
    fit, prior = pyproximal.L2(Op=B, b=b, niter=5), pq.proximal.NonLocal(SIZE, 0.03**2 / 6)
    x = pyproximal.optimization.primal.ADMM(fit, prior, b, tau=6, niter=10)[1]
    tv = pq.restore(b.reshape(B.dims)[..., 1:], B)
    assert pq.metrics.psnr(SCENE, x.reshape(B.dims)[..., 1:]) > psnr(tv) - 0.3
