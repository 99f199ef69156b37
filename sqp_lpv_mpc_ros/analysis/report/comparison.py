"""Each run's best lap over the distance along the track, against the optimal line."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ...arrays import Array
from ...racing.track import Track, TrackFollower
from ..printing import PAGE_WIDTH, series_style
from .drive import Drive, printable
from .panels import add_legend
from .tables import Row, Table

_SECTORS, _POINTS_IN_A_SECTOR = 10, 30
_SLACK = 0.25  # s of samples taken beyond each end of a lap
_LEAST_COVERED = 0.95  # of the track, by a lap's samples
_SAME_TRACK = 1e-3  # relative difference in length


class Profile(NamedTuple):
    """A lap at evenly spaced distances along the centre line. `time` is 0 at the finish line."""

    name: str
    distance: Array
    time: Array
    speed: Array
    lateral: Array


def profiles(drives: Sequence[Drive]) -> list[Profile]:
    """The reference, then the other laps on its track; none if there is nothing to compare.

    The reference is the first optimal line of a run on that track, or else the fastest lap.
    """
    timed = [drive for drive in drives if drive.track and drive.laps]
    if not timed or not (track := timed[0].track):
        return []
    timed = [drive for drive in timed if drive.track and _is_same(drive.track, track)]
    laps = [lap for drive in timed if (lap := _best_lap(drive, track))]
    if line := next((drive.optimal for drive in timed if drive.optimal), None):
        poses = np.column_stack([line.x, line.y, line.yaw])
        optimal = _profile("optimal line", track, line.time, poses, line.speed)
        laps = [optimal, *laps] if optimal else laps
    elif laps:
        laps.insert(0, laps.pop(int(np.argmin([lap.time[-1] for lap in laps]))))
    return laps if len(laps) > 1 else []


def along_the_lap(drives: Sequence[Drive]) -> Figure | None:
    """The time lost so far, the speed and the line."""
    if not (laps := profiles(drives)):
        return None
    figure = Figure(figsize=(PAGE_WIDTH, 4.8), layout="constrained")
    panels = figure.subplots(3, sharex=True)
    for index, lap in enumerate(laps):
        style = series_style(index) | {"markevery": (3 * index, _POINTS_IN_A_SECTOR)}
        values = lap.time - laps[0].time, lap.speed, lap.lateral
        for axes, value in zip(panels, values, strict=True):
            axes.plot(lap.distance, value, label=lap.name, **style)
    edges = laps[0].distance[::_POINTS_IN_A_SECTOR]
    labels = "time lost (s)", "speed (m/s)", "left of the centre (m)"
    for axes, label in zip(panels, labels, strict=True):
        axes.set(ylabel=label, xlim=edges[[0, -1]])
        for start, end in zip(edges[1::2], edges[2::2], strict=True):
            axes.axvspan(start, end, color="#f1f3f5", linewidth=0)
    sectors = panels[0].secondary_xaxis("top", xlabel="sector")
    sectors.set_xticks((edges[:-1] + edges[1:]) / 2, map(str, range(1, _SECTORS + 1)))
    sectors.tick_params(length=0)
    panels[-1].set_xlabel("distance along the centre line (m)")
    return add_legend(figure, 3)


def time_lost(drives: Sequence[Drive]) -> Table:
    """The time that each lap loses to the reference in each sector."""
    if not (laps := profiles(drives)):
        return Table((), [])
    edges, *times = (
        values[::_POINTS_IN_A_SECTOR] for values in (laps[0].distance, *(lap.time for lap in laps))
    )
    columns = [times[0], *(own - times[0] for own in times[1:])]
    spans = [(str(n + 1), n, n + 1) for n in range(_SECTORS)] + [("Lap", 0, _SECTORS)]
    rows: list[Row] = [
        (name, float(edges[a]), float(edges[b]), *(float(own[b] - own[a]) for own in columns))
        for name, a, b in spans
    ]
    names = f"{laps[0].name} (s)", *(f"Lost by {lap.name} (s)" for lap in laps[1:])
    return Table(("Sector", "From (m)", "To (m)", *names), rows)


def _is_same(track: Track, other: Track) -> bool:
    poses = np.subtract(track.start_pose, other.start_pose)
    near = _SAME_TRACK * track.length
    return abs(track.length - other.length) < near and math.hypot(*poses[:2]) < track.max_width


def _best_lap(drive: Drive, track: Track) -> Profile | None:
    lap, series = min(drive.laps, key=lambda lap: lap.duration), drive.series
    poses = np.column_stack([series[name] for name in ("x", "y", "yaw")])
    speed, start = np.hypot(series["vx"], series["vy"]), lap.end - lap.duration
    inside = (series["t"] >= start - _SLACK) & (series["t"] <= lap.end + _SLACK)
    inside &= np.isfinite(poses.sum(axis=1) + speed)
    name = f"{printable(drive.name)}, lap {lap.number}"
    times = np.maximum(series["t"][inside], start if lap.number == 1 else -math.inf)
    return _profile(name, track, times, poses[inside], speed[inside])


def _profile(name: str, track: Track, time: Array, poses: Array, speed: Array) -> Profile | None:
    """None if the samples do not cover a lap."""
    follower = TrackFollower(track)
    places = [follower.follow(*pose) for pose in poses.tolist()]
    if len(places) < 2:
        return None
    progress = np.unwrap([place.progress for place in places], period=track.length)
    progress -= track.length * math.floor((progress[0] + progress[-1]) / 2 / track.length)
    progress = np.maximum.accumulate(progress)
    if min(progress[-1], track.length) - max(progress[0], 0.0) < _LEAST_COVERED * track.length:
        return None
    distance = np.linspace(0.0, track.length, _SECTORS * _POINTS_IN_A_SECTOR + 1)
    lateral = np.array([place.lateral for place in places])
    times, speeds, offsets = (
        np.interp(distance, progress, item) for item in (time, speed, lateral)
    )
    # A recording may end a moment before the line.
    times += np.maximum(distance - progress[-1], 0.0) / max(float(speed[-1]), 0.1)
    return Profile(name, distance, times - times[0], speeds, offsets)
