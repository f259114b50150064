"""Restoration of a photograph in one call."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _checks as checks
from .._inverse.optimize.methods import METHODS
from .._inverse.optimize.problem import InverseProblem, Solution
from .._inverse.priors.denoising import DENOISERS, Denoiser
from .._progress import progress
from .._runtime.threads import serial_blas
from .._typing import Array
from ..regularization._priors import PRIORS
from ..solvers._result import CONVERGED
from ._diagnosis import warn_of_misfit
from ._model import data_term, noise_model, observation
from ._photo import Photo


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class RestoreResult:
    """The outcome of `restore`.

    Attributes
    ----------
    image : ndarray
        The restored picture, laid out as the input and not clipped. It is float32 for float32
        input and otherwise float64, from 0 to 1 for uint8 and uint16.
    lam : float
        The weight of the prior.
    noise : float or None
        The standard deviation of the noise on the scale of `image`, as given or estimated. For
        noise that is not white, it is that of white noise as strong in the middle frequencies.
        Only white noise is looked for if the result does not depend on it, and then it may be None.
    method : str
        The method that ran.
    converged : bool
        Whether its stopping rule was met. For plug and play, whether its schedule ran to the end.
    status : str
        Why it stopped, in words.
    niter : int
        Steps taken once `lam` was chosen.
    objective, residuals : ndarray
        The objective and the relative residual after each of these steps. Plug and play has no
        objective, and gives its squared misfit.
    psf : ndarray or None
        The kernel as it was used. None if there was no blur, or an operator that is no convolution.
        If the blur varies, the kernel at the centre.
    gamma : float, "srgb" or None
        The transfer curve under which the blur was undone. None means the values as they are.
    psfs : ndarray, shape (rows, columns, h, w), or None
        The grid of kernels as it was used, if the blur varies.
    """

    image: Array
    lam: float
    noise: float | None
    method: str
    converged: bool
    status: str
    niter: int
    objective: Array
    residuals: Array
    psf: Array | None = None
    gamma: float | str | None = None
    psfs: Array | None = None

    def __repr__(self) -> str:
        return (
            f"<RestoreResult of {self.method}: {self.status}; "
            f"{self.niter} steps, lam {self.lam:.3g}>"
        )


def restore(
    image: Any,
    psf: Any,
    *,
    scale: int = 1,
    lam: float | str = "auto",
    noise: float | None = None,
    boundary: str = "unknown",
    prior: str | Callable[[Array, float], Any] = "weighted-qtv",
    gamma: float | str | None = None,
    loss: str = "squared",
    method: str = "auto",
    mask: Any = None,
    normalize: bool = True,
    channel_axis: int | None = -1,
    rtol: float | None = None,
    maxiter: int | None = None,
    show: bool | None = None,
) -> RestoreResult:
    """Deblur, denoise, inpaint or upscale a picture whose point spread function is known.

    The result minimises ``||psf * x - image||² + lam * prior(x)``.

    Parameters
    ----------
    image : array_like
        Grey or RGB, with or without alpha, which passes through. uint8 and uint16 are scaled to
        the range 0 to 1, and `lam` and `noise` refer to that scale. For an operator, its data: of
        any shape, real or complex.
    psf : array_like, str, path, list, LinearOperator or None
        The point spread function: a 2-D kernel or its file; "gaussian:SIGMA",
        "motion:LENGTH,ANGLE" or "disk:RADIUS"; a list of three of these for red, green and blue; a
        quaternion kernel of shape ``(rows, columns, 4)``; a grid of kernels ``(rows, columns, h,
        w)`` from corner pixel to corner pixel, as for `QVaryingBlur`; or None for no blur. An
        operator may act on one channel, on all three, or on quaternions, and its ``dims`` shape
        the result.
    scale : int, optional
        The result has so many times the rows and columns of `image`, each of whose pixels is taken
        for the mean of a block, as by `QDownsample`. `psf` lies on the grid of the result.
    lam : float or "auto", optional
        The weight of the prior. More gives a flatter picture. "auto" minimises an estimate of the
        error.
    noise : float, optional
        The standard deviation of the noise, for ``lam="auto"``. The default is to estimate it.
        With 0, only the errors of rounding and compression are allowed for.
    boundary : {"unknown", "reflect", "wrap", "zero"}, optional
        What lay beyond the edges. "unknown" solves for it, as suits a photograph. An operator has
        its own.
    prior : {"weighted-qtv", "qtv", "svtv", "nonlocal"} or callable, optional
        A total variation, as for `qtv_fqgmres`; the non-local low-rank prior, which is better and
        slower; or a denoiser ``f(image, sigma)`` for plug and play. For the last two, `lam` scales
        the automatic strength.
    gamma : float or "srgb", optional
        The transfer curve of `image`, if the blur arose in linear light, as a camera's does. The
        result is encoded in the same way.
    loss : {"squared", "robust"}, optional
        "robust" takes clipped pixels as bounds, discounts outliers such as hot pixels, and allows
        for the error of a kernel that the picture does not bear out well.
    method : {"auto", "admm", "qtv-fqgmres", "irfgmres", "plug-and-play"}, optional
        For a total variation, "auto" is "admm", and "qtv-fqgmres" finds the same minimiser.
        `irfgmres` has a penalty and a `lam` of its own, and ignores `prior`. Other priors need
        "plug-and-play".
    mask : array_like of bool, optional
        True where a pixel is missing or, if shaped as `image`, where one channel of it is. Such
        entries may hold anything, and are inpainted, as are fully transparent pixels.
    normalize : bool, optional
        Whether to scale each kernel so that it sums to 1, after subtracting, with a warning, any
        constant background that it sits on.
    channel_axis : int, optional
        The axis of the channels, if `image` has three axes.
    rtol : float, optional
        Stop when the objective is estimated to lie within this fraction of its minimum. The
        default is 1e-3, or 1e-2 with `gamma`, a robust loss or a grid of kernels, whose models are
        no more exact. Below 1e-4 the work is done in double precision.
    maxiter : int, optional
        The most steps once `lam` is chosen.
    show : bool, optional
        Whether to show progress. The default is to do so on a terminal.

    Returns
    -------
    RestoreResult
        The `image`, with `lam`, `noise` and the method's history.

    References
    ----------
    .. [1] M. Almeida and M. Figueiredo, "Deconvolving images with unknown boundaries using the
       alternating direction method of multipliers", IEEE Trans. Image Process. 22, 3074-3086, 2013.
    .. [2] S. Ramani, T. Blu and M. Unser, "Monte-Carlo SURE: a black-box optimization of
       regularization parameters for general denoising algorithms", IEEE Trans. Image Process. 17,
       1540-1554, 2008.
    .. [3] S. Venkatakrishnan, C. Bouman and B. Wohlberg, "Plug-and-play priors for model based
       reconstruction", IEEE GlobalSIP, 945-948, 2013.

    Examples
    --------
    >>> from scipy.ndimage import gaussian_filter
    >>> from skimage.data import astronaut
    >>> true = astronaut()[30:190, 150:290] / 255
    >>> noise = 0.02 * np.random.default_rng(0).standard_normal(true.shape)
    >>> photo = gaussian_filter(true, (1.5, 1.5, 0)) + noise
    >>> result = pq.restore(photo, "gaussian:1.5")
    >>> round(result.noise, 2)
    0.02
    >>> round(pq.metrics.psnr(true, photo)), round(pq.metrics.psnr(true, result.image))
    (26, 29)
    """
    method = _method(method, is_denoiser(prior))
    minimize, lam_power = METHODS[method]
    weight = checks.lam(lam, positive=method != "irfgmres")
    rtol = None if rtol is None else checks.number(rtol, "rtol")
    maxiter = None if maxiter is None else checks.integer(maxiter, "maxiter", at_least=1)

    with serial_blas(), progress(show) as report:
        precise = rtol is not None and rtol < 1e-4
        options: dict[str, Any] = {"scale": scale, "normalize": normalize, "precise": precise}
        photo, model = observation(image, psf, channel_axis, mask, boundary, **options)
        if rtol is None:
            rtol = 1e-3 if gamma is None and loss == "squared" and model.psfs is None else 1e-2
        data = data_term(photo, model, gamma, loss)
        is_needed = weight is None or data.robust or is_denoiser(prior)
        errors = noise_model(photo, data, noise, is_needed=is_needed)
        prior = _on_planes(prior, photo) if callable(prior) else prior
        unit, lam_unit = photo.unit, photo.unit**lam_power
        weight = weight and weight / lam_unit
        problem = InverseProblem(data, prior, weight, errors, rtol, maxiter, report)
        if photo.constant and _is_solved(problem):
            solution = Solution(data.b, data, weight or 0, errors, CONVERGED, *np.zeros((2, 0)))
            restored = photo.unchanged()
        else:
            solution = minimize(problem)
            restored = photo.rebuilt(data.crop(solution.x))
            if weight is None:
                warn_of_misfit(data, solution.noise)
    return RestoreResult(
        image=restored,
        lam=solution.lam * lam_unit,
        noise=solution.noise.level and solution.noise.level * unit,
        method=method,
        converged=solution.stop.reason.converged,
        status=str(solution.stop),
        niter=len(solution.objective),
        objective=solution.objective * unit * unit,
        residuals=solution.residuals,
        psf=model.psf,
        gamma=gamma if data.curve else None,
        psfs=model.psfs,
    )


def is_denoiser(prior: Any) -> bool:
    """Check the argument `prior`, and tell whether it is for plug and play."""
    return callable(prior) or checks.choice(prior, "prior", (*PRIORS, *DENOISERS)) in DENOISERS


def _method(method: str, denoises: bool) -> str:
    """Return the method that will run, for a prior that `denoises` or a total variation."""
    if checks.choice(method, "method", ("auto", *METHODS)) == "auto":
        return "plug-and-play" if denoises else "admm"
    if denoises and method != "plug-and-play":
        raise ValueError(f"method={method!r} cannot take this prior; leave method out")
    if method == "plug-and-play" and not denoises:
        raise ValueError(f"method={method!r} needs prior='nonlocal' or a denoiser")
    return method


def _on_planes(denoiser: Callable[[Array, float], Any], photo: Photo) -> Denoiser:
    """Adapt a denoiser of pictures with the layout and the scale of `photo`."""

    def denoise(planes: Array, sigma: float) -> Array:
        image = denoiser(photo.laid_out(planes), float(sigma) * photo.unit)
        return photo.planes_of(image, "the result of prior", planes.shape)

    return denoise


def _is_solved(problem: InverseProblem) -> bool:
    """Tell whether the blur would leave a constant picture as it is."""
    blur: Any = problem.data.model
    if not blur.is_diagonal or blur.boundary == "valid":
        return False
    response = blur.kernel.flat_response
    keeps_colour = np.allclose(response, np.eye(len(response)), rtol=0, atol=1e-7)
    # Black surroundings would have darkened the rim, so only a given `lam` asks for that model.
    keeps_rim = blur.boundary != "zero" or problem.lam is None
    return (keeps_colour and keeps_rim) or not problem.data.b.any()
