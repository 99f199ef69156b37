"""Catches wrong units, signs and columns, which would otherwise give wrong numbers silently."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from ...arrays import Array
from ...errors import InputError
from ...racing.mocap_frames import ALIGNED, mean_slip
from .log import SAME_TIME, typical_period

_SLOWEST_RATE, _FASTEST_RATE = 5.0, 2000.0  # Hz
_SPAN = 0.1  # s over which the direction of travel is taken
_MOVING, _FASTEST = 0.3, 100.0  # m/s
_HARDEST_TURN = 60.0  # m/s^2
_LASTING = 5  # spans; a glitch, or a car that is put down elsewhere, takes fewer
_EVEN = 0.02  # the share of a period within which stamps count as a logger's ticks
_OUT_OF_STEP = 4.0  # times more scatter along the path than across it
_NOTABLE_SCATTER = 0.001  # m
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


def _lasting_peak(values: Array, poses: Array) -> float:
    """The largest of `values` that lasts, however long the car is parked before and after."""
    thinned = values[:: max(_stride(poses) // 2, 1)]
    return float(median_filter(thinned, 2 * _LASTING + 1, mode="mirror").max())


def top_speed(poses: Array) -> float:
    """The highest speed that the car keeps for some tenths of a second, in m/s."""
    return _lasting_peak(np.hypot(*_travel(poses)[1].T), poses)


def _wrong_unit(path: Path, evidence: str) -> InputError:
    return InputError(
        f"{path}: the car {evidence}. If positions are not in metres, add their unit, as in "
        "--signal x=COLUMN@mm --signal y=COLUMN@mm, or for a bag --signal pose=TOPIC@mm"
    )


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
    if (fast := top_speed(poses)) > _FASTEST:
        raise _wrong_unit(path, f"moves at {fast:.3g} m/s")
    moving = speeds > max(_MOVING, 0.1 * fast)  # in a wrong unit, a parked car's noise is fast
    if moving.sum() < 3 * _stride(poses):
        return []
    travel, yaw = travel[moving], poses[rows[moving], 3]
    slip = mean_slip(travel, yaw)
    if slip.alignment < ALIGNED:
        factor = max(_WRONG_YAWS, key=lambda factor: mean_slip(travel, factor * yaw).alignment)
        if mean_slip(travel, factor * yaw).alignment >= ALIGNED:
            fault, unit = _WRONG_YAWS[factor]
            raise InputError(
                f"{path}: going by the direction of travel, yaw {fault}; "
                f"add --signal yaw=COLUMN@{unit}"
            )
        return [
            f"{path}: yaw does not follow the direction of travel; "
            "check x, y and yaw, their units and the up axis"
        ]
    if (turn := _lasting_peak(_sideways_accelerations(poses), poses)) > _HARDEST_TURN:
        raise _wrong_unit(path, f"corners at {turn:.3g} m/s^2")
    warnings = _check_timing(path, poses)
    if slip.sideways:
        warnings.append(
            f"{path}: the car travels {slip.angle:.2f} rad from where it points. If its rigid body "
            f"is turned, add --marker-offset 0,0,{slip.angle:.2f}"
        )
    return warnings


def _sideways_accelerations(poses: Array) -> Array:
    """Speed times the turn rate of the path, which unlike the yaw rate stays small in a spin."""
    (rows, travel), stride = _travel(poses), _stride(poses)
    velocity, times = travel[:, 0] + 1j * travel[:, 1], poses[rows, 0]
    before, after = velocity[:-stride], velocity[stride:]
    turn = abs(np.angle(after * before.conj())) / np.maximum(times[stride:] - times[:-stride], 1e-9)
    return turn * np.minimum(abs(before), abs(after))


def _yaw_rates(poses: Array) -> Array:
    """The yaw rate over each span of `_travel`."""
    stride, yaw = _stride(poses), np.unwrap(poses[:, 3])
    return (yaw[stride:] - yaw[:-stride]) / np.maximum(poses[stride:, 0] - poses[:-stride, 0], 1e-9)


def _check_timing(path: Path, poses: Array) -> list[str]:
    """Warn of a logger that stamps, at its own even rate, the newest frame of other cameras.

    Such poses scatter along the path but not across it. Uneven stamps are not judged here, since
    the estimator repairs those.
    """
    intervals = np.diff(poses[:, 0])
    if (tick := float(np.quantile(intervals, 0.1))) < SAME_TIME:
        return []  # bursts
    ticks = intervals / tick
    if np.mean(abs(ticks - ticks.round()) < _EVEN) < 0.9:
        return []
    points = poses[:, 1] + 1j * poses[:, 2]
    chords, spans = points[2:] - points[:-2], np.maximum(intervals[1:] + intervals[:-1], 1e-9)
    moving = abs(chords) > _MOVING * spans
    offsets = (points[1:-1] - points[:-2] - chords * intervals[:-1] / spans)[moving]
    offsets *= np.conj(chords[moving]) / abs(chords[moving])
    if len(offsets) < 50:
        return []
    # Differences, because speeding up and cornering give offsets too, but steady ones.
    changes = np.diff(offsets)
    along, across = (np.quantile(abs(part), 0.9) / 2 for part in (changes.real, changes.imag))
    if along < max(_OUT_OF_STEP * across, _NOTABLE_SCATTER):
        return []
    return [
        f"{path}: its poses are about {along:.1g} m ahead of or behind their stamps, as when a "
        "logger samples cameras of another rate. Log each frame with its own stamp, or add "
        f"--set estimator.position_noise={min(along, 0.1):.1g}"
    ]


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
    pairs = (
        (logged, travel[:, 0] + 1j * travel[:, 1]),
        (velocities[rows, 2], _yaw_rates(poses)),
    )
    return all(
        np.quantile(np.abs(stated - seen), 0.8) <= _MISFIT * np.quantile(np.abs(seen), 0.9) + 0.05
        for stated, seen in pairs
    )
