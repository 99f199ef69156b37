"""Times laps and counts wall contacts from the car's positions."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from .follower import TrackFollower
from .geometry import Track

if TYPE_CHECKING:
    from ..vehicle.car import Car

_START_ZONE = 0.1  # laps; a start this near the line begins a timed lap
_RELEASE = 0.05  # car widths that the car must come away before it can touch again
MIXED = "mixed"


def corner_clearance(
    track: Track, progress: float, pose: tuple[float, float, float], length: float, width: float
) -> float:
    """The distance to the nearer border from the worst corner of a rectangle centred on `pose`.

    `progress` is that of its centre. The distance is negative outside the track.
    """
    x, y, yaw = pose
    cos, sin = math.cos(yaw), math.sin(yaw)
    return min(
        track.project(
            x + ahead * cos - left * sin, y + ahead * sin + left * cos, progress
        ).clearance
        for ahead in (length / 2, -length / 2)
        for left in (width / 2, -width / 2)
    )


class Referee:
    """Follows one car round the track.

    A lap ends at the finish line. One that did not begin there, because the car started far from
    the line or was put down elsewhere, is not timed.

    A wall contact is the car's centre within half its width of a border. With `corners_touch`, a
    corner beyond a border is one too. `least_corner_clearance` is measured either way, from the
    start on, if there is a `car_length`.
    """

    def __init__(
        self, track: Track, car_width: float, car_length: float = 0.0, corners_touch: bool = False
    ) -> None:
        self.lap_times: list[float] = []
        self.lap_algorithms: list[str] = []
        self.contact_times: list[float] = []
        self.contact_laps: list[int] = []
        self.clearance = math.inf  # from the car's side to the nearer border
        self.least_corner_clearance = math.inf
        self.laps_driven = 0.0
        self._car_length, self._corners_touch = car_length, corners_touch
        self._track, self._car_width = track, car_width
        self._follower = TrackFollower(track)
        self._progress: float | None = None
        self._time = 0.0
        self._started = self._touching = False
        self._lap_start: float | None = None
        self._finish: float | None = None
        self._algorithms: set[str] = set()

    @classmethod
    def for_car(cls, track: Track, car: Car) -> Referee:
        """A referee that measures the car's corners, and judges them if it states its length."""
        return cls(track, car.width, car.body_length, corners_touch=car.length > 0)

    @property
    def wall_contacts(self) -> int:
        """How often the car has touched a wall."""
        return len(self.contact_times)

    def start(self, t: float) -> None:
        """Start the clock, or start it afresh after a stop. Nothing counts before this."""
        self._started, self._lap_start, self._finish = True, t, None
        self._algorithms.clear()

    def update(self, t: float, x: float, y: float, yaw: float, algorithm: str = "") -> bool:
        """Take the car's pose at time `t`. True if that added a lap or a contact."""
        if not math.isfinite(t + x + y + yaw):
            return False
        events = len(self.lap_times) + self.wall_contacts
        if self._finish is None:
            self._follower.progress = None
        place = self._follower.follow(x, y, yaw)
        self.clearance = place.clearance - self._car_width / 2
        if self._started:
            self._algorithms.add(algorithm)
            corners = math.inf
            if size := self._car_length:
                pose, width = (x, y, yaw), self._car_width
                corners = corner_clearance(self._track, place.progress, pose, size, width)
                self.least_corner_clearance = min(self.least_corner_clearance, corners)
            self._count_contact(
                t, min(self.clearance, corners if self._corners_touch else math.inf)
            )
            if self._finish is not None and (self._follower.jumped or t < self._time):
                self._lap_start = self._finish = None
            self._time_lap(t, place.progress)
        self._progress, self._time = place.progress, t
        return len(self.lap_times) + self.wall_contacts > events

    def _count_contact(self, t: float, clearance: float) -> None:
        if clearance < 0 and not self._touching:
            self.contact_times.append(t)
            self.contact_laps.append(len(self.lap_times))
        self._touching = clearance < (_RELEASE * self._car_width if self._touching else 0.0)

    def _time_lap(self, t: float, progress: float) -> None:
        length = self._track.length
        if self._finish is None or self._progress is None:
            laps = progress / length
            if abs(laps - round(laps)) > _START_ZONE:
                self._lap_start = None
            ahead = math.floor(laps) if self._lap_start is None else round(laps)
            self._finish = (ahead + 1) * length
            return
        self.laps_driven += (progress - self._progress) / length
        if progress < self._finish:
            return
        crossing = t - (t - self._time) * (progress - self._finish) / (progress - self._progress)
        if self._lap_start is not None:
            self.lap_times.append(crossing - self._lap_start)
            self.lap_algorithms.append(
                MIXED if len(self._algorithms) > 1 else min(self._algorithms)
            )
        self._lap_start, self._finish = crossing, self._finish + length
        self._algorithms.clear()
