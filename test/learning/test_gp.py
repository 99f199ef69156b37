"""The compiled posterior against GPyTorch, and the choice of points."""

import gpytorch
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad_vec

from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.learning import GaussianProcess, GpFile, Hyperparameters
from sqp_lpv_mpc_ros.learning.gp import SELECTIONS
from sqp_lpv_mpc_ros.learning.training import IndependentGps
from sqp_lpv_mpc_ros.mpc import GaussLegendre
from sqp_lpv_mpc_ros.racing.controller.learner import DEFAULT_GP


def random_gp(rng, points, features=5, outputs=3, projection=None):
    prior = Hyperparameters(
        rng.uniform(0.5, 3.0, (outputs, features)),
        rng.uniform(0.1, 5.0, outputs),
        rng.uniform(0.01, 0.2, outputs),
    )
    gp = GaussianProcess(prior, projection, capacity=points)
    gp.add(rng.normal(size=(points, features)), rng.normal(size=(points, outputs)))
    return gp


def gpytorch_posterior(gp, points):
    """Means, variances and Jacobians, laid out as l4acados has them."""
    model = IndependentGps(*gp.data, gp.hyperparameters).eval()
    points = torch.tensor(points, requires_grad=True)
    with gpytorch.settings.fast_computations(False, False, False):
        posterior = model(points @ torch.tensor(gp.projection.T))
        mean, variance = posterior.mean, posterior.variance
    slopes = [torch.autograd.grad(row.sum(), points, retain_graph=True)[0] for row in mean]
    return mean.detach().numpy().T, variance.detach().numpy().T, torch.stack(slopes).numpy()


def assert_matches_gpytorch(gp, points):
    mean, jacobian = gp.value_and_jacobian(points)
    ours = mean, gp.current_variance, jacobian
    for found, truth in zip(ours, gpytorch_posterior(gp, points), strict=True):
        np.testing.assert_allclose(found, truth, rtol=0, atol=1e-8)


@pytest.mark.slow
@given(st.integers(0, 2**31), st.integers(1, 70), st.integers(1, 6), st.integers(1, 41))
def test_mean_variance_and_jacobian_match_gpytorch(seed, points, features, queries):
    rng = np.random.default_rng(seed)
    gp = random_gp(rng, points, features, projection=rng.normal(size=(features, 7)) / 2)
    assert_matches_gpytorch(gp, rng.normal(size=(queries, 7)))


@pytest.mark.parametrize("selection", SELECTIONS)
def test_the_shipped_prior_matches_gpytorch_after_many_replacements(selection):
    rng = np.random.default_rng(0)
    gp = GaussianProcess(GpFile.load(DEFAULT_GP).hyperparameters, selection=selection)
    spread = (1.0, 0.2, 2.0, 0.3, 0.2)
    for _ in range(300):
        gp.add(rng.normal(size=5) * spread, rng.normal(size=3))
    assert gp.count == 50
    assert_matches_gpytorch(gp, rng.normal(size=(40, 5)) * spread)


def test_the_integrated_jacobian_is_the_mean_slope_and_reproduces_the_mean():
    rng = np.random.default_rng(1)
    gp = random_gp(rng, 30, projection=rng.normal(size=(5, 7)) / 3)
    points, anchors = rng.normal(size=(2, 11, 7))
    stages = gp.stages(points, anchors)
    stages.linearise(GaussLegendre(20), with_variance=False)
    slope, _ = quad_vec(lambda s: gp.value_and_jacobian(anchors + s * (points - anchors))[1], 0, 1)
    np.testing.assert_allclose(stages.jacobians, slope.transpose(1, 0, 2), atol=1e-9)
    rise = np.einsum("ijk,ik->ij", stages.jacobians, points - anchors)
    np.testing.assert_allclose(gp.value_and_jacobian(anchors)[0] + rise, stages.values, atol=1e-9)


@pytest.mark.parametrize("noise", [0.1, 2e-10])
@pytest.mark.parametrize("copies", [0, 1, 500])
def test_copies_of_one_point_give_the_posterior_of_their_average(copies, noise):
    gp = GaussianProcess(Hyperparameters([[1.0, 2.0]], [2.0], [noise]), capacity=500)
    gp.add(np.full((copies, 2), 0.3), np.ones((copies, 1)))
    mean, variance = gp.predict([[0.3, 0.3], [1e3, 0.0], [1e200, -1e200]])
    share = 2.0 * copies / (2.0 * copies + noise)
    assert (variance >= 0).all()
    np.testing.assert_allclose(mean[:, 0], [share, 0, 0], atol=1e-6)
    np.testing.assert_allclose(variance[:, 0], [2.0 * (1 - share), 2, 2], atol=1e-9)


def kept(selection, inputs, seed=0):
    prior = Hyperparameters([[1.0]], [1.0], [0.01])
    gp = GaussianProcess(prior, capacity=5, selection=selection, seed=seed)
    for value in inputs:
        gp.add([value], [2 * value])
    features, targets = gp.data
    assert (targets == 2 * features).all()
    return features[:, 0].tolist()


def test_oldest_first_keeps_the_newest():
    assert kept("oldest", range(9)) == [4, 5, 6, 7, 8]


def test_the_informative_rule_keeps_rare_points_through_a_long_dull_stretch():
    assert kept("informative", [-6, 3, 6, *np.linspace(0, 0.1, 100)])[:3] == [-6, 3, 6]


def test_random_replacement_follows_its_seed_and_spares_no_slot():
    assert kept("random", range(9), 1) == kept("random", range(9), 1)
    dropped = {(set(range(6)) - set(kept("random", range(6), seed))).pop() for seed in range(40)}
    assert dropped == set(range(5))


def test_clearing_returns_to_the_prior():
    gp = random_gp(np.random.default_rng(2), 10)
    gp.clear()
    mean, variance = gp.predict(np.zeros(5))
    assert not mean.any()
    assert (variance == gp.hyperparameters.signal_variances).all()


@pytest.mark.parametrize(
    ("features", "targets", "cause"),
    [
        ([0, 0, np.nan, 0, 0], [0, 0, 0], "features must be finite"),
        ([0] * 5, [0, np.inf, 0], "targets must be finite"),
        ([0] * 4, [0] * 3, "rows of 5 numbers"),
        ([[0] * 5] * 2, [0] * 3, "2 features but 1 targets"),
        ("fast", [0] * 3, "array of numbers"),
    ],
)
def test_a_bad_sample_is_refused_and_changes_nothing(features, targets, cause):
    gp = random_gp(np.random.default_rng(3), 4)
    before = gp.predict(np.zeros(5))
    with pytest.raises(InputError, match=cause):
        gp.add(features, targets)
    np.testing.assert_array_equal(gp.predict(np.zeros(5)), before)
