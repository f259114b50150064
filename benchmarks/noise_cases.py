"""Pictures with noise of many kinds, each with the noise that it has."""

import numpy as np
import PIL.Image
import PIL.ImageDraw
import PIL.ImageFont
import scipy.ndimage
from camera_cases import as_jpeg, decoded, demosaic, eight_bits, encoded

import pylops_quat as pq


def page(size, height, rng, paper=255):
    """Lines of print, from 0 to 1."""
    sheet = PIL.Image.new("RGB", size[::-1], (paper,) * 3)
    for top in range(3, size[0], int(1.4 * height)):
        line = "".join(rng.choice(list("eeettaaooiinnsshrdlucmfwygpb      "), 150))
        PIL.ImageDraw.Draw(sheet).text(
            (4, top), line, (15,) * 3, PIL.ImageFont.load_default(height)
        )
    return np.asarray(sheet) / 255


def real_pairs(folder, suffix="*"):
    """The name, one frame and the mean of many, for real cameras."""
    for path in sorted(folder.glob(f"noise/*_real.{suffix}")):
        noisy, mean = (pq.io.read_image(str(path).replace("_real", s)) for s in ("_real", "_mean"))
        yield path.stem.removesuffix("_real"), noisy, mean / 255


def exposure(scene, rng):
    """A scene under a random blur, and its picture with noise of a random strength and kind."""
    if rng.random() < 0.3:
        shapes = pq.psf.disk(rng.uniform(1, 5)), pq.psf.motion(*rng.uniform((3, 0), (15, 180)))
        scene = scipy.ndimage.convolve(scene, shapes[rng.integers(2)][..., None])
    elif rng.random() < 0.3:
        scene = scipy.ndimage.gaussian_filter(scene, (*2 * [rng.uniform(0.5, 1)], 0))
    noise = 10 ** rng.triangular(-2.9, -1.2, -0.8) * rng.standard_normal(scene.shape)
    if rng.random() < 0.8:
        noise = demosaic(noise)
        if rng.random() < 0.3:  # A camera smooths colour, and then all of the picture a little.
            grey = noise.mean(axis=-1, keepdims=True)
            colour = scipy.ndimage.gaussian_filter(noise - grey, (*2 * [rng.uniform(0.7, 3)], 0))
            noise = scipy.ndimage.gaussian_filter(grey + colour, (*2 * [rng.uniform(0, 0.7)], 0))
    if rng.random() < 0.6:
        noisy = encoded(
            decoded(scene) + 2 * noise * np.sqrt(decoded(scene) + 10 ** rng.uniform(-3, -1))
        )
    else:
        noisy = scene + noise
    picture = eight_bits(noisy)
    return as_jpeg(picture, int(rng.integers(85, 99))) if rng.random() < 0.4 else picture, scene
