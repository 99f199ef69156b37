"""CRS's cost of the inputs, and its reward for progress."""

from __future__ import annotations

import numpy as np

from ....arrays import Array
from ..horizon import Horizon
from ..settings import Weights
from ..stage import Stage
from .term import Expressions, Term

_OUTPUTS = ("torque_rate", "steer_rate", "progress_rate", "one")
_COST_FLOOR = 0.1  # the least cost of a stage, which keeps the weights positive definite


class Progress(Term):
    """Each input's weight * rate^2, less weights.progress * the progress rate in m/s.

    The reward is linear, so it is the cross term of the progress rate and a constant output of 1.
    """

    def outputs(self, stage: Stage) -> Expressions:
        rates = stage.torque_rate, stage.steer_rate, stage.progress_rate
        return dict(zip(_OUTPUTS, (*rates, 1.0), strict=True))

    def configure(self, horizon: Horizon) -> None:
        horizon.set_weight_matrix(_OUTPUTS, progress_weights(horizon.settings.weights))


def progress_weights(weights: Weights) -> Array:
    """The weight matrix of the three rates and the constant."""
    offset = weights.progress**2 / (4 * weights.progress_rate) + _COST_FLOOR
    matrix = np.diag((weights.torque_rate, weights.steer_rate, weights.progress_rate, offset))
    matrix[-1, -2] = matrix[-2, -1] = -weights.progress / 2
    return matrix
