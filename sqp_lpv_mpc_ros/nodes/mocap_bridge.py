"""The mocap_bridge node: the car's pose from its pose source, stamped with its capture time."""

from __future__ import annotations

import dataclasses
from typing import Any

from sqp_lpv_mpc_ros.msg import NodeSettings, Sighting, Sightings

from ..hardware.bodies import Pose
from ..hardware.clocks import system_time
from ..hardware.pose_source import open_source
from ..hardware.settings import MocapSettings
from .base import BaseNode, Health
from .launch.process import run_node
from .launch.scheduling import Priority
from .messages import topics, wire
from .messages.convert import header, to_map_frame

_SIGHTING_PERIOD = 0.015  # s; the controller has no use for more
_LASTING = 2.0  # s after which a problem is more than an occlusion or a start-up


class MocapBridge(BaseNode[MocapSettings]):
    """Publishes from the source's own thread, if it has one, so a pose waits for no executor."""

    priority = Priority.LINK

    def __init__(self, **options: Any) -> None:
        super().__init__("mocap_bridge", MocapSettings(), **options)
        self._poses = self.publisher(topics.POSE)
        self._occlusions = self.publisher(topics.OCCLUSION)
        self._frame = topics.MAP_FRAME
        self._poses_logged = 0
        self.subscribe(topics.NODE_SETTINGS, self._take_frame_name)
        self._source = open_source(self.settings, self._on_frame, self)
        self._sighted: dict[str, float] = {}
        if self.settings.opponents:
            self._sightings = self.publisher(topics.OPPONENTS)
            self._source.on_opponents = self._on_opponents
        self.every(_LASTING, self._log_lasting_problem)

    def health(self) -> Health:
        source = self._source
        values = {**dataclasses.asdict(source.counts), **source.details()}
        return Health(warning=source.problem or self._missing_opponents(), values=values)

    def close(self) -> None:
        self._source.close()

    def _take_frame_name(self, settings: NodeSettings) -> None:
        self._frame = to_map_frame(settings) or self._frame

    def _on_frame(self, captured: float, pose: Pose | None) -> None:
        if pose is None:
            self._occlusions.publish(header(system_time(captured), self._frame))
        else:
            self._poses.publish(wire.write_pose(system_time(captured), self._frame, *pose))

    def _on_opponents(self, captured: float, poses: dict[str, Pose]) -> None:
        due = [it for it in poses if abs(captured - self._sighted.get(it, 0.0)) > _SIGHTING_PERIOD]
        if due:
            self._sighted |= dict.fromkeys(due, captured)
            stamp, found = system_time(captured), ((name, *map(float, poses[name])) for name in due)
            seen = [
                Sighting(name=name, stamp=stamp, x=x, y=y, yaw=yaw) for name, x, y, yaw in found
            ]
            self._sightings.publish(Sightings(sightings=seen))

    def _missing_opponents(self) -> str:
        names = [name for name in self.settings.opponents if name not in self._sighted]
        return f"never seen, and so not avoided: {', '.join(names)}" if names else ""

    def _log_lasting_problem(self) -> None:
        if self._poses_logged and (missing := self._missing_opponents()):
            self.warn("opponents", missing)
        poses = self._source.counts.poses
        if poses == self._poses_logged and (problem := self._source.problem):
            self.warn("source", problem)
        self._poses_logged = poses


def main() -> int:
    """Run the node."""
    return run_node(MocapBridge)
