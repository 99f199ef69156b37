"""Notices poses whose axes are wrong: the car seems to drive sideways, or on a wall."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from ..racing.mocap_frames import (
    ALIGNED,
    UP_AXES,
    mean_slip,
    up_axis_from_attitude,
    up_axis_from_path,
)
from ..racing.vehicle import wrap_angle
from .bodies import Pose, RigidBody
from .settings import MocapSettings

_STEP = 0.05  # m between two looks, which is far above the noise of any mocap
_LONGEST_STEP = 2.0  # m; beyond this the body has jumped
_STEEP = 0.3  # climb over distance; a steeper step is no driving
_FEWEST_STEPS, _ENOUGH_STEPS = 12, 60
_PARKED = 1.0  # s without a step


class MountingCheck:
    """Compares the way that the car moves with the way that it points.

    Once 60 steps agree, the check is over, so it never stops a car that drifts in a race. A car
    that is lifted or set down starts afresh, since it may have been carried in any direction.
    """

    def __init__(self, settings: MocapSettings) -> None:
        self._settings = settings
        self._up = UP_AXES.index(settings.up_axis)
        self._path: deque[Sequence[float]] = deque(maxlen=_FEWEST_STEPS)  # in the mocap's axes
        self._steps: deque[tuple[float, float, float]] = deque(maxlen=_ENOUGH_STEPS)  # dx, dy, yaw
        self._pose, self._time = (0.0, 0.0, 0.0), -math.inf  # at the last step
        self._wall = self._sideways = ""
        self._passed = False

    def refusal(self, time: float, body: RigidBody, pose: Pose) -> str:
        """Why the poses cannot be right, with the likely setting. Empty if they can.

        `body` is the car as the mocap gives it, and `pose` is that body's on the track.
        """
        if self._passed:
            return ""
        distance = math.dist(body.position, self._path[-1]) if self._path else math.inf
        if distance >= _STEP:
            self._step(body, pose, distance)
            self._pose, self._time = pose, time
        elif self._wall and time - self._time > _PARKED and self._is_upright(body):
            self._wall = ""
            self._path.clear()
        return self._wall or self._sideways

    def _is_upright(self, body: RigidBody) -> bool:
        assumed = self._settings.up_axis
        return up_axis_from_attitude(body.attitude, assumed) == assumed

    def _step(self, body: RigidBody, pose: Pose, distance: float) -> None:
        if distance > _LONGEST_STEP:
            self._path.clear()
        self._path.append(body.position)
        if len(self._path) < 2:
            return
        if abs(body.position[self._up] - self._path[-2][self._up]) > _STEEP * distance:
            self._steps.clear()
            self._sideways = ""
            self._look_for_a_wall(body)
            return
        x, y, yaw = self._pose
        self._steps.append((pose[0] - x, pose[1] - y, yaw + wrap_angle(pose[2] - yaw) / 2))
        if len(self._steps) >= _FEWEST_STEPS:
            self._look_for_slip()

    def _look_for_a_wall(self, body: RigidBody) -> None:
        assumed = self._settings.up_axis
        likely = up_axis_from_path(np.array(self._path), assumed)
        if assumed != likely == up_axis_from_attitude(body.attitude, assumed):
            self._wall = f"the car seems to drive on a wall; {_try_axis(likely)}"

    def _look_for_slip(self) -> None:
        x, y, offset = self._settings.marker_offset
        steps = np.array(self._steps)
        slip = mean_slip(steps[:, :2], steps[:, 2] + offset)
        self._sideways = ""
        # A car that is rocked to and fro, or a pose that jitters along a line, tells nothing.
        course = np.arctan2(steps[:, 1], steps[:, 0])
        if np.cos(course - steps[:, 2] - offset - slip.angle).mean() < ALIGNED:
            return
        if slip.sideways:
            how = "backwards" if abs(slip.angle) > 0.75 * math.pi else "sideways"
            self._sideways = (
                f"the car seems to drive {how}; set mocap_bridge.marker_offset to "
                f"[{x:g}, {y:g}, {wrap_angle(offset + slip.angle):.2f}], or if it did move {how}, "
                "push it forwards"
            )
        elif len(steps) == _ENOUGH_STEPS and slip.alignment >= ALIGNED and not self._wall:
            self._passed = True


def not_upright(settings: MocapSettings, body: RigidBody) -> str:
    """What to tell the user of a body that does not stand on its wheels."""
    axis = settings.up_axis
    problem = f"the {axis} axis of the rigid body {settings.body!r} does not point up"
    likely = up_axis_from_attitude(body.attitude, axis)
    return problem if likely in (None, axis) else f"{problem}; {_try_axis(str(likely))}"


def _try_axis(axis: str) -> str:
    return f"set mocap_bridge.up_axis to {axis}"
