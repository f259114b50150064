"""Restoration of a photograph in one call."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import _checks as checks
from .._inverse.fidelity.term import DataTerm
from .._inverse.forward.convolution import Convolution
from .._inverse.noise.model import Noise, camera_noise, least_noise, read_noise
from .._inverse.optimize.problem import Denoiser, InverseProblem, Solution
from .._inverse.priors.denoising import DENOISERS
from .._progress import progress
from .._runtime.threads import serial_blas
from .._typing import Array
from ..regularization._priors import PRIORS
from ..solvers._result import CONVERGED
from ._diagnosis import warn_of_misfit
from ._methods import by_admm, by_irfgmres, by_qtv_fqgmres
from ._model import data_term
from ._photo import Photo
from ._plug_and_play import by_plug_and_play


class _Algorithm(NamedTuple):
    """A row of the table of methods."""

    name: str
    solve: Callable[[InverseProblem], Solution]
    #: Whether it takes a denoiser, and needs the noise for that even if `lam` is given.
    denoises: bool = False
    #: The power of the picture's scale in `lam`. A total variation has one less than the misfit.
    lam_power: int = 0


_ADMM = _Algorithm("admm", by_admm, lam_power=1)
_KRYLOV = _Algorithm("qtv-fqgmres", by_qtv_fqgmres, lam_power=1)
_HYBRID = _Algorithm("irfgmres", by_irfgmres)
_PLUG_AND_PLAY = _Algorithm("plug-and-play", by_plug_and_play, denoises=True)
_METHODS = {each.name: each for each in (_ADMM, _KRYLOV, _HYBRID, _PLUG_AND_PLAY)}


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
        The kernel as it was used. None if there was no blur, or an operator.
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

    def __repr__(self) -> str:
        return (
            f"<RestoreResult of {self.method}: {self.status}; "
            f"{self.niter} steps, lam {self.lam:.3g}>"
        )


def restore(
    image: Any,
    psf: Any,
    *,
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
    """Deblur, denoise or inpaint a picture: deconvolution with a known point spread function.

    The result minimises ``||psf * x - image||² + lam * prior(x)``.

    Parameters
    ----------
    image : array_like
        Grey or RGB, with or without alpha, which passes through. uint8 and uint16 are scaled to
        the range 0 to 1, and `lam` and `noise` refer to that scale.
    psf : array_like, str, path, list, LinearOperator or None
        The point spread function: a 2-D kernel or its file; "gaussian:SIGMA",
        "motion:LENGTH,ANGLE" or "disk:RADIUS"; a list of three of these for red, green and blue; a
        quaternion kernel of shape ``(rows, columns, 4)``; or None for no blur. An operator may act
        on one channel, on all three as `image` lays them out, or on quaternions, and its ``dims``
        shape the result.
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
        For a total variation, "auto" is "admm" for a kernel and "qtv-fqgmres" for an operator.
        Both find the same minimiser. `irfgmres` has a penalty and a `lam` of its own, and ignores
        `prior`. Other priors need "plug-and-play".
    mask : array_like of bool, optional
        True where a pixel is missing or, if shaped as `image`, where one channel of it is. Such
        entries may hold anything, and are inpainted, as are fully transparent pixels.
    normalize : bool, optional
        Whether to scale a kernel so that it sums to 1, after subtracting, with a warning, any
        constant background that it sits on.
    channel_axis : int, optional
        The axis of the channels, if `image` has three axes.
    rtol : float, optional
        Stop when the objective is estimated to lie within this fraction of its minimum. The
        default is 1e-3, or 1e-2 with `gamma` or a robust loss, whose weights are no more exact.
        Below 1e-4 the work is done in double precision.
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
    checks.choice(method, "method", ("auto", *_METHODS))
    denoises = is_denoiser(prior)
    weight = checks.lam(lam, positive=_METHODS.get(method) is not _HYBRID)
    usual_rtol = 1e-3 if gamma is None and loss == "squared" else 1e-2
    rtol = usual_rtol if rtol is None else checks.number(rtol, "rtol")
    maxiter = None if maxiter is None else checks.integer(maxiter, "maxiter", at_least=1)
    photo = Photo(image, channel_axis, mask, precise=rtol < 1e-4)
    data = data_term(photo, psf, boundary, gamma, loss, normalize)
    algorithm = _algorithm(method, denoises, data)
    prior = _on_planes(prior, photo) if callable(prior) else prior

    unit, lam_unit = photo.unit, photo.unit**algorithm.lam_power
    with serial_blas(), progress(show) as report:
        is_needed = weight is None or data.robust or algorithm.denoises
        weight, model = weight and weight / lam_unit, _noise(noise, photo, data, is_needed)
        problem = InverseProblem(data, prior, weight, model, rtol, maxiter, report)
        if photo.constant and _is_solved(problem):
            solution = Solution(data.b, data, weight or 0, model, CONVERGED, *np.zeros((2, 0)))
            restored = photo.unchanged()
        else:
            solution = algorithm.solve(problem)
            restored = photo.rebuilt(data.crop(solution.x))
            if weight is None:
                warn_of_misfit(data, solution.noise)
    return RestoreResult(
        image=restored,
        lam=solution.lam * lam_unit,
        noise=solution.noise.level and solution.noise.level * unit,
        method=algorithm.name,
        converged=solution.stop.reason.converged,
        status=str(solution.stop),
        niter=len(solution.objective),
        objective=solution.objective * unit * unit,
        residuals=solution.residuals,
        psf=None if data.kernel is None else data.kernel.psf,
    )


def is_denoiser(prior: Any) -> bool:
    """Check the argument `prior`, and tell whether it is for plug and play."""
    return callable(prior) or checks.choice(prior, "prior", (*PRIORS, *DENOISERS)) in DENOISERS


def _algorithm(method: str, denoises: bool, data: DataTerm) -> _Algorithm:
    """Return the method that will run, for a prior that `denoises` or a total variation."""
    if method == "auto":
        return _PLUG_AND_PLAY if denoises else _KRYLOV if data.kernel is None else _ADMM
    algorithm = _METHODS[method]
    if denoises and not algorithm.denoises:
        raise ValueError(f"method={method!r} cannot take this prior; leave method out")
    if algorithm.denoises and not denoises:
        raise ValueError(f"method={method!r} needs prior='nonlocal' or a denoiser")
    if algorithm is _ADMM and data.kernel is None:
        raise ValueError(
            "method='admm' needs a kernel, which a transform makes diagonal, but psf is an "
            "operator; use method='qtv-fqgmres'"
        )
    return algorithm


def _on_planes(denoiser: Callable[[Array, float], Any], photo: Photo) -> Denoiser:
    """Adapt a denoiser of pictures with the layout and the scale of `photo`."""

    def denoise(planes: Array, sigma: float) -> Array:
        image = denoiser(photo.laid_out(planes), float(sigma) * photo.unit)
        return photo.planes_of(image, "the result of prior", planes.shape)

    return denoise


def _noise(noise: Any, photo: Photo, data: DataTerm, is_needed: bool) -> Noise:
    if noise is not None:
        noise = checks.number(noise, "noise")
        if photo.rescaled and noise >= 1:
            raise ValueError(
                f"noise is {noise:g}, but an integer picture is scaled to the range 0 to 1; "
                f"for {noise:g} levels of 255 give {noise:g}/255"
            )
        noise /= photo.unit
    if photo.constant:
        return Noise(noise or 0.0, least_noise(data.b))
    if noise is None and is_needed:
        return camera_noise(data)
    return read_noise(
        data.b, None if data.kernel is None else data.kernel.matrix, data.known, noise
    )


def _is_solved(problem: InverseProblem) -> bool:
    """Tell whether the blur would leave a constant picture as it is."""
    if not isinstance(blur := problem.data.blur, Convolution):
        return False
    response = blur.kernel.flat_response
    keeps_colour = np.allclose(response, np.eye(len(response)), rtol=0, atol=1e-7)
    # Black surroundings would have darkened the rim, so only a given `lam` asks for that model.
    keeps_rim = blur.boundary != "zero" or problem.lam is None
    return (keeps_colour and keeps_rim) or not problem.data.b.any()
