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
from ...bags.recording import car_topics, recorded_cars
from ...errors import InputError
from ...racing.vehicle.car import Car
from ...racing.vehicle.models import car_from_dict
from ...settings import unknown_name
from .log import OTHER_CLOCK
from .signals import MAX_SAMPLES, QUATERNION, RIVALS, Recording, Source
from .up_axis import choose_up_axis, on_floor

_POSE_TYPES = (
    *("PoseStamped", "PoseWithCovarianceStamped", "Odometry", "TransformStamped"),
    *("Pose", "Pose2D"),
)
# Messages that hold several bodies: the field that lists them, and the one that names each.
_BODY_LISTS = {
    "NamedPoseArray": ("poses", "name"),
    "RigidBodies": ("rigidbodies", "rigid_body_name"),
    "TFMessage": ("transforms", "child_frame_id"),
}
_POSE_WIDTH = 8  # x, y, z, a quaternion and yaw; NaN for what the type lacks
_RESTART = 0.5  # s by which stamps go back when their clock is set


class _Tap(NamedTuple):
    """Where a signal is. `read` gives the part of a message that has the stamp, and the values."""

    topic: str
    read: Callable[[Any], tuple[Any, Sequence[float]] | None]
    width: int = 1
    bodies: set[str] | None = None  # the names seen so far, if its messages hold several


def read_bag(
    path: Path,
    named: Mapping[str, Source],
    progress: Callable[[float], None] | None,
    *,
    up_axis: str | None = None,
    body: str | None = None,
) -> Recording:
    """The signals in `named`, the pose of `body` or else the only one, and our topics beside it."""
    for name in sorted(named.keys() & {"time", "nanoseconds", *QUATERNION}):
        raise InputError(f"{path}: {name} is for CSV files; in a bag, name pose=TOPIC")
    with open_bag(path) as bag:
        sources = {name: source for name, source in named.items() if source.place}
        if not sources.keys() & {"pose", "x", "y", "yaw"}:
            sources["pose"] = Source(_pose_topic(bag, body))
        taps = {name: _tap(bag, name, source, body) for name, source in sources.items()}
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
    if "pose" in taps and taps["pose"].bodies and not len(tables["pose"]):
        listed = ", ".join(repr(name[:60]) for name in sorted(taps["pose"].bodies)[:40])
        raise InputError(
            f"{path}: topic {taps['pose'].topic[:100]!r} holds {listed}; name one with --body"
        )
    recording.samples = _on_one_clock(path, tables, recording.warnings)
    _lay_on_floor(path, recording, up_axis)
    return recording


def _lay_on_floor(path: Path, recording: Recording, up_axis: str | None) -> None:
    if "pose" in recording.samples:
        times, positions, quaternions, yaws = np.hsplit(recording.samples["pose"], [1, 4, 8])
        up_axis = choose_up_axis(path, positions, up_axis, recording.warnings)
        logged = yaws[:, 0] if np.isfinite(yaws).any() else None
        poses = on_floor(positions, quaternions if logged is None else None, logged, up_axis)
        recording.samples["pose"] = np.column_stack((times, poses))
    elif up_axis not in (None, "z") or "z" in recording.sources:
        raise InputError(f"{path}: x and y that are named one by one must lie on the floor")


def _kind(bag: Bag, topic: str) -> str:
    return bag.topics[topic].type.rpartition("/")[2]


def _pose_topic(bag: Bag, body: str | None) -> str:
    """The topic that is named after `body` or lists bodies, or else the only one with poses."""
    filled = [name for name, topic in bag.topics.items() if topic.messages]
    every = [name for name in filled if _kind(bag, name) in _POSE_TYPES]
    found = [name for name in every if not body or f"/{body.strip('/')}/" in f"/{name}/"]
    found = [name for name in found if name.endswith("/pose") and _own_topics(bag, name)] or found
    lists = [name for name in filled if _kind(bag, name) in _BODY_LISTS and name != "/tf_static"]
    found = found or [name for name in lists if name != "/tf"] or lists
    if len(found) == 1:
        return found[0]
    listed = ", ".join(repr(name[:80]) for name in sorted(found or every or filled)[:40]) or "none"
    cause = "has several pose topics" if found else "has no poses among its topics"
    if every and not found:
        cause = f"has no body {str(body)[:60]!r} among its pose topics"
    raise InputError(
        f"{bag.path}: {cause} ({listed}); name one with --signal pose=TOPIC or --body NAME"
    )


def _own_topics(bag: Bag, pose_topic: str) -> dict[str, str]:
    """The topics of this package for the car that has this pose, or is in its namespace."""
    cars = (car_topics(bag, namespace) for namespace in recorded_cars(bag))
    beside = car_topics(bag, pose_topic.rpartition("/")[0] or "/")
    found = next((topics for topics in cars if topics.get("pose") == pose_topic), beside)
    return {name: found[name] for name in ("applied_command", "sensors", "setup") if name in found}


def _tap(bag: Bag, name: str, source: Source, body: str | None) -> _Tap:
    topic, _, field = source.place.partition(":")
    topic = topic if topic in bag.topics else "/" + topic.lstrip("/")
    if topic not in bag.topics:
        raise InputError(f"{bag.path}: {unknown_name('topic', topic, bag.topics)}")
    factor = source.factor or 1.0
    if name != "pose":
        return _Tap(topic, lambda data: (data, [factor * _number(_field(data, field or "data"))]))
    members, label = _BODY_LISTS.get(_kind(bag, topic), ("", ""))
    if not members or field.startswith((f"{members}[", f"{members}.")):
        return _Tap(topic, lambda data: (data, _pose(_field(data, field), factor)), _POSE_WIDTH)
    wanted, seen = (field or body or "").lstrip("/"), set[str]()

    def member(data: Any) -> tuple[Any, Sequence[float]] | None:
        for each in getattr(data, members):
            seen.add(found := getattr(each, label).lstrip("/"))
            if found == wanted:
                return each if hasattr(each, "header") else data, _pose(each, factor)
        return None

    return _Tap(topic, member, _POSE_WIDTH, seen)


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


def _pose(data: Any, factor: float) -> list[float]:
    while hasattr(data, "pose") or hasattr(data, "transform"):
        data = data.pose if hasattr(data, "pose") else data.transform
    point = getattr(data, "position", None) or getattr(data, "translation", data)
    turn = getattr(data, "orientation", None) or getattr(data, "rotation", None)
    try:
        position = point.x, point.y, getattr(point, "z", math.nan)
        if turn is None:
            rotation = [*[math.nan] * 4, data.yaw if hasattr(data, "yaw") else data.theta]
        else:
            rotation = [turn.x, turn.y, turn.z, turn.w, math.nan]
        return [factor * _number(value) for value in position] + list(map(_number, rotation))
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
        elif abs(lag := float(np.median(recorded - stamps))) > OTHER_CLOCK:
            if abs(lag - shift) > OTHER_CLOCK:  # topics that share a clock keep their timing
                shift = lag
                warnings.append(f"{path}: {name} is stamped by another clock; moved by {lag:.3f} s")
            stamps = stamps + shift
        samples[name] = np.column_stack((stamps, table[:, 2:]))
    return samples
