"""Turns the signals of a file into a `Log`, and refuses those that no car can have made."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...arrays import Array
from ...bags import is_bag
from ...errors import InputError
from ...racing.mocap_frames import UP_AXES
from .bag_logs import read_bag
from .csv_logs import read_csv
from .log import SAME_TIME, Log
from .plausibility import check_commands, check_poses, velocities_fit
from .signals import QUATERNION, VELOCITIES, Recording, parse_signals

_FEWEST_POSES = 10
_ABSURD = 1e10  # s, m or rad
_MOVING_STEP = 0.002  # m from one pose to the next


def read_log(
    path: str | Path,
    signals: Iterable[str] | None = (),
    marker_offset: Sequence[float] | None = None,
    progress: Callable[[float], None] | None = None,
    *,
    up_axis: str | None = None,
    body: str | None = None,
) -> Log:
    """Read a CSV file or a bag, or raise `InputError`.

    Each of `signals` is `NAME=SOURCE[@UNIT]`, for a column or topic that is not found by itself.
    `marker_offset` is x, y and yaw of the centre of mass in the frame of the logged pose.
    `up_axis` is x, y or z, and is found from the path if left out. `body` picks one rigid body.
    """
    if up_axis is not None and (up_axis := up_axis.strip().lower()) not in UP_AXES:
        raise InputError(f"--up-axis must be x, y or z, not {up_axis[:40]!r}")
    path = Path(path).expanduser()
    with np.errstate(over="ignore", invalid="ignore"):  # what overflows is dropped just below
        recording = (read_bag if is_bag(path) else read_csv)(
            path, parse_signals(signals or ()), progress, up_axis=up_axis, body=body or None
        )
    samples = {name: _sorted(table, name) for name, table in recording.samples.items()}
    for name, table in samples.items():
        if not len(table) and name in recording.sources and name != "sensors":
            recording.warnings.append(f"{path}: {recording.sources[name][:100]!r} holds no {name}")
    samples = {name: table for name, table in samples.items() if len(table)}
    poses = _poses(path, samples, recording)
    if marker_offset is not None:
        poses = _moved(poses, *marker_offset)
    recording.warnings += check_poses(path, poses)
    commands, as_sent = _commands(path, samples, recording)
    velocities = None
    if marker_offset is None and samples.keys() >= set(VELOCITIES):
        velocities = np.column_stack([np.interp(poses[:, 0], *samples[v].T) for v in VELOCITIES])
        if not velocities_fit(poses, velocities):
            recording.warnings.append(f"{path}: vx, vy and yaw_rate do not fit the poses; not used")
            velocities = None
    sensors = samples.get("sensors", np.empty((0, 6)))
    if "gyro" in samples:
        sensors = np.pad(samples["gyro"], ((0, 0), (0, 4)), constant_values=np.nan)
    return Log(
        path,
        poses,
        velocities,
        commands,
        sensors,
        as_sent,
        recording.acting,
        recording.car,
        recording.sources,
        recording.warnings,
    )


def _sorted(table: Array, name: str) -> Array:
    """The rows that hold numbers, by time."""
    needed = table[:, :2] if name == "sensors" else table
    table = table[(np.abs(needed) < _ABSURD).all(axis=1)]
    return table[np.argsort(table[:, 0], kind="stable")]


def _poses(path: Path, samples: dict[str, Array], recording: Recording) -> Array:
    poses = samples.get("pose", np.empty((0, 4)))
    if samples.keys() >= {"x", "y", "yaw"}:
        poses = _joined([samples[name] for name in ("x", "y", "yaw")])
    # Some drivers publish each frame twice.
    poses = poses[np.diff(poses, axis=0, prepend=np.nan).any(axis=1)]
    # Mocap systems write zeros, or repeat the last pose, while they cannot see the car.
    if len(poses) >= _FEWEST_POSES:
        poses = poses[~_is_filler(poses)]
    if len(poses) < _FEWEST_POSES:
        places = [recording.sources.get(name) for name in ("pose", "x", "y", "yaw", *QUATERNION)]
        raise InputError(
            f"{path}: has {len(poses)} poses with a time, x, y and yaw in "
            f"{', '.join(repr(place[:100]) for place in places if place)}; "
            f"at least {_FEWEST_POSES} are needed"
        )
    return poses


def _joined(tables: list[Array]) -> Array:
    """One table of the times that all of `tables` have. Equal times are paired in order."""
    keys = [
        table[:, 0] + 1j * (np.arange(len(table)) - np.searchsorted(table[:, 0], table[:, 0]))
        for table in tables
    ]
    shared = keys[0][np.isin(keys[0], keys[1]) & np.isin(keys[0], keys[2])]
    values = [table[np.isin(key, shared), 1] for table, key in zip(tables, keys, strict=True)]
    return np.column_stack((shared.real, *values))


def _is_filler(poses: Array) -> NDArray[np.bool_]:
    fresh = np.concatenate(([True], (poses[1:, 1:] != poses[:-1, 1:]).any(axis=1)))
    distinct, run = poses[fresh], np.cumsum(fresh) - 1
    steps = np.hypot(*np.diff(distinct[:, 1:3], axis=0).T)
    moving = np.minimum(np.append(0.0, steps), np.append(steps, 0.0)) > _MOVING_STEP
    jumps = np.minimum(np.append(math.inf, steps), np.append(steps, math.inf))
    far = jumps > max(10 * float(np.median(np.append(steps, 0.0))), 0.1)
    hidden: NDArray[np.bool_] = far & ~distinct[:, 1:3].any(axis=1)
    return hidden[run] | (moving[run] & ~fresh)


def _moved(poses: Array, ahead: float, left: float, turn: float) -> Array:
    time, x, y, yaw = poses.T
    cos, sin = np.cos(yaw), np.sin(yaw)
    return np.column_stack(
        (time, x + cos * ahead - sin * left, y + sin * ahead + cos * left, yaw + turn)
    )


def _commands(
    path: Path, samples: dict[str, Array], recording: Recording
) -> tuple[Array, tuple[bool, bool]]:
    """The commands as ramps, and which of their two values are as the radio sent them."""
    if "commands" in samples:
        return samples["commands"], (False, False)
    names = [name for name in ("torque", "throttle", "steer", "steering") if name in samples]
    if len(names) < 2:
        recording.warnings += [
            f"{path}: has {name} but not the other command, so neither is used" for name in names
        ]
        return np.empty((0, 6)), (False, False)
    for name in names:
        check_commands(path, name, recording.sources[name], samples[name][:, 1])
    tables = [samples[name] for name in (*names, "enabled") if name in samples]
    times = np.unique(np.concatenate([table[:, 0] for table in tables]))
    times = times[times >= max(table[0, 0] for table in tables)]
    torque, steer, *enabled = (
        table[np.searchsorted(table[:, 0], times, side="right") - 1, 1] for table in tables
    )
    values = np.column_stack((torque * (enabled[0] != 0) if enabled else torque, steer))
    as_sent = ("throttle" in names, "steering" in names)
    durations = np.diff(times, append=times[-1])
    rates = np.zeros_like(values)
    if recording.acting and not any(as_sent):
        rates[:-1] = np.diff(values, axis=0) / np.maximum(durations[:-1, None], SAME_TIME)
    return np.column_stack((times, values, rates, durations)), as_sent
