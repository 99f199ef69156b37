"""Short pieces of a log, and how well a model predicts each from its first state."""

from __future__ import annotations

import functools
from typing import NamedTuple

import casadi as ca
import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...racing.vehicle import MOTION_SIZE, State, parameter_symbols, parameter_vector, ramp_step
from ...racing.vehicle.car import Car
from ..logs import Log, setpoints_at, stretches

HORIZON = 0.5  # s
LONGEST_DELAY = 0.2  # s
_STEP = 0.01  # s
_STEPS, _LEAD_IN = round(HORIZON / _STEP), round(LONGEST_DELAY / _STEP)
_STRIDE = 5  # steps between the starts of two windows
_SLOWEST = 0.2  # m/s forward; slower driving says more about friction than about the model
_HELD_OUT = 0.3
_SHORTEST = 1.5  # s of driving
_FEWEST, _MOST = 40, 200  # windows of a part, if it has them; otherwise they overlap by half
_MOST_SUBSTEPS = 20
_DIVERGED = 1e3


class PredictionError(NamedTuple):
    """Root mean squares: of the pose at the end of a window, and of velocities all through it."""

    position: float
    yaw: float
    vx: float
    vy: float
    yaw_rate: float


class Windows(NamedTuple):
    """Arrays by window and step. The commands begin `LONGEST_DELAY` before the motion."""

    motion: Array  # each window starts at the origin, heading along x
    torque: Array
    steering: Array  # as sent to the radio
    duration: float  # s of driving that the windows stand for

    def errors(self, car: Car, delay: float) -> Array:
        """The predicted motion less the measured one, by window, step and state."""
        whole, share = divmod(min(delay / _STEP, _LEAD_IN - 1e-9), 1.0)
        rows = np.arange(_STEPS + 1) + _LEAD_IN - int(whole)
        commands = np.stack((self.torque, car.steer_gain * self.steering + car.steer_offset), -1)
        acting = (1 - share) * commands[:, rows] + share * commands[:, rows - 1]
        ramps = np.concatenate((acting[:, :-1], acting[:, 1:]), axis=-1).reshape(-1, 4)
        substeps = min(car.stable_substeps(_STEP), _MOST_SUBSTEPS)
        roll_out = _roll_out(substeps, len(self.motion), type(car))
        predicted = roll_out(self.motion[:, 0].T, ramps.T, parameter_vector(car)).full().T
        errors = predicted.reshape(-1, _STEPS, MOTION_SIZE) - self.motion[:, 1:]
        return np.clip(np.nan_to_num(errors, nan=_DIVERGED), -_DIVERGED, _DIVERGED)

    def prediction_error(self, car: Car, delay: float) -> PredictionError:
        """How far `car` is off in these windows."""
        squares = self.errors(car, delay) ** 2
        x, y, yaw = squares[:, -1, : State.VX].mean(axis=0)
        velocities = squares[..., State.VX :].mean(axis=(0, 1))
        return PredictionError(*np.sqrt((x + y, yaw, *velocities)).tolist())


@functools.lru_cache(maxsize=16)
def _roll_out(substeps: int, windows: int, model: type[Car]) -> ca.Function:
    first = motion = ca.SX.sym("motion", MOTION_SIZE)
    ramp, parameters = ca.SX.sym("ramp", 4), parameter_symbols(model)
    change = (ramp[2:] - ramp[:2]) / substeps
    for substep in range(substeps):
        start = ramp[:2] + substep * change
        motion = ramp_step(model)(
            motion, ca.vertcat(start, start + change, _STEP / substeps), parameters
        )
    step = ca.Function("step", [first, ramp, parameters], [motion], {"cse": True})
    return step.mapaccum(_STEPS).map(windows)


def split_windows(log: Log, car: Car) -> tuple[Windows, Windows]:
    """The windows to fit, and those of the last part of the driving, which share no sample."""
    if not log.has_commands:
        raise InputError(
            f"{log.path}: has no commands; name them with --signal throttle=SOURCE and "
            "--signal steering=SOURCE (torque and steer, if they are in the model's units)"
        )
    ramps = log.ramps(car, 0.0)
    earliest = ramps[0, 0] + _STEP + (0.0 if log.acting else LONGEST_DELAY)
    latest = ramps[-1, 0] + ramps[-1, 5]
    found = [
        (stretch.time[row], window)
        for stretch in stretches(log, car, _STEP, 0.0)
        for row in range(0, len(stretch.time) - _STEPS, _STRIDE)
        if (window := stretch.motion[row : row + _STEPS + 1])[:, State.VX].min() > _SLOWEST
        and earliest <= stretch.time[row] <= latest - HORIZON
    ]
    if _duration(found) < _SHORTEST:
        raise InputError(
            f"{log.path}: has {_duration(found):.1f} s of unbroken forward driving under known "
            f"commands; at least {_SHORTEST:g} s are needed"
        )
    held_out = found[round((1 - _HELD_OUT) * len(found)) :]
    fitting = [window for window in found if window[0] + HORIZON < held_out[0][0]]
    return _windows(fitting, ramps, car), _windows(held_out, ramps, car)


def _duration(found: list[tuple[float, Array]]) -> float:
    return HORIZON + (len(found) - 1) * _STRIDE * _STEP if found else 0.0


def _windows(found: list[tuple[float, Array]], ramps: Array, car: Car) -> Windows:
    count = min(max(round(2 * _duration(found) / HORIZON), _FEWEST), _MOST, len(found))
    chosen = np.linspace(0, len(found) - 1, count).round().astype(int)
    starts = np.array([found[index][0] for index in chosen])
    motion = np.array([found[index][1] for index in chosen])
    motion[..., : State.VX] -= (origin := motion[:, :1, : State.VX].copy())
    place = (motion[..., 0] + 1j * motion[..., 1]) * np.exp(-1j * origin[..., State.YAW])
    motion[..., 0], motion[..., 1] = place.real, place.imag
    # The mean over each step keeps the timing of commands that jump between two steps.
    steps = np.arange(-_LEAD_IN, _STEPS + 1)[:, None] + np.linspace(-0.4, 0.4, 5)
    commands = setpoints_at(ramps, starts[:, None, None] + _STEP * steps).mean(axis=2)
    torque, steer = np.moveaxis(np.nan_to_num(commands), -1, 0)  # a trace needs no lead-in
    steering = (steer - car.steer_offset) / car.steer_gain
    return Windows(motion, torque, steering, min(_duration(found), count * HORIZON))
