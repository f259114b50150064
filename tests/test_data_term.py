"""The data term of restore, against dense matrices made with SciPy's convolution."""

import dataclasses
import weakref

import numpy as np
import pytest
import scipy.optimize
from test_restore import KERNELS, PICTURE, SIZE, convolution

import pylops_quat as pq
from pylops_quat._inverse.fidelity.term import DataTerm
from pylops_quat._inverse.fidelity.transfer import transfer_curve
from pylops_quat._inverse.forward.convolution import Convolution
from pylops_quat._inverse.forward.opaque import Opaque
from pylops_quat._inverse.forward.structure import Probe
from pylops_quat.imaging._psf import read_blur

B = np.ascontiguousarray(np.moveaxis(PICTURE, -1, 0))
METRIC = np.array([[3, 1, -0.5], [1, 2, 0.3], [-0.5, 0.3, 1]]) / 20


def term(name, boundary, **fields):
    kernel = read_blur(KERNELS[name], B.shape, normalize=False, has_alpha=False)
    return DataTerm(B, Convolution(kernel, boundary, B.shape, B.dtype), **fields)


def dense(name, boundary):
    kernel = np.atleast_3d(KERNELS[name])
    mixings = {
        1: [np.eye(3)],
        3: map(np.diag, np.eye(3)),
        4: (pq.qmul(unit, np.eye(4)).T[1:, 1:] for unit in np.eye(4)),
    }[kernel.shape[-1]]
    return sum(np.kron(m, convolution(kernel[..., p], boundary)[0]) for p, m in enumerate(mixings))


@pytest.mark.parametrize("planes", [0, 1, 3])
@pytest.mark.parametrize(
    ("name", "boundary", "as_operator"),
    [("lopsided", boundary, False) for boundary in ("unknown", "reflect", "wrap", "zero")]
    + [
        ("symmetric", "reflect", False),
        ("none", "unknown", False),
        ("channels", "unknown", False),
        ("quaternion", "wrap", False),
        ("quaternion", "reflect", False),
        ("lopsided", "unknown", True),
    ],
)
def test_the_proximal_step_solves_the_normal_equations(name, boundary, as_operator, planes, rng):
    data, A = term(name, boundary), dense(name, boundary)
    if as_operator:
        probe = Probe(data.model.apply, data.model.apply_adjoint, data.model.scene)
        data = dataclasses.replace(data, model=Opaque(probe, B.dtype))
    weights = np.ones(B.size)
    if planes:
        known, factors = rng.random((planes, *SIZE)) < 0.7, 2 * rng.random((planes, *SIZE))
        data = dataclasses.replace(data, known=known, factors=factors)
        weights = np.broadcast_to(known * factors, B.shape).ravel()
    z, start = rng.random((2, *data.model.scene))
    residual = A @ z.ravel() - B.ravel()
    assert np.allclose(data.residual(z).ravel(), np.sqrt(weights) * residual)
    M = np.kron(METRIC, np.eye(z[0].size))
    x = np.linalg.solve(A.T * weights @ A + M, A.T @ (weights * B.ravel()) + M @ z.ravel())
    assert np.allclose(data.prox(z, METRIC, start, steps=50).ravel(), x, atol=1e-6)


def test_proximal_steps_in_linear_light_reach_a_stationary_point(rng):
    data = term("lopsided", "unknown", curve=transfer_curve("srgb"))
    x = z = 0.2 + 0.7 * rng.random(data.model.scene)
    data = dataclasses.replace(
        data, b=data.encode(data.model.apply(data.decode(z))) + 0.03 * rng.standard_normal(B.shape)
    )
    for _ in range(25):
        x = data.prox(z, 0.5, x)

    def objective(v):
        return np.sum(data.residual(v.reshape(z.shape)) ** 2) + 0.5 * np.sum((v - z.ravel()) ** 2)

    assert np.abs(scipy.optimize.approx_fprime(x.ravel(), objective)).max() < 1e-3


def test_a_term_is_freed_without_the_garbage_collector():
    data = term("lopsided", "unknown")
    assert data.linear is data
    reference = weakref.ref(data)
    del data
    assert reference() is None


def test_the_srgb_curve_has_its_known_values():
    curve, values = transfer_curve("srgb", 255.0), np.array([-10, 0, 10, 128, 255, 400.0])
    light = curve.decode(values)
    assert light[1:5] / 255 == pytest.approx([0, 0.00303527, 0.2158605, 1], rel=1e-4)
    assert curve.encode(light) == pytest.approx(values)
    slopes = (curve.decode(values + 1e-6) - light) / 1e-6
    assert curve.slope(values) == pytest.approx(slopes, rel=0.03)
