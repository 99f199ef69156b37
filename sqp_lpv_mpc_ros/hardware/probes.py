"""A short look at the lab's links, through the code that the nodes use. Nothing drives the car."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable
from typing import NamedTuple

from .chronos.battery import Battery
from .chronos.radio import Radio, Reading
from .qualisys import QualisysClient
from .qualisys.rigid_bodies import Pose
from .settings import CarInterfaceSettings, MocapSettings

_POLL = 0.02  # s
ENOUGH = 50  # frames or packets to tell a rate from


class MocapProbe(NamedTuple):
    """What a pose source gave. `problem` says why there is no `pose`."""

    protocol: str  # empty if there was no connection
    bodies: tuple[str, ...]
    pose: Pose | None
    rate: float | None  # Hz
    occluded: float  # share of the frames
    problem: str


class RadioProbe(NamedTuple):
    """What the car sent."""

    car: str  # empty if no valid packet came
    firmware: str  # empty if no telemetry came
    rate: float | None  # Hz
    voltage: float | None
    dropped: int
    warning: str


def probe_mocap(settings: MocapSettings, timeout: float) -> MocapProbe:
    """Stream from QTM for at most `timeout` seconds."""
    frames: list[tuple[float, Pose | None]] = []
    client = QualisysClient(settings, lambda captured, pose: frames.append((captured, pose)))
    client.start()
    with contextlib.closing(client):
        _wait(lambda: len(frames) >= ENOUGH, timeout)
        problem = client.problem or "QTM sends no frames"
    return summarise_frames(client.version, client.bodies, frames, problem)


def summarise_frames(
    protocol: str, bodies: tuple[str, ...], frames: list[tuple[float, Pose | None]], problem: str
) -> MocapProbe:
    """The probe of a source that gave these `frames`, and last had this `problem`."""
    poses = [pose for _, pose in frames if pose is not None]
    return MocapProbe(
        protocol,
        bodies,
        poses[-1] if poses else None,
        _rate([captured for captured, _ in frames]),
        1 - len(poses) / len(frames) if frames else 0.0,
        "" if poses else problem,
    )


def probe_radio(settings: CarInterfaceSettings, timeout: float) -> RadioProbe:
    """Listen to the car for at most `timeout` seconds. Only its pings are answered."""
    readings: list[Reading] = []
    radio = Radio((settings.address, settings.port), settings.car_address)

    def enough() -> bool:
        readings.extend(radio.receive())
        return len(readings) >= ENOUGH

    with contextlib.closing(radio):
        _wait(enough, timeout)
    battery = Battery(settings.low_battery)
    for reading in readings:
        battery.add(reading.telemetry)
    charge, counts = battery.read(), radio.counts
    # A packet is of 2023 if it has none of the fields that came later.
    new = any(any(value is not None for value in item.telemetry[1:]) for item in readings)
    return RadioProbe(
        "{}:{}".format(*radio.car) if radio.car else "",
        ("2024 or later" if new else "2023") if readings else "",
        _rate([reading.earliest_arrival for reading in readings]),
        charge.voltage if charge else None,
        counts.malformed + counts.oversized + counts.foreign,
        battery.warning,
    )


def _wait(done: Callable[[], bool], timeout: float) -> None:
    deadline = time.monotonic() + timeout
    while not done() and time.monotonic() < deadline:
        time.sleep(_POLL)


def _rate(times: list[float]) -> float | None:
    return (len(times) - 1) / (times[-1] - times[0]) if times and times[-1] > times[0] else None
