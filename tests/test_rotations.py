"""Rotation averaging, against known orientations and SciPy's rotations and least squares."""

import numpy as np
import pytest
import quaternion
import scipy.optimize
from geometry_quality import COSTS, chordal_cost
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import pylops_quat as pq

import geometry


def turns(q):
    return Rotation.from_quat(q, scalar_first=True)


def measured(rng, truth, edges, noise=0.0, bias=0.0):
    """Quaternions of either sign for these edges."""
    errors = Rotation.from_rotvec(bias + noise * rng.standard_normal((len(edges), 3)))
    q = (truth[edges[:, 0]].inv() * truth[edges[:, 1]] * errors).as_quat(scalar_first=True)
    return q * rng.choice([-1, 1], (len(q), 1))


def degrees(q, truth):
    errors = turns(q) * truth.inv()
    return np.degrees((errors.mean().inv() * errors).magnitude())


def test_any_ids_in_several_parts(rng):
    ids, truth = np.array([-7, 0, 3, 10, 11, 2**62, 2**62 + 1]), Rotation.random(7, rng)
    edges = np.array([[2, 0], [0, 5], [5, 2], [5, 2], [1, 3], [6, 3], [4, 4], [0, 1]])
    rotations, weights = measured(rng, truth, edges), [1, 2, 3, 4, 5, 6, 7, 0]
    expected = (truth[[0, 1, 0, 1, 4, 0, 1]].inv() * truth).as_quat(True, scalar_first=True)
    for given in 3 * rotations, turns(rotations), quaternion.as_quat_array(rotations):
        for loss in "squared", "robust":
            q = pq.average_rotations(ids[edges], given, weights, loss=loss)
            assert_allclose(q, expected, atol=1e-11)


def test_the_weighted_chordal_cost_is_least(rng):
    truth, edges = Rotation.random(7, rng), np.transpose(np.triu_indices(7, 1))[::-1]
    rotations, weights = measured(rng, truth, edges, 0.3), rng.uniform(0.1, 3, len(edges))

    def misfit(x):
        R = Rotation.from_rotvec(np.r_[0, 0, 0, x].reshape(-1, 3)).as_matrix()
        differences = R[edges[:, 1]] - R[edges[:, 0]] @ turns(rotations).as_matrix()
        return (weights[:, None, None] ** 0.5 * differences).ravel()

    best = scipy.optimize.least_squares(misfit, (truth[0].inv() * truth)[1:].as_rotvec().ravel())
    q = pq.average_rotations(edges, rotations, weights)
    assert_allclose(np.sum(misfit(turns(q)[1:].as_rotvec().ravel()) ** 2), 2 * best.cost, 1e-7)


def test_odometry_that_drifts_by_more_than_half_a_turn(rng):
    truth = Rotation.from_rotvec(np.outer(np.arange(241), [0, np.pi / 15, 0]))
    path, loops = (
        np.c_[:240, 1:241],
        np.array([(i, i + 30) for i in range(0, 240, 30)] + [(240, 0)]),
    )
    drifting = measured(rng, truth, path, 0.002, [0, 0.02, 0])
    rotations = np.vstack([drifting, measured(rng, truth, loops, 0.002)])
    assert degrees(pq.average_rotations(np.vstack([path, loops]), rotations), truth).max() < 4


def test_a_long_noisy_strip_in_which_the_relaxation_underflows(rng):
    edges = np.vstack([np.c_[:5999, 1:6000], np.c_[:5998, 2:6000]])
    truth = Rotation.random(6000, rng)
    rotations = measured(rng, truth, edges, 0.35)
    cost = chordal_cost(edges, rotations, pq.average_rotations(edges, rotations))
    # A fit takes up half of the noise, as there are twice as many edges as nodes.
    assert cost < 0.55 * chordal_cost(edges, rotations, truth.as_quat(scalar_first=True))


@pytest.mark.parametrize(("noise", "share"), [(0, 0.05), (0.02, 0), (0.02, 0.05), (0.02, 0.2)])
def test_false_edges(noise, share, rng):
    edges, _, truth, _ = pq.gallery.pose_graph(300)
    rotations, false = measured(rng, turns(truth), edges, noise), rng.random(len(edges)) < share
    rotations[false] = rng.standard_normal((false.sum(), 4))
    best, robust = (
        np.median(degrees(pq.average_rotations(edges, rotations, **options), turns(truth)))
        for options in ({"weights": ~false}, {"loss": "robust"})
    )
    assert robust < 1.5 * best + 1e-6


@pytest.mark.parametrize("name", geometry.GRAPHS)
def test_public_graphs(name, shared_data):
    edges, rotations = geometry.read_graph(shared_data, name)
    cost = chordal_cost(edges, rotations, pq.average_rotations(edges, rotations))
    assert 0.9995 * COSTS[name] < cost <= COSTS[name]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"edges": [0, 1]}, r"must be \(m, 2\)"),
        ({"edges": np.zeros((0, 2))}, "m ≥ 1"),
        ({"edges": [[0, 1], [1, 2.5]]}, "edge 1 .*whole numbers"),
        ({"edges": [[0, 1], [1, np.nan]]}, "edge 1 .*whole numbers"),
        ({"edges": [[0, 1], [1, 2.0**60]]}, "holds exactly"),
        ({"rotations": np.ones((2, 3))}, r"must be \(2, 4\)"),
        ({"rotations": [[1, 0, 0, 0], [0, 0, 0, 0]]}, r"rotations\[1\] is zero"),
        ({"rotations": np.full((2, 4), np.nan)}, "NaN"),
        ({"weights": [1, -1]}, "must not be negative"),
        ({"weights": 0}, "all zero"),
        ({"loss": "huber"}, "loss must be one of"),
    ],
)
def test_mistakes(changes, message):
    with pytest.raises(ValueError, match=message):
        pq.average_rotations(**{"edges": [[0, 1], [1, 2]], "rotations": np.eye(2, 4)} | changes)
