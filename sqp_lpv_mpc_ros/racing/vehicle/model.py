"""The single-track Pacejka model, smooth through rest and in reverse.

SI units. Pose is in the track's frame; velocities are in the body frame (x forward, y left).
Torque is a duty cycle in [-1, 1], and positive steer turns left.
"""

from __future__ import annotations

import functools
import math
from enum import IntEnum
from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np

from ...arrays import Array
from .car import Car


class State(IntEnum):
    """Positions in the state vector. The first six entries are the car's *motion*."""

    X = 0
    Y = 1
    YAW = 2
    VX = 3
    VY = 4
    YAW_RATE = 5
    TORQUE = 6
    STEER = 7
    PROGRESS = 8


class Input(IntEnum):
    """Positions in the input vector."""

    TORQUE_RATE = 0
    STEER_RATE = 1
    PROGRESS_RATE = 2


MOTION_SIZE = 6
VELOCITIES = slice(State.VX, State.YAW_RATE + 1)
MODEL_PARAMETERS = (
    *("m", "I", "lf", "lr", "Bf", "Cf", "Df", "Br", "Cr", "Dr"),
    *("Cm1", "Cm2", "Cd0", "Cd1", "Cd2", "gamma", "blend_speed"),
)
_FRICTION_BLEND = 0.2  # rolling resistance changes sign over this share of the blend speed


def parameter_vector(car: Car) -> Array:
    """The car's values in the order of `MODEL_PARAMETERS`."""
    return np.array([getattr(car, name) for name in MODEL_PARAMETERS])


def wrap_angle(angle: float) -> float:
    """The same direction in [-pi, pi]."""
    return math.remainder(angle, math.tau)


def motion_derivative(motion: ca.SX, torque: ca.SX, steer: ca.SX, parameters: ca.SX) -> ca.SX:
    """The time derivative of (x, y, yaw, vx, vy, yaw_rate)."""
    car = SimpleNamespace(**dict(zip(MODEL_PARAMETERS, ca.vertsplit(parameters), strict=True)))
    _, _, yaw, vx, vy, yaw_rate = ca.vertsplit(motion)

    # A stand-in for 1/|vx| that stays finite at rest, where steering then gives no force.
    per_speed = 1 / ca.sqrt(ca.sqrt((vx * vx) ** 2 + (car.blend_speed**2) ** 2))
    front_slip = steer * vx * per_speed - ca.atan((vy + car.lf * yaw_rate) * per_speed)
    rear_slip = ca.atan((car.lr * yaw_rate - vy) * per_speed)
    front_lateral = car.Df * ca.sin(car.Cf * ca.atan(car.Bf * front_slip))
    rear_lateral = car.Dr * ca.sin(car.Cr * ca.atan(car.Br * rear_slip))

    direction = vx / ca.sqrt(vx * vx + (_FRICTION_BLEND * car.blend_speed) ** 2)
    resistance = direction * (car.Cd0 + car.Cd2 * vx * vx) + car.Cd1 * vx
    drive = (car.Cm1 - car.Cm2 * vx * direction) * torque
    front_drive = (1 - car.gamma) * drive
    front_x = front_drive * ca.cos(steer) - front_lateral * ca.sin(steer)
    front_y = front_drive * ca.sin(steer) + front_lateral * ca.cos(steer)
    return ca.vertcat(
        vx * ca.cos(yaw) - vy * ca.sin(yaw),
        vx * ca.sin(yaw) + vy * ca.cos(yaw),
        yaw_rate,
        (car.gamma * drive + front_x - resistance) * (1 / car.m) + vy * yaw_rate,
        (rear_lateral + front_y) * (1 / car.m) - vx * yaw_rate,
        (car.lf * front_y - car.lr * rear_lateral) * (1 / car.I),
    )


def state_derivative(state: ca.SX, rates: ca.SX, parameters: ca.SX) -> ca.SX:
    """The time derivative of the nine `State` entries under the three `Input` rates."""
    torque, steer = state[int(State.TORQUE)], state[int(State.STEER)]
    return ca.vertcat(motion_derivative(state[:MOTION_SIZE], torque, steer, parameters), rates)


@functools.cache
def ramp_step() -> ca.Function:
    """One RK4 step of the motion while torque and steer change linearly."""
    motion, parameters = ca.SX.sym("motion", MOTION_SIZE), ca.SX.sym("car", len(MODEL_PARAMETERS))
    first, last, step = ca.SX.sym("first", 2), ca.SX.sym("last", 2), ca.SX.sym("step")

    def slope(at: ca.SX, setpoint: ca.SX) -> ca.SX:
        return motion_derivative(at, setpoint[0], setpoint[1], parameters)

    k1 = slope(motion, first)
    k2 = slope(motion + step / 2 * k1, (first + last) / 2)
    k3 = slope(motion + step / 2 * k2, (first + last) / 2)
    k4 = slope(motion + step * k3, last)
    after = motion + step / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
    return ca.Function("step", [motion, ca.vertcat(first, last, step), parameters], [after])


class MotionModel:
    """Integrates one car's motion numerically."""

    def __init__(self, car: Car, max_step: float = 0.012) -> None:
        self._max_step = min(max_step, 1 / car.stable_substeps(1.0))
        self._parameters = parameter_vector(car)
        self._before, self._after = np.zeros(MOTION_SIZE), np.zeros(MOTION_SIZE)
        self._ramp = np.zeros(5)
        # Buffers skip CasADi's argument conversion, which costs ten times the step itself.
        step: Any = ramp_step()  # CasADi's type stubs describe buffers wrongly
        self._buffer, self._evaluate = step.buffer()
        for index, array in enumerate((self._before, self._ramp, self._parameters)):
            self._buffer.set_arg(index, array.data)
        self._buffer.set_res(0, self._after.data)

    def advance(
        self, motion: Array, duration: float, first: tuple[float, float], last: tuple[float, float]
    ) -> Array:
        """The motion after `duration`, while (torque, steer) go from `first` to `last`."""
        steps = max(1, math.ceil(duration / self._max_step))
        torque, steer = first
        torque_change, steer_change = (last[0] - torque) / steps, (last[1] - steer) / steps
        self._after[:] = motion
        for _ in range(steps):
            self._before[:] = self._after
            self._ramp[:] = (
                *(torque, steer),
                *(torque + torque_change, steer + steer_change),
                duration / steps,
            )
            self._evaluate()
            torque, steer = torque + torque_change, steer + steer_change
        return self._after.copy()
