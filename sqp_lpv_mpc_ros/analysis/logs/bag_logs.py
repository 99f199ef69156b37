"""Finds a log's signals among the topics of a bag."""

from __future__ import annotations

import array
import json
import math
import numbers
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...bags import Bag, Message, open_bag, stamp_seconds
from ...bags.definitions import own_type
from ...errors import InputError
from ...racing.estimator import yaw_from_quaternion
from ...racing.vehicle.car import Car
from ...racing.vehicle.models import car_from_dict
from ...settings import unknown_name
from .signals import MAX_SAMPLES, QUATERNION, RIVALS, Recording, Source

_POSE_TYPES = (
    *("PoseStamped", "PoseWithCovarianceStamped", "Odometry", "TransformStamped"),
    *("Pose", "Pose2D"),
)
_TF = "TFMessage"
_OTHER_CLOCK = 0.25  # s between stamps and recording times
_RESTART = 0.5  # s by which stamps go back when their clock is set


class _Tap(NamedTuple):
    """Where a signal is. `read` gives the part of a message that has the stamp, and the values."""

    topic: str
    read: Callable[[Any], tuple[Any, Sequence[float]] | None]
    width: int = 1


def read_bag(
    path: Path, named: Mapping[str, Source], progress: Callable[[float], None] | None
) -> Recording:
    """The signals in `named`, the only pose topic, and our own topics beside it."""
    for name in sorted(named.keys() & {"time", "nanoseconds", *QUATERNION}):
        raise InputError(f"{path}: {name} is for CSV files; in a bag, name pose=TOPIC")
    with open_bag(path) as bag:
        sources = {name: source for name, source in named.items() if source.place}
        if not sources.keys() & {"pose", "x", "y", "yaw"}:
            sources["pose"] = Source(_only_pose_topic(bag))
        taps = {name: _tap(bag, name, source) for name, source in sources.items()}
        recording = Recording(sources={name: source.place for name, source in sources.items()})
        own = _own_topics(bag, taps["pose"].topic if "pose" in taps else "")
        if "applied_command" in own and not named.keys() & RIVALS.keys():
            taps["commands"] = _Tap(own["applied_command"], _command, 5)
        if "sensors" in own and "gyro" not in named:
            taps["sensors"] = _Tap(own["sensors"], _sensors, 5)
        recording.sources = {name: tap.topic for name, tap in taps.items()} | recording.sources
        rows = {name: array.array("d") for name in taps}
        topics = {tap.topic for tap in taps.values()} | (
            {own["setup"]} if "setup" in own else set()
        )
        for message in bag.messages(topics, progress):
            if message.topic == own.get("setup") and "commands" in taps:
                recording.car = _recorded_car(path, message)
            for name, tap in taps.items():
                if tap.topic == message.topic:
                    _append(path, rows[name], tap, message)
        recording.warnings += bag.warnings
    tables = {name: np.array(rows[name]).reshape(-1, 2 + taps[name].width) for name in taps}
    recording.samples = _on_one_clock(path, tables, recording.warnings)
    return recording


def _kind(bag: Bag, topic: str) -> str:
    return bag.topics[topic].type.rpartition("/")[2]


def _only_pose_topic(bag: Bag) -> str:
    filled = [name for name, topic in bag.topics.items() if topic.messages]
    found = [name for name in filled if _kind(bag, name) in _POSE_TYPES]
    found = [name for name in found if name.endswith("/pose") and _own_topics(bag, name)] or found
    if len(found) == 1:
        return found[0]
    listed = ", ".join(repr(name[:80]) for name in sorted(found or filled)[:40]) or "none"
    cause = "has several pose topics" if found else "has no poses among its topics"
    raise InputError(f"{bag.path}: {cause} ({listed}); name one with --signal pose=TOPIC")


def _own_topics(bag: Bag, pose_topic: str) -> dict[str, str]:
    """The topics of this package in the pose's namespace."""
    namespace = pose_topic.rpartition("/")[0]
    kinds = {"applied_command": "CarCommand", "sensors": "CarSensors", "setup": "ControllerSetup"}
    return {
        name: topic.name
        for name, kind in kinds.items()
        if (topic := bag.topics.get(f"{namespace}/{name}")) and topic.type == own_type(kind)
    }


def _tap(bag: Bag, name: str, source: Source) -> _Tap:
    topic, _, field = source.place.partition(":")
    topic = topic if topic in bag.topics else "/" + topic.lstrip("/")
    if topic not in bag.topics:
        raise InputError(f"{bag.path}: {unknown_name('topic', topic, bag.topics)}")
    factor = source.factor or 1.0
    if name != "pose":
        return _Tap(topic, lambda data: (data, [factor * _number(_field(data, field or "data"))]))
    if _kind(bag, topic) != _TF:
        return _Tap(topic, lambda data: (data, _pose(_field(data, field), factor)), 3)
    if not field:
        raise InputError(f"{bag.path}: name the car's frame, as in --signal pose={topic}:FRAME")

    def transform(data: Any) -> tuple[Any, Sequence[float]] | None:
        for each in data.transforms:
            if each.child_frame_id.lstrip("/") == field.lstrip("/"):
                return each, _pose(each, factor)
        return None

    return _Tap(topic, transform, 3)


def _field(data: Any, path: str) -> Any:
    """The part of a message at a path such as `drive.speed` or `data[2]`."""
    for step in re.findall(r"[^.\[\]]+", path):
        if isinstance(data, list | np.ndarray):
            if not (re.fullmatch("[0-9]{1,9}", step) and int(step) < len(data)):
                raise InputError(f"has {len(data)} entries, counted from 0, and no [{step[:40]}]")
            data = data[int(step)]
        elif step in _fields(data):
            data = getattr(data, step)
        else:
            raise InputError(f"has no field {step[:40]!r}{_choices(data)}")
    return data


def _fields(data: Any) -> list[str]:
    return [name for name in getattr(data, "__dataclass_fields__", ()) if name[0] != "_"]


def _choices(data: Any) -> str:
    names = "an index" if isinstance(data, list | np.ndarray) else ", ".join(_fields(data)[:40])
    return f"; after the topic and a colon, give {names}" if names else ""


def _number(value: Any) -> float:
    if not isinstance(value, numbers.Real | np.bool_):
        raise InputError(f"is not a number{_choices(value)}")
    return float(value)


def _pose(data: Any, factor: float) -> tuple[float, float, float]:
    while hasattr(data, "pose") or hasattr(data, "transform"):
        data = data.pose if hasattr(data, "pose") else data.transform
    point = getattr(data, "position", None) or getattr(data, "translation", data)
    turn = getattr(data, "orientation", None) or getattr(data, "rotation", None)
    try:
        if turn is None:
            yaw = data.yaw if hasattr(data, "yaw") else data.theta
        else:
            yaw = yaw_from_quaternion(turn.x, turn.y, turn.z, turn.w)
        return factor * _number(point.x), factor * _number(point.y), _number(yaw)
    except AttributeError:
        raise InputError("is not a pose; name its fields with --signal x=TOPIC:FIELD") from None


def _command(data: Any) -> tuple[Any, Sequence[float]]:
    return data, (data.torque, data.steer, data.torque_rate, data.steer_rate, data.duration)


def _sensors(data: Any) -> tuple[Any, Sequence[float]]:
    return data, (data.yaw_rate, *(data.wheel_speeds if data.has_wheel_speeds else [math.nan] * 4))


def _append(path: Path, rows: array.array[float], tap: _Tap, message: Message) -> None:
    """Add a row: the time of recording, the stamp or NaN, and the values."""
    try:
        if len(rows) >= MAX_SAMPLES * (2 + tap.width):
            raise InputError(f"has more than the limit of {MAX_SAMPLES} messages")
        if found := tap.read(message.data):
            stamp = getattr(getattr(found[0], "header", None), "stamp", None)
            rows.extend((message.time, (stamp and stamp_seconds(stamp)) or math.nan, *found[1]))
    except InputError as error:
        raise InputError(f"{path}: topic {tap.topic[:100]!r} {error}") from None
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"{path}: topic {tap.topic[:100]!r} lacks its type's fields") from None


def _recorded_car(path: Path, message: Message) -> Car:
    try:
        return car_from_dict(json.loads(message.data.car))
    except (ValueError, AttributeError, TypeError, RecursionError) as error:
        raise InputError(f"{path}: the car in {message.topic!r} cannot be read: {error}") from None


def _on_one_clock(path: Path, tables: dict[str, Array], warnings: list[str]) -> dict[str, Array]:
    """Stamps where they can be used, moved to the recorder's clock if they are on another."""
    shift = 0.0
    samples = {}
    for name, table in tables.items():
        recorded, stamps = table[:, 0], table[:, 1]
        if not len(table) or np.isnan(stamps).any() or stamps[0] == stamps[-1]:
            stamps = recorded
        elif np.diff(stamps).min() < -_RESTART:
            warnings.append(f"{path}: the stamps of {name} go back; recording times are used")
            stamps = recorded
        elif abs(lag := float(np.median(recorded - stamps))) > _OTHER_CLOCK:
            if abs(lag - shift) > _OTHER_CLOCK:  # topics that share a clock keep their timing
                shift = lag
                warnings.append(f"{path}: {name} is stamped by another clock; moved by {lag:.3f} s")
            stamps = stamps + shift
        samples[name] = np.column_stack((stamps, table[:, 2:]))
    return samples
