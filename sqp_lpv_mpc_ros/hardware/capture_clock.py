"""From the stamps of a device with its own clock, QTM or the car, to our clock."""

from __future__ import annotations

import math

_DRIFT = 2e-4  # s/s; twice what two quartz clocks differ by


class CaptureClock:
    """Takes the quickest frames to have had `latency`, and times the others from them.

    So frames that wait in the network keep their true spacing, and show their true age.
    """

    def __init__(self, latency: float) -> None:
        self._latency = latency
        self._offset = math.inf  # our time less the device's, for the quickest frames
        self._stamp = math.inf

    def capture_time(self, stamp: float, arrival: float) -> float:
        """When the frame with this `stamp` was taken, on the clock of `arrival`."""
        offset = arrival - stamp
        if stamp <= self._stamp:  # the stamps have restarted, or stand still
            self._offset = offset
        else:
            self._offset = min(offset, self._offset + _DRIFT * (stamp - self._stamp))
        self._stamp = stamp
        return arrival - (offset - self._offset) - self._latency
