"""How much a residual model knows, and of which car."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...arrays import Array
from ..vehicle.car import Car

_KNOWN, _UNKNOWN = 0.17, 0.3  # of the prior's standard deviation
_SAME_CAR = 0.05  # the logarithm of the factor by which a force may differ


class Trust:
    """Two judgements of a residual model that came with its data.

    `knowledge` falls from 1 to 0 as the model's deviation in vy and the yaw rate, along the plan,
    grows from 17 % to 30 % of its prior's. And the model `applies` to a car only while that car's
    forces are within 5 % of those of the car whose errors it has learnt.
    """

    def __init__(self, car: Car) -> None:
        self.knowledge, self.applies = 1.0, True
        self._assessing = True
        self._per_prior = np.zeros(3)
        self._reference = _forces(car)

    def set_prior(self, variances: Array) -> None:
        """Take the variances of the model where it has no data. An output without any is known."""
        judged = (variances > 0.0) & (False, True, True)  # a wrong vx takes no car off the track
        self._per_prior = judged / np.where(judged, variances, 1.0) / max(judged.sum(), 1)

    def assess(self, variances: Array, ticks: int) -> None:
        """Take each stage's variances. `knowledge` falls at once, and takes `ticks` to return."""
        share = math.sqrt(max((variances @ self._per_prior).mean(), 0.0))
        if self._assessing and math.isfinite(share):
            known = min(max((_UNKNOWN - share) / (_UNKNOWN - _KNOWN), 0.0), 1.0)
            self.knowledge = min(known, self.knowledge + 1 / ticks)

    def compare(self, car: Car) -> None:
        """Find out whether the model `applies` to this car."""
        pairs = zip(_forces(car), self._reference, strict=True)
        self.applies = all(abs(now - then) <= _SAME_CAR for now, then in pairs)

    def rebase(self, car: Car) -> None:
        """From now on the model learns the errors of this car."""
        self._reference, self.applies = _forces(car), True

    def snapshot(self) -> dict[str, Any] | None:
        """All that it remembers."""
        state = {"knowledge": self.knowledge, "applies": self.applies, "car": self._reference}
        return state if self._assessing else None

    def restore(self, snapshot: dict[str, Any] | None) -> None:
        """Go back to what `snapshot` gave. 0.1.0 stored none, and trusted any such model."""
        self._assessing = snapshot is not None
        if snapshot:
            self.knowledge, self.applies = float(snapshot["knowledge"]), bool(snapshot["applies"])
            self._reference = [float(force) for force in snapshot["car"]]


def _forces(car: Car) -> list[float]:
    """Logarithms of the tyres' stiffness and peak, of the motor's force and of the inertia."""
    front = car.Bf * car.Df * car.steer_gain
    return [math.log(each) for each in (front, car.Df, car.Br * car.Dr, car.Dr, car.Cm1, car.I)]
