"""The messages of the control loop, straight from and to their bytes in CDR.

Building rclpy's nested message objects costs a node more than its own work on them. A released
message never changes, so neither do these layouts. A reader raises
`struct.error` if the bytes are not such a message.
"""

from __future__ import annotations

import functools
import math
import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...racing.commands import Command
from ...racing.controller.tick import TickReport
from ...racing.estimate import Estimate, Quality
from ...racing.stop_plan import Entry, StopPlan
from .convert import split_seconds
from .topics import BODY_FRAME, MAP_FRAME

_LITTLE_ENDIAN = b"\0\1\0\0"
_BYTE_ORDERS = {b"\0\0": ">", b"\0\1": "<"}
_QUALITIES = tuple(Quality)
_POSE, _STATE, _COMMAND, _SENSORS = "7d", "6diIB", "5dI", "d?7x4d"
_HEADER = "iIs"
_STATUS = f"{_HEADER}sQ? {_HEADER}ddddddiIB ? {_HEADER}ddddds ssI{'d' * 10}IdI?{'d' * 9}"
_STOP_PLAN = f"{_HEADER}ddId{'D' * len(Entry)}"
_NO_STATE = Estimate(*(0.0,) * 8, Quality.TRACKING)  # as a message's defaults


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


def read_frame(data: bytes) -> str:
    """The frame in the header of any message that has been read without error."""
    (length,) = struct.unpack_from(_BYTE_ORDERS[data[:2]] + "I", data, 12)
    return data[16 : 15 + length].decode(errors="replace")


def write_stop_plan(plan: StopPlan, frame: str) -> bytes:
    """A `StopPlan` message."""
    columns = (column.tobytes() for column in plan.entries.T.astype("<f8"))
    numbers = plan.period, plan.delay, plan.lead, plan.speed
    return _pack(_STOP_PLAN, *split_seconds(plan.stamp), frame, *numbers, *columns)


def read_stop_plan(data: bytes) -> StopPlan:
    """The plan in a message. With arrays of different lengths it is empty, and so invalid."""
    stamp, numbers, place = _read(data, "ddI4xd")
    order, columns = _BYTE_ORDERS[data[:2]], []
    for _ in Entry:
        (count,) = struct.unpack_from(order + "I", data, place)
        place += 4 + (place % 8 if count else 0)
        columns.append(struct.unpack_from(f"{order}{count}d", data, place))
        place += 8 * count
    whole = len(set(map(len, columns))) == 1
    period, delay, lead, speed = numbers
    entries = np.array(columns).T if whole else np.empty((0, len(Entry)))
    return StopPlan(stamp, period, delay, lead, speed, entries)


def write_status(
    report: TickReport,
    command: Command,
    estimate: Estimate | None,
    *,
    now: float,
    run: str,
    frame: str,
    may_drive: bool,
    period: float,
    missed_deadlines: int,
) -> bytes:
    """The `ControllerStatus` of the tick at `now`. `frame` is that of the estimate."""
    state = estimate or _NO_STATE
    return _pack(
        _STATUS,
        *(*split_seconds(now), MAP_FRAME, run, report.tick, estimate is not None),
        *(*split_seconds(state.stamp), frame if estimate else "", *state[1:7]),
        *(*split_seconds(state.pose_stamp), state.quality, may_drive),
        *(*split_seconds(command.stamp), BODY_FRAME, *command[1:]),
        *(report.algorithm, report.status, report.qp_iterations, report.cost, report.stage_cost),
        *(*report.kkt, report.progress, report.feedback_time, report.preparation_time),
        *(period, missed_deadlines, report.guard, report.gp_points, report.has_residual),
        *(*report.residual, *report.residual_mean, *report.residual_std),
    )


def _pack(layout: str, *values: Any) -> bytes:
    """`layout` has a code of `struct` for each value, `s` for text and `D` for doubles as bytes."""
    flat: list[Any] = []
    lengths = []
    for value in values:
        if isinstance(value, str):
            value = value.encode(errors="replace").partition(b"\0")[0] + b"\0"
            flat.append(len(value))
        elif isinstance(value, bytes):
            flat.append(len(value) // 8)
        if isinstance(value, bytes):
            lengths.append(len(value))
        flat.append(value)
    return _aligned(layout, *lengths).pack(_LITTLE_ENDIAN, *flat)


@functools.lru_cache
def _aligned(layout: str, *lengths: int) -> struct.Struct:
    """CDR starts each number at a multiple of its size, and puts a count before text or a list."""
    body, left = "<", iter(lengths)

    def padding(size: int) -> str:
        return f"{-struct.calcsize(body) % size}x"

    for code in layout.replace(" ", ""):
        if code in "sD":
            body += padding(4) + "I"
            length = next(left)
            body += f"{padding(8 if code == 'D' and length else 1)}{length}s"
        else:
            body += padding(struct.calcsize(f"<{code}")) + code
    return struct.Struct(f"<4s{body[1:]}")


def _read(data: bytes, body: str) -> tuple[float, tuple[Any, ...], int]:
    """The header's stamp, the numbers after the header, and the place where they end."""
    if (order := _BYTE_ORDERS.get(data[:2])) is None:
        raise struct.error("not plain CDR")
    seconds, nanoseconds, length = struct.unpack_from(order + "iII", data, 4)
    start = 16 + length + (4 - length) % 8  # a double starts 4 bytes past a multiple of 8
    numbers = struct.unpack_from(order + body, data, start)
    return seconds + nanoseconds * 1e-9, numbers, start + struct.calcsize(order + body)


def _write(stamp: float, frame: str, body: str, *numbers: float) -> bytes:
    """Quicker than `_pack`, for a header and then numbers that begin with a double."""
    layout, name = _layout(frame, body)
    return layout.pack(_LITTLE_ENDIAN, *split_seconds(stamp), len(name), name, *numbers)


@functools.lru_cache
def _layout(frame: str, body: str) -> tuple[struct.Struct, bytes]:
    name = frame.encode() + b"\0"
    return struct.Struct(f"<4siII{len(name)}s{(4 - len(name)) % 8}x{body}"), name
