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
from ..racing.vehicle.models import car_from_dict
from .reader import Bag, Message, stamp_seconds
from .topics import TOPICS, full_name

FORMAT = 1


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
    return sorted(_cars(bag))


def json_object(text: str) -> dict[str, Any]:
    """The object in a message's JSON."""
    try:
        values = json.loads(text)
    except (ValueError, RecursionError):
        values = None
    if not isinstance(values, dict):
        raise InputError(f"{text[:40]!r} is not a JSON object")
    return values


def car_topics(bag: Bag, namespace: str) -> dict[str, str]:
    """The bag's name of each topic in `TOPICS` that it has messages of, for one car."""
    return _cars(bag).get(namespace) or _at_home(bag, namespace)


def _cars(bag: Bag) -> dict[str, dict[str, str]]:
    setups = [name for name in bag.topics if _holds(bag, name, "setup")]
    if len(setups) == 1:
        namespace = _only_namespace(bag, setups[0])
        cars = {namespace: _with_remapped(bag, _at_home(bag, namespace))}
    else:
        cars = {namespace: _at_home(bag, namespace) for namespace in map(_namespace_of, setups)}
    return {name: found for name, found in cars.items() if found.keys() >= {"setup", "status"}}


def _namespace_of(name: str) -> str:
    return name.rpartition("/")[0] or "/"


def _only_namespace(bag: Bag, setup: str) -> str:
    """Where most topics of the bag's one car are, as `setup` itself may have been remapped."""
    places = dict.fromkeys(map(_namespace_of, (setup, *bag.topics)))
    return max(places, key=lambda namespace: len(_at_home(bag, namespace)))


def _at_home(bag: Bag, namespace: str) -> dict[str, str]:
    names = {topic: full_name(namespace, topic) for topic in TOPICS}
    return {topic: name for topic, name in names.items() if _holds(bag, name, topic)}


def _with_remapped(bag: Bag, found: dict[str, str]) -> dict[str, str]:
    """`ros2 bag record` keeps remapped names. Find those topics by their type, if that is clear."""
    missing = [topic for topic in TOPICS if topic not in found]
    spare = [name for name in bag.topics if name not in found.values()]
    remapped = {}
    for topic in missing:
        names = [name for name in spare if _holds(bag, name, topic)]
        rivals = [other for other in missing if TOPICS[other].type == TOPICS[topic].type]
        usual = [other for other in rivals if not TOPICS[other].occasional]
        if len(names) > 1 or usual != [topic]:
            names = [name for name in names if _longest_ending(name, rivals) == topic]
        if len(names) == 1:
            remapped[topic] = names[0]
    return found | remapped


def _longest_ending(name: str, topics: list[str]) -> str:
    return max((topic for topic in topics if name.endswith(f"/{topic}")), key=len, default="")


def _holds(bag: Bag, name: str, topic: str) -> bool:
    found = bag.topics.get(name)
    return found is not None and found.type == TOPICS[topic].type and found.messages > 0


class CarRecording:
    """The controller's runs in a bag. Topics are named as in the graph, without the namespace."""

    def __init__(self, bag: Bag, namespace: str | None = None) -> None:
        self.bag = bag
        self._names = car_topics(bag, self._choose(namespace))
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
        return topic in self._names

    def messages(
        self, *topics: str, progress: Callable[[float], None] | None = None, raw: bool = False
    ) -> Iterator[Message]:
        """The messages of those `topics` that the bag has. With `raw` they stay serialised."""
        names = {self._names[topic]: topic for topic in topics if self.has(topic)}
        for name, time, data in self.bag.messages(names, progress, raw=raw):
            yield Message(names[name], time, data)

    def settings(self, text: str) -> MpccSettings:
        """The controller's settings in a message's JSON."""
        with self.reading("settings"):
            # A bag that lacks this setting was driven without the limit.
            return MpccSettings(pose_travel=0.0).updated(json_object(text))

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
            car = car_from_dict(json_object(setup.car))
        stamp = stamp_seconds(setup.header.stamp)
        return ControllerRun(
            stamp, setup.package_version, track, car, self.settings(setup.settings)
        )
