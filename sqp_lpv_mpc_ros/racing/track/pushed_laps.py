"""Finds the closed laps in the poses of a car that was pushed or driven round a track.

A hand pauses, backs up and wobbles, and the car is carried to the track and away again. `size` is
about the track's width in metres, and sets the scale of everything here.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy.ndimage import median_filter
from scipy.spatial import KDTree

from ...arrays import Array
from ...errors import InputError
from ..mocap_frames import ALIGNED, mean_slip
from .geometry import MAX_LENGTH_IN_WIDTHS

STEP = 1 / 8  # sizes between the points of a lap
_GLITCH_POSES = 5  # a median over these removes two wrong poses in a row
_SHORTEST_LAP = 3.0  # sizes
_BESIDE = 0.3  # sizes within which the path has come back to itself
_SAME_WAY = 0.8  # cosine of the angle within which it then runs the same way
_SEAM = 2.0  # sizes to each side over which the two ends of a lap are drawn together
_LONGEST_HOLE = 2.0  # sizes


def closed_laps(poses: Array, size: float) -> Iterator[Array]:
    """Each lap in rows of (x, y, yaw), as evenly spaced points that start where the car did."""
    path = _forward_path(poses, STEP * size)
    start = path[:1]
    while len(path) > _SHORTEST_LAP / STEP and (ends := _closure(path, size)):
        first, last = ends
        steps = np.hypot(*np.diff(path[first : last + 1], axis=0).T)
        if steps.max() > _LONGEST_HOLE * size:
            x, y = path[first + steps.argmax()]
            raise InputError(
                f"the car was not seen for {steps.max():.2f} m after ({x:.2f}, {y:.2f}) m; "
                "keep its markers uncovered, and go round again"
            )
        lap = evenly_spaced(_joined(path[first : last + 1]), STEP * size)
        yield np.roll(lap, -np.hypot(*(lap - start).T).argmin(), axis=0)
        path = path[last:]


def evenly_spaced(loop: Array, step: float) -> Array:
    """The closed line through `loop`, with a point about every `step`."""
    closed = np.vstack((loop, loop[:1]))
    distance = np.append(0.0, np.cumsum(np.hypot(*np.diff(closed, axis=0).T)))
    even = np.linspace(0.0, distance[-1], max(round(distance[-1] / step), 3), endpoint=False)
    return np.column_stack([np.interp(even, distance, axis) for axis in closed.T])


def tangents(line: Array, reach: int, *, closed: bool = True) -> Array:
    """The unit direction of `line` at each point, taken over `reach` points to each side."""
    rows = np.arange(len(line)) + np.array([[reach], [-reach]])
    ahead, behind = line[rows % len(line) if closed else rows.clip(0, len(line) - 1)]
    chords = ahead - behind
    return chords / np.maximum(np.hypot(*chords.T), 1e-12)[:, None]


def _forward_path(poses: Array, step: float) -> Array:
    """The mean position in each `step` of new ground, which pauses and backing up do not add to."""
    if len(poses) < 2 * _GLITCH_POSES:
        return np.empty((0, 2))
    columns = np.column_stack((poses[:, :2], np.cos(poses[:, 2]), np.sin(poses[:, 2])))
    columns = median_filter(columns, (_GLITCH_POSES, 1), mode="nearest")
    points, yaw = columns[:, :2], np.arctan2(columns[:, 3], columns[:, 2])
    marks = _marks(points, step)
    if len(marks) < 3:
        return np.empty((0, 2))
    # The rigid body may be turned on the car, and the car may be pulled backwards all the way.
    slip = mean_slip(np.diff(points[marks], axis=0), yaw[marks[1:]])
    if slip.alignment < ALIGNED:
        return points[marks]
    forward = np.column_stack((np.cos(yaw + slip.angle), np.sin(yaw + slip.angle)))
    advance = np.sum(np.diff(points, axis=0) * (forward[1:] + forward[:-1]) / 2, axis=1)
    travel = np.append(0.0, np.cumsum(advance))
    new = travel >= np.maximum.accumulate(travel) - step
    _, bins = np.unique(travel[new] // step, return_inverse=True)
    sums = [np.bincount(bins, axis) for axis in points[new].T]
    return np.column_stack(sums) / np.bincount(bins)[:, None]


def _marks(points: Array, step: float) -> list[int]:
    """The rows at which the car has come `step` from the last such row."""
    marks, last = [0], points[0].tolist()
    for row, point in enumerate(points.tolist()):
        if math.dist(point, last) >= step:
            marks.append(row)
            last = point
    return marks


def _closure(path: Array, size: float) -> tuple[int, int] | None:
    """The two nearest rows of the first stretch on which `path` runs beside its earlier self."""
    directions, count = tangents(path, 3, closed=False), 64
    while True:  # the start of a long log is enough, and its many laps would give many pairs
        count *= 2
        pairs = KDTree(path[:count]).query_pairs(_BESIDE * size, output_type="ndarray")
        first, last = pairs.T
        same_way = np.sum(directions[first] * directions[last], axis=1) > _SAME_WAY
        pairs = pairs[same_way & (last - first > _SHORTEST_LAP / STEP)]
        latest = pairs[:, 1].min(initial=len(path)) + 2 * _SEAM / STEP
        if count >= min(latest, len(path), 2 * MAX_LENGTH_IN_WIDTHS / STEP):
            break
    if not len(pairs):
        return _near_miss(path, directions, size)
    pairs = pairs[pairs[:, 1] <= latest]
    first, last = pairs[np.hypot(*(path[pairs[:, 0]] - path[pairs[:, 1]]).T).argmin()]
    return int(first), int(last)


def _near_miss(path: Array, directions: Array, size: float) -> tuple[int, int] | None:
    """The whole path, if it ends just short of its start."""
    gap = path[0] - path[-1]
    ahead = min(gap @ directions[0], gap @ directions[-1]) > _SAME_WAY * np.hypot(*gap)
    return (0, len(path) - 1) if ahead and np.hypot(*gap) < size else None


def _joined(lap: Array) -> Array:
    """`lap` without the step to one side between its end and its start."""
    ends = tangents(lap, 3, closed=False)[[0, -1]].sum(axis=0)
    along = ends / max(float(np.hypot(*ends)), 1e-12)
    gap = lap[0] - lap[-1]
    aside = gap - (gap @ along) * along
    rows = min(round(_SEAM / STEP), len(lap) // 2)
    share = np.zeros(len(lap))
    share[:rows], share[-rows:] = np.linspace(-0.5, 0.0, rows), np.linspace(0.0, 0.5, rows)
    return (lap + np.outer(share, aside))[:-1]
