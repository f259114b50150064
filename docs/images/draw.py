"""Draw the manual's pictures of restoration. ``pylops-quat demo`` draws before_after.jpg."""

import warnings
from pathlib import Path

import numpy as np
import skimage.data

import pylops_quat as pq
from pylops_quat.cli._figures import enlarged, kernel_sheet, side_by_side

SHAPE, NOISE = (256, 256), 4 / 255


def save(name, truth, pictures, **others):
    panels = {
        f"{title}, {pq.metrics.psnr(truth, picture.clip(0, 1)):.1f} dB": picture
        for title, picture in pictures.items()
    }
    side_by_side(Path(__file__).with_name(name), panels | others)


def photograph(name, psf):
    _, b, x = pq.gallery.blurred_photograph(name, SHAPE, psf=psf, noise=NOISE)
    return pq.to_rgb(x), pq.to_rgb(b)


warnings.simplefilter("ignore")  # Two of the pictures show a wrong setting.
psf = pq.psf.motion(13, 30)
truth, photo = photograph("astronaut", psf)
results = {
    prior: pq.restore(photo, psf, prior=prior).image for prior in ("weighted-qtv", "nonlocal")
}
save("priors.jpg", truth, {"observed": photo} | results)

truth, photo = photograph("coffee", psf)
results = {
    border: pq.restore(photo, psf, boundary=border).image for border in ("reflect", "unknown")
}
save("borders.jpg", truth, {"observed": photo} | results)

psf = pq.psf.disk(4)
truth, photo = photograph("chelsea", psf)
photo[*np.random.default_rng(0).integers(SHAPE[0], size=(2, 40))] = 1
results = {loss: pq.restore(photo, psf, loss=loss).image for loss in ("squared", "robust")}
save("losses.jpg", truth, {"observed": photo} | results)

truth, psfs = skimage.data.astronaut()[20:276, 100:356] / 255, np.zeros((5, 5, 21, 21))
for i, j in np.ndindex(5, 5):
    streak = pq.psf.motion(1 + 4 * np.hypot(i - 2, j - 2), np.degrees(np.arctan2(j - 2, i - 2)))
    psfs[i, j] = np.pad(streak, [((21 - k) // 2,) * 2 for k in streak.shape])
photo = pq.to_rgb(pq.QVaryingBlur(SHAPE, psfs) @ pq.from_rgb(truth))
photo += np.random.default_rng(0).normal(0, NOISE / 2, photo.shape)
results = {"observed": photo, "restored": pq.restore(photo, psfs, prior="nonlocal").image}
save("varying.jpg", truth, results, kernels=kernel_sheet(psfs, SHAPE))

truth = skimage.data.coffee()[130:386, 200:456] / 255
photo = pq.to_rgb(pq.QDownsample(SHAPE, 2) @ pq.from_rgb(truth))
results = {
    "bicubic": enlarged(photo, 2),
    "nonlocal": pq.restore(photo, None, scale=2, prior="nonlocal").image,
}
save("upscaling.jpg", truth, results, original=truth)
