"""Short pieces of a log, and how well a model predicts each from its first state."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...racing.vehicle import State
from ...racing.vehicle.car import Car
from ..logs import Log, setpoints_at, stretches
from .prediction import COMMAND_STEP, HORIZON, NO_OFFSET, STEP, STEPS, Model, Offset, predict

LONGEST_DELAY = 0.4  # s
_LEAD_IN = 2 * LONGEST_DELAY  # s of commands before a window: for the delay, and for a lag to fade
_STRIDE = 5  # steps between the starts of two windows
_SLOWEST = 0.2  # m/s forward; slower driving says more about friction than about the model
_HELD_OUT = 0.3
_SHORTEST = 1.5  # s of driving
_FEWEST_FITTED, _FEWEST_HELD_OUT, _MOST = 16, 40, 200  # windows; otherwise they overlap by half


class PredictionError(NamedTuple):
    """Root mean squares: of the pose at the end of a window, and of velocities all through it."""

    position: float
    yaw: float
    vx: float
    vy: float
    yaw_rate: float


class Windows(NamedTuple):
    """Pieces of a log, as arrays by window and time. The commands begin before the motion."""

    motion: Array  # smoothed; each window starts at the origin, heading along x
    torque: Array  # the mean over each `COMMAND_STEP`
    steering: Array  # the same, as sent to the radio
    duration: float  # s of driving that the windows stand for
    poses: Array | None = None  # as measured, in the frame of `motion`

    def errors(self, car: Car, delay: float, marker_offset: Offset = NO_OFFSET) -> Array:
        """The predicted motion less the measured one, by window, step and state."""
        model = Model(car, delay, marker_offset)
        predicted = predict(model, self.motion[:, 0], self.torque, self.steering)
        return (predicted - self.motion)[:, 1:]

    def prediction_error(
        self, car: Car, delay: float, marker_offset: Offset = NO_OFFSET
    ) -> PredictionError:
        """How far `car` is off in these windows."""
        squares = self.errors(car, delay, marker_offset) ** 2
        x, y, yaw = squares[:, -1, : State.VX].mean(axis=0)
        velocities = squares[..., State.VX :].mean(axis=(0, 1))
        return PredictionError(*np.sqrt((x + y, yaw, *velocities)).tolist())


class _Piece(NamedTuple):
    start: float  # s
    motion: Array
    poses: Array


def split_windows(log: Log, car: Car) -> tuple[Windows, Windows]:
    """The windows to fit, and those of the last part of the driving, which share no sample."""
    if not log.has_commands:
        raise InputError(
            f"{log.path}: has no commands; name them with --signal throttle=SOURCE and "
            "--signal steering=SOURCE (torque and steer, if they are in the model's units)"
        )
    ramps = log.ramps(car, 0.0)
    earliest = ramps[0, 0] + STEP + (0.0 if log.acting else LONGEST_DELAY / 2)
    latest = ramps[-1, 0] + ramps[-1, 5]
    smoothed, measured = (stretches(log, car, STEP, 0.0, smooth_poses=on) for on in (True, False))
    found = [
        _Piece(stretch.time[row], window, raw.motion[row : row + STEPS + 1, : State.VX])
        for stretch, raw in zip(smoothed, measured, strict=True)
        for row in range(0, len(stretch.time) - STEPS, _STRIDE)
        if (window := stretch.motion[row : row + STEPS + 1])[:, State.VX].min() > _SLOWEST
        and earliest <= stretch.time[row] <= latest - HORIZON
    ]
    if _duration(found) < _SHORTEST:
        raise InputError(
            f"{log.path}: has {_duration(found):.1f} s of unbroken forward driving under known "
            f"commands; at least {_SHORTEST:g} s are needed"
        )
    held_out = found[round((1 - _HELD_OUT) * len(found)) :]
    fitting = [piece for piece in found if piece.start + HORIZON < held_out[0].start]
    return (
        _windows(fitting, _FEWEST_FITTED, ramps, car),
        _windows(held_out, _FEWEST_HELD_OUT, ramps, car),
    )


def _duration(found: list[_Piece]) -> float:
    return HORIZON + (len(found) - 1) * _STRIDE * STEP if found else 0.0


def _windows(found: list[_Piece], fewest: int, ramps: Array, car: Car) -> Windows:
    count = min(max(round(2 * _duration(found) / HORIZON), fewest), _MOST, len(found))
    chosen = [found[index] for index in np.linspace(0, len(found) - 1, count).round().astype(int)]
    starts, motion, poses = (np.array(column) for column in zip(*chosen, strict=True))
    origin = motion[:, :1, : State.VX].copy()
    for table in (motion, poses):
        table[..., : State.VX] -= origin
        place = (table[..., 0] + 1j * table[..., 1]) * np.exp(-1j * origin[..., State.YAW])
        table[..., 0], table[..., 1] = place.real, place.imag
    # The mean over each step keeps the timing of commands that jump within it.
    steps = np.arange(-round(_LEAD_IN / COMMAND_STEP), round(HORIZON / COMMAND_STEP))
    times = starts[:, None, None] + COMMAND_STEP * (steps[:, None] + np.linspace(0.1, 0.9, 5))
    commands = setpoints_at(ramps, np.maximum(times, ramps[0, 0])).mean(axis=2)
    torque, steer = np.moveaxis(commands, -1, 0)
    steering = (steer - car.steer_offset) / car.steer_gain
    return Windows(motion, torque, steering, min(_duration(found), count * HORIZON), poses)
