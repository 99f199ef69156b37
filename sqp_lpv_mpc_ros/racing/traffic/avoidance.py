"""Keeps track of all traffic, and finds the corridor and the speed limit that get past it."""

from __future__ import annotations

import math
from enum import IntEnum
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...mpc.binding import Struct
from ...mpc.compiler import load_library
from ..track import Track
from .scene import MAX_OBSTACLES, MAX_OPPONENTS, Forecast, Obstacle, Scene, Sighting

_SOURCE = Path(__file__).with_name("c") / "avoidance.c"
_STEPS, _MOST_PLAN = 64, 401  # as in that file
_BODY, _CHOICE, _PLACE, _SIGHTING = 19, 11, 7, 7  # the numbers in each of its structs
_PROGRESS, _LATERAL, _ACROSS = 0, 1, 6  # in a place
_MOST_LEGS = 2  # of the track, that one obstacle can stand in
_FIRST_WANDER = 0.5  # car widths a second


class _Body(IntEnum):
    """The first members of `struct body`."""

    PROGRESS = 0
    LATERAL = 1
    HALF_LENGTH = 2
    HALF_WIDTH = 3
    RADIUS = 4
    WANDER = 5
    PRESENT = 6
    PLACED = 7
    LOST = 8


def load_compiled() -> Any:
    """Compile the C code unless it is cached. It takes too long to be left to the first tick."""
    return load_library(_SOURCE)


class Avoidance:
    """The memory of the traffic, around `c/avoidance.c`. It reads the plan in `points`.

    Call `see` once a tick, and then `avoid` for each QP. The latter changes nothing that the next
    `avoid` reads, so a QP that is built twice is the same twice. The first rows of the bodies are
    for the opponents, and the obstacles follow.
    """

    def __init__(self, track: Track, points: Array, length: float, width: float) -> None:
        self.lower, self.upper, self.speed = np.zeros((3, len(points)))
        self._track, self._size = track, (length, width)
        self._obstacles: tuple[Obstacle, ...] = ()
        self._obstacle_names: list[str] = []
        self._rows: dict[str, int] = {}  # of the opponents
        most = MAX_OPPONENTS + _MOST_LEGS * MAX_OBSTACLES
        bins = min(max(round(2 * track.length / length), 16), 2000)
        self._bodies, self._forecasts = np.zeros((most, _BODY)), np.zeros((most, _STEPS, _PLACE))
        self._before, self._after = np.zeros((2, most, _CHOICE))
        self._sightings = np.zeros((MAX_OPPONENTS, _SIGHTING))
        self._lines = np.zeros((MAX_OPPONENTS, bins, 3))
        self._plans = np.zeros((MAX_OPPONENTS, _MOST_PLAN, 3))
        self._library = load_compiled()
        self.call = Struct(
            _SOURCE,
            "traffic",
            rows=len(track.table),
            bins=bins,
            stages=len(points),
            variables=points.shape[1],
            count=MAX_OPPONENTS,
            step=track.length / len(track.table),
            turning=track.turning,
            table=track.table,
            points=points,
            length=length,
            width=width,
            sightings=self._sightings,
            bodies=self._bodies,
            lines=self._lines,
            plans=self._plans,
            before=self._before,
            after=self._after,
            forecasts=self._forecasts,
            lower=self.lower,
            upper=self.upper,
            speed=self.speed,
        )

    def see(self, now: float, scene: Scene, forget_after: float) -> None:
        """Take this tick's scene. An opponent that it lacks is still taken to be there."""
        self.call.members.now = now
        if scene.obstacles != self._obstacles:
            self._place(scene.obstacles)
        oldest = self._forget(now - forget_after) if forget_after else -math.inf
        for sighting in scene.sightings:
            if sighting.is_valid and sighting.stamp >= oldest:
                self._enter(sighting)
        if missing := self._library.track(self.call.pointer):
            for row in (row for row in self._rows.values() if missing >> row & 1):
                _, x, y, yaw, *_ = self._sightings[row].tolist()
                self._bodies[row, _Body.PROGRESS] = self._track.project(x, y, yaw=yaw).progress
                self._bodies[row, _Body.PLACED] = 1.0
            self._library.track(self.call.pointer)

    def avoid(self, start_time: float) -> bool:
        """Narrow `lower` and `upper`, and write `speed`. False if no traffic bears on the plan."""
        self.call.members.start = start_time
        return bool(self._library.avoid(self.call.pointer))

    def forecasts(self) -> list[Forecast]:
        """What is expected of each body over the horizon, and the last decision about it."""
        self.call.members.start = max(self.call.members.start, self.call.members.now)
        self._library.predict_all(self.call.pointer)
        names = {row: name for name, row in self._rows.items() if self._bodies[row, _Body.PRESENT]}
        names.update(enumerate(self._obstacle_names, start=MAX_OPPONENTS))
        places = self._forecasts[list(names), : _STEPS // 2 + 1 : 2]
        centre, lateral = self._track.sample(places[..., _PROGRESS]), places[..., _LATERAL]
        x = centre.x - lateral * np.sin(centre.heading)
        y = centre.y + lateral * np.cos(centre.heading)
        found = []
        for (row, name), *path in zip(names.items(), x, y, places[..., _ACROSS], strict=True):
            side, trail, slows = self._after[row, :3].tolist()
            passing = "clear" if trail or not side else "left" if side > 0 else "right"
            decision = "trail" if slows else passing
            path = path if row < MAX_OPPONENTS else [each[:1] for each in path]
            found.append(Forecast(name, decision, bool(self._bodies[row, _Body.LOST]), *path))
        return found

    def snapshot(self) -> dict[str, Any]:
        """All that the next `avoid` and `see` depend on."""
        count, rows = self.call.members.count, list(self._rows.values())
        longest = int(self._sightings[:, -1].max())
        return {
            "now": self.call.members.now,
            "obstacles": self._obstacles,
            "rows": dict(self._rows),
            "bodies": self._bodies[rows],
            "sightings": self._sightings[rows],
            "lines": self._lines[rows],
            "plans": self._plans[rows, :longest],
            "choices": np.array((self._before[:count], self._after[:count])),
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Go back to what `snapshot` gave."""
        self._forget(math.inf)
        self._place(tuple(Obstacle(*map(float, each)) for each in snapshot["obstacles"]))
        self.call.members.now, count = float(snapshot["now"]), self.call.members.count
        rows = [range(MAX_OPPONENTS)[row] for row in snapshot["rows"].values()]
        self._rows = dict(zip(snapshot["rows"], rows, strict=True))
        self._bodies[rows], self._sightings[rows] = snapshot["bodies"], snapshot["sightings"]
        self._lines[rows] = snapshot["lines"]
        self._plans[rows, : snapshot["plans"].shape[1]] = snapshot["plans"]
        self._before[:count], self._after[:count] = snapshot["choices"]

    def _enter(self, sighting: Sighting) -> None:
        name, stamp, x, y, yaw, length, width, plan = sighting
        if (row := self._rows.get(name)) is None:
            free = set(range(MAX_OPPONENTS)).difference(self._rows.values())
            if not free:
                return
            row = self._rows[name] = min(free)
            length, width = length or self._size[0], width or self._size[1]
            sizes = length / 2, width / 2, 0.0, _FIRST_WANDER * width
            self._bodies[row, _Body.HALF_LENGTH : _Body.PRESENT] = sizes
            self._bodies[row, _Body.PROGRESS] = self._track.project(x, y, yaw=yaw).progress
            self._bodies[row, _Body.PLACED] = 1.0
        if plan is None:
            self._sightings[row] = stamp, x, y, yaw, 0.0, 0.0, 0.0
        else:
            poses = plan.poses[:_MOST_PLAN]
            self._plans[row, : len(poses)] = poses
            self._sightings[row] = stamp, x, y, yaw, plan.stamp, plan.period, len(poses)

    def _forget(self, oldest: float) -> float:
        """Drop the opponents that were last seen before this time, which is returned."""
        for name, row in list(self._rows.items()):
            if self._sightings[row, 0] < oldest:
                del self._rows[name]
                for array in (self._bodies, self._sightings, self._lines, self._after):
                    array[row] = 0.0
        return oldest

    def _place(self, obstacles: tuple[Obstacle, ...]) -> None:
        """Make a body for each leg of the track that an obstacle reaches into."""
        old = slice(MAX_OPPONENTS, self.call.members.count)
        places = map(tuple, self._bodies[old, : _Body.WANDER].tolist())
        choices = dict(zip(places, self._after[old].tolist(), strict=True))
        self._obstacles, self._obstacle_names = obstacles, []
        track, (x, y, _, _, left, right) = self._track, self._track.table.T[:6]
        for number, obstacle in enumerate(obstacles, start=1):
            distance = np.hypot(x - obstacle.x, y - obstacle.y)
            nearest = (distance < np.roll(distance, 1)) & (distance <= np.roll(distance, -1))
            reach = np.maximum(left, right) + obstacle.radius + self._size[1] / 2
            legs = np.flatnonzero(nearest & (distance < reach))
            for leg in legs[np.argsort(distance[legs])][:_MOST_LEGS].tolist():
                place = track.project(obstacle.x, obstacle.y, near=leg * track.length / len(x))
                row = MAX_OPPONENTS + len(self._obstacle_names)
                body = place.progress, place.lateral, 0.0, 0.0, obstacle.radius
                self._bodies[row, : _Body.PLACED] = *body, 0.0, 1.0
                self._after[row] = choices.get(body, 0.0)
                self._obstacle_names.append(f"obstacle {number}")
        self.call.members.count = MAX_OPPONENTS + len(self._obstacle_names)
