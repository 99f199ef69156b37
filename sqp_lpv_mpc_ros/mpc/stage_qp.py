"""The differential QP that SQP and LPV-MPC share: the paper's equation (16)."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from ..arrays import Array
from .binding import Struct
from .compiler import C_DIRECTORY
from .problem import Sizes


def size_flags(sizes: Sizes) -> list[str]:
    """The compiler's flags for C that is compiled for a QP's sizes, whatever its horizon."""
    return [f"-DNX={sizes.states}", f"-DNU={sizes.inputs}", f"-DNG={sizes.constraints}"]


class QpFailure(NamedTuple):
    """Why a back end found no solution. `row` is a column of the stage's bounds."""

    cause: Literal["not_finite", "infeasible", "not_convex", "stalled"]
    stage: int | None = None
    row: int | None = None


class StageQp:
    """A QP in the steps d_i = (dx_i, du_i) of the stages i = 0..N.

        minimise    sum of  d_i' hessians_i d_i / 2 + gradients_i' d_i  and the slack costs
        subject to  dx_0 = initial_step
                    dx_(i+1) = dynamics_i d_i + defects_i
                    lower_i <= (d_i, constraint_jacobians_i d_i) <= upper_i

    A missing bound is infinite. A row with a slack weight is soft: exceeding it by s costs
    slack_linear s + slack_quadratic s^2. Stage N has no input, so those entries mean nothing.

    A solution is `steps`, `costates` and `multipliers`, signed so that the Lagrangian adds
    costates_i' (dynamics_i d_i - dx_(i+1)), and a multiplier is positive at an upper bound.
    """

    def __init__(self, sizes: Sizes, slack_linear: Array, slack_quadratic: Array) -> None:
        self.sizes = sizes
        stages, variables = sizes.horizon + 1, sizes.variables
        self.hessians = np.zeros((stages, variables, variables))
        self.gradients = np.zeros((stages, variables))
        self.dynamics = np.zeros((sizes.horizon, sizes.states, variables))
        self.defects = np.zeros((sizes.horizon, sizes.states))
        self.constraint_jacobians = np.zeros((stages, sizes.constraints, variables))
        self.lower = np.zeros((stages, sizes.rows))
        self.upper = np.zeros((stages, sizes.rows))
        self.slack_linear, self.slack_quadratic = slack_linear, slack_quadratic
        self.initial_step = np.zeros(sizes.states)
        self.steps = np.zeros((stages, variables))
        self.costates = np.zeros((sizes.horizon, sizes.states))
        self.multipliers = np.zeros((stages, sizes.rows))
        self.struct = Struct(
            C_DIRECTORY / "stage_qp.h",
            "stage_qp",
            horizon=sizes.horizon,
            states=sizes.states,
            inputs=sizes.inputs,
            constraints=sizes.constraints,
            **{name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)},
        )
