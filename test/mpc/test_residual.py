"""Residual models under LPV-MPC: the exact embedding, whatever a model takes its rows for."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from peer_libraries import needs_l4acados

from sqp_lpv_mpc_ros.mpc import GaussLegendre
from sqp_lpv_mpc_ros.mpc.residual import ResidualStages

STAGES, RULE = 6, GaussLegendre(4)
POINTS, ANCHORS = np.random.default_rng(0).normal(size=(2, STAGES, 3))
GAINS = np.linspace(1.0, 3.0, STAGES)


class Cubic:
    """g = gain y0^3, where `gains(rows)` gives the gain of each row of a call."""

    def __init__(self, gains):
        self.gains, self.calls = gains, []

    def value_and_jacobian(self, y):
        self.calls.append(len(y))
        gains, jacobians = self.gains(len(y)), np.zeros((1, *y.shape))
        jacobians[0, :, 0] = 3 * gains * y[:, 0] ** 2
        return (gains * y[:, 0] ** 3)[:, None], jacobians


def assert_embeds(stages, gains, points=POINTS):
    stages.linearise(RULE, with_variance=False)
    secants = gains * (points[:, 0] ** 3 - ANCHORS[:, 0] ** 3) / (points - ANCHORS)[:, 0]
    assert_allclose(stages.jacobians[:, 0, 0], secants, atol=1e-12)


@pytest.mark.parametrize("points", [POINTS, 0 * POINTS])
@pytest.mark.parametrize(
    "gains",
    [
        lambda rows: 1.0 + 0.4 * np.arange(rows),  # a clock
        lambda rows: GAINS[:rows],  # external inputs, which fail on more rows
        lambda rows: GAINS[np.minimum(np.arange(rows), STAGES - 1)],
        lambda rows: np.linspace(1.0, 3.0, rows),
    ],
)
def test_a_model_that_takes_row_i_for_stage_i_is_embedded_exactly(gains, points):
    stages = ResidualStages(Cubic(gains), 1, points, ANCHORS)
    for _ in range(2):
        assert_embeds(stages, GAINS, points)


def test_a_model_keeps_the_one_call_until_its_rows_differ():
    model = Cubic(np.ones)
    stages = ResidualStages(model, 1, POINTS, ANCHORS)
    assert_embeds(stages, 1.0)
    model.calls.clear()
    assert_embeds(stages, 1.0)
    assert len(model.calls) == 2  # the points, and all nodes
    model.gains = lambda rows: 1.0 + 0.4 * np.arange(rows)
    assert_embeds(stages, GAINS)


def test_a_models_own_error_is_not_hidden():
    def gains(rows):
        if len(model.calls) > 1:
            raise ZeroDivisionError
        return np.ones(rows)

    model = Cubic(gains)
    with pytest.raises(ZeroDivisionError):
        ResidualStages(model, 1, POINTS, ANCHORS).linearise(RULE, with_variance=False)


@pytest.mark.slow
@needs_l4acados
@pytest.mark.parametrize(
    "features", [{"clock": lambda: 1.0, "time_delta": 0.4}, {"external_inputs": GAINS}, {}]
)
def test_l4acados_feature_selector_is_embedded_exactly(features):
    import torch

    from sqp_lpv_mpc_ros.mpc.backends.acados_install import import_l4acados

    models = import_l4acados().models
    torch.manual_seed(0)
    network = torch.nn.Sequential(torch.nn.Linear(3 + bool(features), 2), torch.nn.Tanh())
    model = models.PyTorchResidualModel(network, models.PyTorchFeatureSelector(**features))
    stages = ResidualStages(model, 2, POINTS, ANCHORS)
    stages.linearise(GaussLegendre(20), with_variance=False)
    change = np.einsum("ijk,ik->ij", stages.jacobians, POINTS - ANCHORS)
    assert_allclose(change, model.evaluate(POINTS) - model.evaluate(ANCHORS), atol=1e-5)
    assert stages._rows_alike == (not features)
