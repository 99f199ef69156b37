"""The faults that can be scheduled, and what each does to the lab.

Lock step and the graph both take their effects from `EFFECTS`.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from ..errors import InputError
from ..settings import Value, unknown_name

LAB_NODES = frozenset(("mocap_bridge", "estimator", "mpcc", "car_interface"))
_LATEST = 1e5  # s
_MOST_FAULTS = 1000


@dataclass(frozen=True)
class Effect:
    """`settings` are those of `simulator.faults` while the fault lasts."""

    settings: Mapping[str, Value] = field(default_factory=dict)
    paused: frozenset[str] = frozenset()  # nodes
    requests_stop: bool = False


EFFECTS = {
    "stop": Effect(requests_stop=True),
    "mpcc": Effect(paused=frozenset({"mpcc"})),
    "estimator": Effect(paused=frozenset({"estimator"})),
    "mocap": Effect({"frame_loss": 1.0}),
    "radio": Effect({"packet_loss": 1.0}),
    "occlusion": Effect({"hidden": True}),
    "stall": Effect(paused=LAB_NODES),
    "stuck": Effect({"stuck": True}),
    "lifted": Effect({"lifted": True}),
}


class ScheduledFault(NamedTuple):
    """One of `EFFECTS`, from `start` seconds after the car is armed."""

    name: str
    start: float
    duration: float = math.inf

    def is_active(self, time: float) -> bool:
        """Whether the fault acts at `time`. A request to stop cannot be taken back."""
        return self.start <= time and (time < self.start + self.duration or self.name == "stop")


def parse_faults(faults: Iterable[str | ScheduledFault]) -> list[ScheduledFault]:
    """Faults from texts of the form `NAME@SECONDS[:DURATION]`, or raise `InputError`."""
    faults = [faults] if isinstance(faults, str) else faults
    parsed = [_parse(fault) if isinstance(fault, str) else fault for fault in faults]
    if len(parsed) > _MOST_FAULTS:
        raise InputError(f"{len(parsed)} faults are too many; the limit is {_MOST_FAULTS}")
    for name, start, duration in parsed:
        if name not in EFFECTS:
            raise InputError(f"{unknown_name('fault', name, EFFECTS)}; known: {', '.join(EFFECTS)}")
        if not (0 <= start <= _LATEST and duration > 0):
            raise InputError(
                f"the fault {name} must start between 0 and {_LATEST:g} s, and last longer than 0 s"
            )
    return parsed


def _parse(text: str) -> ScheduledFault:
    try:
        name, start, duration = re.findall(r"^([^@]*)@([^:]*)(?::(.+))?$", text)[0]
        return ScheduledFault(name.strip().lower(), float(start), float(duration or "inf"))
    except (IndexError, ValueError):
        raise InputError(
            f"a fault is NAME@SECONDS[:DURATION], such as occlusion@3:0.2, not {text[:100]!r}"
        ) from None


def joint_effect(faults: Iterable[ScheduledFault]) -> Effect:
    """What these faults do together."""
    effects = [EFFECTS[fault.name] for fault in faults]
    return Effect(
        {name: value for effect in effects for name, value in effect.settings.items()},
        frozenset().union(*(effect.paused for effect in effects)),
        any(effect.requests_stop for effect in effects),
    )
