"""The text exports of QTM, Motive and Vicon Tracker, whose headers span several rows."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.spatial.transform import Rotation

from ...arrays import Array
from ...errors import InputError
from ...files.tables import Table, parse_number
from ...settings import unknown_name
from .signals import UNITS

_T = TypeVar("_T")
_QTM_VALUES = 16  # of a body: x, y, z, three angles, the residual and a rotation matrix
_QTM_MATRIX = 7  # where that matrix starts
_MATRIX_TOLERANCE = 0.1  # by which a rotation matrix's determinant may miss 1


@dataclass(frozen=True)
class Export:
    """Where one rigid body is among a table's columns, and what the numbers mean."""

    body: str
    position: Sequence[int]
    metres: float  # in one unit of position
    rotation: Sequence[int]
    to_quaternions: Callable[[Array], Array]
    clock: int | None  # the column of times or frame numbers; None counts the rows
    seconds: float  # in one unit of that column, or between two rows
    frames: float | None = None  # the rows that the header promises, where they are counted
    up_axis: str = "z"


class _Row(NamedTuple):
    line: int
    cells: list[str]
    words: list[str]  # the cells in lower case

    def after(self, key: str) -> str:
        """The cell that follows `key`, in lower case; empty if there is none."""
        return self.words[self.words.index(key) + 1] if key in self.words[:-1] else ""


def find_export(table: Table, body: str | None) -> Export | None:
    """The layout of `body` if the table is a known export. The table then skips its header."""
    rows = [
        _Row(line, cells, [" ".join(cell.casefold().split()) for cell in cells])
        for line, cells in table.head.items()
    ]
    for reader in (_qtm, _motive, _vicon):
        if export := reader(table, rows, body):
            return export
    return None


def _row_with(rows: Sequence[_Row], *words: str) -> _Row | None:
    return next((row for row in rows if set(words) <= set(row.words)), None)


def _chosen(table: Table, bodies: Mapping[str, _T], body: str | None) -> tuple[str, _T]:
    if not bodies:
        raise InputError(f"{table.path}: has no rigid body with position and rotation; export one")
    listed = ", ".join(repr(name[:60]) for name in list(bodies)[:40])
    if body is None and len(bodies) > 1:
        raise InputError(f"{table.path}: has several bodies ({listed}); name one with --body")
    alike = [name for name in bodies if body is None or name.casefold() == body.casefold()]
    name = body if body in bodies else alike[0] if len(alike) == 1 else None
    if name is None:
        raise InputError(
            f"{table.path}: {unknown_name('body', str(body), bodies)}. It has {listed}"
        )
    return name, bodies[name]


def _period(table: Table, rate: str, remedy: str) -> float:
    hertz = parse_number(rate)
    if hertz is None or not 0 < hertz < math.inf:
        raise InputError(f"{table.path}: states no frame rate; {remedy}")
    return 1 / hertz


def _qtm(table: Table, rows: Sequence[_Row], body: str | None) -> Export | None:
    """QTM's 6D TSV: millimetres, and a rotation matrix column by column.

    Its header, its column headings and its times are each an option of the export.
    """
    names, headings = _row_with(rows, "body_names"), _row_with(rows, "rot[0]", "rot[8]")
    if headings:
        table.use_header(headings.line)
        starts = [i - _QTM_MATRIX for i, word in enumerate(headings.words) if word == "rot[0]"]
        bodies = {
            headings.cells[i][:-1].strip(): i
            for i in starts
            if i >= 0 and headings.words[i].endswith("x")
        }
        clock = headings.words.index("time") if "time" in headings.words else None
    elif names:
        bodies, clock = _qtm_by_count(table, rows, names)
    elif _row_with(rows, "no_of_markers"):
        raise InputError(f"{table.path}: is QTM's export of markers; export 6D data instead")
    else:
        return None
    name, start = _chosen(table, bodies, body)
    header = dict(pair for row in rows if len(pair := list(filter(None, row.words))) == 2)
    remedy = "export it with the time of each frame"
    return Export(
        name,
        range(start, start + 3),
        1e-3,
        range(start + _QTM_MATRIX, start + _QTM_VALUES),
        _from_matrices,
        clock,
        _period(table, header.get("frequency", ""), remedy) if clock is None else 1.0,
        parse_number(header.get("no_of_frames") or "?") if clock is None else None,
    )


def _qtm_by_count(
    table: Table, rows: Sequence[_Row], names: _Row
) -> tuple[dict[str, int], int | None]:
    """Each body's first column, and that of the time, in an export without column headings."""
    bodies = [cell for cell in names.cells if cell][1:]
    data = [row for row in rows if row.line > names.line and parse_number(row.cells[0]) is not None]
    spans = ([column for column, cell in enumerate(row.cells) if cell] for row in data)
    filled = max(spans, key=len, default=[])
    lead = len(filled) - _QTM_VALUES * len(bodies)
    if lead not in (0, 2) or not data:
        raise InputError(f"{table.path}: its columns are unknown; export it with column headers")
    table.use_header(None, data[0].line)
    return dict(zip(bodies, filled[lead::_QTM_VALUES], strict=True)), filled[1] if lead else None


def _motive(table: Table, rows: Sequence[_Row], body: str | None) -> Export | None:
    """Motive's CSV: rows of type, name, quantity and axis above each column. Y is up by default."""
    settings, axes = _row_with(rows, "format version"), _row_with(rows, "frame", "time (seconds)")
    axes = axes or _row_with(rows, "frame", "time")
    if not (settings and axes):
        return None
    above = [row for row in rows if settings.line < row.line < axes.line]
    found: dict[str, dict[str, int]] = {}
    if len(above) >= 3:
        labels = zip(above[0].words, above[1].cells, above[-1].words, axes.words, strict=False)
        for column, (kind, name, quantity, axis) in enumerate(labels):
            if kind == "rigid body":
                found.setdefault(name, {}).setdefault(f"{quantity} {axis}", column)
    order = settings.after("rotation type") or "quaternion"
    if order != "quaternion" and sorted(order) != ["x", "y", "z"]:
        raise InputError(f"{table.path}: has the unknown rotation type {order[:40]!r}")
    needed = [f"position {axis}" for axis in "xyz"]
    needed += [f"rotation {axis}" for axis in ("xyzw" if order == "quaternion" else order)]
    whole = {name: columns for name, columns in found.items() if columns.keys() >= set(needed)}
    name, columns = _chosen(table, whole, body)
    unit = settings.after("length units") or "meters"
    metres = {"meters": 1.0, "centimeters": 1e-2, "millimeters": 1e-3}.get(unit)
    if metres is None:
        raise InputError(f"{table.path}: has the unknown length unit {unit[:40]!r}")
    table.use_header(axes.line)
    return Export(
        name,
        [columns[label] for label in needed[:3]],
        metres,
        [columns[label] for label in needed[3:]],
        np.asarray if order == "quaternion" else lambda a: _from_euler(order, np.radians(a)),
        axes.words.index("frame") + 1,
        1.0,
        up_axis="y",
    )


def _vicon(table: Table, rows: Sequence[_Row], body: str | None) -> Export | None:
    """Tracker's CSV: the rate, the objects' titles, the components and their units, row by row.

    Three components of rotation are a helical (axis-angle) vector unless the title says Euler.
    """
    axes = _row_with(rows, "frame", "sub frame", "tx")
    if not axes:
        return None
    above = [row for row in rows if row.line < axes.line]
    below = [row for row in rows if row.line > axes.line]
    if len(above) < 2 or not below:
        raise InputError(
            f"{table.path}: lacks the frame rate and the names that Vicon writes first"
        )
    starts = [column for column, cell in enumerate(above[-1].cells) if cell]
    found: dict[str, tuple[str, dict[str, int]]] = {}
    for start, end in zip(starts, [*starts[1:], len(axes.words)], strict=False):
        title = above[-1].cells[start]
        name = re.sub(r"(?i)^global angle\s*(\([^)]*\))?\s*", "", title)
        subject, _, segment = name.partition(":")
        columns = {word: start + i for i, word in enumerate(axes.words[start:end])}
        if columns.keys() >= {"tx", "ty", "tz", "rx", "ry", "rz"}:
            name = subject if segment in (subject, "") or subject not in found else name
            found.setdefault(name, (title.casefold(), columns))
    name, (title, columns) = _chosen(table, found, body)
    units = {word: "".join(below[0].words[i : i + 1]) for word, i in columns.items()}
    metres, radians = UNITS["x"].get(units["tx"]), UNITS["yaw"].get(units["rx"], math.nan)
    if metres is None or ("rw" not in columns and math.isnan(radians)):
        raise InputError(
            f"{table.path}, line {below[0].line}: should hold units such as mm and rad"
        )

    def to_quaternions(values: Array) -> Array:
        if "rw" in columns:
            return values
        if "euler" in title:
            return _from_euler("xyz", radians * values)
        return _converted(radians * values, Rotation.from_rotvec)

    table.use_header(axes.line, below[0].line + 1)
    rate = next((cell for cell in above[-2].cells if cell), "")
    return Export(
        name,
        [columns[word] for word in ("tx", "ty", "tz")],
        metres,
        [columns[word] for word in ("rx", "ry", "rz", "rw") if word in columns],
        to_quaternions,
        axes.words.index("frame"),
        _period(table, rate, "Vicon writes it in the row above the objects' names"),
    )


def _converted(values: Array, convert: Callable[[Array], Rotation]) -> Array:
    """Quaternions of the rows that hold numbers, and NaN for the frames without the body."""
    seen = (np.abs(values) < 1e6).all(axis=1)
    quaternions = np.full((len(values), 4), np.nan)
    if seen.any():
        quaternions[seen] = convert(values[seen]).as_quat()
    return quaternions


def _from_matrices(values: Array) -> Array:
    sound = abs(np.linalg.det(np.nan_to_num(values).reshape(-1, 3, 3)) - 1) < _MATRIX_TOLERANCE
    return _converted(
        np.where(sound[:, None], values, np.nan),
        lambda rows: Rotation.from_matrix(rows.reshape(-1, 3, 3).transpose(0, 2, 1)),
    )


def _from_euler(order: str, angles: Array) -> Array:
    """Angles about axes that turn with the body, unless fixed axes keep the car far more upright.

    No header says which is meant. Where both readings keep it upright, their yaws hardly differ.
    """

    def tilt(quaternions: Array) -> float:
        return float(np.nansum(1 - quaternions[:, :3] ** 2 - quaternions[:, 3:] ** 2, axis=0).min())

    moving = _converted(angles, lambda rows: Rotation.from_euler(order.upper(), rows))
    fixed = _converted(angles, lambda rows: Rotation.from_euler(order, rows))
    return fixed if tilt(fixed) < 0.8 * tilt(moving) else moving
