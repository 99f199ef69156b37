"""Loads a user's own residual model by name. This runs the user's code."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from .. import user_code
from ..errors import InputError
from ..mpc import ResidualModel
from ..mpc.residual import ResidualStages

_REPEATS = 8
_ROUNDING = 1e-4  # of the largest value; well above the rounding of single precision


def load_user_model(name: str) -> ResidualModel:
    """The object named `module:name` or `file.py:name`, or what that class or function returns."""
    # A model may keep state, so each controller runs the file anew. Users' pickles hold this name.
    module = f"_residual_model_{Path(user_code.split(name)[0]).stem}"
    return user_code.load_instance(name, methods=["value_and_jacobian"], run_as=module)


def check_repeatable(stages: ResidualStages) -> None:
    """Refuse a model whose values at the points of `stages` change from call to call."""
    values = []
    for _ in range(_REPEATS):
        stages.linearise(None, with_variance=True)
        values.append(stages.values.copy())
    difference = np.ptp(values, axis=0).max()
    if difference > _ROUNDING * np.abs(values).max():
        raise InputError(
            f"calls at the same point differ by {difference:.2g}; "
            "if it is a network with dropout, left in training mode, call its eval()"
        )
