"""What the estimator has found out about the car, for a controller that adapts."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from ..errors import InputError
from .vehicle.car import Car

DELAY = "delay"  # the one calibrated value that is no parameter of the car


class Calibration(NamedTuple):
    """Estimates of a car's parameters and of `delay` by name, with their standard deviations.

    `delay` runs from an applied command's stamp until the actuators are told it. `handover` is
    the time before that, from the controller's tick to that stamp.
    """

    stamp: float
    values: Mapping[str, float]
    deviations: Mapping[str, float]
    handover: float  # s
    grip_error: float  # relative deviation of the tyres' side force near their limit
    timing_error: float  # s; the deviation of delay + steer_lag
    model_error: float  # the accelerations that the parameters leave, as a share of the grip
    learning: bool  # false while the car is slow, unseen, or moved by something else

    @classmethod
    def from_message(cls, message: Any) -> Calibration | None:
        """From a `Calibration` message, live or out of a bag. None if it holds no estimates."""
        if not len(message.names) == len(message.values) == len(message.deviations) > 0:
            return None
        return cls(
            message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec,
            dict(zip(message.names, message.values.tolist(), strict=True)),
            dict(zip(message.names, message.deviations.tolist(), strict=True)),
            message.handover,
            message.grip_error,
            message.timing_error,
            message.model_error,
            bool(message.learning),
        )

    def applied_to(self, car: Car) -> Car:
        """`car` with these estimates. Raises `InputError` if they fit no car."""
        errors = (self.grip_error, self.timing_error, self.model_error, self.handover)
        delay = self.values.get(DELAY, math.nan)
        if not all(0.0 <= number < math.inf for number in (*errors, delay)):
            raise InputError(
                "a calibration needs a delay and errors that are finite, and not below 0"
            )
        return car.updated({name: value for name, value in self.values.items() if name != DELAY})
