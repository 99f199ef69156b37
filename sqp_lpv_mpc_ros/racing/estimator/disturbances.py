"""Tells noise, a changing car and interference apart by the accelerations that a model misses."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..vehicle import State
from ..vehicle.car import Car

_LEAST, _FIRST, _LARGEST = 0.01, 0.03, 0.5  # deviations of a disturbance, as shares of the grip
_NOISE_RATE, _LARGEST_RATIO = 1.5, 8.0  # 1/s; how fast a deviation follows the evidence
_RECENT, _USUAL = 0.3, 5.0  # s over which disturbances are averaged
_FOREIGN, _FOREIGN_IN_A_SLIDE = 0.025, 0.2  # of the grip; a larger sudden one is not the car's own
_FOREIGN_DEVIATIONS = 6.0  # and it must also be this many times the usual one
_GRIP_DEVIATIONS = (
    0.5,
    2.0,
    2.0,
)  # and, by axis, this many times what is still unknown of the grip
_CORNERING = 0.3  # of the grip
_SURPRISING = 4.0  # times the usual mean square


class Disturbances:
    """Statistics of a filter's disturbances in vx, vy and the yaw rate, as shares of the grip.

    `deviations` are what the filter should assume of them, in m/s^2 and rad/s^2.
    """

    def __init__(self, car: Car) -> None:
        self._grip = car.grip
        self.deviations = [_FIRST * grip for grip in car.grip]
        self._recent = self._usual = 0.0  # mean squares
        self._averaged = _RECENT  # s that the usual one covers

    @property
    def size(self) -> float:
        """Their root mean square: the usual one, or that of the last moment if it is larger."""
        return math.sqrt(max(self._recent, self._usual))

    @property
    def surprise(self) -> float:
        """By how much their mean square has lately exceeded what is usual for this car."""
        return max(self._recent - _SURPRISING * self._usual, 0.0)

    def are_foreign(
        self, found: Sequence[float], motion: Sequence[float], grip_error: float
    ) -> bool:
        """Whether something else than the car itself must have caused these.

        A push out of a bend looks just like tyres that lose grip, which must be learnt at once.
        """
        shares = [value / grip for value, grip in zip(found, self._grip, strict=True)]
        largest, turning = max(map(abs, shares)), motion[State.VX] * motion[State.YAW_RATE]
        outward = -shares[1] * math.copysign(1.0, turning)
        sliding = abs(turning) > _CORNERING * self._grip[1] and outward > largest / 3
        least = _FOREIGN_IN_A_SLIDE if sliding else _FOREIGN
        least = max(least, _FOREIGN_DEVIATIONS * math.sqrt(self._usual))
        pairs = zip(shares, _GRIP_DEVIATIONS, strict=True)
        return not all(abs(share) <= max(least, times * grip_error) for share, times in pairs)

    def observe(
        self, elapsed: float, found: Sequence[float], variances: Sequence[float], *, usual: bool
    ) -> None:
        """Take the filter's estimates and their variances. Only `usual` ones set the standard."""
        square = 0.0
        for axis, grip in enumerate(self._grip):
            value, deviation = min(grip, abs(found[axis])), self.deviations[axis]
            square += (value / grip) ** 2 / 3
            # An estimate's mean square is the true variance less that of its own error.
            expected = max(0.1 * deviation**2, deviation**2 - variances[axis])
            ratio = min(value**2 / expected, _LARGEST_RATIO)
            deviation *= math.exp(_NOISE_RATE * elapsed * (ratio - 1) / 2)
            self.deviations[axis] = min(max(deviation, _LEAST * grip), _LARGEST * grip)
        self._recent += (square - self._recent) * elapsed / _RECENT
        if usual:
            self._averaged = min(self._averaged + elapsed, _USUAL)
            self._usual += (square - self._usual) * elapsed / self._averaged

    def widen(self, elapsed: float) -> None:
        """A pose was too far off to be taken, so the deviations may be too small."""
        factor = math.exp(_NOISE_RATE * elapsed * _LARGEST_RATIO)
        pairs = zip(self.deviations, self._grip, strict=True)
        self.deviations = [min(factor * deviation, _LARGEST * grip) for deviation, grip in pairs]
