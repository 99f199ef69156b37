"""Collects the car's poses from a running `mocap_bridge`, or from one that it starts."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Sequence

import numpy as np
from geometry_msgs.msg import PoseStamped

from ...arrays import Array
from ...errors import RunError
from ...racing.estimator import yaw_from_quaternion
from ..launch.graph import NodeSpec
from ..launch.supervisor import Supervisor
from ..messages import topics
from ..messages.convert import to_seconds
from .remote import Remote

_DISCOVERY = 2.0  # s for a running bridge to show
_FIRST_POSE = 30.0  # s
_LONGEST = 3600.0  # s
_LOOK = 0.5  # s between two looks at the poses


def collect_poses(
    remote: Remote,
    bridge: Callable[[], Sequence[NodeSpec]],
    is_enough: Callable[[Array], bool],
    say: Callable[[str], None],
) -> Array:
    """Rows of time, x, y and yaw, until they are enough, Ctrl-C is pressed or an hour is over.

    `bridge` gives the nodes to start if nothing publishes poses.
    """
    rows: list[tuple[float, float, float, float]] = []

    def on_pose(message: PoseStamped) -> None:
        point, turn = message.pose.position, message.pose.orientation
        yaw = yaw_from_quaternion(turn.x, turn.y, turn.z, turn.w)
        row = to_seconds(message.header.stamp), point.x, point.y, yaw
        if np.isfinite(row).all():
            rows.append(row)

    def on_line(node: str, line: str) -> None:
        if line.startswith(("WARN", "ERROR")):
            say(f"{node}: {line}")

    remote.node.create_subscription(topics.POSE.type, topics.POSE.name, on_pose, topics.STREAM)
    with (
        Supervisor(remote.namespace, on_line) as supervisor,
        contextlib.suppress(KeyboardInterrupt),
    ):
        remote.wait(_DISCOVERY, lambda: rows)
        if not (rows or remote.node.count_publishers(topics.POSE.name)):
            supervisor.start(bridge())
        remote.wait(_FIRST_POSE, lambda: rows or supervisor.ended())
        if not rows and supervisor.ended():
            raise supervisor.ended()[0].failure()
        end = time.monotonic() + _LONGEST
        while rows and not (is_enough(np.array(rows)) or supervisor.ended()):
            remote.wait(_LOOK)
            if time.monotonic() > end:
                break
    if not rows:
        raise RunError(f"no pose arrived in {remote.namespace}; `doctor` checks the mocap")
    return np.array(rows)
