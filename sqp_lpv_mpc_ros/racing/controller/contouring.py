"""Contouring control as an `mpc.Problem`: the paper's Section IV-B, with CRS's cost."""

from __future__ import annotations

import functools

import casadi as ca
import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...mpc import (
    Anchor,
    Bounds,
    ConstantAnchor,
    Constraints,
    Cost,
    GaussLegendre,
    IterateAnchor,
    Lpv,
    MeasuredAnchor,
    OriginAnchor,
    Problem,
    Rectangular,
    RungeKutta4,
    Solver,
    Sqp,
)
from ..track import Track
from ..vehicle import VELOCITIES, Input, State, parameter_vector, state_derivative
from ..vehicle.car import Car
from .settings import MpccSettings, Weights

STATES, INPUTS = len(State), len(Input)
CORRIDOR_ROW = STATES + INPUTS  # among the columns of `ProblemData.lower` and `upper`
_POSE_AND_PROGRESS = (State.X, State.Y, State.YAW, State.PROGRESS)
_ERRORS = 3  # outputs that the last stage has too
_COST_FLOOR = 0.1  # the least cost of a stage, which keeps the weights positive definite
_LAST_SLACK_SHARE = 0.2  # later stages are less certain, so their limits weigh less
_NARROWEST_CORRIDOR = 0.02  # car widths to each side, where the margin leaves no room
_CORNER_CUT = 0.75  # share of the distance driven in a delay's error by which a hairpin is cut
_EASING = 0.25  # of the top speed, by which a cautious limit may fall in a second
_GUESS_SPEEDS = (0.15, 0.4)  # shares of the top speed, at the start and end of a first guess


@functools.cache
def contouring_problem(
    period: float, horizon: int, substeps: int, model: type[Car] = Car
) -> Problem:
    """The problem's structure. `Contouring` fills in all its numbers.

    Each stage has its own fixed piece of centre line: x, y, tangent, progress and heading.
    That makes the contouring and lag errors affine, and their embedding exact.
    """
    state, rates = ca.SX.sym("x", STATES), ca.SX.sym("u", INPUTS)
    car, reference = ca.SX.sym("car", len(model.parameter_names())), ca.SX.sym("reference", 6)
    x, y, cos, sin, progress, heading = ca.vertsplit(reference)
    dx, dy = state[int(State.X)] - x, state[int(State.Y)] - y
    lateral = cos * dy - sin * dx
    lag = state[int(State.PROGRESS)] - progress - (cos * dx + sin * dy)
    errors = ca.vertcat(-lateral, lag, state[int(State.VY)])
    corridor = Constraints(lateral, Bounds())
    return Problem(
        state=state,
        input=rates,
        dynamics=RungeKutta4(state_derivative(state, rates, car, model), period, substeps),
        horizon=horizon,
        cost=Cost(ca.vertcat(errors, rates, 1), 0.0),
        terminal_cost=Cost(ca.vertcat(errors, state[int(State.YAW)] - heading), 0.0),
        constraints=corridor,
        terminal_constraints=corridor,
        parameters=car,
        stage_parameters=reference,
    )


def weight_matrix(weights: Weights) -> Array:
    """For the outputs (contouring error, lag error, vy, three rates, 1). The 1 rewards progress."""
    rates = (weights.torque_rate, weights.steer_rate, weights.progress_rate)
    offset = weights.progress**2 / (4 * weights.progress_rate) + _COST_FLOOR
    matrix = np.diag((weights.contouring, weights.lag, weights.slide, *rates, offset))
    matrix[-1, -2] = matrix[-2, -1] = -weights.progress / 2
    return matrix


def method(settings: MpccSettings) -> Sqp | Lpv:
    """How the chosen algorithm linearises."""
    if not settings.algorithm.endswith("lpv"):
        return Sqp()
    lpv = settings.lpv
    anchors: dict[str, Anchor] = {
        "measured": MeasuredAnchor(),
        "origin": OriginAnchor(),
        "constant": ConstantAnchor(lpv.constant[:STATES], lpv.constant[STATES:]),
        "previous": IterateAnchor(),
    }
    rule = GaussLegendre if lpv.quadrature == "gauss_legendre" else Rectangular
    own_states = _POSE_AND_PROGRESS if lpv.frame == "stage" else ()
    return Lpv(anchors[lpv.anchor], rule(lpv.nodes, lpv.tolerance), own_states, rule(lpv.gp_nodes))


class Contouring:
    """Keeps a solver's numbers in step with the settings, the track and the plan."""

    def __init__(self, settings: MpccSettings, track: Track, car: Car) -> None:
        if track.min_width <= car.width:
            raise InputError(
                f"the track {track.name} narrows to {track.min_width:.3g} m, but the car is "
                f"{car.width:.3g} m wide; check the track's width and scale, and the car"
            )
        substeps = max(settings.substeps, car.stable_substeps(settings.period))
        problem = contouring_problem(settings.period, settings.horizon, substeps, type(car))
        self.solver = Solver(problem, backend=settings.backend, qp_tolerance=settings.qp_tolerance)
        self.solver.data.parameters[:] = parameter_vector(car)
        self._track, self._car = track, car
        self._times = settings.period * np.arange(settings.horizon + 1)
        self.configure(settings)

    def configure(self, settings: MpccSettings) -> None:
        """Take up the weights, the limits and the method."""
        data, weights, limits = self.solver.data, settings.weights, settings.limits
        self._limits, self._gap_per_speed = limits, _CORNER_CUT * settings.delay_error
        self.solver.method = method(settings)
        data.weights[:] = weight_matrix(weights)
        data.weights[-1, _ERRORS:, _ERRORS:] = 0.0
        data.weights[-1, _ERRORS, _ERRORS] = weights.final_heading
        data.damping[:STATES] = weights.damping
        data.upper[:, State.VX : CORRIDOR_ROW] = (
            *(limits.vx_max, limits.vy, limits.yaw_rate, limits.torque_max, limits.steer, np.inf),
            *(limits.torque_rate, limits.steer_rate, limits.progress_rate),
        )
        data.lower[:] = -data.upper
        data.lower[:, (State.VX, STATES + Input.PROGRESS_RATE)] = 0.0
        data.lower[:, State.TORQUE] = limits.torque_min
        shares = np.append(np.linspace(1.0, _LAST_SLACK_SHARE, settings.horizon), 1.0)
        for rows in (VELOCITIES, slice(CORRIDOR_ROW, None)):
            data.slack_linear[:, rows] = weights.slack_linear * shares[:, None]
            data.slack_quadratic[:, rows] = weights.slack_quadratic
        self._widened = False

    def follow_plan(self) -> None:
        """Give each stage the piece of track at its planned progress."""
        data, progress = self.solver.data, self.solver.states[:, State.PROGRESS]
        centre = self._track.sample(progress)
        reference = data.stage_parameters.T
        reference[0], reference[1] = centre.x, centre.y
        reference[4], reference[5] = progress, centre.heading
        np.cos(centre.heading, out=reference[2])
        np.sin(centre.heading, out=reference[3])
        gap = self._gap_per_speed * self.solver.states[:, State.VX]
        gap += self._car.width / 2 + self._limits.track_margin
        lower, upper = data.lower[:, CORRIDOR_ROW], data.upper[:, CORRIDOR_ROW]
        np.subtract(gap, centre.right, out=lower)
        np.subtract(centre.left, gap, out=upper)
        least = _NARROWEST_CORRIDOR * self._car.width
        if (upper - lower).min() < 2 * least:
            middle = (upper + lower) / 2
            np.minimum(lower, middle - least, out=lower)
            np.maximum(upper, middle + least, out=upper)

    def admit(self, torque: float, steer: float) -> None:
        """Keep the QP feasible from a set-point that new limits have left outside them."""
        limits, data = self._limits, self.solver.data
        inside = limits.torque_min <= torque <= limits.torque_max and abs(steer) <= limits.steer
        if inside and not self._widened:
            return
        for row, value, low, high, rate in (
            (State.TORQUE, torque, limits.torque_min, limits.torque_max, limits.torque_rate),
            (State.STEER, steer, -limits.steer, limits.steer, limits.steer_rate),
        ):
            reach = 0.9 * rate * self._times  # short of the limit, to leave the QP an interior
            data.lower[:, row] = np.minimum(low, value + reach)
            data.upper[:, row] = np.maximum(high, value - reach)
        self._widened = not inside

    def hold_back(self, share: float) -> None:
        """Allow this share of the top speed. A sudden drop would make the plan brake by sliding."""
        speed = top = self._limits.vx_max
        if share < 1.0:
            planned = self.solver.states[:, State.VX].max() - _EASING * top * self._times[1]
            speed = min(max(share * top, planned), top)
        self.solver.data.upper[:, State.VX] = speed

    def shift(self) -> None:
        """Move the plan on by one stage, and back by a lap once it starts beyond the line."""
        states = self.solver.states
        last_step = states[-1] - states[-2]
        last_step[State.VX : State.PROGRESS] = 0.0
        self.solver.shift()
        states[-1] += last_step
        if laps := states[0, State.PROGRESS] // self._track.length:
            states[:, State.PROGRESS] -= laps * self._track.length
            states[:, State.YAW] -= laps * self._track.turning

    def guess(self, state: Array) -> None:
        """Start again from `state`, with a plan that follows the centre line."""
        slow, cruising = (share * self._limits.vx_max for share in _GUESS_SPEEDS)
        speeds = np.linspace(max(state[State.VX], slow), cruising, len(self._times))
        progress = state[State.PROGRESS] + (np.cumsum(speeds) - speeds) * self._times[1]
        centre = self._track.sample(progress)
        states, rates = np.tile(state, (len(speeds), 1)), np.zeros((len(speeds) - 1, INPUTS))
        columns = (
            centre.x,
            centre.y,
            centre.heading,
            speeds,
            0 * speeds,
            speeds * centre.curvature,
        )
        states[1:, : State.TORQUE] = np.column_stack(columns)[1:]
        states[:, State.PROGRESS], rates[:, Input.PROGRESS_RATE] = progress, speeds[:-1]
        self.solver.reset(states, rates)
