"""Other projects' track files. Each reader turns one layout into a `Survey`."""

from __future__ import annotations

import difflib
import reprlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...files.tables import Table, parse_number, plain_name
from ...settings import unknown_name
from .survey import MIN_POINTS, Survey

Document = Mapping[str, Any]

_UNITS = {"": 1.0, "_m": 1.0, "_cm": 0.01, "_mm": 0.001}
_BORDER_POINTS = 50_000
_PAIRED = 1.05  # times the distance to a border, within which its point belongs to the centre's
_HEADING = 0.9  # mean cosine between a column and the line's direction that makes it a heading
_COLUMN_NAMES = {
    "x": ("x", "x_ref", "pos_x", "position_x", "x_center", "center_x", "centre_x", "xcoords"),
    "y": ("y", "y_ref", "pos_y", "position_y", "y_center", "center_y", "centre_y", "ycoords"),
    "left": ("w_tr_left", "left", "w_left", "d_left", "width_left", "left_width"),
    "right": ("w_tr_right", "right", "w_right", "d_right", "width_right", "right_width"),
    "width": ("width", "track_width", "w"),
}


def lower_keys(document: object, what: str) -> dict[str, Any]:
    """A mapping with its keys in lower case."""
    if not isinstance(document, Mapping):
        raise InputError(f"{what} must be a mapping of names to values")
    lowered = {key.strip().lower(): value for key, value in document.items()}
    if len(lowered) < len(document):
        raise InputError(f"{what} has a key twice, in different letter case")
    return lowered


def _numbers(values: object, name: str) -> Array:
    if not isinstance(values, list):
        raise InputError(f"{name} must be a list of numbers")
    numbers = np.empty(len(values))
    for index, value in enumerate(values):
        try:
            numbers[index] = float(str(value) if isinstance(value, bool) else value)
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                f"{name}, point {index + 1}: {reprlib.repr(value)} is not a number"
            ) from None
    return numbers


def _columns(document: Document, *names: str) -> Array:
    columns = [_numbers(document.get(name.lower()), name) for name in names]
    for name, column in zip(names, columns, strict=True):
        if len(column) != len(columns[0]):
            raise InputError(f"{names[0]} has {len(columns[0])} values, but {name} {len(column)}")
    return np.column_stack(columns)


def _crs(document: Document) -> Survey:
    points = _columns(document, "xCoords", "yCoords")
    # Where both are given, trackWidth is only what CRS draws.
    width = document.get("width_of_track", document.get("trackwidth"))
    if width is None:
        return Survey(points, None)
    return Survey(points, np.full(points.shape, _numbers([width], "the width")[0] / 2))


def _abreast(points: Array, border: Array) -> Array:
    """For each centre point, the point of the closed `border` beside it.

    That is the one with the same number, unless the border has points of its own.
    """
    from scipy.spatial import KDTree

    corners = Survey(border, None).points
    closed = np.vstack((corners, corners[:1]))
    distance = np.append(0.0, np.cumsum(np.hypot(*np.diff(closed, axis=0).T)))
    steps = np.linspace(0.0, distance[-1], _BORDER_POINTS)
    fine = np.column_stack([np.interp(steps, distance, axis) for axis in closed.T])
    gaps, rows = KDTree(fine).query(points)
    paired = len(border) == len(points)
    if paired and np.median(np.hypot(*(border - points).T)) <= _PAIRED * np.median(gaps):
        return border
    return fine[rows]


def _orca(document: Document) -> Survey:
    if "x_i" not in document and "x_o" not in document:
        return Survey(_columns(document, "X", "Y"), None)
    points = Survey(_columns(document, "X", "Y"), None).points
    inner, outer = (_abreast(points, _columns(document, f"X_{s}", f"Y_{s}")) for s in "io")
    forward, inward = np.roll(points, -1, axis=0) - points, inner - points
    inner_is_left = np.median(forward[:, 0] * inward[:, 1] - forward[:, 1] * inward[:, 0]) > 0
    borders = (inner, outer) if inner_is_left else (outer, inner)
    return Survey(points, np.column_stack([np.hypot(*(border - points).T) for border in borders]))


def _forzaeth(document: Document) -> Survey:
    waypoints = lower_keys(document["centerline_waypoints"], "centerline_waypoints").get("wpnts")
    if not isinstance(waypoints, list):
        raise InputError("centerline_waypoints.wpnts must be a list")
    rows = [lower_keys(waypoint, "each of wpnts") for waypoint in waypoints]
    names = ("x_m", "y_m", "d_left", "d_right")
    values = _columns({name: [row.get(name) for row in rows] for name in names}, *names)
    return Survey(values[:, :2], values[:, 2:])


# A document's format is told by a key that only it has.
_READERS: dict[str, Callable[[Document], Survey]] = {
    "xCoords": _crs,
    "centerline_waypoints": _forzaeth,
    "X": _orca,
}
_TELLING_KEYS = ("segments", *_READERS)


def survey_from_document(document: Document) -> Survey:
    """The points of a YAML or JSON track, whose keys are in lower case."""
    for key, reader in _READERS.items():
        if key.lower() in document:
            return reader(document)
    for key in document:
        if difflib.get_close_matches(key[:100], map(str.lower, _TELLING_KEYS), cutoff=0.75):
            raise InputError(unknown_name("key", key, _TELLING_KEYS))
    raise InputError(f"is not a track: it has none of the keys {', '.join(_TELLING_KEYS)}")


def _stated_unit(table: Table, column: int) -> float:
    """The metres in the unit that a row of units gives a column."""
    unit = table.unit(column)
    if unit and f"_{unit}" not in _UNITS:
        raise InputError(f"column {column + 1} is in {unit[:20]!r}, but must be in m, cm or mm")
    return _UNITS.get(f"_{unit}", 1.0)


def _named_columns(table: Table) -> dict[str, tuple[int, float]]:
    """For each role found in the header, its column and the metres in its unit."""
    found: dict[str, tuple[int, float]] = {}
    for role, names in _COLUMN_NAMES.items():
        for suffix, metres in _UNITS.items():
            column = table.find(*(name + suffix for name in names))
            if column is not None:
                found.setdefault(role, (column, metres if suffix else _stated_unit(table, column)))
    return found


def _unnamed_columns(table: Table) -> dict[str, tuple[int, float]]:
    first = table.read([0])[0][:, 0]
    # On a closed track x rises and falls, so a column that only rises is distance or time.
    if table.width > 2 and np.all(np.diff(first) >= 0):
        return {"x": (1, 1.0), "y": (2, 1.0)}
    has_widths = table.width == 4 and not _has_heading(table.read(range(4))[0])
    roles = ("x", "y", "right", "left") if has_widths else ("x", "y")
    return {role: (column, 1.0) for column, role in enumerate(roles)}


def _has_heading(rows: Array) -> bool:
    """Whether a column after x and y turns with the line, as in waypoints of x, y, yaw, speed."""
    rows = rows[np.isfinite(rows).all(axis=1)]
    dx, dy = np.diff(rows[:, :2], axis=0).T
    direction, moved = np.arctan2(dy, dx), (dx != 0) | (dy != 0)
    if not moved.any():
        return False
    # The heading may count from another axis, but a width does not turn with the line at all.
    fits = (
        abs(np.exp(1j * (factor * column - direction))[moved].mean())
        for column in rows[:-1, 2:].T
        for factor in (1.0, -1.0, np.pi / 180, -np.pi / 180)
    )
    return bool(max(fits) > _HEADING > abs(np.exp(1j * direction[moved]).mean()))


def _survey_from_rows(table: Table) -> Survey | None:
    """The points of a table that has x in one long row and y in the next, if this is one."""
    rows = [[cell for cell in cells if cell] for cells in table.head.values()]
    rows = [cells for cells in rows if len(cells) >= MIN_POINTS]
    labels = [plain_name(cells[0]) if parse_number(cells[0]) is None else "" for cells in rows]
    if len(rows) != 2 or labels not in (["", ""], ["x", "y"]):
        return None
    values = (
        [
            cell if (number := parse_number(cell)) is None else number
            for cell in cells[bool(label) :]
        ]
        for label, cells in zip(labels, rows, strict=True)
    )
    return Survey(_columns(dict(zip("xy", values, strict=True)), "x", "y"), None)


def survey_from_table(table: Table) -> Survey:
    """The points of a CSV or text track."""
    if survey := _survey_from_rows(table):
        return survey
    columns = _named_columns(table)
    # Above columns that spaces separate, a title cannot be told from a header of unknown names.
    if not columns and len(table.names) != table.width:
        columns = _unnamed_columns(table)
    if "x" not in columns or "y" not in columns:
        raise InputError(f"needs columns called x and y, but has {reprlib.repr(table.names)}")
    if ("left" in columns) != ("right" in columns):
        raise InputError("has a column for the width to one side, but none for the other")
    values, lines = table.read([column for column, _ in columns.values()])
    metres = {role: values[:, i] * unit for i, (role, (_, unit)) in enumerate(columns.items())}
    sides = None
    if "left" in metres:
        sides = np.column_stack([metres["left"], metres["right"]])
    elif "width" in metres:
        sides = np.column_stack([metres["width"], metres["width"]]) / 2
    return Survey(np.column_stack([metres["x"], metres["y"]]), sides, lines)
