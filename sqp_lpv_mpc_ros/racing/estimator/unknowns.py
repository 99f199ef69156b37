"""The parameters that calibration estimates: their priors, and how fast they may drift."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..calibration import DELAY
from ..vehicle.car import Car

# A factor is estimated as its logarithm, and every other unknown as what is added to it.
FACTORS = ("I", "Bf", "Df", "Br", "Dr", "Cm1", "Cm2", "steer_gain")
ADDED = ("Cd0", "Cd2", "gamma", "steer_offset")
TIMES = (DELAY, "torque_lag", "steer_lag")  # c/calibration.c expects these last, in this order
NAMES = (*FACTORS, *ADDED, *TIMES)

_SPREADS = {
    "Cm2": 0.4,
    "steer_gain": 0.08,
    "gamma": 0.25,
    "steer_offset": 0.02,
    DELAY: 0.02,
    "torque_lag": 0.03,
    "steer_lag": 0.04,
}
_LONGEST_DELAY, _LONGEST_LAG = 0.2, 0.3  # s
_LARGEST_FACTOR, _LARGEST_GAIN, _LARGEST_TRIM = 3.0, 1.6, 0.15
_RACING_SPEED = 6.0  # blend speeds
# No motion shows the mass. A wrong one looks like this common error of forces and inertia.
_MASS, _WITH_MASS = 0.15, ("I", "Df", "Dr", "Cm1")
# Random walks in 1/sqrt(s), each shared by the unknowns that it names.
_DRIFTS = (
    (0.008, ("Df", "Dr")),
    (0.004, ("Df",)),
    (0.004, ("Dr",)),
    (0.008, ("Cm1",)),
    (0.002, ("Bf",)),
    (0.002, ("Br",)),
    (0.0003, ("steer_offset",)),
    (0.0002, (DELAY,)),
)


class Unknowns(NamedTuple):
    """Arrays in the order of `NAMES`. The prior's mean is 0, but for the times."""

    start: Array  # the values in the car file
    mean: Array
    covariance: Array
    drift: Array  # the covariance that one second adds
    lowest: Array
    highest: Array

    def values(self, estimates: Array) -> Array:
        """The parameters that `estimates` stand for."""
        factors, values = len(FACTORS), self.start + (estimates - self.mean)
        values[:factors] = self.start[:factors] * np.exp(estimates[:factors])
        values[-len(TIMES) :] = estimates[-len(TIMES) :]
        return values


def unknowns_of(car: Car, delay: float) -> Unknowns:
    """The prior around a car file and a stated delay."""
    start = {name: delay if name == DELAY else getattr(car, name) for name in NAMES}
    resistance = 0.02 * car.Cm1  # so that a car file without any can still gain some
    spreads = {
        **dict.fromkeys(FACTORS, 0.2),
        **_SPREADS,
        "Cd0": max(0.3 * car.Cd0, resistance),
        "Cd2": max(0.3 * abs(car.Cd2), resistance / (_RACING_SPEED * car.blend_speed) ** 2),
    }
    covariance = np.diag([spreads[name] ** 2 for name in NAMES]) + _shared(_MASS, _WITH_MASS)
    drift = np.sum([_shared(*walk) for walk in _DRIFTS], axis=0)
    mean = np.array([start[name] if name in TIMES else 0.0 for name in NAMES])
    lowest, highest = np.array([_range(name, start[name], spreads[name]) for name in NAMES]).T
    values = np.array(list(start.values()))
    return Unknowns(values, mean, covariance, drift, lowest.copy(), highest.copy())


def _shared(spread: float, names: tuple[str, ...]) -> Array:
    direction = np.array([spread * (name in names) for name in NAMES])
    return np.outer(direction, direction)


def _range(name: str, start: float, spread: float) -> tuple[float, float]:
    if name in TIMES:
        return 0.0, max(_LONGEST_DELAY if name == DELAY else _LONGEST_LAG, start)
    if name in FACTORS:
        largest = math.log(_LARGEST_GAIN if name == "steer_gain" else _LARGEST_FACTOR)
        return -largest, largest
    if name == "gamma":
        return -start, 1.0 - start
    if name == "steer_offset":
        return -_LARGEST_TRIM, _LARGEST_TRIM
    return (-start if start >= 0.0 else -5 * spread), 10 * spread
