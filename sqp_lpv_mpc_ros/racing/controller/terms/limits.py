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
        self._steer_range = horizon.actuators.steer_range(limits.steer)
        horizon.set_bounds("steer", *self._steer_range)
        horizon.set_bounds("torque_rate", -limits.torque_rate, limits.torque_rate)
        horizon.set_bounds("steer_rate", -limits.steer_rate, limits.steer_rate)
        horizon.set_bounds("progress_rate", 0.0, limits.progress_rate)

    def update(self, horizon: Horizon) -> None:
        """Relax the bounds for a set-point that new limits have left outside them."""
        limits, actuators, (torque, steer) = (
            horizon.settings.limits,
            horizon.actuators,
            horizon.setpoint,
        )
        for name, value, (low, high), rate, lag in (
            (
                "torque",
                torque,
                (limits.torque_min, limits.torque_max),
                limits.torque_rate,
                actuators.torque_lag,
            ),
            ("steer", steer, self._steer_range, limits.steer_rate, actuators.steer_lag),
        ):
            if not low <= value <= high:
                reach, (lower, upper) = _RATE_SHARE * rate * horizon.times, horizon.bounds(name)
                np.minimum(lower, value + reach, out=lower)
                np.maximum(upper, value - reach, out=upper)
            elif lag:
                leave_room_to_lead(horizon, name, low, high, lag)


def leave_room_to_lead(horizon: Horizon, name: str, low: float, high: float, lag: float) -> None:
    """Keep a lagging actuator's command in range: low <= value + (lag + period) * rate <= high.

    The value is that of the current plan, so that these stay bounds on the rate alone.
    """
    planned, (lower, upper) = horizon.planned(name), horizon.bounds(f"{name}_rate")
    planned = np.minimum(np.maximum(planned, low), high)
    lead = lag + horizon.settings.period
    np.maximum(lower, (low - planned) / lead, out=lower)
    np.minimum(upper, (high - planned) / lead, out=upper)
