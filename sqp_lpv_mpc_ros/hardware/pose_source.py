"""The seam between a motion capture system and `mocap_bridge`."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .. import user_code
from .bodies import Pose, RigidBody, TrackFrame, compose
from .mounting import MountingCheck, not_upright
from .settings import SOURCES, MocapSettings

OnFrame = Callable[[float, Pose | None], None]


@dataclass
class MocapCounts:
    """What has happened so far."""

    connections: int = 0
    poses: int = 0
    occluded: int = 0  # frames without a usable pose of the car
    dropped: int = 0  # frames that were malformed, too old, repeated, or for unknown bodies


class PoseSource:
    """The base of every pose source. From `start` to `close`, a subclass calls `report`.

    It reports bodies as the mocap gives them. Up axis, scale, track frame and marker offset are
    applied here, and `on_frame(capture_time, pose)` gets the result, or None for an occlusion.
    `node` is the rclpy node, for a source that needs timers or subscriptions.
    """

    def __init__(self, settings: MocapSettings, on_frame: OnFrame, node: Any = None) -> None:
        self.settings, self.node = settings, node
        self.problem = "the pose source has reported nothing"  # empty when all is well
        self.counts = MocapCounts()
        self.on_opponents: Callable[[float, dict[str, Pose]], None] = lambda captured, poses: None
        self._on_frame = on_frame
        self._track = TrackFrame()
        self._mounting = MountingCheck(settings)

    def start(self) -> None:
        """Begin to report, from a thread or from the node's callbacks. This must not block."""
        raise NotImplementedError

    def details(self) -> dict[str, object]:
        """Further values for /diagnostics."""
        return {}

    def close(self) -> None:
        """Release what the source holds."""

    def report(
        self, captured: float, car: RigidBody | None, track: RigidBody | None = None
    ) -> None:
        """Pass on one frame, taken at `captured` on the clock of `time.monotonic`.

        A body that the cameras do not see is None. `track` is that of `track_body`, if any.
        """
        pose, self.problem = self._locate(captured, self._scaled(car), self._scaled(track))
        if pose is None:
            self.counts.occluded += 1
        else:
            self.counts.poses += 1
        self._on_frame(captured, pose)

    def report_opponents(self, captured: float, find: Callable[[str], RigidBody | None]) -> None:
        """After `report`, pass on the frame's other cars. `find` gives a body by its name."""
        settings, poses = self.settings, {}
        for name in settings.opponents if self._track.seen or not settings.track_body else ():
            if (body := self._scaled(find(name))) and (pose := self._on_the_track(body)):
                poses[name] = pose
        if poses:
            self.on_opponents(captured, poses)

    def _on_the_track(self, body: RigidBody) -> Pose | None:
        turned = body.with_z_up(self.settings.up_axis)
        return (
            self._track.pose_of(turned.matrix) if self.settings.track_body else turned.floor_pose()
        )

    def _scaled(self, body: RigidBody | None) -> RigidBody | None:
        if body is None or not math.isfinite(sum(body.position) + sum(body.rotation)):
            return None
        if (scale := self.settings.scale) == 1.0:
            return body
        return body._replace(position=[scale * value for value in body.position])

    def _locate(
        self, captured: float, car: RigidBody | None, track: RigidBody | None
    ) -> tuple[Pose | None, str]:
        """The car's pose, or why there is none."""
        settings = self.settings
        if settings.track_body:
            if track:
                self._track.see(track.with_z_up(settings.up_axis).matrix)
            if not self._track.seen:
                return None, f"the cameras do not see the rigid body {settings.track_body!r}"
        if car is None:
            return None, f"the cameras do not see the rigid body {settings.body!r}"
        pose = self._on_the_track(car)
        if pose is None:
            return None, not_upright(settings, car)
        refusal = self._mounting.refusal(captured, car, pose)
        return (None, refusal) if refusal else (compose(pose, settings.marker_offset), "")


def open_source(settings: MocapSettings, on_frame: OnFrame, node: Any) -> PoseSource:
    """Start the source that the settings name, or raise `InputError`."""
    member = user_code.load_class(SOURCES.get(settings.source, settings.source), PoseSource)
    with user_code.blamed_on(f"source {settings.source}"):
        source = member(settings, on_frame, node)
        source.start()
    return source
