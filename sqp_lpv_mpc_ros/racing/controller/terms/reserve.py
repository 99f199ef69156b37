"""What a car holds back if it drives with narrow margins, or is slow to react."""

from __future__ import annotations

import math

import numpy as np

from ..horizon import Horizon
from .term import Term

_STEER, _LIFT = 0.05, 0.08  # shares of the steering, and of the rate at which the torque falls
_BEGINS, _COMPLETE = 0.07, 0.5  # s ahead
_REAR_GRIP = 0.97  # share of the rear tyres' largest force


class Reserve(Term):
    """While adapting, or with lagging actuators, leaves the means to correct a small error.

    The later stages may use only 95 % of the steering, and lift the throttle at 92 % of its rate.
    The rear tyres stay below 97 % of their peak, beyond which the car would spin:

        |vy - lr * yaw_rate| <= tan(their slip angle there) * vx

    The yaw rate and vx are those of the current plan, so that this is a soft bound on vy alone.
    """

    _active, _slip = False, math.inf

    def configure(self, horizon: Horizon) -> None:
        self._active = horizon.settings.adapt or not horizon.actuators.ideal
        if not self._active:
            return
        ramp = np.clip((horizon.times - _BEGINS) / (_COMPLETE - _BEGINS), 0.0, 1.0)
        for bound in horizon.bounds("steer"):
            bound *= 1 - _STEER * ramp
        horizon.bounds("torque_rate")[0][:] *= 1 - _LIFT * ramp
        car = horizon.car
        force = _REAR_GRIP * math.sin(min(car.Cr, 1.0) * math.pi / 2)
        self._slip = math.tan(min(math.tan(math.asin(force) / car.Cr) / car.Br, 1.0))

    def update(self, horizon: Horizon) -> None:
        if not self._active:
            return
        (lower, upper), car = horizon.bounds("vy"), horizon.car
        rolling = car.lr * horizon.planned("yaw_rate")
        sliding = self._slip * np.hypot(horizon.planned("vx"), car.blend_speed)
        np.clip(rolling - sliding, lower, 0.0, out=lower)
        np.clip(rolling + sliding, 0.0, upper, out=upper)
