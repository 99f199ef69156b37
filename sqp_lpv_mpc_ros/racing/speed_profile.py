"""How fast a car can go round a track, estimated in milliseconds with the car as a point mass."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .track import Track
from .vehicle.car import Car
from .vehicle.performance import cornering_grip

_PLACES, _SPANS = 1000, 24


class SpeedProfile(NamedTuple):
    """The extremes of a flying lap, in m/s."""

    slowest: float
    fastest: float


def acceleration(car: Car, speed: float, torque: float) -> float:
    """The rate of change of the speed on a straight, in m/s^2."""
    resistance = car.Cd0 + car.Cd1 * speed + car.Cd2 * speed**2
    return ((car.Cm1 - car.Cm2 * speed) * torque - resistance) / car.m


def speed_profile(car: Car, track: Track, torque_min: float, torque_max: float) -> SpeedProfile:
    """Corners are taken at the limit of grip, and straights at the limits of torque."""
    step, curvature = track.length / _PLACES, _line_curvature(track, car.width)
    squares = (cornering_grip(car) / curvature).tolist()
    first = int(np.argmax(curvature))
    for direction, torque in ((1, torque_max), (-1, torque_min)):
        for count in range(2 * _PLACES):
            here, there = ((first + direction * (count + ahead)) % _PLACES for ahead in (0, 1))
            gain = 2 * step * direction * acceleration(car, math.sqrt(squares[here]), torque)
            squares[there] = min(squares[there], max(squares[here] + gain, 0.0))
    return SpeedProfile(math.sqrt(min(squares)), math.sqrt(max(squares)))


def _line_curvature(track: Track, car_width: float) -> Array:
    """At each place, the curvature that no line through the corridor can avoid.

    It is that of the tightest arc from the outer border, past the inner one, to the outer again.
    """
    places = np.linspace(0.0, track.length, _PLACES, endpoint=False)
    spans = np.geomspace(track.min_width / 4, track.length / 4, _SPANS)[:, None]
    before, here, after = (track.sample(places + side * spans) for side in (-1, 0, 1))
    room = np.maximum(here.left + here.right - car_width, 0.0)
    turn = np.abs(after.heading - before.heading)
    chord = np.hypot(after.x - before.x, after.y - before.y) + room * np.sin(turn / 2)
    height = np.hypot(here.x - (before.x + after.x) / 2, here.y - (before.y + after.y) / 2)
    height = np.maximum(height - room * (1 + np.cos(turn / 2)) / 2, 0.0)
    curvature = 2 * height / np.maximum(chord**2 / 4 + height**2, 1e-12)
    curvature[turn > 1.05 * math.pi] = 0.0
    return np.maximum(curvature.max(axis=0), 1 / track.length)
