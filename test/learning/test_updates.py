"""The GP's factor is updated in place: it stays right, and a snapshot gets back every bit."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.learning import GaussianProcess, Hyperparameters
from sqp_lpv_mpc_ros.learning.gp import SELECTIONS
from sqp_lpv_mpc_ros.mpc import GaussLegendre
from sqp_lpv_mpc_ros.mpc.compiler import supported_targets

QUERIES = np.random.default_rng(0).normal(size=(50, 5))


def make_gp(capacity, selection="informative", noise=0.01):
    prior = Hyperparameters([[2.0, 1, 3, 9, 2], [4.0, 4, 2, 2, 5]], [1.0, 2.0], [noise, 2 * noise])
    return GaussianProcess(prior, capacity=capacity, selection=selection)


def feed(gp, seed, count, spread=1.0):
    for features in spread * np.random.default_rng(seed).normal(size=(count, 5)):
        gp.add(features, np.sin(features[:2]))


def gram_matrices(gp, first, second):
    prior = gp.hyperparameters
    offsets = (first[:, None] - second) / prior.length_scales[:, None, None]
    return prior.signal_variances[:, None, None] * np.exp(-(offsets**2).sum(-1) / 2)


def noisy_gram(gp):
    inputs = gp.data[0]
    noise = gp.hyperparameters.noise_variances[:, None, None] * np.eye(len(inputs))
    return gram_matrices(gp, inputs, inputs) + noise


def textbook_posterior(gp, points):
    inputs, targets = gp.data
    columns = gram_matrices(gp, inputs, points)
    solved = np.linalg.solve(noisy_gram(gp), columns)
    variances = gp.hyperparameters.signal_variances - np.einsum("wjq,wjq->qw", solved, columns)
    return np.einsum("wjq,jw->qw", solved, targets), variances


@pytest.mark.slow
@pytest.mark.parametrize("selection", SELECTIONS)
@pytest.mark.parametrize(("noise", "spread", "error"), [(1e-2, 1.0, 1e-11), (1e-9, 0.1, 1e-6)])
def test_errors_do_not_build_up(selection, noise, spread, error):
    gp = make_gp(37, selection, noise)
    feed(gp, 1, 3000, spread)
    points = spread * QUERIES
    np.testing.assert_allclose(gp.predict(points), textbook_posterior(gp, points), 0, error)


@pytest.mark.slow
@pytest.mark.parametrize("target", supported_targets())
def test_each_instruction_set_drops_the_point_that_adds_least_and_predicts_it(target, monkeypatch):
    monkeypatch.setenv("SQP_LPV_MPC_SIMD", target)
    gp = make_gp(19)
    feed(gp, 2, 19)
    for point in QUERIES:
        inputs, expected = gp.data[0], textbook_posterior(gp, point[None])
        least = np.linalg.inv(noisy_gram(gp)).diagonal(axis1=1, axis2=2).prod(axis=0).argmax()
        np.testing.assert_allclose(gp.observe(point, point[:2]), np.squeeze(expected), atol=1e-11)
        np.testing.assert_array_equal(gp.data[0], [*np.delete(inputs, least, axis=0), point])
    np.testing.assert_allclose(gp.predict(QUERIES), textbook_posterior(gp, QUERIES), atol=1e-11)


@given(st.integers(1, 40), st.sampled_from(SELECTIONS), st.integers(0, 30), st.integers(0, 150))
def test_a_snapshot_goes_on_with_the_same_bits(capacity, selection, loaded, updates):
    gp, twin = make_gp(capacity, selection), make_gp(capacity, selection)
    gp.add(QUERIES[:loaded], QUERIES[:loaded, :2])
    feed(gp, 3, updates)
    feed(twin, 4, 45)  # what it held before leaves no trace
    assert len(gp.snapshot()["updates"]) <= 2 * capacity
    twin.restore(gp.snapshot())
    twin.added = gp.added
    for seed in range(3):
        np.testing.assert_array_equal(twin.predict(QUERIES), gp.predict(QUERIES))
        feed(gp, seed, 7), feed(twin, seed, 7)


@pytest.mark.parametrize("gone", [-1, 2.5, 10, 1e18])
def test_a_snapshot_that_drops_no_real_point_is_refused(gone):
    gp = make_gp(10)
    feed(gp, 5, 30)
    snapshot = gp.snapshot()
    snapshot["updates"][-1, 0] = gone
    with pytest.raises(InputError, match="no snapshot of a GP of 10 points"):
        gp.restore(snapshot)


def test_a_sample_that_is_not_finite_is_refused():
    gp = make_gp(10)
    with pytest.raises(InputError, match="finite"):
        gp.observe(np.zeros(5), np.array([0.0, np.nan]))
    assert gp.count == 0


@pytest.mark.parametrize("tolerance", [1e-2, 1e-5, 1e-9])
def test_the_embedding_meets_its_tolerance(tolerance):
    gp = make_gp(30)
    feed(gp, 6, 30)
    points, anchors = QUERIES, QUERIES[::-1].copy()
    stages = gp.stages(points, anchors)
    stages.linearise(GaussLegendre(40, tolerance), with_variance=False)
    rise = np.einsum("ijk,ik->ij", stages.jacobians, points - anchors)
    error = np.abs(gp.predict(anchors)[0] + rise - stages.values).max()
    assert 1e-6 * tolerance < error <= tolerance
