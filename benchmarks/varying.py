"""Blur that varies across the frame, and upscaling: speed, memory and quality."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np
import pylops
import skimage.data
from PIL import Image
from varying_cases import SIDE, observe, rolling

import pylops_quat as pq
from pylops_quat._inverse.optimize import admm

from harness import best_time, cells, print_table, require, run_tables


def product(folder):
    """A product on all four parts, beside PyLops's with its Numba engine on each part."""

    def row(count, step, dtype):
        rng, dims = np.random.default_rng(0), tuple((n - 1) * step + 1 for n in count)
        psfs, x = rng.random((*count, 25, 25), dtype), rng.random((*dims, 4), dtype)
        ours, parts = pq.QVaryingBlur(dims, psfs, "zero"), np.moveaxis(x, -1, 0).copy()
        nodes = (range(0, n, step) for n in dims)
        peer = pylops.signalprocessing.NonStationaryConvolve2D(
            dims, psfs, *nodes, engine="numba", dtype=dtype
        )
        figures = []
        for A, B in (ours, peer), (ours.H, peer.H):
            seconds, y = best_time(lambda A=A: A @ x)
            slower, z = best_time(lambda B=B: [B @ part for part in parts], 1)
            # The peer's threads race where their outputs meet, so a few of its entries may be off.
            error = np.quantile(np.abs(y - np.stack(z, axis=-1)), 0.9) / y.max()
            require("the product", slower >= 5 * seconds and error < 100 * np.finfo(dtype).eps)
            figures += [f"{1e3 * seconds:.0f}", f"{slower / seconds:.1f}", f"{error:.0e}"]
        return "{}×{}".format(*dims), "{}×{}".format(*count), dtype, *figures

    cases = [((5, 7), 96, "float64"), ((5, 7), 96, "float32"), ((13, 19), 32, "float64")]
    header = "Pixels", "Grid", "Type", "ms", "Ratio", "Error", "Adjoint: ms", "Ratio", "Error"
    print_table(header, (row(*case) for case in cases))


def scenes(folder):
    return [pq.io.read_image(path) / 255 for path in sorted(folder.glob("scenes/*.png"))]


def mirrored(size):
    """A photograph, mirrored until it has `size`, so that all sizes are equally hard."""
    tile = skimage.data.coffee()[: size[0], : size[1]] / 255
    extra = [(0, n - t) for n, t in zip(size, tile.shape, strict=False)]
    return np.pad(tile, [*extra, (0, 0)], "symmetric")


def eight_bits(picture):
    return np.rint(255 * picture.clip(0, 1)).astype(np.uint8)


def shaken(size, *, varies=True):
    """A photograph and its blur: a grid, or one of its kernels that is halfway to a corner."""
    rng = np.random.default_rng(0)
    psfs = rolling(size, rng)
    blur = psfs if varies else psfs[1, 1]
    scene = mirrored(np.add(size, SIDE - 1))
    return eight_bits(observe(scene, np.broadcast_to(blur, psfs.shape), 0.01, rng)[1]), blur


def halved(scene, noise=0):
    truth = scene[: len(scene) // 2 * 2, : scene.shape[1] // 2 * 2]
    small = truth.reshape(len(truth) // 2, 2, -1, 2, 3).mean(axis=(1, 3))
    return truth, eight_bits(small + noise * np.random.default_rng(0).standard_normal(small.shape))


def psnr(truth, picture):
    return pq.metrics.psnr(truth, picture.clip(0, 1))


def summary(gains):
    return len(gains), *cells([np.mean(gains), np.quantile(gains, 0.1), np.min(gains)])


def seconds(image, blur, prior, **options):
    pq.restore(image[:64, :64], blur, prior=prior, lam=1, rtol=1, maxiter=1, show=False, **options)
    start = time.perf_counter()
    pq.restore(image, blur, prior=prior, show=False, **options)
    return time.perf_counter() - start


def speed(folder):
    """A grid, and upscaling to the same size, beside deblurring with one kernel."""

    def rows(size):
        varying, uniform = shaken(size), shaken(size, varies=False)
        small = halved(mirrored(size))[1]
        for prior in "weighted-qtv", "nonlocal":
            one, grid = (seconds(*case, prior) for case in (uniform, varying))
            finer = seconds(small, None, prior, scale=2)
            require("the time with a grid", grid <= 4 * one)
            require("the time of upscaling", finer <= 2 * one)
            yield "{}×{}".format(*size), prior, *cells([one, grid, grid / one, finer, finer / one])

    header = "Pixels", "Prior", "One kernel: s", "Grid: s", "Ratio", "Upscaling: s", "Ratio"
    print_table(
        header, (row for size in [(256, 256), (384, 480), (950, 1264)] for row in rows(size))
    )


def peak(image, blur, options):
    """The peak memory of the whole process, as Linux reports it."""
    with mock.patch.multiple(admm, _IRLS_STEPS=2, _STEPS_BETWEEN=1):
        pq.restore(image, blur, rtol=100, maxiter=2, show=False, **options)
    return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])


def memory(folder):
    """Twelve megapixels under a grid. The first steps reach the peak."""
    case = shaken((3000, 4000))

    def row(name, options):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            nbytes = fresh.submit(peak, *case, options).result()
        require("the memory", nbytes <= 4e9)
        return name, f"{nbytes / 1e9:.2f}"

    camera = {"prior": "nonlocal", "gamma": "srgb", "loss": "robust"}
    settings = {"Non-local, in linear light, robust": camera}
    print_table(("Settings", "Peak GB"), (row(*item) for item in settings.items()))


def upscaling(folder):
    """Gains over Pillow's bicubic interpolation, from block means of 8 bits."""

    def row(prior, noise, chosen):
        gains = []
        for truth, small in (halved(scene, noise / 255) for scene in chosen):
            bicubic = Image.fromarray(small).resize(truth.shape[1::-1], Image.Resampling.BICUBIC)
            result = pq.restore(small, None, scale=2, prior=prior, show=False).image
            gains.append(psnr(truth, result) - psnr(truth, np.asarray(bicubic) / 255))
        require("upscaling", prior != "nonlocal" or np.mean(gains) >= 1.2)
        return prior, noise, *summary(gains)

    pictures = scenes(folder)
    cases = (
        ("nonlocal", 0, pictures[1::4]),
        ("nonlocal", 0, pictures),
        ("nonlocal", 5, pictures[::7]),
        ("weighted-qtv", 0, pictures[::7]),
    )
    header = "Prior", "Noise, of 255", "Scenes", "Mean", "Tenth percentile", "Least"
    print_table(header, (row(*case) for case in cases))


if __name__ == "__main__":
    run_tables(__doc__, product, speed, memory, upscaling)
