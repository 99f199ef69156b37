"""The stop plan that goes with each command."""

from __future__ import annotations

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..arrays import Array

MAX_ENTRIES = 400
_LONGEST_LEAD = 1.0  # s


class Entry(IntEnum):
    """The columns of `StopPlan.entries`."""

    TORQUE = 0
    STEER = 1
    DISTANCE = 2
    X = 3
    Y = 4
    YAW = 5


class StopPlan(NamedTuple):
    """How to come to rest on the track, if the command with the same `stamp` is the last one.

    The entries up to and including `lead` are `period` apart, and go on with the racing plan. From
    there the car brakes, and entries are placed by the distance driven, so that they still steer
    rightly when the car brakes better or worse than its model. Their torque is the hardest braking
    allowed at that place. Poses are those in which a set-point acts, `delay` after it is sent.
    """

    stamp: float
    period: float
    delay: float
    lead: int
    speed: float  # m/s at entry `lead`
    entries: Array  # a row for each entry, with the columns of `Entry`

    @property
    def lead_time(self) -> float:
        """Seconds until the braking begins."""
        return self.lead * self.period

    def is_valid(self) -> bool:
        """Whether the plan can be played. It may come from anyone's controller."""
        if not (0 <= self.lead < len(self.entries) - 1 < MAX_ENTRIES and self.period > 0):
            return False
        braking = self.entries[self.lead :]
        distance = braking[:, Entry.DISTANCE]
        return bool(
            self.lead_time <= _LONGEST_LEAD
            and 0 <= self.delay <= _LONGEST_LEAD
            and math.isfinite(self.stamp + self.speed + self.entries.sum())
            and braking[1:, Entry.TORQUE].max() <= 0
            and np.all(distance[1:] >= distance[:-1])
        )


def look_ahead(wheelbase: float) -> tuple[float, float]:
    """Pure pursuit aims this many metres, plus this many seconds, ahead of the car.

    They are 0.15 m and 0.08 s for the Chronos, and grow with a car's size as its motion does.
    """
    scale = wheelbase / 0.09
    return 0.15 * scale, 0.08 * math.sqrt(scale)


def fade_time(delay: float) -> float:
    """The time constant with which the braking ends, in s. A shorter one would overshoot."""
    return max(0.12, 4 * delay)
