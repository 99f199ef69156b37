"""What a report keeps of one run's `traffic` messages."""

from __future__ import annotations

import array
from collections.abc import Callable
from typing import Any

from ...bags import stamp_seconds

DECISIONS = ("left", "right", "trail")
_MOST = 200  # of the obstacles, names and events that are drawn


class TrafficLog:
    """Paths, decisions and events. Times are absolute, and the run's first tick was at `start`."""

    def __init__(self, printable: Callable[[object], str]) -> None:
        self.start = 0.0
        self.paths: dict[str, array.array[float]] = {}  # x and y in turn
        self.decisions: dict[str, list[tuple[float, float, str]]] = {}  # from, until, what
        self.obstacles: set[tuple[float, float, float]] = set()
        self.forecasts: list[tuple[Any, Any]] = []
        self.overtakes: list[float] = []
        self.collisions: list[float] = []
        self.standings: list[tuple[str, float]] = []
        self._printable = printable

    def add(self, message: Any) -> None:
        """Take the next message."""
        now = stamp_seconds(message.header.stamp)
        if len(self.obstacles) < _MOST:
            self.obstacles.update((item.x, item.y, item.radius) for item in message.obstacles)
        for seen in message.sightings:
            self.paths.setdefault(seen.name, array.array("d")).extend((seen.x, seen.y))
        for forecast in message.forecasts[:_MOST]:
            spans = self.decisions.setdefault(self._printable(forecast.name), [])
            going_on = spans and spans[-1][2] == forecast.decision
            spans.append((spans.pop()[0] if going_on else now, now, forecast.decision))
        if message.overtakes > len(self.overtakes) and len(self.forecasts) < _MOST:
            self.forecasts += [
                (it.x, it.y) for it in message.forecasts if 1 < len(it.x) == len(it.y)
            ]
        for times, count in (
            (self.overtakes, message.overtakes),
            (self.collisions, message.collisions),
        ):
            times += [now] * min(count - len(times), _MOST)
        names = map(self._printable, message.standings)
        self.standings = list(zip(names, message.laps.tolist(), strict=False))
