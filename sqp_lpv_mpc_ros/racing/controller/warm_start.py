"""Guesses for the next plan: the last one moved on, or a new one along the centre line."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ..track import Track
from ..vehicle import Input, State
from ..vehicle.car import Car
from .settings import MpccSettings

_LEAST_PACE = 0.3
_GUESS_SPEEDS = (0.15, 0.4)  # shares of the top speed, at the start and end of a first guess
_AT_REST = 0.02  # share of the top speed


def centre_line_guess(state: Array, track: Track, settings: MpccSettings) -> tuple[Array, Array]:
    """The states and inputs of a slow drive along the centre line, from `state`.

    Under a `slip_limit`, the guess for a car at rest is that it stays there.
    """
    if settings.slip_limit and abs(state[State.VX]) < _AT_REST * settings.limits.vx_max:
        # Sharp corners of the centre line break that limit by far, and the first QPs diverge.
        return np.tile(state, (settings.horizon + 1, 1)), np.zeros((settings.horizon, len(Input)))
    slow, cruising = (share * settings.limits.vx_max for share in _GUESS_SPEEDS)
    speeds = np.linspace(max(state[State.VX], slow), cruising, settings.horizon + 1)
    progress = state[State.PROGRESS] + (np.cumsum(speeds) - speeds) * settings.period
    centre = track.sample(progress)
    states, rates = np.tile(state, (len(speeds), 1)), np.zeros((settings.horizon, len(Input)))
    motion = (centre.x, centre.y, centre.heading, speeds, 0 * speeds, speeds * centre.curvature)
    states[1:, : State.TORQUE] = np.column_stack(motion)[1:]
    states[:, State.PROGRESS], rates[:, Input.PROGRESS_RATE] = progress, speeds[:-1]
    return states, rates


def slowed_to(state: Array, states: Array, inputs: Array, car: Car) -> tuple[Array, Array] | None:
    """The plan's own path from `state` on, driven as much more slowly as the car now is.

    None if the car is too slow for that to be a good guess.
    """
    stages = np.arange(len(states))
    here = np.interp(state[State.PROGRESS], states[:, State.PROGRESS], stages)
    planned = np.interp(here, stages, states[:, State.VX])
    if not state[State.VX] > _LEAST_PACE * planned > 0:
        return None
    pace = min(state[State.VX] / planned, 1.0)
    places = here + pace * stages
    slower = np.column_stack([np.interp(places, stages, column) for column in states.T])
    overrun = np.maximum(places - stages[-1], 0.0)[:, None] * (states[-1] - states[-2])
    overrun[:, State.VX : State.PROGRESS] = 0.0
    slower += overrun
    _reduce_slip(slower, pace**2, car)
    slower[:, State.VX : State.TORQUE] *= pace
    slower[:, State.TORQUE] *= pace**2
    rates = np.column_stack([np.interp(places[:-1], stages[:-1], column) for column in inputs.T])
    return slower, pace * rates


def _reduce_slip(states: Array, share: float, car: Car) -> None:
    """On the same path, the tyres need side forces, and so slip angles, in proportion to v^2."""
    _, _, yaw, vx, vy, yaw_rate, _, steer, _ = states.T
    speed = np.maximum(vx, car.blend_speed)
    shed = (1 - share) * (vy - car.lr * yaw_rate)
    vy -= shed
    yaw += shed / speed
    steer -= (1 - share) * (steer - (car.lf + car.lr) * yaw_rate / speed)


def extend_shifted(states: Array, track: Track) -> None:
    """Mend a plan that `Solver.shift` has moved on, so that its last stage stands twice.

    The last stage drives on. A plan that starts beyond the line goes back by a lap.
    """
    last_step = states[-2] - states[-3]
    last_step[State.VX : State.PROGRESS] = 0.0
    states[-1] += last_step
    if laps := states[0, State.PROGRESS] // track.length:
        states[:, State.PROGRESS] -= laps * track.length
        states[:, State.YAW] -= laps * track.turning
