"""Plants that differ from the controller's model."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..racing.vehicle.car import Car

_PARAMETERS = ("m", "I", "Df", "Dr", "Bf", "Br", "Cm1")
_LONGEST_LAG, _LONGEST_RADIO = 0.08, 0.04  # s
_STEER_GAIN, _STEER_OFFSET = 0.1, 0.02  # share, and rad


def mismatched(car: Car, seed: int, spread: float = 0.2) -> Car:
    """Mass, inertia, each tyre's peak and stiffness, and the motor, each off by up to `spread`."""
    rng = np.random.default_rng(seed)
    return car.updated(
        {name: getattr(car, name) * rng.uniform(1 - spread, 1 + spread) for name in _PARAMETERS}
    )


class UnknownCar(NamedTuple):
    """A plant, and the simulator's settings that go with it, in s."""

    plant: Car
    actuator_lag: float
    radio_latency: float


def unknown_car(car: Car, seed: int, spread: float = 0.3) -> UnknownCar:
    """A `mismatched` car whose resistance and steering are off too, with a lag and a delay."""
    plant, rng = mismatched(car, seed, spread), np.random.default_rng((seed, 1))
    changes = {
        name: getattr(car, name) * rng.uniform(1 - spread, 1 + spread) for name in ("Cd0", "Cd2")
    }
    changes["steer_gain"] = car.steer_gain * rng.uniform(1 - _STEER_GAIN, 1 + _STEER_GAIN)
    changes["steer_offset"] = car.steer_offset + rng.uniform(-_STEER_OFFSET, _STEER_OFFSET)
    lag, radio = rng.uniform(0.0, (_LONGEST_LAG, _LONGEST_RADIO)).tolist()
    return UnknownCar(plant.updated(changes), lag, radio)
