"""The messages of the control loop, straight from and to their bytes in CDR.

Building rclpy's nested message objects costs a node more than its own work on them. Each of these
messages is a header and then numbers, and none can change, as all are released. A reader raises
`struct.error` if the bytes are not such a message.
"""

from __future__ import annotations

import functools
import math
import struct
from collections.abc import Sequence
from typing import Any

from ...racing.commands import Command
from ...racing.estimate import Estimate, Quality
from .convert import split_seconds
from .topics import BODY_FRAME

_LITTLE_ENDIAN = b"\0\1\0\0"
_BYTE_ORDERS = {b"\0\0": ">", b"\0\1": "<"}
_QUALITIES = tuple(Quality)
_POSE, _STATE, _COMMAND, _SENSORS = "7d", "6diIB", "5dI", "d?7x4d"


def read_pose(data: bytes) -> tuple[float, Sequence[float]]:
    """The stamp of a `PoseStamped`, and its position x, y, z and quaternion x, y, z, w."""
    return _read(data, _POSE)[:2]


def write_pose(stamp: float, frame: str, x: float, y: float, yaw: float) -> bytes:
    """A `PoseStamped` on the ground."""
    return _write(stamp, frame, _POSE, x, y, 0, 0, 0, math.sin(yaw / 2), math.cos(yaw / 2))


def read_state(data: bytes) -> Estimate:
    """The estimate in a `CarState`. A quality that we do not know counts as lost."""
    stamp, (*motion, seconds, nanoseconds, quality), _ = _read(data, _STATE)
    quality = _QUALITIES[min(quality, Quality.LOST)]
    return Estimate._make((stamp, *motion, seconds + nanoseconds * 1e-9, quality))


def write_state(estimate: Estimate, frame: str) -> bytes:
    """The `CarState` of an estimate."""
    stamp, x, y, yaw, vx, vy, yaw_rate, pose_stamp, quality = estimate
    yaw = math.remainder(yaw, math.tau) if math.isfinite(yaw) else math.nan
    numbers = x, y, yaw, vx, vy, yaw_rate, *split_seconds(pose_stamp), quality
    return _write(stamp, frame, _STATE, *numbers)


def read_command(data: bytes) -> Command:
    """The command in a `CarCommand`."""
    stamp, (*ramp, length), end = _read(data, _COMMAND)
    refusal = struct.unpack_from(f"{length}s", data, end)[0][:-1].decode(errors="replace")
    return Command._make((stamp, *ramp, refusal))


def write_command(command: Command) -> bytes:
    """The `CarCommand` of a command."""
    refusal = command.refusal.encode(errors="replace").partition(b"\0")[0] + b"\0"
    return _write(command.stamp, BODY_FRAME, _COMMAND, *command[1:6], len(refusal)) + refusal


def read_sensors(data: bytes) -> tuple[float, float, Sequence[float] | None]:
    """The stamp, the yaw rate and any wheel speeds of a `CarSensors`."""
    stamp, numbers, _ = _read(data, _SENSORS)
    return stamp, numbers[0], numbers[2:] if numbers[1] else None


def write_sensors(stamp: float, yaw_rate: float, wheel_speeds: Sequence[float] | None) -> bytes:
    """A `CarSensors`."""
    wheels = (0.0,) * 4 if wheel_speeds is None else wheel_speeds
    return _write(stamp, BODY_FRAME, _SENSORS, yaw_rate, wheel_speeds is not None, *wheels)


def _read(data: bytes, body: str) -> tuple[float, tuple[Any, ...], int]:
    """The header's stamp, the numbers after the header, and the place where they end."""
    if (order := _BYTE_ORDERS.get(data[:2])) is None:
        raise struct.error("not plain CDR")
    seconds, nanoseconds, length = struct.unpack_from(order + "iII", data, 4)
    start = 16 + length + (4 - length) % 8  # a double starts 4 bytes past a multiple of 8
    numbers = struct.unpack_from(order + body, data, start)
    return seconds + nanoseconds * 1e-9, numbers, start + struct.calcsize(order + body)


def _write(stamp: float, frame: str, body: str, *numbers: float) -> bytes:
    layout, name = _layout(frame, body)
    return layout.pack(_LITTLE_ENDIAN, *split_seconds(stamp), len(name), name, *numbers)


@functools.lru_cache
def _layout(frame: str, body: str) -> tuple[struct.Struct, bytes]:
    name = frame.encode() + b"\0"
    return struct.Struct(f"<4siII{len(name)}s{(4 - len(name)) % 8}x{body}"), name
