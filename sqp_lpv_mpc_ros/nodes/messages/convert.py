"""Between ROS messages and the package's own types."""

from __future__ import annotations

import json
import math
from typing import TYPE_CHECKING

from builtin_interfaces.msg import Time
from std_msgs.msg import Header

from sqp_lpv_mpc_ros.msg import CarCommand, CarState, Laps, NodeSettings

from ...racing.commands import Command
from ...racing.estimate import Estimate, Quality
from .topics import BODY_FRAME, MAP_FRAME

if TYPE_CHECKING:
    from ...racing.track.referee import Referee

_NANOSECONDS = 1_000_000_000


def to_seconds(stamp: Time) -> float:
    """A stamp in seconds. `to_stamp` and this give the result back bit for bit."""
    return stamp.sec + stamp.nanosec * 1e-9


def split_seconds(seconds: float) -> tuple[int, int]:
    """The whole seconds and nanoseconds that are nearest to `seconds`."""
    whole = math.floor(seconds)
    carry, nanosec = divmod(round((seconds - whole) * _NANOSECONDS), _NANOSECONDS)
    return whole + carry, nanosec


def to_stamp(seconds: float) -> Time:
    """The stamp that is nearest to `seconds`."""
    sec, nanosec = split_seconds(seconds)
    return Time(sec=sec, nanosec=nanosec)


def header(seconds: float, frame: str = MAP_FRAME) -> Header:
    """A header for the time `seconds`."""
    return Header(stamp=to_stamp(seconds), frame_id=frame)


def to_map_frame(settings: NodeSettings) -> str:
    """The track's frame, which the estimator names for all nodes. Empty from any other node."""
    try:
        frame = json.loads(settings.settings)["map_frame"] if settings.node == "estimator" else ""
    except (ValueError, LookupError, TypeError):
        return ""
    return frame if isinstance(frame, str) else ""


def state_message(estimate: Estimate, frame: str = MAP_FRAME) -> CarState:
    """The message for an estimate."""
    return CarState(
        header=header(estimate.stamp, frame),
        x=float(estimate.x),
        y=float(estimate.y),
        yaw=math.remainder(estimate.yaw, math.tau) if math.isfinite(estimate.yaw) else math.nan,
        vx=float(estimate.vx),
        vy=float(estimate.vy),
        yaw_rate=float(estimate.yaw_rate),
        pose_stamp=to_stamp(estimate.pose_stamp),
        quality=int(estimate.quality),
    )


def to_estimate(message: CarState) -> Estimate:
    """The estimate in a message. A quality that we do not know counts as lost."""
    return Estimate(
        to_seconds(message.header.stamp),
        message.x,
        message.y,
        message.yaw,
        message.vx,
        message.vy,
        message.yaw_rate,
        to_seconds(message.pose_stamp),
        Quality(min(message.quality, Quality.LOST)),
    )


def command_message(command: Command) -> CarCommand:
    """The message for a command."""
    return CarCommand(
        header=header(command.stamp, BODY_FRAME),
        torque=float(command.torque),
        steer=float(command.steer),
        torque_rate=float(command.torque_rate),
        steer_rate=float(command.steer_rate),
        duration=float(command.duration),
        refusal=command.refusal,
    )


def to_command(message: CarCommand) -> Command:
    """The command in a message."""
    return Command(
        to_seconds(message.header.stamp),
        message.torque,
        message.steer,
        message.torque_rate,
        message.steer_rate,
        message.duration,
        message.refusal,
    )


def laps_message(now: float, referee: Referee) -> Laps:
    """The message for a referee's score."""
    return Laps(
        header=header(now),
        lap_times=[float(time) for time in referee.lap_times],
        algorithms=list(referee.lap_algorithms),
        wall_contacts=int(referee.wall_contacts),
    )
