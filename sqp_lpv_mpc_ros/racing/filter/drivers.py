"""Drivers: functions that propose a torque and a steering angle for what they observe."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ... import user_code
from ...errors import InputError
from ..commands import Setpoint
from ..controller.settings import MpccSettings
from ..estimate import Estimate
from ..stop_plan import look_ahead
from ..track import Track, TrackFollower
from ..vehicle import wrap_angle
from ..vehicle.car import Car
from ..vehicle.performance import cornering_grip

_HOLDS = (0.05, 0.6)  # s for which the random driver keeps a command
_WALL_HOLDS = (1.0, 6.0)  # s for which the wall driver keeps to one side
_CAREFUL_GRIP = 0.4  # the share of the grip that the careful driver uses
_RESPONSE = 0.25  # s in which the careful driver corrects its speed


class Observation(NamedTuple):
    """What a driver sees: the estimate, and the car's place on the track, in SI units."""

    time: float
    x: float
    y: float
    yaw: float
    vx: float
    vy: float
    yaw_rate: float
    progress: float  # along the centre line, within one lap
    lateral: float  # to the left of the centre line
    heading_error: float  # to the left of the track's direction
    track: Track


Driver = Callable[[Observation], Setpoint]


class Observer:
    """Turns estimates into observations. It follows the car, so that crossings do not mislead."""

    def __init__(self, track: Track) -> None:
        self._track, self._follower = track, TrackFollower(track)

    def observe(self, now: float, estimate: Estimate) -> Observation:
        """The observation of a finite estimate."""
        _, x, y, yaw, vx, vy, yaw_rate, *_ = estimate
        place, track = self._follower.follow(x, y, yaw), self._track
        on_track = place.progress % track.length, place.lateral, wrap_angle(yaw - place.heading)
        return Observation(now, x, y, wrap_angle(yaw), vx, vy, yaw_rate, *on_track, track)


class _BuiltIn:
    def __init__(self, settings: MpccSettings, car: Car) -> None:
        self._limits, self._car = settings.limits, car
        self._rng = np.random.default_rng(settings.seed)
        self._held, self._until = (0.0, 0.0), -math.inf

    def __call__(self, seen: Observation) -> Setpoint:
        raise NotImplementedError


class RandomDriver(_BuiltIn):
    """Holds a random torque and steer for a random time. One command in five brakes."""

    def __call__(self, seen: Observation) -> Setpoint:
        if seen.time >= self._until:
            uniform, limits = self._rng.uniform, self._limits
            self._held = uniform(-0.25, 1.0) * limits.torque_max, uniform(-1, 1) * limits.steer
            self._until = seen.time + uniform(*_HOLDS)
        return self._held


class FullThrottle(_BuiltIn):
    """Full torque, and never any steering."""

    def __call__(self, seen: Observation) -> Setpoint:
        return self._limits.torque_max, 0.0


class WallDriver(_BuiltIn):
    """Full torque and full lock at one wall, and after a few seconds at the other."""

    def __call__(self, seen: Observation) -> Setpoint:
        if seen.time >= self._until:
            side = -self._held[1] or self._rng.uniform(-1, 1)
            self._held = self._limits.torque_max, math.copysign(self._limits.steer, side)
            self._until = seen.time + self._rng.uniform(*_WALL_HOLDS)
        return self._held


class CarefulDriver(_BuiltIn):
    """Pure pursuit of the centre line, at a speed that needs 40 % of the grip in the next bend."""

    def __call__(self, seen: Observation) -> Setpoint:
        car, limits, speed = self._car, self._limits, max(seen.vx, 0.0)
        wheelbase, grip = car.lf + car.lr, _CAREFUL_GRIP * cornering_grip(car)
        metres, seconds = look_ahead(wheelbase)
        ways = np.linspace(0.0, 2 * metres + speed**2 / grip, 12)
        ways[0] = 1.5 * (metres + seconds * speed)
        line = seen.track.sample(seen.progress + ways)
        dx, dy = line.x[0] - seen.x, line.y[0] - seen.y
        curvature = 2 * (dy * math.cos(seen.yaw) - dx * math.sin(seen.yaw)) / (dx * dx + dy * dy)
        steer = float(np.clip(1.3 * math.atan(wheelbase * curvature), -limits.steer, limits.steer))
        bend = max(float(np.abs(line.curvature).max()), abs(curvature), 1e-6)
        wanted = min(math.sqrt(grip / bend), 0.8 * limits.vx_max)
        force = car.Cd0 + car.Cd2 * speed**2 + car.m * (wanted - speed) / _RESPONSE
        return float(np.clip(force / car.Cm1, -0.5, limits.torque_max)), steer


BUILT_IN: dict[str, type[_BuiltIn]] = {
    "random": RandomDriver,
    "full_throttle": FullThrottle,
    "wall": WallDriver,
    "careful": CarefulDriver,
}


class PythonDriver:
    """The built-in driver or the user's code that `settings.driver` names. Loading runs that."""

    def __init__(self, settings: MpccSettings, track: Track, car: Car) -> None:
        self._name, self._observer = settings.driver, Observer(track)
        if self._name in BUILT_IN:
            self._driver: Driver = BUILT_IN[self._name](settings, car)
            return
        if ":" not in self._name:
            raise InputError(f"the driver {self._name} needs the ROS graph; use `race`")
        found = user_code.load(self._name)
        with user_code.blamed_on(f"cannot load {self._name}"):
            found = found() if inspect.isclass(found) else found
        if not callable(found):
            raise InputError(f"{self._name} must be a function of one observation")
        self._driver = found

    def proposal(self, now: float, estimate: Estimate | None) -> Setpoint | None:
        """Ask the driver, if there is anything to see. Its mistakes raise `InputError`."""
        if estimate is None or not math.isfinite(sum(estimate)):
            return None
        with user_code.blamed_on(f"the driver {self._name}"):
            return as_setpoint(self._driver(self._observer.observe(now, estimate)))


def as_setpoint(answer: Any) -> Setpoint:
    """Two finite numbers from a tuple, an array or a tensor, or else raise `InputError`."""
    try:
        torque, steer = map(float, answer.tolist() if hasattr(answer, "tolist") else answer)
    except (TypeError, ValueError, OverflowError):
        torque = steer = math.nan
    if isinstance(answer, str) or not (math.isfinite(torque) and math.isfinite(steer)):
        raise InputError(f"a command is two finite numbers, torque and steer, not {answer!r:.80}")
    return torque, steer
