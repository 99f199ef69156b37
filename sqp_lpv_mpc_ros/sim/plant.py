"""The simulated car."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from ..racing.commands import Setpoint
from ..racing.vehicle import MotionModel, State
from ..racing.vehicle.actuators import Actuators
from ..racing.vehicle.car import Car

_STEP = 0.002  # s; a fifth of the controller's integration step
_FREE_SPIN = 30.0  # blend speeds that a free wheel reaches at full torque
_SPIN_LAG = 0.3  # s


class Plant:
    """A car whose torque and steer follow their set-points through first-order lags.

    Both pass `actuator_lag`, and then the car's own `torque_lag` or `steer_lag`.
    """

    def __init__(self, car: Car, motion: ArrayLike, actuator_lag: float = 0.0) -> None:
        self.motion = np.array(motion, dtype=float)  # x, y, yaw, vx, vy, yaw_rate
        self.actuators: Setpoint = (0.0, 0.0)  # the torque and steer that act now
        self.stuck = self.lifted = False  # either holds the car where it is
        self.wheel_spin = 0.0  # m/s at the tread of a lifted car's wheels
        self._lag, self._demand = actuator_lag, self.actuators  # what the car's own lags are fed
        self.set_car(car)

    def set_car(self, car: Car) -> None:
        """Go on with other parameters, as when the tyres wear."""
        self.car, self._model, self._own = car, MotionModel(car, _STEP), Actuators.of(car)

    def advance(self, duration: float, first: Setpoint, last: Setpoint | None = None) -> None:
        """Drive for `duration` with a set-point that is held, or ramps from `first` to `last`."""
        if duration <= 0.0:
            return
        last = last or first
        if self.stuck or self.lifted:
            self._hold(duration, last)
            return
        self.wheel_spin = 0.0
        if self._lag == 0.0 and self._own.ideal:
            self.motion = self._model.advance(self.motion, duration, first, last)
            self.actuators = self._demand = last
            return
        initial = self._demand = self._demand if self._lag else first
        steps = math.ceil(duration / _STEP)
        for step in range(1, steps + 1):
            elapsed = duration * step / steps
            torque, steer = (
                self._lagged(initial[i], first[i], (last[i] - first[i]) / duration, elapsed)
                for i in range(2)
            )
            acting = demand = (torque, steer)
            if not self._own.ideal:
                acting = self._own.after(duration / steps, self.actuators, self._demand, demand)
            self.motion = self._model.advance(self.motion, duration / steps, self.actuators, acting)
            self.actuators, self._demand = acting, demand

    def _hold(self, duration: float, setpoint: Setpoint) -> None:
        self.motion = np.append(self.motion[: State.VX], (0.0, 0.0, 0.0))
        self.actuators = self._demand = setpoint
        free = _FREE_SPIN * self.car.blend_speed * setpoint[0] if self.lifted else 0.0
        self.wheel_spin += (free - self.wheel_spin) * -math.expm1(-duration / _SPIN_LAG)

    def _lagged(self, initial: float, start: float, rate: float, elapsed: float) -> float:
        """The exact response of the lag to a ramp."""
        if self._lag == 0.0:
            return start + rate * elapsed
        offset = start - rate * self._lag
        return offset + rate * elapsed + (initial - offset) * math.exp(-elapsed / self._lag)
