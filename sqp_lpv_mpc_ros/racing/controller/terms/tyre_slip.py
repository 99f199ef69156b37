"""The constraints that keep the tyres short of their peak force."""

from __future__ import annotations

import math

import numpy as np

from ...vehicle.performance import peak_slips
from ..horizon import Horizon
from ..stage import Stage
from .term import Expressions, Term

_SPEED = "planned_speed"
_LARGEST_SLIP = 1.2  # rad, also for a tyre whose force has no peak


class TyreSlip(Term):
    """Soft constraints on each axle's sideways speed in m/s, with v the planned vx:

        |steer * v - vy - lf * yaw_rate| <= v * tan(slip_limit * the front tyre's peak slip angle)
        |lr * yaw_rate - vy|             <= v * tan(slip_limit * the rear tyre's peak slip angle)

    Beyond the peak more slip gives less force, and one QP a tick then steers the wrong way. The
    problem has this term if `slip_limit` is above 0.
    """

    def constraints(self, stage: Stage) -> Expressions:
        front = stage.steer * stage.parameter(_SPEED) - stage.vy - stage.car.lf * stage.yaw_rate
        return {"front_slip": front, "rear_slip": stage.car.lr * stage.yaw_rate - stage.vy}

    def configure(self, horizon: Horizon) -> None:
        horizon.set_bounds("front_slip", soft=True)
        horizon.set_bounds("rear_slip", soft=True)

    def update(self, horizon: Horizon) -> None:
        car, vx = horizon.car, horizon.planned("vx")
        horizon.parameter(_SPEED)[:] = vx
        speed = np.maximum(vx, 2 * car.blend_speed)  # near rest the model's slip fades
        for name, peak in zip(("front_slip", "rear_slip"), peak_slips(car), strict=True):
            lower, upper = horizon.bounds(name)
            angle = min(horizon.settings.slip_limit * peak, _LARGEST_SLIP)
            np.multiply(speed, math.tan(angle), out=upper)
            np.negative(upper, out=lower)
