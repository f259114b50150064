"""The kernel of greatest marginal likelihood near a given one.

The scene is Gaussian, with a covariance of its gradient that varies from place to place. To
integrate it out leaves two terms: the logarithm of that covariance, which is least when Wiener's
deconvolution has few edges, and the log-determinant of the blur, which keeps a kernel from buying
that with smoothness. A sketch has only the first, and sees only edges. This also reads texture.
"""

import math

import numpy as np
import scipy.ndimage
import scipy.optimize

from ..._runtime.pool import checkpoint
from ..._typing import Array
from ..evidence._grid import PaddedGrid, taper
from ..evidence._support import framed, pruned, spread
from ..evidence._view import View, squared_gradient
from ._likelihood_loops import pull_back, structure_tensor

# The deviation of a Gaussian, in pixels, that discounts what demosaicing and compression reshape.
_PREFILTER = 0.6

# The power of a scene's gradient falls as this power of the Laplacian's symbol.
_SLOPE = 0.2

# Its dependence on direction is free in so many harmonics, or stripes would enter the kernel.
_HARMONICS = 6

# The least variance of the gradient, relative to the picture's mean.
_FLOOR = 0.003

# The first guess at the power of the noise over that of the gradient.
_NOISE = 0.003

# The pixels over which the border fades out, and the side over which contrast is measured.
_FADE, _NEIGHBOURHOOD = 16, 13

# A kernel is a nonnegative array under a Gaussian of this deviation: no lens is sharper.
_LENS = 0.5

# The weight of the sum of a kernel's roots, which clears haze. They are taken after a Gaussian of
# this deviation, so as not to break a path into dots, and with this offset.
_SPARSITY, _PATH, _OFFSET = 0.02, 0.8, 1e-4

# The zeros round a kernel into which it may grow, and what they start from, of a typical entry.
_MARGIN, _SEED = 6, 0.01

# The share of a typical entry below which the result is pruned.
_FAINT = 0.04

# The units of the kernel's roots, the harmonics and the noise's logarithm, in which their
# curvatures are alike, and the first step of L-BFGS, of length 1, is a safe one.
_UNITS = 0.1, 0.3, 1.0

_EVALUATIONS = 20


def polished(view: View, psf: Array, reach: int, ridge: float = 0.0) -> Array:
    """Return a likelier kernel within `reach`, for a `view` of one plane.

    A `ridge` spreads the kernel, which leads away from a spike on a haze: the kernel of minimum
    phase, whose spectrum has the right modulus too.
    """
    psf = framed(psf, _MARGIN, reach)
    if not (likelihood := Likelihood(view)).is_informative:
        return framed(psf, 0, reach)
    units = np.repeat(_UNITS, [psf.size, 2 * _HARMONICS, 1])

    def unpacked(vector: Array) -> tuple[Array, Array, float]:
        roots, harmonics, noise = np.split(units * vector, [psf.size, -1])
        return roots.reshape(psf.shape), harmonics, math.exp(np.clip(noise[0], -20, 5))

    def objective(vector: Array) -> tuple[float, Array]:
        checkpoint()
        roots, harmonics, noise = unpacked(vector)
        kernel = roots**2 / (total := np.vdot(roots, roots))
        cost, slope, by_harmonics, by_noise = likelihood(_gaussian(kernel, _LENS), harmonics, noise)
        smooth, power = np.sqrt(_gaussian(kernel, _PATH) + _OFFSET), np.vdot(kernel, kernel)
        cost += _SPARSITY * smooth.sum() + ridge * math.log(power)
        slope = _gaussian(slope, _LENS) + _gaussian(_SPARSITY / 2 / smooth, _PATH)
        slope += 2 * ridge / power * kernel
        slope = 2 * roots / total * (slope - np.vdot(slope, kernel))
        return cost, units * np.hstack([slope.ravel(), by_harmonics, by_noise])

    seeded = psf.ravel() + _SEED / spread(psf)
    start = np.sqrt(seeded / seeded.sum()), np.zeros(2 * _HARMONICS), math.log(_NOISE)
    result = scipy.optimize.minimize(
        objective,
        np.hstack(start) / units,
        jac=True,
        method="L-BFGS-B",
        options={"maxfun": _EVALUATIONS - 1},
    )
    psf = pruned(_gaussian(unpacked(result.x)[0] ** 2, _LENS), _FAINT)
    return framed(psf, 0, reach).astype(np.float32)


class Likelihood:
    """The negative log-likelihood of a `view` of one plane, for one pixel.

    Attributes
    ----------
    is_informative : bool
        Whether the view has any usable contrast. If not, there is no likelihood.
    """

    def __init__(self, view: View) -> None:
        (plane,), (rows, columns) = view.planes, view.usable.shape
        self._grid = grid = PaddedGrid(plane.shape)
        # To fade the gradient only lowers the local covariance. To fade the values would add edges.
        fade = np.outer(*(taper(n, min(_FADE, n / 8)) for n in plane.shape))
        down = np.diff(plane, axis=0, append=plane[-1:]) * fade
        across = np.diff(plane, axis=1, append=plane[:, -1:]) * fade
        spectrum = grid.forward(np.roll(down, 1, 0) - down + np.roll(across, 1, 1) - across)
        prefilter = np.exp(-2 * (np.pi * _PREFILTER) ** 2 * (grid.down**2 + grid.across**2))
        spectrum *= prefilter * grid.laplacian ** (_SLOPE / 2 - 1)
        spectrum[0, 0] = 0

        squares = np.pad(squared_gradient(grid.inverse(spectrum)[None]), (0, 1))[:rows, :columns]
        contrast = _smoothed(squares, _NEIGHBOURHOOD)
        mean = float(contrast.mean()) + 1e-20
        usable = _smoothed(scipy.ndimage.minimum_filter(view.usable, 9).astype(np.float32), 5)
        # Flat parts hold only noise, which would ask for no blur.
        weights = np.zeros(grid.shape, np.float32)
        weights[:rows, :columns] = (fade * usable) ** 2 * contrast / (contrast + mean)
        self.is_informative = bool(weights.sum() > _NEIGHBOURHOOD**2)
        self._weights = weights / max(float(weights.sum()), 1)
        self._spectrum = spectrum / math.sqrt(mean)

        # Each column of a real FFT but the first stands for its mirror image too.
        self._copies = np.where(grid.across % 0.5 == 0, 1, 2).astype(np.float32)
        self._band = prefilter**2 / (prefilter**2 * self._copies).sum()
        self._roughness = grid.laplacian ** (1 + _SLOPE)
        self._whitener = np.sqrt(grid.laplacian * self._roughness)
        angle = np.arctan2(grid.down, grid.across).ravel()
        angles = np.outer(2 * np.arange(1, _HARMONICS + 1, dtype=np.float32), angle)
        self._harmonics = np.vstack([np.cos(angles), np.sin(angles)])

    def __call__(
        self, psf: Array, harmonics: Array, noise: float
    ) -> tuple[float, Array, Array, float]:
        """Return the cost, and its derivatives by `psf`, `harmonics` and the log of `noise`."""
        grid, size = self._grid, math.prod(self._grid.shape)
        transfer = grid.transfer(psf.astype(np.float32))
        power = transfer.real**2 + transfer.imag**2 + noise * self._roughness
        anisotropy = (harmonics.astype(np.float32) @ self._harmonics).reshape(power.shape)
        whitened = self._spectrum * (np.exp(-anisotropy / 2) / power)
        spectra = transfer.conj() * whitened, math.sqrt(noise) * self._whitener * whitened
        x, misfit = map(grid.inverse, spectra)

        tensor = structure_tensor(x, misfit)
        tensor[:2] += _FLOOR
        determinant = np.maximum(tensor[0] * tensor[1] - tensor[2] ** 2, _FLOOR**2)
        cost = np.vdot(self._weights, np.log(determinant)) / 2
        cost += np.vdot(self._band * self._copies, np.log(power) + anisotropy)

        slopes = tensor[[1, 0, 2]] * (self._weights / (2 * size) / determinant)
        slopes[2] *= -2
        by_x, by_misfit = (grid.forward(plane).conj() for plane in pull_back(x, misfit, slopes))
        of_misfit = (by_misfit * spectra[1]).real
        of_both = (by_x * spectra[0]).real + of_misfit
        by_power = (self._band - of_both) / power
        by_psf = size * grid.lags(by_x * whitened + 2 * by_power * transfer, psf.shape)
        by_harmonics = self._harmonics @ ((self._band - of_both / 2) * self._copies).ravel()
        by_noise = ((noise * by_power * self._roughness + of_misfit / 2) * self._copies).sum()
        return float(cost), by_psf.astype(np.float64), by_harmonics, float(by_noise)


def _gaussian(psf: Array, sigma: float) -> Array:
    return scipy.ndimage.gaussian_filter(psf, sigma, mode="constant")


def _smoothed(plane: Array, side: int) -> Array:
    return scipy.ndimage.uniform_filter(scipy.ndimage.uniform_filter(plane, side), side).clip(0)
