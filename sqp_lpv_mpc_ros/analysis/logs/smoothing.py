"""The car's motion as hindsight sees it: a smoothed derivative of the poses, with no model."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.ndimage import maximum_filter1d, minimum_filter1d
from scipy.signal import savgol_filter

from ...arrays import Array
from ...racing.vehicle.car import Car
from .log import SAME_TIME, Log, setpoints_at, typical_period

_WINDOW, _ORDER = 0.15, 3  # s and degree of the local polynomial
_HOLE = 0.1  # s between stamps; 3.5 periods if that is longer
_LONGEST_FILL = 0.055  # s of missing frames that are interpolated; 2.5 periods if that is longer
_LONGEST_BURST = 16  # frames
_DRIFT_WINDOW = 401  # frames over which the clocks keep pace
_GLITCH = (0.01, 0.01, 0.1)  # m, m and rad from the smoothed pose


class Stretch(NamedTuple):
    """An unbroken part of a log, evenly sampled."""

    time: Array
    motion: Array  # x, y, yaw without wraps, vx, vy, yaw rate
    setpoints: Array  # the torque and steer that act; NaN in a log without commands


def stretches(
    log: Log, car: Car, period: float, delay: float, *, smooth_poses: bool = True
) -> list[Stretch]:
    """The log every `period`, cut at holes and glitches. Commands act `delay` after their stamps.

    Velocities that the log states are taken as they are. Without `smooth_poses`, the poses keep
    their noise, and only their stamps are repaired.
    """
    ramps = log.ramps(car, delay)
    found = []
    for times, motion in _motions(log, smooth_poses):
        start = max(times[0], ramps[0, 0]) if len(ramps) else times[0]
        count = math.floor((times[-1] - start) / period + 1e-6) + 1
        if count > 1:
            grid = start + period * np.arange(count)
            found.append(Stretch(grid, CubicSpline(times, motion)(grid), setpoints_at(ramps, grid)))
    return found


def smoothed_velocities(log: Log, times: Array) -> Array:
    """vx, vy and the yaw rate at sorted `times`; NaN outside the log's stretches."""
    velocities = np.full((len(times), 3), np.nan)
    for known, motion in _motions(log):
        rows = slice(np.searchsorted(times, known[0]), np.searchsorted(times, known[-1], "right"))
        velocities[rows] = CubicSpline(known, motion[:, 3:])(times[rows])
    return velocities


def _motions(log: Log, smooth_poses: bool = True) -> Iterator[tuple[Array, Array]]:
    stamps, period = log.poses[:, 0], typical_period(log.poses[:, 0])
    window = max(round(_WINDOW / period) // 2 * 2 + 1, _ORDER + 2)
    for rows in _split(stamps, max(_HOLE, 3.5 * period), window):
        poses = log.poses[rows, 1:].copy()
        poses[:, 2] = np.unwrap(poses[:, 2])
        if log.velocities is not None:
            yield from _as_stated(stamps[rows], np.hstack((poses, log.velocities[rows])))
            continue
        # Stamps taken on arrival jitter, and others are right though uneven. The path tells which.
        times = min(
            (stamps[rows], _capture_times(stamps[rows], period)),
            key=lambda times: _roughness(times, poses),
        )
        fresh = np.diff(times, prepend=-math.inf) > 0.01 * period
        times, poses = times[fresh], poses[fresh]
        for part in _split(times, max(_LONGEST_FILL, 2.5 * period), window):
            yield from _differentiated(times[part], poses[part], period, window, smooth_poses)


def _split(times: Array, longest: float, fewest: int) -> list[slice]:
    cuts = [0, *(np.flatnonzero(np.diff(times) > longest) + 1), len(times)]
    return [slice(start, end) for start, end in itertools.pairwise(cuts) if end - start >= fewest]


def _runs(good: NDArray[np.bool_]) -> list[slice]:
    edges = np.flatnonzero(np.diff(good, prepend=False, append=False))
    return [slice(start, end) for start, end in edges.reshape(-1, 2) if end - start > 1]


def _as_stated(times: Array, motion: Array) -> Iterator[tuple[Array, Array]]:
    fresh = np.diff(times, prepend=-math.inf) > SAME_TIME
    if fresh.sum() > 1:
        yield times[fresh], motion[fresh]


def _capture_times(stamps: Array, period: float) -> Array:
    """When a camera with a fixed rate took frames that were stamped after varying delays."""
    intervals = np.diff(stamps)
    if np.median(intervals) > 0.75 * period:
        period = float(np.mean(intervals[intervals < 1.5 * np.median(intervals)]))
    frames = np.arange(len(stamps), dtype=float)
    # A late frame is followed by early ones. After a lost frame all stay late.
    least_late = minimum_filter1d(
        stamps - period * frames, _LONGEST_BURST, mode="nearest", origin=-_LONGEST_BURST // 2
    )
    frames[1:] += np.cumsum(np.maximum(np.round(np.diff(least_late) / period), 0.0))
    lateness = stamps - stamps[0] - period * frames
    window = min(_DRIFT_WINDOW, (len(stamps) - 1) // 2 * 2 + 1)
    return stamps[0] + period * frames + savgol_filter(lateness, window, 1)


def _roughness(times: Array, poses: Array) -> float:
    """How far positions lie from the line through their neighbours, at nine in ten poses."""
    share = (times[1:-1] - times[:-2]) / np.maximum(times[2:] - times[:-2], 1e-9)
    between = poses[:-2, :2] + share[:, None] * (poses[2:, :2] - poses[:-2, :2])
    return float(np.quantile(np.hypot(*(poses[1:-1, :2] - between).T), 0.9))


def _differentiated(
    times: Array, poses: Array, period: float, window: int, smooth_poses: bool
) -> Iterator[tuple[Array, Array]]:
    count = max(round((times[-1] - times[0]) / period) + 1, window)
    grid = np.linspace(times[0], times[-1], count)
    origin, step = poses[0], (times[-1] - times[0]) / (count - 1)
    even = CubicSpline(times, poses - origin)(grid)
    smooth = savgol_filter(even, window, _ORDER, axis=0)
    east, north, yaw_rate = savgol_filter(even, window, _ORDER, deriv=1, delta=step, axis=0).T
    velocity = (east + 1j * north) * np.exp(-1j * (smooth[:, 2] + origin[2]))
    poses = origin + (smooth if smooth_poses else even)
    motion = np.column_stack((poses, velocity.real, velocity.imag, yaw_rate))
    glitches = maximum_filter1d((np.abs(even - smooth) > _GLITCH).any(axis=1), 2 * window)
    glitches[: window // 2] = glitches[-(window // 2) :] = True  # a one-sided fit is noisy
    for rows in _runs(~glitches):
        yield grid[rows], motion[rows]
