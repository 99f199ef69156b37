"""Plays a stop plan, and ends its braking at rest.

Negative torque reverses a car that has stopped, so the brake follows the speed v:

    torque = -min(plan's torque, (v - margin) m / (Cm1 tau)),    tau = `fade_time`

Between measurements, v follows the car's longitudinal model. The margin is the share of the speed
lost since the last measurement by which that model may be wrong. So a car that nothing measures
ends its braking early, and coasts the last stretch, still steered. A car that
`holds_speed` is told its speed and never to reverse, so it needs no margin.
"""

from __future__ import annotations

import math

import numpy as np

from ..commands import Setpoint
from ..estimate import Estimate
from ..stop_plan import Entry, StopPlan, fade_time, look_ahead
from ..vehicle import wrap_angle
from ..vehicle.car import Car

_MODEL_ERROR = 0.25
_AT_REST = (0.02, 0.1)  # the least and the most, as shares of the car's blend speed
_LAST_ROLL = 0.02  # car widths
_WHEEL_LAG = math.pi  # rad that a Chronos' wheels turn, on average, before a speed is read
_LARGEST_CORRECTION = 0.15  # rad of steering, from the estimate
_CORRECTION_LIFE = 0.06  # s
_LONGEST_STOP = 30.0  # s


class Braking:
    """One stop, whose plan's first entry is due at `start`. Call `setpoint` as time goes on."""

    def __init__(self, plan: StopPlan, start: float, car: Car, holds_speed: bool = False) -> None:
        self.finished = False
        self._model_error = 0.0 if holds_speed else _MODEL_ERROR
        self._plan, self._start, self._car = plan, start, car
        self._path = np.ascontiguousarray(plan.entries[plan.lead :].T)
        self._time = self._brakes_at = start + plan.lead_time
        self._speed = plan.speed
        self._distance = self._torque = self._unmeasured_loss = self._correction = 0.0
        self._measured = -math.inf
        self._lowest_wheel_speed = math.inf
        self._rolling = 0.0  # m/s that the car still has if the wheels' last reading did not lag
        # From this speed the car rolls only a little further.
        rolls = math.sqrt(2 * _LAST_ROLL * car.width * car.Cd0 / car.m)
        self._at_rest = min(
            max(rolls, _AT_REST[0] * car.blend_speed), _AT_REST[1] * car.blend_speed
        )

    def setpoint(self, now: float) -> Setpoint:
        """Torque and steer to send at `now`."""
        plan = self._plan
        if now < self._brakes_at:
            stage, part = divmod(max(now - self._start, 0.0) / plan.period, 1.0)
            first, last = plan.entries[int(stage) : int(stage) + 2, : Entry.DISTANCE]
            torque, steer = (first + part * (last - first)).tolist()
            return torque, steer
        self._advance(now)
        at_rest, margin = self._at_rest, self._model_error * self._unmeasured_loss
        if (
            max(self._speed + margin, self._rolling) < at_rest
            or now > self._brakes_at + _LONGEST_STOP
        ):
            self.finished = True
        if self.finished:
            return 0.0, 0.0
        distance = self._path[Entry.DISTANCE]
        hardest = np.interp(self._distance, distance[1:], self._path[Entry.TORQUE, 1:])
        fade = fade_time(plan.delay)
        wanted = (self._speed - margin - at_rest / 2) * self._car.m / (self._car.Cm1 * fade)
        self._torque = min(max(float(hardest), -wanted), 0.0)
        steer = float(np.interp(self._distance, distance, self._path[Entry.STEER]))
        corrected = now - self._measured < _CORRECTION_LIFE
        return self._torque, steer + self._correction if corrected else steer

    def hear_estimate(self, now: float, estimate: Estimate) -> None:
        """Take an estimate that follows fresh poses: correct the speed, the place and the line."""
        if now < self._brakes_at:
            return
        self._advance(now)
        delay, car = self._plan.delay, self._car
        # A car that slides loses forward speed as it turns, without any braking.
        sliding = min(estimate.vy * estimate.yaw_rate, 0.0) * fade_time(delay) / 2
        self._speed = estimate.vx + sliding - self._deceleration() * delay
        self._measured, self._unmeasured_loss, self._rolling = now, 0.0, 0.0
        distance, across, heading = self._place(estimate.x, estimate.y)
        self._distance = distance + estimate.vx * delay
        # Pure pursuit of the planned path, linearised.
        metres, seconds = look_ahead(car.lf + car.lr)
        reach = metres + seconds * abs(estimate.vx)
        miss = across + reach * wrap_angle(estimate.yaw - heading)
        correction = -2 * (car.lf + car.lr) * miss / reach**2
        self._correction = min(max(correction, -_LARGEST_CORRECTION), _LARGEST_CORRECTION)

    def hear_wheels(self, now: float, speed: float) -> None:
        """Take the wheels' ground speed, which has no sign, lags, and is held between pulses."""
        # A reading that rises may be of a car that has begun to reverse.
        if now < self._brakes_at or not speed < self._lowest_wheel_speed:
            return
        self._lowest_wheel_speed = speed
        if now - self._measured >= _CORRECTION_LIFE:
            self._advance(now)
            deceleration, way = self._deceleration(), _WHEEL_LAG * self._car.wheel_radius
            present = math.sqrt(max(speed**2 - 2 * deceleration * way, 0.0))
            self._speed = present - deceleration * self._plan.delay
            self._rolling = speed - deceleration * self._plan.delay
            self._unmeasured_loss = min(self._unmeasured_loss, speed / 2)

    def _deceleration(self) -> float:
        car, speed = self._car, max(self._speed, 0.0)
        resistance = car.Cd0 + (car.Cd1 + car.Cd2 * speed) * speed
        return (max(resistance, 0.0) - max(car.Cm1 - car.Cm2 * speed, 0.0) * self._torque) / car.m

    def _advance(self, now: float) -> None:
        elapsed, self._time = max(now - self._time, 0.0), max(now, self._time)
        loss = self._deceleration() * elapsed
        self._distance += max(self._speed - loss / 2, 0.0) * elapsed
        self._speed, self._rolling = self._speed - loss, self._rolling - loss
        self._unmeasured_loss += loss if self._torque else 0.0

    def _place(self, x: float, y: float) -> tuple[float, float, float]:
        """The distance along the path, the offset to its left, and the planned yaw there."""
        _, _, distance, xs, ys, yaws = self._path
        # Where the path comes back beside itself, the distance driven tells its legs apart.
        gaps = np.hypot(xs - x, ys - y) + 0.2 * np.abs(distance - self._distance)
        index = min(int(gaps.argmin()), len(xs) - 2)
        dx, dy = xs[index + 1] - xs[index], ys[index + 1] - ys[index]
        length = max(math.hypot(dx, dy), 1e-9)
        along = ((x - xs[index]) * dx + (y - ys[index]) * dy) / length
        across = ((y - ys[index]) * dx - (x - xs[index]) * dy) / length
        yaw = yaws[index] + (yaws[index + 1] - yaws[index]) * min(max(along / length, -2.0), 2.0)
        return float(distance[index] + along), float(across), float(yaw)
