"""What it costs to give `restore` a composed or an opaque operator, and data that is no picture."""

import warnings

import numpy as np
import pylops
import scipy.sparse as sp
import skimage.data
from camera_cases import demosaic

import pylops_quat as pq

from harness import best_time, cells, print_table, require, run_tables

SCENE = skimage.data.astronaut()[20:276, 100:400] / 255
SIZE, PRIORS = SCENE.shape[:2], ("weighted-qtv", "nonlocal")


def opaque(Op):
    hidden = pylops.FunctionOperator(Op.matvec, Op.rmatvec, *Op.shape)
    hidden.dims, hidden.dimsd = Op.dims, Op.dimsd
    return hidden


def noisy(clean, kind, level=0.02):
    """`clean` with white noise, or with that of a demosaiced sensor."""
    noise = level * np.random.default_rng(0).standard_normal(clean.shape)
    if kind == "correlated":
        noise = 2 * demosaic(noise.reshape(-1, *clean.shape[-2:])).reshape(clean.shape)
    return clean + noise


def measure(data, Op, prior, truth=SCENE):
    seconds, result = best_time(lambda: pq.restore(data, Op, prior=prior), 2, warm_up=False)
    return pq.metrics.psnr(truth, result.image.clip(0, 1)), seconds


def blurs(_):
    """The last form is no convolution, so nothing can be found in it."""
    B = pq.QBlur(SIZE, pq.psf.motion(9, 30))
    uneven = pq.QDiagonal(1 + 1e-3 * np.random.default_rng(1).standard_normal(SIZE))
    forms = {"2.0 * (0.5 * B)": (2.0 * (0.5 * B), 0.1, 1.3), "opaque": (opaque(B), 0.5, 5)}
    forms["opaque, with uneven pixels"] = opaque(B @ uneven), 0.5, np.inf

    def row(kind, prior):
        data = noisy(pq.to_rgb(B @ pq.from_rgb(SCENE)), kind)
        psnr, seconds = measure(data, B, prior)
        figures = [psnr, seconds]
        for name, (Op, loss, ratio) in forms.items():
            figures += [(found := measure(data, Op, prior))[0] - psnr, found[1] / seconds]
            require(f"{name}, {kind}, {prior}", figures[-2] > -loss and figures[-1] < ratio)
        return kind, prior, *cells(figures)

    header = ["Noise", "Prior", "`B`: dB", "seconds"]
    header += [cell for name in forms for cell in (f"{name}: dB", "time")]
    print_table(header, (row(kind, prior) for kind in ("white", "correlated") for prior in PRIORS))


def tomograph(size, count):
    """Line integrals at `count` angles, with linear interpolation between detectors."""
    places = np.indices(size).reshape(2, -1).T - np.subtract(size, 1) / 2
    angles, detectors = np.linspace(0, np.pi, count, endpoint=False), int(np.hypot(*size)) + 3
    first, share = np.divmod(np.c_[np.cos(angles), np.sin(angles)] @ places.T + detectors / 2, 1)
    rows = (first.astype(int) + detectors * np.arange(count)[:, None]).ravel()
    indices = np.r_[rows, rows + 1], np.tile(np.arange(len(places)), 2 * count)
    shape = count * detectors, len(places)
    Op = pylops.MatrixMult(sp.csr_array((np.r_[1 - share.ravel(), share.ravel()], indices), shape))
    Op.dims, Op.dimsd = size, (count, detectors)
    return Op


def instruments(scene, rng):
    """Name, operator, truth and data for some problems whose data are no picture of the scene."""
    size, grey = scene.shape[:2], scene.mean(axis=-1)
    Op = tomograph(size, 40)
    yield "Tomography, 40 angles", Op, grey, Op @ grey + rng.normal(0, 0.4, Op.dimsd)
    F = pylops.signalprocessing.FFT2D(size)
    odds = np.exp(-np.abs(np.fft.fftfreq(size[0])) / 0.12)
    lines = np.flatnonzero(rng.random(size[0]) < 0.1 + 1.3 * odds)
    Op = pylops.Restriction(size, lines, axis=0, dtype=complex) @ F
    noise = rng.normal(0, 0.01, (*Op.dimsd, 2)) @ [1, 1j]
    yield "Two fifths of the spectrum", Op, grey, Op @ grey + noise
    frames = [pq.QBlur(size, pq.psf.motion(11, angle)) for angle in (10, 70, 130)]
    clean = np.stack([pq.to_rgb(B @ pq.from_rgb(scene)) for B in frames])
    for kind in "white", "correlated":
        yield f"Three frames, {kind} noise", pylops.VStack(frames), scene, noisy(clean, kind)
    Op = pylops.Kronecker(*(pylops.MatrixMult(np.kron(np.eye(n // 2), [0.5, 0.5])) for n in size))
    Op.dims, Op.dimsd = size, (size[0] // 2, size[1] // 2)
    clean = np.dstack([Op @ plane for plane in np.moveaxis(scene, -1, 0)])
    yield "Half the size", Op, scene, noisy(clean, "white", 0.005)


def others(_):
    def row(name, Op, truth, data):
        result = pq.restore(data, Op)
        tried = (pq.restore(data, Op, lam=result.lam * f).image for f in (0.25, 0.5, 1, 2, 4))
        best = max(pq.metrics.psnr(truth, image.clip(0, 1)) for image in tried)
        return name, *cells([best, *np.ravel([measure(data, Op, p, truth) for p in PRIORS])])

    header = "Problem", "Best `lam`: dB", "Default: dB", "seconds", "Non-local: dB", "seconds"
    cases = instruments(SCENE[10:138, 50:210], np.random.default_rng(0))
    print_table(header, (row(*case) for case in cases))


if __name__ == "__main__":
    warnings.simplefilter("error")  # An exact operator must draw no warning.
    pq.restore(SCENE[:60, :60], None, prior="nonlocal")  # Compiles.
    run_tables(__doc__, blurs, others)
