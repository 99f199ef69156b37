"""Judges our car from measured poses, which come with different stamps for each car."""

from __future__ import annotations

import math
from collections import deque

from ..track import Track
from .referee import Rectangle, Score, TrafficReferee
from .scene import Scene, Sighting

_KEPT = 16  # poses of each car
_OLDEST = 0.2  # s; where a car is that has not been seen for longer, nobody knows


class LiveReferee:
    """A `TrafficReferee` for the latest moment at which all cars are known. Ours has no name."""

    def __init__(self, track: Track, length: float, width: float) -> None:
        self._referee, self._size = TrafficReferee(track, [""]), (length, width)
        self._paths: dict[str, deque[Sighting]] = {}

    @property
    def score(self) -> Score:
        """Our car's result so far."""
        return self._referee.score("")

    def update(self, stamp: float, pose: tuple[float, float, float], scene: Scene) -> None:
        """Take our pose at `stamp`, and the scene of that tick."""
        for seen in (Sighting("", stamp, *pose), *scene.sightings):
            path = self._paths.setdefault(seen.name, deque(maxlen=_KEPT))
            if seen.is_valid and (not path or seen.stamp != path[-1].stamp):
                path.append(seen)
        fresh = [path for path in self._paths.values() if path and path[-1].stamp > stamp - _OLDEST]
        time = min((path[-1].stamp for path in fresh), default=stamp)
        cars = {path[-1].name: self._at(path, time) for path in fresh if path[0].stamp <= time}
        self._referee.check_contacts(time, cars, scene.obstacles)
        self._referee.check_order(time, cars)

    def _at(self, path: deque[Sighting], time: float) -> Rectangle:
        before = next(seen for seen in reversed(path) if seen.stamp <= time)
        after = next(seen for seen in path if seen.stamp >= time)
        share = (time - before.stamp) / (after.stamp - before.stamp or 1.0)
        return Rectangle(
            before.x + share * (after.x - before.x),
            before.y + share * (after.y - before.y),
            before.yaw + share * math.remainder(after.yaw - before.yaw, math.tau),
            after.length or self._size[0],
            after.width or self._size[1],
        )
