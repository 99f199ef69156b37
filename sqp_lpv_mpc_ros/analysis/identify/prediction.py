"""What a model says that the mocap system would see, from a first state and the commands."""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy.signal import lfilter

from ...arrays import Array
from ...racing.vehicle import MOTION_SIZE, parameter_symbols, parameter_vector, ramp_step
from ...racing.vehicle.car import Car

HORIZON, STEP = 0.5, 0.01  # s
STEPS = round(HORIZON / STEP)
_COMMANDS_PER_STEP = 4  # with fewer, the smoothed edge of a jump passes for a lag
COMMAND_STEP = STEP / _COMMANDS_PER_STEP
_MOST_SUBSTEPS = 20
_DIVERGED = 1e3

Offset = tuple[float, float, float]
NO_OFFSET: Offset = (0.0, 0.0, 0.0)


class Model(NamedTuple):
    """The whole way from the logged commands to the logged poses."""

    car: Car
    delay: float  # s, of both commands
    marker_offset: Offset = NO_OFFSET  # x, y and yaw of the centre of mass in the poses' frame


def joined(first: Offset, second: Offset) -> Offset:
    """The offset `second`, which is given in the frame that `first` leads to, from their start."""
    place = complex(*first[:2]) + complex(*second[:2]) * np.exp(1j * first[2])
    return float(place.real), float(place.imag), first[2] + second[2]


def predict(model: Model, first: Array, torque: Array, steering: Array) -> Array:
    """The motion of the logged frame by window, step and state, from `first` on.

    The commands are means over each `COMMAND_STEP`. They end with the window, and begin earlier.
    """
    car, (ahead, left, turn) = model.car, model.marker_offset
    ramps = np.empty((len(first), STEPS, 4))
    ramps[..., 0::2] = _acting(torque, model.delay, car.torque_lag)
    ramps[..., 1::2] = _acting(steering, model.delay, car.steer_lag)
    ramps[..., 1::2] = car.steer_gain * ramps[..., 1::2] + car.steer_offset
    start, after = _moved(first, model.marker_offset), np.empty((len(first), STEPS, MOTION_SIZE))
    parameters = np.tile(parameter_vector(car), len(first) * STEPS)

    # Buffers skip CasADi's argument conversion, which costs more than the integration.
    roll_out: Any = _roll_out(min(car.stable_substeps(STEP), _MOST_SUBSTEPS), len(first), type(car))
    buffer, evaluate = roll_out.buffer()
    for index, array in enumerate((start, ramps, parameters)):
        buffer.set_arg(index, array.data)
    buffer.set_res(0, after.data)
    evaluate()

    after = np.clip(np.nan_to_num(after, nan=_DIVERGED), -_DIVERGED, _DIVERGED)
    back = joined((0.0, 0.0, -turn), (-ahead, -left, 0.0))
    return np.concatenate((first[:, None], _moved(after, back)), axis=1)


def _acting(commands: Array, delay: float, lag: float) -> Array:
    """A command after its delay and first-order lag, as each step's first and last value."""
    if lag > 0.0:
        decay, change = math.exp(-COMMAND_STEP / lag), commands - commands[:, :1]
        behind = lfilter((0.0, 1 - decay), (1.0, -decay), change) - change  # as each step begins
        commands = commands + behind * (lag / COMMAND_STEP * (1 - decay))
    count = STEPS * _COMMANDS_PER_STEP
    whole, share = divmod(min(delay / COMMAND_STEP, commands.shape[1] - count - 1), 1.0)
    end = commands.shape[1] - int(whole)
    if whole < 0:
        commands = np.pad(commands, ((0, 0), (0, -int(whole))), mode="edge")
    late = (1 - share) * commands[:, end - count : end]
    late += share * commands[:, end - count - 1 : end - 1]
    halves = late.reshape(len(late), STEPS, 2, -1).mean(axis=-1)
    return halves @ np.array(((1.5, -0.5), (-0.5, 1.5)))


def _moved(motion: Array, offset: Offset) -> Array:
    """The motion of another frame on the same rigid body."""
    if offset == NO_OFFSET:
        return np.ascontiguousarray(motion)
    x, y, yaw, vx, vy, yaw_rate = np.moveaxis(motion, -1, 0)
    lever, turn = complex(*offset[:2]), offset[2]
    place = x + 1j * y + lever * np.exp(1j * yaw)
    velocity = (vx + 1j * (vy + lever * yaw_rate)) * np.exp(-1j * turn)
    columns = (place.real, place.imag, yaw + turn, velocity.real, velocity.imag, yaw_rate)
    return np.stack(columns, axis=-1)


@functools.lru_cache(maxsize=16)
def _roll_out(substeps: int, windows: int, model: type[Car]) -> ca.Function:
    first = motion = ca.SX.sym("motion", MOTION_SIZE)
    ramp, parameters = ca.SX.sym("ramp", 4), parameter_symbols(model)
    change = (ramp[2:] - ramp[:2]) / substeps
    for substep in range(substeps):
        start = ramp[:2] + substep * change
        motion = ramp_step(model)(
            motion, ca.vertcat(start, start + change, STEP / substeps), parameters
        )
    step = ca.Function("step", [first, ramp, parameters], [motion], {"cse": True})
    return step.mapaccum(STEPS).map(windows)
