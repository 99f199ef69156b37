"""A simulated car that takes a speed and a steering angle, as a stock F1TENTH car does."""

from __future__ import annotations

import math

from numpy.typing import ArrayLike

from ..racing.commands import Setpoint
from ..racing.vehicle import State
from ..racing.vehicle.car import Car
from .plant import Plant
from .settings import SimulatorSettings

WATCHDOG = 0.2  # s without a set-point, after which the simulated car takes a speed of 0
_PERIOD = 0.005  # s between two steps of the loop


class SpeedLoopPlant(Plant):
    """A plant whose set-points are speed and steer. Its motor is asked for the force

    m k (v_set - vx),    k = `speed_gains` in 1/s, for speeding up and for slowing down
    """

    def __init__(
        self, car: Car, motion: ArrayLike, actuator_lag: float, settings: SimulatorSettings
    ) -> None:
        super().__init__(car, motion, actuator_lag)
        self._gains = settings.speed_gains

    def advance(self, duration: float, first: Setpoint, last: Setpoint | None = None) -> None:
        """Drive for `duration` with a set-point that is held."""
        car, (wanted, steer) = self.car, last or first
        steps = math.ceil(duration / _PERIOD)
        for _ in range(steps):
            speed = self.wheel_spin or float(self.motion[State.VX])
            force = car.m * self._gains[wanted < speed] * (wanted - speed)
            torque = force / max(car.Cm1 - car.Cm2 * abs(speed), 0.1 * car.Cm1)
            super().advance(duration / steps, (min(max(torque, -1.0), 1.0), steer))
