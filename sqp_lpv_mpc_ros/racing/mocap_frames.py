"""From a mocap system's axes to poses on the floor, and the signs that the axes are wrong.

Our frame is right-handed with z up. Another frame is turned into it, and so are the body's axes:

    up axis   our x, y, z   the body's forward axis
    z         x,  y, z      x
    y         x, -z, y      x
    x         y,  z, x      y
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array

UP_AXES = ("x", "y", "z")
LARGEST_SLIP = 0.4  # rad, on average; beyond this the car seems to drive sideways
ALIGNED = 0.7  # the least `Slip.alignment` at which yaw follows the direction of travel

_TURNS = {
    "x": np.array([[0.0, 1, 0], [0, 0, 1], [1, 0, 0]]),
    "y": np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]]),
    "z": np.eye(3),
}
_LEAST_CLIMB = 0.1  # m
_STEEP, _FLAT = 0.05, 0.2  # of the longest extent, and of the climb
_UPRIGHT = math.cos(math.radians(25))


def floor_poses(positions: Array, quaternions: Array, up_axis: str = "z") -> Array:
    """x, y and yaw from positions (x, y, z) and quaternions (x, y, z, w), each in a last axis.

    Yaw is the heading of the body's forward axis. A quaternion may have either sign and any
    length; one that is zero or not finite gives a yaw of NaN.
    """
    quaternions = np.asarray(quaternions, dtype=float)
    x, y, z = np.moveaxis(quaternions[..., :3] @ _TURNS[up_axis].T, -1, 0)
    w = quaternions[..., 3]
    size = x * x + y * y + z * z + w * w
    yaw = np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    yaw = np.where((size > 0) & (size < math.inf), yaw, math.nan)
    return np.concatenate((floor_points(positions, up_axis), yaw[..., None]), axis=-1)


def floor_points(positions: Array, up_axis: str = "z") -> Array:
    """x and y on the floor. The height is not read, so it may be NaN."""
    turn = _TURNS[up_axis][:2]
    return np.asarray(positions, dtype=float)[..., abs(turn).argmax(axis=1)] * turn.sum(axis=1)


@functools.cache
def floor_axes(up_axis: str) -> tuple[tuple[int, float], ...]:
    """For each of our x, y and z: the index of the mocap's axis that it is, and its sign."""
    return tuple((int(abs(row).argmax()), float(row.sum())) for row in _TURNS[up_axis])


def up_axis_from_path(positions: Array, assumed: str = "z") -> str:
    """The axis that points up, going by rows of (x, y, z) in metres.

    This is `assumed`, unless the car climbs steeply along it and stays level along another.
    """
    positions = positions[np.isfinite(positions).all(axis=1)]
    if len(positions) < 2:
        return assumed
    low, high = np.quantile(positions, (0.01, 0.99), axis=0)  # a glitch is no climb
    extents = dict(zip(UP_AXES, (high - low).tolist(), strict=True))
    climb = extents[assumed]
    if climb < max(_LEAST_CLIMB, _STEEP * max(extents.values())):
        return assumed
    # A straight drive is level along two axes, and hardly any system has x up.
    return next((axis for axis in "zyx" if extents[axis] < _FLAT * climb), assumed)


def up_axis_from_attitude(quaternion: Sequence[float], assumed: str = "z") -> str | None:
    """The axis that points up, going by one orientation (x, y, z, w) of a car on its wheels.

    A car turns about the up axis alone. This is `assumed` wherever that fits, and None if the body
    is tilted against every axis.
    """
    *vector, w = quaternion
    size = sum(part * part for part in quaternion)
    for axis in (assumed, *"zyx"):
        # The cosine of the angle between the body's axis and the world's of the same name.
        if 2 * (w * w + vector[UP_AXES.index(axis)] ** 2) - size >= _UPRIGHT * size:
            return axis
    return None


class Slip(NamedTuple):
    """How the direction of travel, the course, lies against yaw over many poses.

    `angle` is the circular mean of course - yaw in rad, which is what the marker offset's yaw
    lacks. `alignment` is |mean exp(2i (course - yaw))|: 1 if the two keep a fixed angle, forwards
    or in reverse, and near 0 if they are unrelated.
    """

    angle: float
    alignment: float

    @property
    def sideways(self) -> bool:
        """Whether the car keeps travelling at a large angle to where it points."""
        return self.alignment >= ALIGNED and abs(self.angle) > LARGEST_SLIP


def mean_slip(velocities: Array, yaws: Array) -> Slip:
    """The slip of a moving car, from rows of its velocity (x, y) on the floor and its yaws."""
    slips = np.exp(1j * (np.arctan2(velocities[:, 1], velocities[:, 0]) - yaws))
    return Slip(float(np.angle(slips.mean())), float(abs(np.mean(slips**2))))
