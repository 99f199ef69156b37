"""Lays a log's poses on the floor, whichever of its axes points up."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...racing.mocap_frames import floor_points, floor_poses, up_axis_from_path


def choose_up_axis(
    path: Path, positions: Array, stated: str | None, warnings: list[str], usual: str = "z"
) -> str:
    """The `stated` axis, or else the one along which the car stays level.

    `positions` are rows of x, y and z, where z is NaN if the log has none.
    """
    assumed = stated or usual
    if assumed != "z" and len(positions) and np.isnan(positions[:, 2]).all():
        raise InputError(
            f"{path}: with {assumed} up the floor needs z, but the poses have none; "
            "name it with --signal z=SOURCE"
        )
    likely = up_axis_from_path(positions, assumed)
    if likely != assumed and stated:
        raise InputError(
            f"{path}: with {stated} up the car seems to drive on a wall; use --up-axis {likely}"
        )
    if likely != assumed:
        warnings.append(
            f"{path}: the car stays level along {likely}, so it is read as with --up-axis {likely}"
        )
    return likely


def on_floor(
    positions: Array, quaternions: Array | None, yaws: Array | None, up_axis: str
) -> Array:
    """Rows of x, y and yaw. Beside a quaternion, a logged yaw is taken to be the turn about z."""
    if quaternions is not None and (yaws is None or up_axis != "z"):
        return floor_poses(positions, quaternions, up_axis)
    assert yaws is not None
    return np.column_stack((floor_points(positions, up_axis), yaws))
