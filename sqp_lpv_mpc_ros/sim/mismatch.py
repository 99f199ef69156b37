"""Plants that differ from the controller's model."""

from __future__ import annotations

import numpy as np

from ..racing.vehicle.car import Car

_PARAMETERS = ("m", "I", "Df", "Dr", "Bf", "Br", "Cm1")


def mismatched(car: Car, seed: int, spread: float = 0.2) -> Car:
    """Mass, inertia, each tyre's peak and stiffness, and the motor, each off by up to `spread`."""
    rng = np.random.default_rng(seed)
    return car.updated(
        {name: getattr(car, name) * rng.uniform(1 - spread, 1 + spread) for name in _PARAMETERS}
    )
