"""Finds the one closed lap in a survey, or says why there is none."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ...arrays import Array
from ...errors import InputError
from .geometry import MAX_LENGTH_IN_WIDTHS, check_proportions
from .survey import MIN_POINTS, Survey

_OUTLINE_STEP = 1 / 3  # widths; long enough that survey noise does not turn the outline round
_REVERSAL = math.radians(135)
_SHARP_TURN = math.radians(45)
_HOLE_IN_WIDTHS, _HOLE_IN_STEPS = 2.0, 8.0
_GAP_IN_WIDTHS, _GAP_IN_LAPS, _GAP_IN_STEPS = 2.0, 0.05, 1.5


@dataclass(frozen=True)
class Lap:
    """The points of one lap, each with its rough distance from the start."""

    points: Array
    sides: Array
    distance: Array
    length: float
    notes: tuple[str, ...]


class _Outline:
    """A coarse polygon through some of the points, whose shape noise and repeats do not spoil."""

    def __init__(self, points: Array, step: float) -> None:
        self.indices = _spaced_indices(points, step)
        self.corners = points[self.indices]
        self.edges = np.diff(self.corners, axis=0)
        self.lengths = np.hypot(*self.edges.T)
        self.distance = np.concatenate([[0.0], np.cumsum(self.lengths)])

    def distances_of(self, points: Array) -> Array:
        """How far along the outline each of the points it was made from lies."""
        edge = np.searchsorted(self.indices, np.arange(len(points)), side="right") - 1
        edge = np.minimum(edge, len(self.edges) - 1)
        along = np.sum((points - self.corners[edge]) * self.edges[edge], axis=1)
        return self.distance[edge] + along / self.lengths[edge]

    def at(self, distance: Array) -> Array:
        return np.column_stack([np.interp(distance, self.distance, c) for c in self.corners.T])


def _spaced_indices(points: Array, step: float) -> NDArray[np.intp]:
    kept, last = [0], points[0].tolist()
    for index, point in enumerate(points.tolist()):
        if math.dist(point, last) >= step:
            kept.append(index)
            last = point
    return np.array(kept)


def turn_angles(before: Array, after: Array) -> Array:
    """The unsigned angles between pairs of directions."""
    cross = before[:, 0] * after[:, 1] - before[:, 1] * after[:, 0]
    return np.abs(np.arctan2(cross, np.sum(before * after, axis=1)))


def find_lap(survey: Survey) -> Lap:
    """Cut the survey down to one lap, and refuse it if that is open or broken."""
    points, sides = survey.points, survey.checked_sides()
    width = float(np.median(sides.sum(axis=1)))
    outline = _Outline(points, _OUTLINE_STEP * width)
    if len(outline.corners) < MIN_POINTS:
        raise InputError(
            f"its points span {np.ptp(points, axis=0).max():.4g} m, too little for a track "
            f"{width:.4g} m wide; check the units, the width and the scale"
        )
    length = _first_return(outline, width)
    _check_unbroken(survey, outline, width, length or math.inf)
    check_proportions(length or outline.distance[-1], width)
    distance, notes = outline.distances_of(points), []
    if length is None:
        gap = math.dist(points[-1], points[0])
        longest_step = float(np.hypot(*np.diff(points, axis=0).T).max())
        _check_closed(survey, outline, gap, longest_step, width)
        length = outline.distance[-1] + math.dist(outline.corners[-1], points[0])
        if gap > _GAP_IN_STEPS * longest_step:
            notes.append(f"closed a gap of {gap:.3g} m")
    elif distance.max() > 1.02 * length:
        notes.append(f"took the first of {distance.max() / length:.3g} laps")
    moved = np.concatenate([[True], np.diff(points, axis=0).any(axis=1)])
    if not moved.all():
        notes.append(f"dropped {np.sum(~moved)} repeated points")
    kept = moved & (distance < length)
    return Lap(points[kept], sides[kept], distance[kept], length, tuple(notes))


def _check_unbroken(survey: Survey, outline: _Outline, width: float, length: float) -> None:
    """Judge the first lap alone: some files overshoot the line, then start their second afresh."""
    turns = np.concatenate([[0.0], turn_angles(outline.edges[:-1], outline.edges[1:]), [0.0]])
    turns[outline.distance >= length] = 0.0
    if turns.max() > _REVERSAL:
        raise InputError(
            f"{survey.place(outline.indices[np.argmax(turns)])}: the centre line doubles back; "
            "a point is wrong or out of order"
        )
    # A long step is a straight if it continues the line at both ends, and otherwise a hole.
    long = max(_HOLE_IN_WIDTHS * width, _HOLE_IN_STEPS * float(np.median(outline.lengths)))
    holes = (outline.lengths > long) & (np.maximum(turns[:-1], turns[1:]) > _SHARP_TURN)
    if holes.any():
        edge = int(np.argmax(holes))
        raise InputError(
            f"{survey.place(outline.indices[edge + 1])}: the centre line jumps by "
            f"{outline.lengths[edge]:.3g} m; points are missing or out of order"
        )


def _first_return(outline: _Outline, width: float) -> float | None:
    """The distance at which the outline passes its start and from there on retraces itself."""
    offsets = outline.corners[0] - outline.corners[:-1]
    along = np.sum(offsets * outline.edges, axis=1) / outline.lengths
    aligned = outline.edges @ outline.edges[0] > 0
    passed = aligned & (along <= outline.lengths) & (outline.distance[:-1] > 2 * width)
    passed &= outline.distance[1:] < MAX_LENGTH_IN_WIDTHS * width
    beside = outline.edges * (np.maximum(along, 0.0) / outline.lengths)[:, None]
    returns = np.flatnonzero(passed & (np.hypot(*(offsets - beside).T) < width / 2))
    for edge in returns[:10]:
        length = float(outline.distance[edge] + along[edge])
        first_lap = KDTree(outline.at(np.arange(0.0, length, width / 10)))
        if first_lap.query(outline.corners[edge + 1 :])[0].max() < width / 2:
            return length
    return None


def _check_closed(
    survey: Survey, outline: _Outline, gap: float, longest_step: float, width: float
) -> None:
    small = min(_GAP_IN_WIDTHS * width, _GAP_IN_LAPS * outline.distance[-1])
    closing = outline.corners[0] - outline.corners[-1]
    edges = [outline.edges[-1], closing, outline.edges[0]]
    if np.hypot(*closing) < _OUTLINE_STEP * width:
        del edges[1]
    turn = turn_angles(np.array(edges[:-1]), np.array(edges[1:])).max()
    last = survey.place(len(survey.points) - 1)
    if gap > max(small, _GAP_IN_STEPS * longest_step):
        raise InputError(f"the track is open: it ends at {last}, {gap:.3g} m from its start")
    if turn > _REVERSAL:
        raise InputError(f"the track is open: it ends at {last} facing away from its start")
