"""When an input was last heard, and how long it may stay silent."""

from __future__ import annotations

import math
import statistics
from collections import deque

TIGHTEST_TIMEOUT = 1.5  # intervals of an input; a shorter timeout would trip on jitter
_SLOW_TIMEOUT = 2.4  # intervals; one lost message is still driven through
_SLOWEST_INTERVAL = 0.21  # s, for the 5 Hz at which the controller can run
_INTERVALS = 5


class Heartbeat:
    """One input's arrivals. Its rate is learned only while the car stands."""

    def __init__(self, timeout: float) -> None:
        self.timeout = timeout
        self.heard = -math.inf
        self.excused = 0.0  # s of the present silence in which we ourselves did not run
        self._shortest_timeout = timeout
        self._intervals: deque[float] = deque(maxlen=_INTERVALS)

    def hear(self, now: float, *, learn: bool = False) -> None:
        """A message has arrived."""
        if learn and now - self.heard < _SLOWEST_INTERVAL:
            self._intervals.append(now - self.heard)
            usual = statistics.median_low(self._intervals)
            slow = len(self._intervals) > 2 and TIGHTEST_TIMEOUT * usual > self._shortest_timeout
            self.timeout = _SLOW_TIMEOUT * usual if slow else self._shortest_timeout
        if now > self.heard:
            self.heard, self.excused = now, 0.0

    @property
    def due(self) -> float:
        """When the next message is late."""
        return self.heard + self.timeout

    def deadline(self, grace: float) -> float:
        """When the input counts as silent, if it may be late by `grace`."""
        return self.due + self.excused + grace
