"""The signals that a log can hold, their units, and how a user says where they are."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from ...arrays import Array
from ...errors import InputError
from ...racing.vehicle.car import Car
from ...settings import unknown_name

MAX_SAMPLES = 4_000_000  # of one signal: eleven hours at 100 Hz

_TIME = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9}
_LENGTH = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
_DEGREE = math.pi / 180
_ANGLE = {"rad": 1.0, "radians": 1.0, "deg": _DEGREE, "degrees": _DEGREE, "°": _DEGREE}
_SPEED = {"m/s": 1.0, "mps": 1.0, "mm/s": 1e-3, "km/h": 1 / 3.6}
_TURN_RATE = {"rad/s": 1.0, "radps": 1.0, "deg/s": _DEGREE, "°/s": _DEGREE}
_SHARE = {"%": 0.01, "percent": 0.01}

QUATERNION = ("qx", "qy", "qz", "qw")
VELOCITIES = ("vx", "vy", "yaw_rate")
UNITS: dict[str, dict[str, float]] = {
    "time": _TIME,
    "nanoseconds": {},
    "pose": _LENGTH,
    "x": _LENGTH,
    "y": _LENGTH,
    "z": _LENGTH,
    "yaw": _ANGLE,
    **{name: {} for name in QUATERNION},
    "vx": _SPEED,
    "vy": _SPEED,
    "yaw_rate": _TURN_RATE,
    "gyro": _TURN_RATE,
    "torque": _SHARE,
    "throttle": _SHARE,
    "steer": _ANGLE,
    "steering": _SHARE,
    "enabled": {},
}
# Naming one of a pair rules out the other.
RIVALS = {"torque": "throttle", "throttle": "torque", "steer": "steering", "steering": "steer"}


class Source(NamedTuple):
    """A column or a topic, and the factor to SI units if the user gave one."""

    place: str
    factor: float | None = None


@dataclass
class Recording:
    """What a reader found. Each of `samples` is rows of a time and then that signal's values."""

    samples: dict[str, Array] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    acting: bool = False
    car: Car | None = None


def parse_signals(texts: Iterable[str]) -> dict[str, Source]:
    """Read `NAME=SOURCE[@UNIT]` entries. An empty source leaves that signal out."""
    sources: dict[str, Source] = {}
    for text in texts:
        name, equals, place = (part.strip() for part in text.partition("="))
        name = name.lower()
        if not equals:
            raise InputError(f"--signal needs NAME=COLUMN or NAME=TOPIC, not {text[:100]!r}")
        if name not in UNITS:
            raise InputError(f"--signal: {unknown_name('signal', name, UNITS)}")
        if name in sources:
            raise InputError(f"--signal: {name} is given twice")
        before, at, unit = place.rpartition("@")
        sources[name] = Source(before.strip(), _factor(name, unit)) if at else Source(place)
    named = {name for name, source in sources.items() if source.place}
    for name in sorted(named):
        if RIVALS.get(name) in named:
            raise InputError(f"--signal: give {name} or {RIVALS[name]}, not both")
    return sources


def _factor(name: str, unit: str) -> float:
    unit = unit.strip().casefold()
    sign = -1.0 if unit.startswith("-") else 1.0
    try:
        factor = UNITS[name].get(unit.removeprefix("-")) or abs(float(unit))
    except ValueError:
        factor = math.nan
    if not 1e-12 <= factor <= 1e12:
        choices = "".join(f"{known}, " for known in UNITS[name])
        raise InputError(f"--signal: the unit of {name} is {choices}a factor; not {unit[:40]!r}")
    return sign * factor
