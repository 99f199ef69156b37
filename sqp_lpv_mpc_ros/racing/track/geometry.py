"""A closed track as a table over progress, the distance along its centre line."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError
from .corridor import narrowed
from .loops import without_loops

_FORMAT_VERSION = 1
_STORED_COLUMNS = ("x", "y", "heading", "left", "right")
_ROWS_PER_WIDTH = 40
_MIN_ROWS, _MAX_ROWS = 400, 100_000
MAX_LENGTH_IN_WIDTHS = 5000
_REACH_IN_WIDTHS = 3.0
_LOOP_ROWS = 4 * _ROWS_PER_WIDTH
_PROJECTION_STEPS = 40
_PROJECTION_TOLERANCE = 1e-5  # of the distance between rows


class TrackSamples(NamedTuple):
    """The centre line at several progresses, and the room to each side that is safe to plan in."""

    x: Array
    y: Array
    heading: Array
    curvature: Array
    left: Array
    right: Array


class Projection(NamedTuple):
    """A point seen from the nearest place on the centre line.

    `lateral` is positive to the left. `left` and `right` reach from the centre line to the borders.
    """

    progress: float
    lateral: float
    heading: float
    left: float
    right: float

    @property
    def clearance(self) -> float:
        """The distance from the point to the nearer border; negative outside the track."""
        return min(self.left - self.lateral, self.right + self.lateral)


def check_proportions(length: float, width: float) -> None:
    """Refuse a lap that is too short or too long for its width, as with mixed units."""
    if not 2 * width <= length <= MAX_LENGTH_IN_WIDTHS * width:
        raise InputError(
            f"the lap is {length:.4g} m long and {width:.4g} m wide, but its length must be "
            f"2 to {MAX_LENGTH_IN_WIDTHS} widths; check the units, the width and the scale"
        )


def table_progress(length: float, width: float) -> Array:
    """The evenly spaced progresses at which a track of this size is tabulated."""
    rows = min(max(math.ceil(_ROWS_PER_WIDTH * length / width), _MIN_ROWS), _MAX_ROWS)
    return np.linspace(0.0, length, rows, endpoint=False)


class Track:
    """A closed track. Progress starts at the finish line and may be any real number.

    `columns` are x, y, heading and the distances to the left and right borders, at even steps over
    one lap, with a continuous heading. `notes` say what was mended when the file was read.
    """

    def __init__(
        self, name: str, length: float, columns: Sequence[Array], notes: Sequence[str] = ()
    ) -> None:
        self.name, self.length, self.notes = name, float(length), tuple(notes)
        self._columns = np.array(columns, dtype=float)
        x, y, heading, left, right = self._columns
        self._size = len(x)
        self._step = self.length / self._size
        self.turning = math.tau * round((heading[-1] - heading[0]) / math.tau)
        self.min_width, self.max_width = float(min(left + right)), float(max(left + right))
        self.start_pose = (float(x[0]), float(y[0]), float(heading[0]))

        curvature = np.diff(heading, append=heading[0] + self.turning) / self._step
        room = narrowed(left, curvature, self._step), narrowed(right, -curvature, self._step)
        table = np.array([x, y, heading, curvature, *room, left, right])
        changes = np.roll(table, -1, axis=1) - table
        changes[2], changes[3] = curvature * self._step, 0.0
        # A row has the `TrackSamples` at its progress, and then their changes to the next row.
        self.table = np.vstack([table[:6], changes[:6]]).T.copy()
        # Python's own floats make the scalar search several times faster than NumPy's.
        searched = [0, 1, 2, 6, 7]
        self._rows = np.vstack([table[searched], changes[searched]]).T.tolist()

    def sample(self, progress: Array) -> TrackSamples:
        """The track at each progress. Heading is continuous, and gains `turning` each lap."""
        position = np.asarray(progress) / self._step
        whole = np.floor(position)
        laps, index = np.divmod(whole.astype(np.intp), self._size)
        rows = self.table.take(index.T, axis=0).T
        x, y, heading, curvature, left, right = rows[:6] + rows[6:] * (position - whole)
        return TrackSamples(x, y, heading + laps * self.turning, curvature, left, right)

    def project(
        self,
        x: float,
        y: float,
        near: float | None = None,
        reach: float | None = None,
        yaw: float | None = None,
    ) -> Projection:
        """Find a point on the track. A point that is not finite is infinitely far outside it.

        With `near`, slide from that progress towards the point, by at most `reach` (three widths
        by default), so that another leg is never taken. Without it, search the whole lap, and
        where legs cross take the one that runs along `yaw`.
        """
        x, y = float(x), float(y)
        if not math.isfinite(x + y):
            return Projection(near or 0.0, math.inf, 0.0, 0.0, 0.0)
        if near is not None and math.isfinite(near):
            reach = _REACH_IN_WIDTHS * self.max_width if reach is None else reach
            return self._slide(x, y, float(near), reach)
        found = self._slide(x, y, self._nearest_row(x, y, yaw) * self._step, 2 * self._step)
        if found.progress < -_PROJECTION_TOLERANCE * self._step:
            return self._slide(x, y, found.progress + self.length, 0.0)
        return found._replace(progress=max(found.progress, 0.0))

    def _slide(self, x: float, y: float, progress: float, reach: float) -> Projection:
        """Newton's method on the distance along the tangent, kept inside a bracket."""
        step, stride = self._step, self.min_width / 2
        low, high = progress - reach, progress + reach
        tolerance = _PROJECTION_TOLERANCE * step
        for _ in range(_PROJECTION_STEPS):
            whole, part = divmod(progress / step, 1.0)
            laps, index = divmod(int(whole), self._size)
            row = self._rows[index]
            heading = row[2] + part * row[7]
            dx, dy = x - row[0] - part * row[5], y - row[1] - part * row[6]
            cos, sin = math.cos(heading), math.sin(heading)
            along, lateral = dx * cos + dy * sin, dy * cos - dx * sin
            low, high = (progress, high) if along > 0 else (low, progress)
            if abs(along) < tolerance or high - low < tolerance:
                break
            move = along / max(1 - lateral * row[7] / step, 0.1)
            progress += move if abs(move) < stride else math.copysign(stride, move)
            if not low < progress < high:
                progress = (low + high) / 2
        return Projection(
            progress,
            math.copysign(math.hypot(dx, dy), lateral),
            heading + laps * self.turning,
            row[3] + part * row[8],
            row[4] + part * row[9],
        )

    def _nearest_row(self, x: float, y: float, yaw: float | None) -> int:
        xs, ys, heading, left, right = self._columns
        distance = np.hypot(xs - x, ys - y)
        if yaw is not None and math.isfinite(yaw):
            nearest = (distance <= np.roll(distance, 1)) & (distance <= np.roll(distance, -1))
            legs = np.flatnonzero(nearest & (distance < np.maximum(left, right)))
            if len(legs):
                offset = distance[legs] / (left + right)[legs]
                return int(legs[np.argmax(np.cos(heading[legs] - yaw) - offset)])
        return int(np.argmin(distance))

    def borders(self, max_points: int = _MAX_ROWS) -> tuple[Array, Array]:
        """The left and right borders as closed lines of (x, y) rows, for drawing."""
        x, y, heading, left, right = self._columns
        centre = np.column_stack([x, y])
        normal = np.column_stack([-np.sin(heading), np.cos(heading)])
        rows = np.linspace(0, self._size, min(self._size + 1, max_points)).astype(int) % self._size
        return (
            without_loops(centre + normal * left[:, None], heading, _LOOP_ROWS)[rows],
            without_loops(centre - normal * right[:, None], heading, _LOOP_ROWS)[rows],
        )

    def narrowing(self) -> tuple[Array, Array, Array]:
        """Even progresses over one lap, and how much room tight corners take left and right."""
        left, right = self._columns[3:] - self.table.T[4:6]
        return np.linspace(0.0, self.length, self._size, endpoint=False), left, right

    def to_dict(self) -> dict[str, Any]:
        """The track in JSON's types. `from_dict` restores it exactly."""
        columns = dict(zip(_STORED_COLUMNS, self._columns.tolist(), strict=True))
        return {"version": _FORMAT_VERSION, "name": self.name, "length": self.length, **columns}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Track:
        """The track that `to_dict` described."""
        try:
            if stored["version"] != _FORMAT_VERSION:
                raise ValueError(f"its format has version {stored['version']!r:.20}")
            columns = np.array([stored[name] for name in _STORED_COLUMNS], dtype=float)
            name, length = str(stored["name"]), float(stored["length"])
            if columns.ndim != 2 or not _MIN_ROWS <= columns.shape[1] <= _MAX_ROWS:
                raise ValueError("it has too few or too many rows")
            if not (np.isfinite(columns).all() and columns[3:].min() > 0 and 0 < length < math.inf):
                raise ValueError("it has impossible values")
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"the stored track cannot be read: {error}") from None
        return cls(name, length, list(columns))
