"""Turns an estimate into the state from which the next command will act."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from ...arrays import Array
from ..commands import Ramp, Setpoint
from ..estimate import Estimate, Quality
from ..track import Track
from ..vehicle import MotionModel, State, wrap_angle
from ..vehicle.car import Car
from . import refusals

_OLDEST, _FURTHEST_AHEAD = 0.25, 0.1  # s, of an estimate's stamp
_FASTEST = 200.0  # m/s and rad/s
_BACKWARDS = math.radians(110)  # leaves room for a slide through a hairpin
_LARGEST_YAW_ERROR = 0.8  # rad between the car and its plan


def rejection_reason(now: float, estimate: Estimate | None) -> str:
    """Why the car cannot drive on this estimate. Empty if it can."""
    if estimate is None:
        return refusals.NO_ESTIMATE
    speeds = abs(estimate.vx) + abs(estimate.vy) + abs(estimate.yaw_rate)
    if not (math.isfinite(now + sum(estimate)) and speeds < _FASTEST):
        return refusals.ABSURD_ESTIMATE
    if estimate.quality is Quality.LOST:
        return refusals.CAR_LOST
    if estimate.stamp < now - _OLDEST:
        return refusals.OLD_ESTIMATE
    if estimate.stamp > now + _FURTHEST_AHEAD:
        return refusals.FUTURE_ESTIMATE
    return ""


class DelayPredictor:
    """The compensation of the delay: it integrates the model under the commands in flight.

    `state` is where the car will be when a command that is sent now takes effect.
    """

    def __init__(self, track: Track, car: Car) -> None:
        self.state = np.zeros(len(State))
        self._track, self._model = track, MotionModel(car)

    def set_car(self, car: Car) -> None:
        """Predict with this car from now on."""
        self._model = MotionModel(car)

    def locate(
        self,
        estimate: Estimate,
        in_flight: Iterable[Ramp],
        setpoint: Setpoint,
        near: float | None,
        drift: Array | None,
    ) -> str:
        """Update `state` by replaying the commands in flight. Returns any reason not to drive.

        `near` is the progress that the plan expects, which keeps the car on its own leg. `drift`
        is what the model is known to miss in the velocities' rates of change.
        """
        motion, elapsed = estimate.motion, 0.0
        for ramp in in_flight:
            motion, elapsed = self._model.advance(motion, *ramp), elapsed + ramp[0]
        x, y, yaw, vx, vy, yaw_rate = motion.tolist()
        if drift is not None:
            forward, sideways, turning = drift.tolist()
            vx, vy = vx + forward * elapsed, vy + sideways * elapsed
            yaw, yaw_rate = yaw + turning * elapsed**2 / 2, yaw_rate + turning * elapsed
        place = self._track.project(x, y, near=near, yaw=yaw)
        if near is not None and not place.clearance >= 0:
            elsewhere = self._track.project(x, y, yaw=yaw)
            if elsewhere.clearance > 0:
                place = elsewhere
        if not place.clearance > -self._track.max_width / 2:
            return refusals.OFF_TRACK
        turned = wrap_angle(yaw - place.heading)
        if abs(turned) > _BACKWARDS:
            return refusals.FACING_BACKWARDS
        self.state[:] = x, y, place.heading + turned, vx, vy, yaw_rate, *setpoint, place.progress
        return ""

    def is_near(self, planned: Array, period: float) -> bool:
        """Whether a plan that starts at `planned` is still a good guess."""
        dx, dy, yaw, *_, progress = (self.state - planned).tolist()
        reach = self._track.min_width / 2 + period * abs(planned[State.VX])
        return max(math.hypot(dx, dy), abs(progress) / 4) < reach and abs(yaw) < _LARGEST_YAW_ERROR


Locator, distrust = DelayPredictor, rejection_reason  # their names in 0.1.0
