"""Bounds on the velocities, the actuators and their rates."""

from __future__ import annotations

import numpy as np

from ..horizon import Horizon
from .term import Term

_RATE_SHARE = 0.9  # short of the rate limit, to leave the QP an interior


class VehicleLimits(Term):
    """The settings' `limits`: soft on the velocities, and hard on torque, steer and the rates."""

    def configure(self, horizon: Horizon) -> None:
        limits = horizon.settings.limits
        horizon.set_bounds("vx", 0.0, limits.vx_max, soft=True)
        horizon.set_bounds("vy", -limits.vy, limits.vy, soft=True)
        horizon.set_bounds("yaw_rate", -limits.yaw_rate, limits.yaw_rate, soft=True)
        horizon.set_bounds("torque", limits.torque_min, limits.torque_max)
        horizon.set_bounds("steer", -limits.steer, limits.steer)
        horizon.set_bounds("torque_rate", -limits.torque_rate, limits.torque_rate)
        horizon.set_bounds("steer_rate", -limits.steer_rate, limits.steer_rate)
        horizon.set_bounds("progress_rate", 0.0, limits.progress_rate)

    def update(self, horizon: Horizon) -> None:
        """Relax the bounds for a set-point that new limits have left outside them."""
        limits, (torque, steer) = horizon.settings.limits, horizon.setpoint
        if limits.torque_min <= torque <= limits.torque_max and abs(steer) <= limits.steer:
            return
        for name, value, rate in (
            ("torque", torque, limits.torque_rate),
            ("steer", steer, limits.steer_rate),
        ):
            reach, (lower, upper) = _RATE_SHARE * rate * horizon.times, horizon.bounds(name)
            np.minimum(lower, value + reach, out=lower)
            np.maximum(upper, value - reach, out=upper)
