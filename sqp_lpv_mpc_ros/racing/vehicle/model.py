"""The state of a car, and how any vehicle model is integrated.

SI units. Pose is in the track's frame; velocities are in the body frame (x forward, y left).
Torque is a duty cycle in [-1, 1], and positive steer turns left.
"""

from __future__ import annotations

import functools
import math
from enum import IntEnum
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
MODEL_PARAMETERS = Car.parameter_names()  # of the default model


def parameter_vector(car: Car) -> Array:
    """The car's values in the order of its `parameter_names`."""
    return np.array([getattr(car, name) for name in car.parameter_names()])


def parameter_symbols(model: type[Car]) -> ca.SX:
    """A symbol for what `parameter_vector` gives for a car of this model."""
    return ca.SX.sym("car", len(model.parameter_names()))


def wrap_angle(angle: float) -> float:
    """The same direction in [-pi, pi]."""
    return math.remainder(angle, math.tau)


def motion_derivative(
    motion: ca.SX, torque: ca.SX, steer: ca.SX, parameters: ca.SX, model: type[Car] = Car
) -> ca.SX:
    """The time derivative of (x, y, yaw, vx, vy, yaw_rate). A car's `model` is `type(car)`."""
    return model.with_symbols(parameters).derivative(motion, torque, steer)


def state_derivative(
    state: ca.SX, rates: ca.SX, parameters: ca.SX, model: type[Car] = Car
) -> ca.SX:
    """The time derivative of the nine `State` entries under the three `Input` rates."""
    torque, steer = state[int(State.TORQUE)], state[int(State.STEER)]
    slope = motion_derivative(state[:MOTION_SIZE], torque, steer, parameters, model)
    return ca.vertcat(slope, rates)


@functools.cache
def ramp_step(model: type[Car] = Car) -> ca.Function:
    """One RK4 step of the motion while torque and steer change linearly."""
    motion, parameters = ca.SX.sym("motion", MOTION_SIZE), parameter_symbols(model)
    first, last, step = ca.SX.sym("first", 2), ca.SX.sym("last", 2), ca.SX.sym("step")

    def slope(at: ca.SX, setpoint: ca.SX) -> ca.SX:
        return motion_derivative(at, setpoint[0], setpoint[1], parameters, model)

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
        step: Any = ramp_step(type(car))  # CasADi's type stubs describe buffers wrongly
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
