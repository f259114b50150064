"""Photographs with an unknown blur, and a score that allows for the shift of the result."""

import itertools

import numpy as np
import scipy.ndimage
import skimage.filters
from camera_cases import as_jpeg, decoded, eight_bits, encoded
from restore_cases import observe
from skimage.registration import phase_cross_correlation

import pylops_quat as pq


def real_shakes(folder):
    """The name, blurred picture, sharp picture and kernel of each of Levin's photographs."""
    for path in sorted(folder.glob("shake/*.npz")):
        with np.load(path) as pair:
            yield path.stem, pair["blurred"], pair["sharp"], pair["psf"]


def aligned_psnr(sharp, picture, rim=15, reach=5):
    """The PSNR inside a `rim`, at the best shift of up to `reach` pixels, in bilinear quarters."""
    rows, columns = sharp.shape[:2]
    truth, picture = sharp[rim:-rim, rim:-rim], np.clip(picture, 0, 1)

    def window(down, across):
        return picture[rim + down : rows - rim + down, rim + across : columns - rim + across]

    def error(shift):
        (down, v), (across, u) = (divmod(quarters, 4) for quarters in shift)
        moved = sum(
            p * q / 16 * window(down + i, across + j)
            for (i, p), (j, q) in itertools.product(enumerate((4 - v, v)), enumerate((4 - u, u)))
            if p * q
        )
        return np.mean((moved - truth) ** 2)

    whole = range(-4 * reach, 4 * reach + 1, 4)
    best = min(itertools.product(whole, whole), key=error)
    near = ([s for s in range(q - 3, q + 4) if abs(s) <= 4 * reach] for q in best)
    return float(-10 * np.log10(min(map(error, itertools.product(*near)))))


def registered_psnr(sharp, picture, rim):
    """`aligned_psnr` for a picture that may lie as far as `rim` from the `sharp` one."""
    grey = [np.atleast_3d(x).mean(axis=2) for x in (sharp, picture)]
    window = skimage.filters.window("hann", grey[0].shape)
    shift = phase_cross_correlation(*((x - x.mean()) * window for x in grey), normalization=None)[0]
    return aligned_psnr(sharp, np.roll(picture, shift.astype(int), (0, 1)), rim, reach=1)


def shake(extent, rng):
    """The kernel of a hand that drifts and turns, over `extent` pixels on its longer side."""
    turns = scipy.ndimage.gaussian_filter1d(rng.standard_normal((2, 2000)), 110, mode="wrap")
    path = np.cumsum(turns[:, :1000] + 0.7 * turns.std() * rng.standard_normal((2, 1)), axis=1)
    path -= path.mean(axis=1, keepdims=True)
    path *= extent / np.ptp(path, axis=1).max()
    half = int(np.abs(path).max()) + 1
    down, across = np.maximum(1 - np.abs(path[..., None] - np.arange(-half, half + 1)), 0)
    return down.T @ across / path.shape[1]


def rolled(light, rng, rim=20, poses=40):
    """The framed part of `light`, and its mean over poses whose roll moves a corner by 7 to 13."""
    paths = scipy.ndimage.gaussian_filter1d(rng.standard_normal((3, 3 * poses)), poses / 10)
    paths = np.cumsum(paths[:, poses:-poses], axis=1)
    paths = (paths - paths.mean(axis=1, keepdims=True)) / np.ptp(paths, axis=1, keepdims=True)
    paths *= [*rng.uniform(3, 12, (2, 1)), [rng.uniform(7, 13)]]
    centre = complex(*light.shape[:2]) / 2
    places = np.tensordot([1, 1j], np.indices(light.shape[:2]), 1)[rim:-rim, rim:-rim] - centre
    total = 0
    for down, across, turn in paths.T:
        z = places * np.exp(1j * turn / abs(centre)) + centre + complex(down, across)
        planes = np.moveaxis(light, 2, 0)
        total += np.dstack(
            [scipy.ndimage.map_coordinates(p, [z.real, z.imag], order=1) for p in planes]
        )
    return light[rim:-rim, rim:-rim], total / poses


def photograph(scene, kernel, noise, quality=None, lamps=0, seed=0):
    """The framed part of an sRGB `scene`, and a camera's picture of it, both in uint8.

    Blur and `lamps` act on linear light. `noise` is the deviation at mid grey, out of 255, and
    grows with the light. A `quality` compresses the picture as JPEG.
    """
    rng = np.random.default_rng(seed)
    light = decoded(scene)
    for row, column in rng.integers(0, scene.shape[:2], (lamps, 2)):
        light[row : row + 5, column : column + 5] = rng.uniform(10, 40)
    truth, blurred = observe(light, kernel, 0)
    deviation = 0.93 * noise / 255 * np.sqrt(np.maximum(blurred, 0) / 0.22 + 0.01)
    picture = eight_bits(encoded(blurred + deviation * rng.standard_normal(blurred.shape)))
    return eight_bits(encoded(truth)), as_jpeg(picture, quality) if quality else picture


#: What may befall a simulated photograph.
KINDS = "shake", "night", "defocus", "sharp", "noise", "roll"


def camera_picture(scene, kind, seed=0):
    """The truth, a simulated camera's picture of a uint8 `scene`, and any one kernel.

    Light is blurred, counted with shot noise behind a Bayer filter, interpolated and clipped. Every
    other picture is a JPEG file. At "night" the scene is dim, and has lamps far above white.
    """
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    light, kernel = decoded(scene / 255), np.ones((1, 1))
    if kind == "night":
        lamps = np.zeros_like(light)
        places = rng.integers(0, light.shape[:2], (rng.integers(10, 36), 2))
        for place in places:
            lamps[*place] = np.exp(rng.uniform(1.5, 5.5)) * rng.uniform(0.5, 1, 3)
        light = light**1.4 / 4 + scipy.ndimage.gaussian_filter(lamps, (0.8, 0.8, 0))
    if kind in ("shake", "night"):
        kernel = shake(rng.uniform(8, 28), rng)
    if kind == "defocus":
        kernel = pq.psf.disk(rng.uniform(2.5, 7))
    if kernel.size > 1:  # The lens softens any blur.
        kernel = scipy.ndimage.gaussian_filter(np.pad(kernel, 1), 0.4)
    if kind == "roll":
        truth, light, kernel = *rolled(light, rng), None
    else:
        truth, light = observe(light, kernel, 0)
    electrons = np.exp(rng.uniform(3.5, 6) if kind == "noise" else rng.uniform(7.5, 10.5))
    noise = np.sqrt(light.clip(0) * electrons + 4) / electrons * _bayer_noise(light.shape, rng)
    picture = eight_bits(encoded(light + noise))
    if rng.random() < 0.5:
        picture = as_jpeg(picture, int(rng.integers(88, 98)))
    return encoded(truth.clip(0, 1)), picture, kernel


def _bayer_noise(shape, rng):
    """White noise at the sites of each colour, and the mean of the nearest sites between them."""
    colours = np.add(*np.indices(shape[:2]) % 2)[..., None] == np.arange(3)
    noise = rng.standard_normal(shape)
    sums, counts = (
        scipy.ndimage.uniform_filter(a, (3, 3, 1)) for a in (colours * noise, colours * 1.0)
    )
    return np.where(colours, noise, sums / counts)
