"""What an iteration gives."""

from __future__ import annotations

from enum import Enum
from typing import NamedTuple

from ..arrays import Array


class Status(Enum):
    """How a QP, or an iteration to convergence, ended."""

    SOLVED = "solved"
    MAX_ITERATIONS = "max_iterations"  # usable, but short of the tolerance
    FAILED = "failed"  # there is no new plan; the iterate is as it was


class KktResiduals(NamedTuple):
    """Infinity norms of the nonlinear problem's optimality conditions, from true Jacobians."""

    stationarity: float
    dynamics: float
    constraints: float  # hard ones only: a soft one's excess is a cost
    complementarity: float


class Result(NamedTuple):
    """An iterate and its quality. Counts and times (s) are summed over its `iterations`."""

    status: Status
    states: Array  # (N + 1, nx)
    inputs: Array  # (N, nu)
    cost: float  # slack costs included
    stage_cost: float  # of stage 0, without them
    kkt: KktResiduals
    iterations: int
    qp_iterations: int
    preparation_time: float
    feedback_time: float
