"""The racing problem without the controller, for the benchmark's other solvers to drive with."""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array
from ...mpc import Problem, Solver
from ..track import Track
from ..vehicle import Input, State
from ..vehicle.car import Car
from .assembly import Assembly, formulation_for
from .embedding import method
from .problem import formulate
from .settings import MpccSettings, Weights
from .terms import RACING_TERMS
from .terms.progress import progress_weights
from .warm_start import centre_line_guess, extend_shifted

STATES, INPUTS = len(State), len(Input)
CORRIDOR_ROW = STATES + INPUTS  # the only constraint of `RACING_TERMS`


def contouring_problem(period: float, horizon: int, substeps: int) -> Problem:
    """The structure of the racing problem, for the default vehicle model."""
    return formulate(RACING_TERMS, Car, period, horizon, substeps).problem


def weight_matrix(weights: Weights) -> Array:
    """For that problem's outputs: contouring error, lag error, vy, the three rates, and 1."""
    matrix = np.diag((weights.contouring, weights.lag, weights.slide, 0.0, 0.0, 0.0, 0.0))
    matrix[3:, 3:] = progress_weights(weights)
    return matrix


class Contouring:
    """A solver of its own that holds the racing problem. The caller does the iterating."""

    def __init__(self, settings: MpccSettings, track: Track, car: Car) -> None:
        formulation = formulation_for(settings, car, RACING_TERMS)
        self.solver = solver = Solver(
            formulation.problem, backend=settings.backend, qp_tolerance=settings.qp_tolerance
        )
        self._assembly = Assembly(formulation, solver.data, solver.points, settings, track, car)
        self._horizon = self._assembly.horizon
        self.configure(settings)

    def configure(self, settings: MpccSettings) -> None:
        """Take up the weights, the limits and the method."""
        self._assembly.configure(settings, self._horizon.car)
        self.solver.method = method(settings)
        self._setpoint, self._speed = (0.0, 0.0), math.inf
        self.follow_plan()

    def follow_plan(self) -> None:
        """Give each stage the piece of track at its planned progress, and its bounds."""
        self._assembly.update(0.0, self._setpoint)
        if self._speed < math.inf:
            self._horizon.limit_speed(self._speed)

    def relax_bounds(self, torque: float, steer: float) -> None:
        """Keep the QP feasible from a set-point that new limits have left outside them."""
        self._setpoint = torque, steer
        self.follow_plan()

    def limit_speed(self, share: float) -> None:
        """Allow this share of the top speed."""
        self._speed = self._horizon.eased(share * self._horizon.settings.limits.vx_max)
        self.follow_plan()

    def shift(self) -> None:
        """Move the plan on by one stage."""
        self.solver.shift()
        extend_shifted(self.solver.states, self._horizon.track)

    def guess(self, state: Array) -> None:
        """Start again from `state`, with a plan that follows the centre line."""
        self.solver.reset(*centre_line_guess(state, self._horizon.track, self._horizon.settings))

    admit, hold_back = relax_bounds, limit_speed  # their names in 0.1.0
