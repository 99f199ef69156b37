"""Fitting the prior, on draws of a known one."""

import numpy as np
import pytest

from sqp_lpv_mpc_ros.learning.training import fit_hyperparameters


def draw(rng, points=150):
    """Length scale 20 in the first feature and none in the second, variance 4, noise 0.1."""
    features = rng.uniform(-1, 1, (points, 2)) * (80.0, 0.01)
    gram = 4.0 * np.exp(-0.5 * (np.subtract.outer(features[:, 0], features[:, 0]) / 20.0) ** 2)
    targets = np.linalg.cholesky(gram + 0.1**2 * np.eye(points)) @ rng.normal(size=(points, 1))
    return features, targets


@pytest.mark.slow
def test_it_finds_the_prior_whatever_the_units():
    rng = np.random.default_rng(0)
    prior = fit_hyperparameters([draw(rng) for _ in range(4)])
    assert prior.length_scales[0, 0] == pytest.approx(20.0, rel=0.15)
    assert prior.length_scales[0, 1] > 20 * 0.01
    assert 2.0 < prior.signal_variances[0] < 8.0
    assert np.sqrt(prior.noise_variances[0]) == pytest.approx(0.1, rel=0.15)


def test_constant_data_give_the_floor_of_the_noise():
    prior = fit_hyperparameters([(np.ones((40, 2)), np.zeros((40, 1)))], least_noise=0.3)
    assert 0.3 <= np.sqrt(prior.noise_variances[0]) < 0.31
