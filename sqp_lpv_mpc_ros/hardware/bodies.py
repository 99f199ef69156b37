"""Rigid bodies in space, and their poses on the floor."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..racing.mocap_frames import floor_axes
from ..racing.vehicle import wrap_angle

Pose = tuple[float, float, float]  # x, y, yaw

_UPRIGHT = 0.5  # cosine of the largest tilt at which a car can still be on its wheels
_TRACK_SMOOTHING = 0.02  # weight of one frame in the track's mean pose
_TRACK_MOVED = 0.02  # m or rad; more than noise


class RigidBody(NamedTuple):
    """A body in a mocap's frame: x, y and z, and its rotation matrix, column by column."""

    position: Sequence[float]
    rotation: Sequence[float]

    @classmethod
    def from_quaternion(
        cls, position: Sequence[float], quaternion: Sequence[float]
    ) -> RigidBody | None:
        """From x, y, z and x, y, z, w. None for the NaN or zeros that mark a lost body."""
        x, y, z, w = quaternion
        size = x * x + y * y + z * z + w * w
        if not (math.isfinite(size + sum(position)) and size > 1e-6):
            return None
        k = 2 / size
        rotation = (
            *(1 - k * (y * y + z * z), k * (x * y + z * w), k * (x * z - y * w)),
            *(k * (x * y - z * w), 1 - k * (x * x + z * z), k * (y * z + x * w)),
            *(k * (x * z + y * w), k * (y * z - x * w), 1 - k * (x * x + y * y)),
        )
        return cls(position, rotation)

    @classmethod
    def from_matrix(cls, matrix: Array) -> RigidBody:
        """From a matrix whose first three rows are [rotation, position]."""
        return cls(matrix[:3, 3].tolist(), matrix[:3, :3].T.ravel().tolist())

    @property
    def matrix(self) -> Array:
        """The 3x4 matrix [rotation, position]."""
        return np.array((*self.rotation, *self.position)).reshape(4, 3).T

    @property
    def attitude(self) -> list[float]:
        """The magnitudes of its quaternion's x, y, z and w, which tell its tilt."""
        diagonal = self.rotation[::4]
        trace = sum(diagonal)
        squares = (*(1 + 2 * entry - trace for entry in diagonal), 1 + trace)
        return [math.sqrt(max(square, 0.0)) / 2 for square in squares]

    def with_z_up(self, up_axis: str) -> RigidBody:
        """The same body, with its own axes and the world's turned as `mocap_frames` defines."""
        if up_axis == "z":
            return self
        axes, (position, rotation) = floor_axes(up_axis), self
        return RigidBody(
            [sign * position[row] for row, sign in axes],
            [a * b * rotation[3 * column + row] for column, a in axes for row, b in axes],
        )

    def floor_pose(self) -> Pose | None:
        """Its pose in a frame with z up, or None if it is not upright."""
        position, rotation = self
        if rotation[8] < _UPRIGHT:
            return None
        return position[0], position[1], math.atan2(rotation[1], rotation[0])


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
    """The frame that poses are given in: the mocap's own, until it is shown the track's body.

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
