"""Makes camera frames of what a mocap driver publishes: each once, with its capture time."""

from __future__ import annotations

import math
import statistics
from collections import deque

from .bodies import RigidBody
from .capture_clock import CaptureClock

_OTHER_CLOCK = 1.0  # s; a stamp that is older is taken for one of another clock
_RESTART = 1.0  # s of silence, or of lateness by another clock, after which stamps may have jumped
_LATE = 0.15  # s behind the quickest frames
_FROZEN = 0.5  # s; longer than the estimator coasts, so that a moving car that freezes is stopped
_MOVING = 0.2  # m/s
_USUAL_INTERVAL, _LONGEST_INTERVAL = 0.01, 0.15  # s
_EARLY, _OVERDUE = 0.9, 1.6  # intervals


class StampReader:
    """The capture times of a driver's stamps, which may mean capture, arrival or nothing.

    A stamp on our clock counts as it is, but as no younger than `latency`. Of stamps on another
    clock only the spacing counts, and with stamps that stand still the arrival does.
    """

    def __init__(self, latency: float) -> None:
        self._latency = latency
        self._clock = CaptureClock(latency)
        self._punctual = -math.inf

    def capture_time(self, stamp: float, age: float, arrival: float) -> float:
        """On the clock of `arrival`. `age` is our system time less the stamp."""
        if arrival - self._punctual > _RESTART:
            self._clock = CaptureClock(self._latency)
        captured = self._clock.capture_time(stamp, arrival)
        waited = arrival - captured - self._latency
        if waited < _LATE:
            self._punctual = arrival
        return min(captured, arrival - age) if age - waited < _OTHER_CLOCK else captured


class RepeatFilter:
    """Drops the poses that a driver sends again, with the same stamp or with a fresh one.

    Real poses are noisy, so an equal one is a repeat, or the last pose of a car that is hidden. But
    a simulator's parked car gives equal poses for ever. So once the next frame is overdue, they
    pass at the rate at which poses used to change.
    """

    def __init__(self) -> None:
        self._body: RigidBody | None = None
        self._changed = self._next_repeat = -math.inf
        self._intervals: deque[float] = deque(maxlen=5)
        self._interval = _USUAL_INTERVAL

    def is_new(self, time: float, body: RigidBody) -> bool:
        """Whether a body that was captured at `time` is a frame of its own."""
        before, self._body = self._body, body
        if body == before:
            if due := time >= self._next_repeat:
                self._next_repeat = time + _EARLY * self._interval
            return due
        elapsed, self._changed = time - self._changed, time
        if 0 < elapsed < _LONGEST_INTERVAL:
            self._intervals.append(elapsed)
            self._interval = statistics.median(self._intervals)
        way = math.dist(body.position, before.position) if before else 0.0
        moving = way > _MOVING * elapsed
        self._next_repeat = time + (_FROZEN if moving else _OVERDUE * self._interval)
        return True
