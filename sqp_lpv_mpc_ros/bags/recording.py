"""One car's part of a bag that this package's nodes published."""

from __future__ import annotations

import contextlib
import json
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from ..errors import InputError
from ..namespaces import parse_namespace
from ..racing.controller.settings import MpccSettings
from ..racing.track import Track
from ..racing.vehicle.car import Car
from .definitions import full_type, own_type
from .reader import Bag, Message, stamp_seconds

FORMAT = 1
_TYPES = {
    "setup": own_type("ControllerSetup"),
    "settings_changes": own_type("SettingsChange"),
    "snapshots": own_type("ControllerSnapshot"),
    "status": own_type("ControllerStatus"),
    "settings": own_type("NodeSettings"),
    "safety": own_type("SafetyState"),
    "laps": own_type("Laps"),
    "sim/laps": own_type("Laps"),
    "applied_command": own_type("CarCommand"),
    "sensors": own_type("CarSensors"),
    "pose": full_type("geometry_msgs/PoseStamped"),
}


@dataclass(frozen=True)
class Change:
    """The controller's settings from a tick on."""

    stamp: float
    next_tick: int
    settings: MpccSettings


@dataclass(frozen=True)
class ControllerRun:
    """The controller from one start to its end."""

    stamp: float
    package_version: str
    track: Track
    car: Car
    settings: MpccSettings
    changes: list[Change] = field(default_factory=list)


def recorded_cars(bag: Bag) -> list[str]:
    """The namespaces in which the controller's set-up and ticks were recorded."""
    prefixes = (name.removesuffix("status") for name in bag.topics if name.endswith("/status"))
    return sorted(
        prefix[:-1] or "/"
        for prefix in prefixes
        if _has(bag, prefix, "status") and _has(bag, prefix, "setup")
    )


def json_object(text: str) -> dict[str, Any]:
    """The object in a message's JSON."""
    try:
        values = json.loads(text)
    except (ValueError, RecursionError):
        values = None
    if not isinstance(values, dict):
        raise InputError(f"{text[:40]!r} is not a JSON object")
    return values


def _has(bag: Bag, prefix: str, topic: str) -> bool:
    found = bag.topics.get(prefix + topic)
    return found is not None and found.type == _TYPES[topic] and found.messages > 0


class CarRecording:
    """The controller's runs in a bag. Topics are named as in the graph, without the namespace."""

    def __init__(self, bag: Bag, namespace: str | None = None) -> None:
        self.bag = bag
        self._prefix = f"{self._choose(namespace).rstrip('/')}/"
        self.runs: dict[str, ControllerRun] = {}
        changes: dict[str, dict[tuple[int, float], Any]] = defaultdict(dict)
        for topic, _, message in self.messages("setup", "settings_changes"):
            if topic == "setup":
                self.runs[message.run] = self._run(message)
            else:  # a split bag may repeat latched messages
                changes[message.run][message.next_tick, stamp_seconds(message.header.stamp)] = (
                    message
                )
        for name, run in self.runs.items():
            for (tick, stamp), message in sorted(
                changes[name].items(), key=lambda item: item[0][0]
            ):
                run.changes.append(Change(stamp, tick, self.settings(message.settings)))

    def has(self, topic: str) -> bool:
        """Whether the bag has messages of `topic`."""
        return _has(self.bag, self._prefix, topic)

    def messages(
        self, *topics: str, progress: Callable[[float], None] | None = None, raw: bool = False
    ) -> Iterator[Message]:
        """The messages of those `topics` that the bag has. With `raw` they stay serialised."""
        names = {self._prefix + topic: topic for topic in topics if self.has(topic)}
        for name, time, data in self.bag.messages(names, progress, raw=raw):
            yield Message(names[name], time, data)

    def settings(self, text: str) -> MpccSettings:
        """The controller's settings in a message's JSON."""
        with self.reading("settings"):
            return MpccSettings().updated(json_object(text))

    @contextlib.contextmanager
    def reading(self, what: str) -> Iterator[None]:
        """Name the bag, and `what` in it, in any `InputError`."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.bag.path}: the recorded {what}: {error}") from None

    def _choose(self, namespace: str | None) -> str:
        cars, path = recorded_cars(self.bag), self.bag.path
        if not cars:
            raise InputError(f"{path}: lacks the topics setup and status of this package's mpcc")
        if namespace is None and len(cars) == 1:
            return cars[0]
        if namespace is None or parse_namespace(namespace) not in cars:
            raise InputError(f"{path}: choose a namespace among {str(cars)[1:-1][:200]}")
        return parse_namespace(namespace)

    def _run(self, setup: Any) -> ControllerRun:
        if setup.format > FORMAT:
            raise InputError(
                f"{self.bag.path}: recorded in format {setup.format}, but this version reads only "
                f"up to {FORMAT}; update the package"
            )
        with self.reading("track or car"):
            track = Track.from_dict(json_object(setup.track))
            car = Car().updated(json_object(setup.car))
        stamp = stamp_seconds(setup.header.stamp)
        return ControllerRun(
            stamp, setup.package_version, track, car, self.settings(setup.settings)
        )
