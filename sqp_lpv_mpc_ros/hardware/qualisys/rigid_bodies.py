"""QTM's rigid bodies: which slot of a frame each has, and the car's pose from them."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from ...arrays import Array
from ...errors import RunError
from ...racing.vehicle import wrap_angle

Pose = tuple[float, float, float]  # x, y, yaw

MILLIMETRE = 1e-3
_UPRIGHT = 0.5  # cosine of the largest tilt at which a car can still be on its wheels
_TRACK_SMOOTHING = 0.02  # weight of one frame in the track's mean pose
_TRACK_MOVED = 0.02  # m or rad; more than noise


class BodyList(NamedTuple):
    """The rigid bodies of a QTM project, in its order."""

    names: tuple[str, ...]
    enabled: tuple[str, ...]
    protocol: tuple[int, int] | None  # the version that QTM answered in

    def slots(self, count: int) -> tuple[str, ...] | None:
        """The names in a frame of `count` bodies, or None if this list cannot be that frame's."""
        # Nothing says whether a disabled body keeps its slot, so the count decides.
        return next((names for names in (self.names, self.enabled) if len(names) == count), None)

    def missing(self, name: str) -> str:
        """Why the body `name` cannot be tracked. Empty if it can."""
        if name not in self.names:
            known = ", ".join(map(repr, self.names)) or "none"
            return f"QTM has no rigid body {name!r}; it has {known}"
        if self.names.count(name) > 1:
            return f"QTM has {self.names.count(name)} rigid bodies called {name!r}"
        return "" if name in self.enabled else f"the rigid body {name!r} is disabled in QTM"


def parse_bodies(reply: bytes) -> BodyList:
    """Read QTM's answer to `getparameters 6d`."""
    try:
        text = reply.decode()
    except UnicodeDecodeError:
        text = reply.decode("cp1252", errors="replace")  # QTM runs on Windows
    try:
        root = ElementTree.fromstring(text)
    except (ElementTree.ParseError, ValueError):
        raise RunError(f"QTM's list of rigid bodies is not XML: {text[:60]!r}") from None
    bodies = [
        (body.findtext("Name", "").strip(), body.findtext("Enabled", "").strip().lower())
        for body in root.iterfind("*/Body")
    ]
    version = re.search(r"Ver_(\d{1,3})\.(\d{1,3})$", root.tag)
    return BodyList(
        tuple(name for name, _ in bodies),
        tuple(name for name, enabled in bodies if enabled != "false"),
        (int(version[1]), int(version[2])) if version else None,
    )


def placement(position: Sequence[float], rotation: Sequence[float]) -> Array | None:
    """A body as the 3x4 matrix [rotation, position in m], or None if QTM has lost it."""
    if _is_lost(position, rotation):
        return None
    return np.array((*rotation, *(MILLIMETRE * value for value in position))).reshape(4, 3).T


def _is_lost(position: Sequence[float], rotation: Sequence[float]) -> bool:
    # QTM sends the rotation column by column. Some versions may send zeros for a lost body.
    return (
        not math.isfinite(sum(position) + sum(rotation)) or abs(math.hypot(*rotation) - 1.73) > 0.1
    )


def floor_pose(position: Sequence[float], rotation: Sequence[float]) -> Pose | None:
    """A body's pose in QTM's own frame, or None if it is lost or not upright. It needs no NumPy."""
    if _is_lost(position, rotation) or rotation[8] < _UPRIGHT:
        return None
    return MILLIMETRE * position[0], MILLIMETRE * position[1], math.atan2(rotation[1], rotation[0])


def compose(frame: Sequence[float], local: Sequence[float]) -> Pose:
    """The pose that is `local` in the frame at the pose `frame`."""
    x, y, yaw = frame
    cos, sin = math.cos(yaw), math.sin(yaw)
    return (
        x + cos * local[0] - sin * local[1],
        y + sin * local[0] + cos * local[1],
        wrap_angle(yaw + local[2]),
    )


class TrackFrame:
    """The frame that poses are given in: QTM's own, until it is shown the track's body.

    The track stands still, so its pose is averaged, and kept while its markers are hidden.
    Otherwise its angular noise would reach the car multiplied by their distance.
    """

    def __init__(self) -> None:
        self.seen = False
        self._placement = np.eye(3, 4)

    def see(self, track: Array) -> None:
        """Take in one frame's placement of the track."""
        change = track - self._placement
        steady = self.seen and np.abs(change).max() < _TRACK_MOVED
        self._placement += _TRACK_SMOOTHING * change if steady else change
        self.seen = True

    def pose_of(self, body: Array) -> Pose | None:
        """A body's pose in the track's plane, or None if it is not upright."""
        to_track = self._placement[:, :3].T
        local = to_track @ body
        if local[2, 2] < _UPRIGHT:
            return None
        x, y, _ = (local[:, 3] - to_track @ self._placement[:, 3]).tolist()
        return x, y, math.atan2(local[1, 0], local[0, 0])
