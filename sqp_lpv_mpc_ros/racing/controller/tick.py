"""What the controller reports about one tick."""

from __future__ import annotations

from typing import NamedTuple

from ...arrays import Array

Triple = tuple[float, float, float]


class TickReport(NamedTuple):
    """One tick's outcome. Triples are in the order vx, vy, yaw rate."""

    tick: int
    algorithm: str
    status: str  # of the QP: solved, max_iterations or failed; idle when none was solved
    qp_iterations: int
    cost: float  # over the whole horizon, slack penalties included
    stage_cost: float  # of the first stage alone: the "Cost" of the paper's Table IV
    kkt: tuple[float, float, float, float]  # stationarity, dynamics, constraints, complementarity
    progress: float  # m along the centre line, within one lap
    feedback_time: float  # s from state to command
    preparation_time: float  # s for learning and for building the next QP
    guard: float  # how far the guard moved the anchors to the iterate: 0 (not acting) to 1
    gp_points: int
    has_residual: bool  # whether this tick gave a valid sample for the next three fields
    residual: Triple  # measured error of the nominal model over one period
    residual_mean: Triple  # what the residual model predicted before it saw the sample
    residual_std: Triple  # and its standard deviation, noise included

    @property
    def tick_time(self) -> float:
        """The controller's whole work in this tick, in seconds."""
        return self.feedback_time + self.preparation_time


class Plan(NamedTuple):
    """The predicted path in the track's coordinates."""

    stamp: float  # time of the first stage
    period: float
    states: Array  # (N + 1, 9), indexed by `State`
    inputs: Array  # (N, 3), indexed by `Input`
    backoff: Array  # (N + 1,), m by which uncertainty narrows each side of the corridor
