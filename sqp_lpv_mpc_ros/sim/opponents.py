"""Simulated opponents: those that keep a line, and the settings of those that race."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..errors import InputError
from ..racing.track import Track
from ..racing.track.geometry import table_progress
from ..racing.traffic.files import Entrant, Layout
from ..racing.traffic.referee import OUR_CAR, Rectangle, Score, TrafficReferee
from ..racing.vehicle.car import Car
from .settings import SimulatorSettings, start_motion

_C = TypeVar("_C")
_LEAST_STRETCH = 0.05
_FIXED = ("track", "rate")  # all cars share one track, and in lock step one clock
_FOR_ALL_NODES = ("estimator", "car_interface", "simulator")


class TrafficRecord(NamedTuple):
    """What became of a race in traffic. `poses` has each opponent's x, y and yaw for each tick."""

    referee: TrafficReferee
    poses: dict[str, list[tuple[float, float, float]]]

    @property
    def score(self) -> Score:
        """Our car's result."""
        return self.referee.score(OUR_CAR)


class LineKeeper:
    """An opponent that drives along its lane at a constant speed, whatever is in its way."""

    def __init__(self, track: Track, entrant: Entrant) -> None:
        progress = np.append(table_progress(track.length, track.min_width), track.length)
        centre, lateral = track.sample(progress), entrant.lateral
        steps = np.diff(progress)
        steps = np.maximum(steps - lateral * np.diff(centre.heading), _LEAST_STRETCH * steps)
        self._way = np.append(0.0, np.cumsum(steps))
        x, y = (
            centre.x - lateral * np.sin(centre.heading),
            centre.y + lateral * np.cos(centre.heading),
        )
        self._lane, self._speed = (x, y, centre.heading), entrant.speed or 0.0
        self._start = float(np.interp(entrant.progress % track.length, progress, self._way))

    def pose(self, time: float) -> tuple[float, float, float]:
        """Its x, y and yaw at `time` from the start. Before the start it stands."""
        way = (self._start + self._speed * max(time, 0.0)) % self._way[-1]
        x, y, yaw = (float(np.interp(way, self._way, column)) for column in self._lane)
        return x, y, yaw


def line_keepers(layout: Layout, track: Track) -> dict[str, LineKeeper]:
    """The opponents that keep their line, by name."""
    entrants = layout.named().items()
    return {name: LineKeeper(track, it) for name, it in entrants if it.speed is not None}


def rival_configs(layout: Layout, config: _C) -> dict[str, _C]:
    """The settings of each opponent that races, by name. `config` is that of our own car."""
    ours: Any = config
    configs = {}
    for number, (name, entrant) in enumerate(layout.named().items(), start=1):
        if entrant.speed is not None:
            continue
        start = {"progress": entrant.progress, "lateral": entrant.lateral, "yaw": 0.0, "speed": 0.0}
        seed = (ours.simulator.seed + number) % 2**31
        try:
            own = ours.updated({"simulator": {"start": start, "seed": seed}})
            configs[name] = own.updated(_for_all_nodes(entrant.changes))
        except InputError as error:
            raise InputError(f"opponent {number}: {error}") from None
    return configs


def check_grid(layout: Layout, track: Track, lab: SimulatorSettings, car: Car) -> None:
    """Refuse a start at which a car stands off the track, or on something else."""
    size = car.body_length, car.width
    x, y, yaw = start_motion(lab, track)[:3].tolist()
    cars = {"our car": Rectangle(x, y, yaw, *size)}
    for number, entrant in enumerate(layout.opponents, start=1):
        body = cars[f"opponent {number}"] = Rectangle(*LineKeeper(track, entrant).pose(0.0), *size)
        if track.project(body.x, body.y, near=entrant.progress).clearance < 0:
            raise InputError(f"opponent {number} starts off the track; check its lateral")
    referee = TrafficReferee(track, cars)
    referee.check_contacts(0.0, cars, layout.obstacles)
    for _, first, second in referee.collisions:
        raise InputError(f"{first} and {second} overlap at the start; move one of them")


def _for_all_nodes(changes: Mapping[str, object]) -> dict[str, object]:
    for name in changes:
        if name.partition(".")[2] in _FIXED:
            raise InputError(f"{name} must be the same for all cars")
    if "mpcc.car" not in changes:
        return dict(changes)
    return {**{f"{node}.car": changes["mpcc.car"] for node in _FOR_ALL_NODES}, **changes}
