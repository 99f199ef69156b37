"""Notices a car that is driven but does not move, before its motor burns."""

from __future__ import annotations

import math

from ..estimate import Estimate
from ..vehicle.car import Car
from .faults import LIFTED, STUCK, Fault

_STUCK_TIME = 1.0  # s
_SETTLING = 0.2  # s in which the estimate of a halted car may still move
_SPIN_TIME = 0.6  # s
_STILL = 0.25  # car widths that a stuck car may still move
_ROLLING = 0.1  # of the blend speed
_DUE = 5.0  # times that distance, which the torque should have driven it
_HELD_READING = 0.1  # s without a change, after which a wheel speed is an old one


class TractionWatch:
    """Compares the motion with the torque, for a stuck car, and with the wheels, for a lifted one.

    The torque counts by the way that it would drive a free car, m dv/dt = Cm1 |torque| - Cd0, so a
    car that waits, or starts gently, is not taken for stuck. One that was halted more suddenly than
    its tyres can brake is, whatever the torque, unless it drives off again.
    """

    def __init__(self, car: Car) -> None:
        self._car = car
        self._wheel_speed, self._wheels_changed = 0.0, -math.inf
        self.reset()

    def reset(self) -> None:
        """Start afresh, as when the car is armed."""
        self._place = (math.inf, math.inf)
        self._time = self._pushed_since = self._spinning_since = math.inf
        self._free_speed = self._free_way = self._speed = 0.0
        self._halted: float | None = None

    def hear_wheels(self, now: float, speed: float) -> None:
        """Take the wheels' ground speed."""
        if speed != self._wheel_speed:
            self._wheel_speed, self._wheels_changed = speed, now

    def check(self, now: float, estimate: Estimate, torque: float) -> Fault | None:
        """Take the newest estimate and the torque that is being sent."""
        car = self._car
        elapsed, self._time = max(now - self._time, 0.0), now
        push = (car.Cm1 * abs(torque) - car.Cd0) / car.m
        self._free_speed = max(self._free_speed + push * elapsed, 0.0)
        self._free_way += self._free_speed * elapsed
        place = estimate.x, estimate.y
        moved = math.dist(place, self._place) > _STILL * car.width
        braking = torque < 0 and estimate.vx > _ROLLING * car.blend_speed
        fast, lost = abs(estimate.vx) > car.blend_speed, self._speed - abs(estimate.vx)
        self._speed = abs(estimate.vx)
        if not fast and lost > car.blend_speed + 2 * car.grip[0] * elapsed:
            self._halted = now
        elif self._halted is not None and (fast or (moved and now > self._halted + _SETTLING)):
            self._halted = None
        idle = braking or not self._free_speed
        if moved or fast or (idle and self._halted is None):
            self._place, self._pushed_since = place, now
            self._free_speed = self._free_way = 0.0

        turning = now - self._wheels_changed < _HELD_READING
        spinning = turning and self._wheel_speed > 2 * abs(estimate.vx) + car.blend_speed
        self._spinning_since = min(self._spinning_since, now) if spinning else math.inf
        overdue = self._halted is not None or self._free_way > _DUE * _STILL * car.width
        stuck = overdue and now - self._pushed_since > _STUCK_TIME
        if spinning and (stuck or now - self._spinning_since > _SPIN_TIME):
            return LIFTED
        return STUCK if stuck else None
