"""Catches wrong units, signs and columns, which would otherwise give wrong numbers silently."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...arrays import Array
from ...errors import InputError
from .log import typical_period

_SLOWEST_RATE, _FASTEST_RATE = 5.0, 2000.0  # Hz
_SPAN = 0.1  # s over which the direction of travel is taken
_MOVING, _FASTEST = 0.3, 100.0  # m/s
_ALIGNED = 0.7  # mean cosine of twice the side-slip; twice, so that reversing counts as aligned
_LARGEST_SLIP = 0.4  # rad, on average
_LARGEST_COMMAND = 1.6  # a quarter turn of the wheels, and far more than full throttle
_MISFIT = 0.25  # share of the largest speeds
_WRONG_YAWS = {
    -1.0: ("turns clockwise", "-1"),
    math.radians(1): ("is in degrees", "deg"),
    math.radians(-1): ("is in degrees and turns clockwise", "-deg"),
}


def _stride(poses: Array) -> int:
    """The rows in about `_SPAN`."""
    return min(math.ceil(_SPAN / typical_period(poses[:, 0])), len(poses) - 1)


def _travel(poses: Array) -> tuple[NDArray[np.intp], Array]:
    """The rows in the middle of each span, and the velocity over it in the world's frame."""
    stride = _stride(poses)
    change = poses[stride:] - poses[:-stride]
    rows = np.arange(len(change)) + stride // 2
    return rows, change[:, 1:3] / np.maximum(change[:, :1], 1e-9)


def check_poses(path: Path, poses: Array) -> list[str]:
    """Raise `InputError` for a wrong unit or sign. Returns warnings about what is only odd."""
    period = typical_period(poses[:, 0])
    if not 1 / _FASTEST_RATE <= period <= 1 / _SLOWEST_RATE:
        raise InputError(
            f"{path}: its poses are {period:.3g} s apart, but must come at {_SLOWEST_RATE:g} to "
            f"{_FASTEST_RATE:g} Hz. If time is not in seconds, add --signal time=COLUMN@ms"
        )
    rows, travel = _travel(poses)
    speeds = np.hypot(*travel.T)
    if (fast := np.quantile(speeds, 0.8)) > _FASTEST:
        raise InputError(
            f"{path}: the car moves at {fast:.3g} m/s. If positions are not in metres, "
            "add their unit, as in --signal x=COLUMN@mm --signal y=COLUMN@mm"
        )
    moving = speeds > _MOVING
    if moving.sum() < 3 * _stride(poses):
        return []
    course, yaw = np.arctan2(travel[moving, 1], travel[moving, 0]), poses[rows[moving], 3]

    def alignment(factor: float) -> float:
        return float(abs(np.mean(np.exp(2j * (course - factor * yaw)))))

    if alignment(1.0) < _ALIGNED:
        if alignment(factor := max(_WRONG_YAWS, key=alignment)) >= _ALIGNED:
            fault, unit = _WRONG_YAWS[factor]
            raise InputError(
                f"{path}: going by the direction of travel, yaw {fault}; "
                f"add --signal yaw=COLUMN@{unit}"
            )
        return [f"{path}: yaw does not follow the direction of travel; check x, y and yaw"]
    slip = float(np.angle(np.mean(np.exp(1j * (course - yaw)))))
    if abs(slip) > _LARGEST_SLIP:
        return [
            f"{path}: the car travels {slip:.2f} rad from where it points. If its rigid body is "
            f"turned, add --marker-offset 0,0,{slip:.2f}"
        ]
    return []


def check_commands(path: Path, name: str, source: str, values: Array) -> None:
    """Raise `InputError` for commands in degrees, percent or pulse widths."""
    if (largest := np.abs(values).max()) > _LARGEST_COMMAND:
        unit = "deg" if name == "steer" else "percent"
        raise InputError(
            f"{path}: {name} reaches {largest:.4g} in {source[:100]!r}. Add its unit or a factor, "
            f"as in --signal '{name}={source[:100]}@{unit}', or leave it out with --signal {name}="
        )


def velocities_fit(poses: Array, velocities: Array) -> bool:
    """Whether logged velocities are those of the poses, in the body frame and in SI units."""
    rows, travel = _travel(poses)
    logged = (velocities[rows, 0] + 1j * velocities[rows, 1]) * np.exp(1j * poses[rows, 3])
    stride, yaw = _stride(poses), np.unwrap(poses[:, 3])
    spans = np.maximum(poses[stride:, 0] - poses[:-stride, 0], 1e-9)
    pairs = (
        (logged, travel[:, 0] + 1j * travel[:, 1]),
        (velocities[rows, 2], (yaw[stride:] - yaw[:-stride]) / spans),
    )
    return all(
        np.quantile(np.abs(stated - seen), 0.8) <= _MISFIT * np.quantile(np.abs(seen), 0.9) + 0.05
        for stated, seen in pairs
    )
