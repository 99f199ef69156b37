"""From QTM's stamps, which count from the start of a measurement, to our clock."""

from __future__ import annotations

import math

_DRIFT = 2e-4  # s/s; twice what two quartz clocks differ by
_LATE = 0.03  # s
_LATE_FOR_GOOD = 1.0  # s; the backlog of a stalled link is gone long before


class CaptureClock:
    """Takes the quickest frames to have had `latency`, and times the others from them.

    So frames that wait in the network and come in a burst keep their true spacing.
    """

    def __init__(self, latency: float) -> None:
        self._latency = latency
        self._offset = math.inf  # our time less QTM's, for the quickest frames
        self._stamp = math.inf
        self._late_since = math.inf

    def capture_time(self, stamp: float, arrival: float) -> float:
        """When the frame that QTM stamped `stamp` was exposed, on the clock of `arrival`."""
        offset = arrival - stamp
        if stamp <= self._stamp:  # a new measurement, or a QTM whose stamps stand still
            self._offset = offset
        else:
            self._offset = min(offset, self._offset + _DRIFT * (stamp - self._stamp))
        self._stamp = stamp
        if offset - self._offset < _LATE:
            self._late_since = math.inf
        elif arrival - self._late_since > _LATE_FOR_GOOD:  # QTM's clock was held for a while
            self._offset, self._late_since = offset, math.inf
        else:
            self._late_since = min(self._late_since, arrival)
        return stamp + self._offset - self._latency
