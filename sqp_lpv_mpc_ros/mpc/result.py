"""What an iteration gives."""

from __future__ import annotations

from collections.abc import Callable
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


class _Fields(NamedTuple):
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


class Result(_Fields):
    """An iterate and its quality. Counts and times (s) are summed over its `iterations`."""

    _reason: str | Callable[[], str] = ""

    @property
    def reason(self) -> str:
        """Why the status is not `SOLVED`: the stage and the row, or the function that gave a NaN.

        It is no field of the tuple, and may solve a QP when it is first read.
        """
        if callable(self._reason):
            self._reason = self._reason()
        return self._reason

    def because(self, reason: str | Callable[[], str]) -> Result:
        """This result, given its `reason` or a function that finds it."""
        self._reason = reason
        return self

    def __repr__(self) -> str:
        fields = super().__repr__()
        return f"{fields[:-1]}, reason={self.reason!r})" if self.reason else fields
