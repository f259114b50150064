"""A quick restoration of one plane, and how likely a scene it is."""

import numpy as np
import scipy.ndimage

from ..._inverse.fidelity.transfer import TransferCurve
from ..._runtime.pool import checkpoint
from ..._typing import Array
from ..evidence._grid import PaddedGrid
from ..evidence._view import View

# The weight of total variation, the steps of ADMM, and its penalties on the blurred scene and on
# the gradient. They suit noise up to `_CLEAN` of the picture's range, and scale with any more.
_LAM, _STEPS, _PENALTIES = 1.2e-3, 14, (0.12, 0.0144)
_CLEAN = 0.005

# The weight of the squared gradient in the linear deconvolution from which ADMM starts.
_WIENER = 0.01

# The power of the misfit over that of the gradient, and the gradient below which a part is flat.
_NOISE, _FLAT = 0.03, 0.01

# Below this share of white, the noise of a camera no longer falls with the slope of its curve.
_SHADOW = 0.1

# The pixels at the border that are not scored.
_RIM = 8


class Trial:
    """Restores a `view` of one plane as it is stored, which a `curve` turns into light.

    Values from `ceiling` up are clipped. Every kernel gets the same few steps, so that their costs
    compare, which `restore` does not promise.
    """

    def __init__(self, view: View, curve: TransferCurve, ceiling: float, noise: float) -> None:
        (values,), self._curve, self._usable = view.planes, curve, view.usable
        self._light, self._clipped = curve.decode(values), values >= ceiling
        level = np.maximum(scipy.ndimage.uniform_filter(values, 5), _SHADOW * curve.white)
        self._slope = curve.slope(level)
        self._range = np.array([min(values.min(), 0), max(values.max(), curve.white)], np.float32)
        self._unit = max(noise / _CLEAN, 1)
        self._counted = np.zeros_like(view.usable)
        self._counted[_RIM:-_RIM, _RIM:-_RIM] = view.usable[_RIM:-_RIM, _RIM:-_RIM]

    def cost(self, psf: Array) -> float:
        """Return the negative log-likelihood of a pixel, as `_likelihood` has it.

        Here the scene is no linear estimate, so it does not ring round lamps. What it has below
        black is cut off, and so becomes misfit.
        """
        grid = PaddedGrid(self._usable.shape, max(psf.shape) + 4)
        transfer = grid.transfer(psf.astype(np.float32))
        window = tuple(map(slice, self._usable.shape))
        x = np.maximum(self._scene(grid, transfer), self._curve.decode(self._range[:1]))
        misfit = self._light - grid.inverse(transfer * grid.forward(x))[window]
        misfit[self._clipped & (misfit < 0)] = 0
        values = np.minimum(self._curve.encode(x[window]), self._range[1])
        energy = (misfit * self._usable / self._slope) ** 2 / _NOISE
        energy[:-1] += np.diff(values, axis=0) ** 2
        energy[:, :-1] += np.diff(values, axis=1) ** 2
        energy = scipy.ndimage.gaussian_filter(energy, 1, truncate=2)[self._counted]
        if not energy.size:
            return 0.0
        power = (np.abs(transfer) ** 2 + _NOISE * grid.laplacian)[grid.laplacian < 2]
        return float(np.log(energy + (_FLAT * self._unit) ** 2).mean() + np.log(power).mean())

    def _scene(self, grid: PaddedGrid, transfer: Array) -> Array:
        """Return the light by total variation, with both terms in the units of stored values."""
        light, slope = (grid.bridged(plane[None])[0] for plane in (self._light, self._slope))
        padding = [(0, n - m) for n, m in zip(grid.shape, self._usable.shape, strict=True)]
        on_data, on_gradient = _PENALTIES[0], _PENALTIES[1] * self._unit
        trust = np.pad(self._usable, padding) / slope**2
        trust /= trust + on_data
        most = np.where(np.pad(self._clipped, padding), np.float32(0), np.float32(np.inf))
        threshold = _LAM / _PENALTIES[1] / slope
        gain = np.abs(transfer) ** 2
        inverse = 1 / (on_data * gain + on_gradient * grid.laplacian)
        from_data, from_gradient = on_data * inverse * transfer.conj(), on_gradient * inverse
        spectrum = grid.forward(light) * transfer.conj()
        spectrum /= gain + _WIENER * self._unit * grid.laplacian
        dual, duals = np.zeros_like(light), np.zeros((2, *light.shape), np.float32)
        for _ in range(_STEPS):
            checkpoint()
            x, blurred = grid.inverse(spectrum), grid.inverse(transfer * spectrum) + dual
            dual = np.minimum(trust * (blurred - light), most)
            down, across = (np.roll(x, -1, axis) - x + duals[axis] for axis in (0, 1))
            kept = np.minimum(threshold / (np.sqrt(down**2 + across**2) + 1e-9), 1)
            duals[0], duals[1] = down * kept, across * kept
            down, across = down - 2 * duals[0], across - 2 * duals[1]
            divergence = np.roll(down, 1, 0) - down + np.roll(across, 1, 1) - across
            spectrum = from_data * grid.forward(blurred - 2 * dual)
            spectrum += from_gradient * grid.forward(divergence)
        return grid.inverse(spectrum)
