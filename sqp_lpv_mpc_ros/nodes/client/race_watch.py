"""What `race` makes of the messages that it hears. These objects read no clock and know no ROS."""

from __future__ import annotations

import math
from collections.abc import Sequence

_TELL_AFTER = 4.0  # s of waiting before its cause is named, and between two causes
_SETTLED = 1.0  # s without a blocker after which the car counts as ready


class LapCount:
    """The laps and wall contacts of this race, which a judge that runs elsewhere may predate."""

    def __init__(self, *, judge_is_new: bool) -> None:
        self._seen = (0, 0) if judge_is_new else None

    def news(self, lap_times: Sequence[float], wall_contacts: int) -> tuple[list[float], int]:
        """The laps and contacts that the judge's totals have gained since its last message."""
        totals = len(lap_times), wall_contacts
        (laps, contacts), self._seen = self._seen or totals, totals
        if totals[0] < laps or totals[1] < contacts:  # the judge has restarted
            laps = contacts = 0
        return list(lap_times[laps:]), wall_contacts - contacts


class Blockers:
    """What keeps the car from starting, even if it comes and goes. Times are in seconds."""

    def __init__(self, now: float, first: str) -> None:
        self.latest = first
        self._current = first
        self._since = self._told_at = now
        self._cleared = -math.inf
        self._told = ""

    def hear(self, now: float, blocker: str) -> None:
        """The car interface has named a blocker, or none."""
        if blocker and self._is_settled(now):
            self._since = self._told_at = now
            self._told = ""
        if self._current and not blocker:
            self._cleared = now
        self._current, self.latest = blocker, blocker or self.latest

    def lasted(self, now: float) -> float:
        """How long the car has been kept from starting; 0 if it is ready."""
        return 0.0 if self._is_settled(now) else now - self._since

    def news(self, now: float) -> str:
        """A blocker to tell the user of, once it has lasted; mostly empty."""
        if self._is_settled(now) or self.latest == self._told or now - self._told_at < _TELL_AFTER:
            return ""
        self._told, self._told_at = self.latest, now
        return self.latest

    def _is_settled(self, now: float) -> bool:
        return not self._current and now - self._cleared >= _SETTLED
