"""What the GP learns: the nominal model's error in vx, vy and yaw rate, per second."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...settings import unknown_name
from ..commands import Ramp
from ..vehicle import MOTION_SIZE, VELOCITIES, MotionModel, State
from ..vehicle.car import Car
from .stage import VARIABLES

OUTPUTS = ("vx", "vy", "yaw_rate")
DEFAULT_FEATURES = (*OUTPUTS, "torque", "steer")
FEATURES = (*DEFAULT_FEATURES, "torque_rate", "steer_rate", "x", "y")
_RATES = len(State)
_CRASH = 1.5  # an error beyond this many times the tyres' whole grip came from an impact


def projection(features: Sequence[str], period: float) -> Array:
    """The matrix that takes a stage's (state, input) to the named features.

    Torque and steer are taken in the middle of the stage, where they have their mean values.
    """
    matrix = np.zeros((len(features), len(VARIABLES)))
    for row, name in zip(matrix, features, strict=True):
        if name not in FEATURES:
            raise InputError(unknown_name("feature", name, FEATURES))
        row[VARIABLES.index(name)] = 1.0
        if f"{name}_rate" in VARIABLES:
            row[VARIABLES.index(f"{name}_rate")] = period / 2
    return matrix


class Sample(NamedTuple):
    """A stage as the car really drove it, and by how much the model missed its end."""

    point: Array  # (state, input)
    error: Array  # m/s^2, m/s^2, rad/s^2


class Sampler:
    """The source of samples: error = (measured - predicted velocities) / the time between them."""

    def __init__(self, car: Car, period: float) -> None:
        self._model, self._period = MotionModel(car), period
        self._slowest = car.blend_speed
        self._largest = [_CRASH * grip for grip in car.grip]

    def sample(self, before: Array, after: Array, ramps: Iterable[Ramp]) -> Sample | None:
        """The sample between two motions, or None if the car was nearly at rest or crashed."""
        ramps, start, end = list(ramps), before.tolist(), after.tolist()  # lists are the quicker
        if not ramps or not min(start[State.VX], end[State.VX]) >= self._slowest:
            return None
        predicted, duration, torque, steer = before, 0.0, 0.0, 0.0
        for length, first, last in ramps:
            predicted = self._model.advance(predicted, length, first, last)
            duration += length
            torque += length * (first[0] + last[0]) / 2
            steer += length * (first[1] + last[1]) / 2
        misses = map(operator.sub, end[VELOCITIES], predicted.tolist()[VELOCITIES])
        error = [miss / duration for miss in misses]
        if not all(map(operator.le, map(abs, error), self._largest)):
            return None
        first, last, half = ramps[0][1], ramps[-1][2], self._period / 2
        torque_rate, steer_rate = (last[0] - first[0]) / duration, (last[1] - first[1]) / duration
        point = [0.0] * len(VARIABLES)
        point[:MOTION_SIZE] = start
        point[State.TORQUE] = torque / duration - torque_rate * half
        point[State.STEER] = steer / duration - steer_rate * half
        point[_RATES : _RATES + 2] = torque_rate, steer_rate
        return Sample(np.array(point), np.array(error))
