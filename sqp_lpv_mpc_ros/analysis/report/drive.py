"""What a report knows about one run, whatever file it came from."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...racing.controller.settings import MpccSettings
from ...racing.track import Track
from ...racing.track.referee import corner_clearance
from ...racing.vehicle.car import Car
from ..raceline import RaceLine
from .traffic_log import TrafficLog

MOTION = ("x", "y", "yaw", "vx", "vy", "yaw_rate")
VELOCITIES = {"vx": "m/s", "vy": "m/s", "yaw_rate": "rad/s"}
KKT = ("stationarity", "dynamics", "constraints", "complementarity")
BAND = 1.96  # standard deviations that hold 95 % of a normal distribution
_LONGEST_TEXT = 300


class Lap(NamedTuple):
    """A timed lap, which ended at `end`."""

    number: int
    end: float
    duration: float
    algorithm: str


class Event(NamedTuple):
    """Something that happened. `kind` is switch, setting, safety, fault or contact."""

    time: float
    kind: str
    text: str


@dataclass
class Drive:
    """One run. Times are in seconds from its first sample.

    `series` has `t`, `MOTION`, `torque` and `steer`, with NaN for what is unknown. A run of our
    controller adds the other values of each tick, and `algorithms`: who drove in it, or "".
    """

    name: str
    series: dict[str, Array]
    car: Car
    track: Track | None
    algorithms: list[str] = field(default_factory=list)
    settings: list[tuple[float, MpccSettings]] = field(default_factory=list)  # each from a time on
    parameters: dict[str, str] = field(default_factory=dict)  # of all nodes, at the start
    laps: list[Lap] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    judged: bool = True  # whether `laps` and the contacts among `events` are known
    optimal: RaceLine | None = None
    traffic: TrafficLog | None = None

    @property
    def contacts(self) -> list[float]:
        """When the car touched a wall."""
        return [event.time for event in self.events if event.kind == "contact"]

    def contacts_in(self, lap: Lap) -> int:
        """How often the car touched a wall in a lap."""
        return sum(lap.end - lap.duration < time <= lap.end for time in self.contacts)

    def sample_at(self, time: float) -> int:
        """The last sample that is not after `time`, or else the first."""
        return max(int(np.searchsorted(self.series["t"], time, side="right")) - 1, 0)

    def stints(self) -> list[tuple[str, float, float]]:
        """Each unbroken stretch that one algorithm drove: its name, start and end."""
        times, stints, start = self.series["t"], [], 0
        for algorithm, ticks in itertools.groupby(self.algorithms):
            end = start + sum(1 for _ in ticks)
            if algorithm:
                stints.append((algorithm, times[start], times[min(end, len(times) - 1)]))
            start = end
        return stints

    def blamed_for(self, time: float) -> str:
        """The algorithm that drove last before `time`. A stopped car may still roll into a wall."""
        earlier = (self.algorithms[index] for index in range(self.sample_at(time), -1, -1))
        return next(filter(None, earlier), "") if self.algorithms else ""


def wall_clearance(track: Track, car: Car, series: dict[str, Array]) -> Array:
    """The distance to the nearer border from the car's side, or its corners if it has a length."""
    clearance, near = np.full(len(series["t"]), np.nan), None
    for index, (x, y, yaw) in enumerate(zip(series["x"], series["y"], series["yaw"], strict=True)):
        if math.isfinite(x + y + yaw):
            place = track.project(x, y, near=near, yaw=yaw)
            if near is not None and place.clearance < 0:
                place = track.project(x, y, yaw=yaw)
            clearance[index], near = place.clearance - car.width / 2, place.progress
            if car.length:
                corners = corner_clearance(track, near, (x, y, yaw), car.length, car.width)
                clearance[index] = min(clearance[index], corners)
    return clearance


def printable(text: object) -> str:
    """Text from a file, on one line and with nothing that a terminal would act on."""
    whole = str(text)
    shown = "".join(char if char.isprintable() else "?" for char in whole[:_LONGEST_TEXT])
    return shown + "..." * (len(whole) > _LONGEST_TEXT)
