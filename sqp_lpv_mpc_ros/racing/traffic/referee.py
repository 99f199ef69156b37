"""Counts collisions and overtakes from the cars' rectangles. It shares no code with the planner."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from ..track import Track, TrackFollower

OUR_CAR = "car"  # its name in the standings
_Point = tuple[float, float]
_RELEASE = 0.1  # car widths that two must come apart before they can collide again


class Rectangle(NamedTuple):
    """A car's body, centred on its pose."""

    x: float
    y: float
    yaw: float
    length: float
    width: float

    def corners(self) -> list[_Point]:
        """Counter-clockwise, from the front left."""
        cos, sin, a, b = math.cos(self.yaw), math.sin(self.yaw), self.length / 2, self.width / 2
        signs = ((1, 1), (-1, 1), (-1, -1), (1, -1))
        return [
            (self.x + i * a * cos - j * b * sin, self.y + i * a * sin + j * b * cos)
            for i, j in signs
        ]

    def local(self, x: float, y: float) -> _Point:
        """A point, as the distances ahead of the centre and to its left."""
        cos, sin, dx, dy = math.cos(self.yaw), math.sin(self.yaw), x - self.x, y - self.y
        return dx * cos + dy * sin, dy * cos - dx * sin

    def distance(self, x: float, y: float) -> float:
        """From the outline to a point; 0 inside."""
        ahead, left = self.local(x, y)
        return math.hypot(max(abs(ahead) - self.length / 2, 0), max(abs(left) - self.width / 2, 0))


def gap_between(first: Rectangle, second: Rectangle) -> float:
    """The distance between two rectangles; 0 if they overlap."""
    pairs = (first, second.corners()), (second, first.corners())
    for body, corners in pairs:
        ahead, left = zip(*(body.local(*corner) for corner in corners), strict=True)
        if (
            max(min(ahead), -max(ahead)) > body.length / 2
            or max(min(left), -max(left)) > body.width / 2
        ):
            return min(body.distance(*corner) for body, corners in pairs for corner in corners)
    return 0.0


class Event(NamedTuple):
    """At `time`, `car` touched or overtook `other`."""

    time: float
    car: str
    other: str


class Score(NamedTuple):
    """One car's result. `standings` has each car's laps from the finish line, the leader first."""

    collisions: int = 0
    overtakes: int = 0
    standings: Sequence[tuple[str, float]] = ()


class TrafficReferee:
    """Watches the cars named in `judged` among all others.

    A collision is an overlap of two rectangles, or of a rectangle and an obstacle's disc. A car has
    overtaken another once it has come from behind to a whole length ahead, lapped cars included.
    `gap` is the least distance that a judged car has had to anything, up to a car's length.
    """

    def __init__(self, track: Track, judged: Iterable[str]) -> None:
        self.collisions: list[Event] = []
        self.overtakes: list[Event] = []
        self.gap = math.inf
        self._track, self._judged = track, tuple(judged)
        self._touching: set[tuple[str, str]] = set()
        self._followers: dict[str, TrackFollower] = {}
        self._progress: dict[str, float] = {}
        self._laps_ahead: dict[tuple[str, str], int] = {}

    def standings(self) -> list[tuple[str, float]]:
        """Each car's name and its laps from the finish line, the leader first."""
        laps = ((name, progress / self._track.length) for name, progress in self._progress.items())
        return sorted(laps, key=lambda entry: -entry[1])

    def score(self, name: str) -> Score:
        """The result of one of the judged cars."""
        collisions = sum(name in (event.car, event.other) for event in self.collisions)
        return Score(
            collisions, sum(event.car == name for event in self.overtakes), self.standings()
        )

    def check_contacts(
        self,
        time: float,
        cars: Mapping[str, Rectangle],
        discs: Sequence[tuple[float, float, float]],
    ) -> None:
        """Take the cars at one moment, and the obstacles as (x, y, radius)."""
        for (name, car), (other, body) in itertools.combinations(cars.items(), 2):
            reach = car.length + body.length + car.width + body.width
            if name in self._judged or other in self._judged:
                near = math.dist(car[:2], body[:2]) < reach
                gap = gap_between(car, body) if near else math.inf
                self._note(Event(time, name, other), gap, car)
        for name in filter(cars.__contains__, self._judged):
            for number, (x, y, radius) in enumerate(discs, start=1):
                gap = max(cars[name].distance(x, y) - radius, 0.0)
                self._note(Event(time, name, f"obstacle {number}"), gap, cars[name])

    def check_order(self, time: float, cars: Mapping[str, Rectangle]) -> None:
        """Follow the cars along the track. Once a tick is often enough."""
        lap = self._track.length
        for name, car in cars.items():
            follower = self._followers.setdefault(name, TrackFollower(self._track))
            progress = follower.follow(car.x, car.y, car.yaw).progress
            # A grid just before the line has not yet driven a lap.
            before = self._progress.get(name, 0.4 * lap)
            self._progress[name] = before + math.remainder(progress - before, lap)
        for name, other in itertools.product(filter(cars.__contains__, self._judged), cars):
            lead, clear = self._progress[name] - self._progress[other], cars[name].length
            laps = self._laps_ahead.setdefault((name, other), math.floor(lead / lap))
            if lead > (laps + 1) * lap + clear:
                self._laps_ahead[name, other] += 1
                self.overtakes.append(Event(time, name, other))
            elif lead < laps * lap - clear:
                self._laps_ahead[name, other] -= 1

    def _note(self, event: Event, gap: float, car: Rectangle) -> None:
        pair = event.car, event.other
        if gap < car.length:
            self.gap = min(self.gap, gap)
        if gap <= 0.0 and pair not in self._touching:
            self._touching.add(pair)
            self.collisions.append(event)
        elif gap > _RELEASE * car.width:
            self._touching.discard(pair)
