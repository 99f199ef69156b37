"""Counting the ticks of a periodic task that were late."""

from __future__ import annotations


class Deadlines:
    """A tick must end before the next is due. A period that gets no tick at all is missed too."""

    def __init__(self, period: float) -> None:
        self.missed = 0
        self._period = period
        self._previous_deadline: float | None = None

    def record(self, deadline: float, finished: float) -> None:
        """Count a tick that ended at `finished`, when the next one was due at `deadline`."""
        if self._previous_deadline is not None:
            periods = round((deadline - self._previous_deadline) / self._period)
            self.missed += max(periods - 1, 0)
        self.missed += finished > deadline
        self._previous_deadline = deadline
