"""What the controller is told about traffic, and what it makes of it. All in the track's frame."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError

MAX_OBSTACLES, MAX_OPPONENTS = 100, 16
_FAR = 1e8  # m


class Obstacle(NamedTuple):
    """A disc that stands still, in m."""

    x: float
    y: float
    radius: float


class SharedPlan(NamedTuple):
    """The plan of a car that shares it. `poses` has x, y and yaw for stamp + i * period."""

    stamp: float
    period: float
    poses: Array


class Sighting(NamedTuple):
    """The centre of another car at `stamp`. A size of 0 stands for that of our own car."""

    name: str
    stamp: float
    x: float
    y: float
    yaw: float
    length: float = 0.0
    width: float = 0.0
    plan: SharedPlan | None = None

    @classmethod
    def from_message(cls, item: Any) -> Sighting:
        """The sighting in a `Sighting` message, live or from a bag."""
        poses = np.array(item.plan[: len(item.plan) // 3 * 3]).reshape(-1, 3)
        plan = SharedPlan(item.plan_stamp, item.plan_period, poses) if len(poses) else None
        return cls(item.name, item.stamp, item.x, item.y, item.yaw, item.length, item.width, plan)

    @property
    def is_valid(self) -> bool:
        """Whether its numbers are finite, and its sizes not negative."""
        numbers = abs(self.x) + abs(self.y) + abs(self.yaw) + self.length + self.width
        return numbers < _FAR and abs(self.stamp) < _FAR**2 and min(self.length, self.width) >= 0


class Scene(NamedTuple):
    """All obstacles, and the newest sighting of each opponent."""

    obstacles: tuple[Obstacle, ...] = ()
    sightings: tuple[Sighting, ...] = ()

    @classmethod
    def from_message(cls, traffic: Any) -> Scene:
        """The scene in a `Traffic` message, live or from a bag."""
        obstacles = tuple(Obstacle(item.x, item.y, item.radius) for item in traffic.obstacles)
        return cls(obstacles, tuple(map(Sighting.from_message, traffic.sightings)))


class Forecast(NamedTuple):
    """The predicted path of an obstacle or an opponent, and the controller's answer to it."""

    name: str
    decision: str  # left or right: the side on which we pass; trail; or clear
    lost: bool
    x: Array
    y: Array
    deviation: Array  # m by which it may stray to each side


def check_obstacles(obstacles: tuple[Obstacle, ...]) -> None:
    """Raise `InputError` unless the controller can take these."""
    if len(obstacles) > MAX_OBSTACLES:
        raise InputError(f"there are {len(obstacles)} obstacles; the limit is {MAX_OBSTACLES}")
    for number, (x, y, radius) in enumerate(obstacles, start=1):
        if not (abs(x) + abs(y) + radius < _FAR and radius > 0):
            raise InputError(f"obstacle {number} needs a finite x and y, and a radius above 0")
