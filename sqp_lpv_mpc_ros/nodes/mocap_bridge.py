"""The mocap_bridge node: the car's pose from QTM, stamped with its capture time."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

from geometry_msgs.msg import PoseStamped

from ..hardware.clocks import system_time
from ..hardware.qualisys import QualisysClient
from ..hardware.qualisys.rigid_bodies import Pose
from ..hardware.settings import MocapSettings
from .base import BaseNode, Health
from .launch.process import run_node
from .messages import topics
from .messages.convert import header, to_stamp

_LASTING = 2.0  # s after which a problem is more than an occlusion or a start-up


class MocapBridge(BaseNode[MocapSettings]):
    """Publishes from the client's thread, so a pose waits for no executor."""

    def __init__(self, **options: Any) -> None:
        super().__init__("mocap_bridge", MocapSettings(), **options)
        self._poses = self.publisher(topics.POSE)
        self._occlusions = self.publisher(topics.OCCLUSION)
        self._message = PoseStamped(header=header(0.0))
        self._poses_logged = 0
        self._client = QualisysClient(self.settings, self._on_frame)
        self._client.start()
        self.every(_LASTING, self._log_lasting_problem)

    def health(self) -> Health:
        client = self._client
        values = {
            **dataclasses.asdict(client.counts),
            "protocol": client.version,
            "bodies": ", ".join(client.bodies),
        }
        return Health(warning=client.problem, values=values)

    def close(self) -> None:
        self._client.close()

    def _on_frame(self, captured: float, pose: Pose | None) -> None:
        message = self._message
        message.header.stamp = to_stamp(system_time(captured))
        if pose is None:
            self._occlusions.publish(message.header)
            return
        position, orientation = message.pose.position, message.pose.orientation
        position.x, position.y, yaw = pose
        orientation.z, orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
        self._poses.publish(message)

    def _log_lasting_problem(self) -> None:
        poses = self._client.counts.poses
        if poses == self._poses_logged and (problem := self._client.problem):
            self.warn("qtm", problem)
        self._poses_logged = poses


def main() -> int:
    """Run the node."""
    return run_node(MocapBridge)
