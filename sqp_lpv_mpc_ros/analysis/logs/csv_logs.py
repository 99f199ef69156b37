"""Finds a log's signals among the columns of a CSV file."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...files.tables import Table, plain_name
from ...files.text import MEGABYTE
from ...racing.estimator import yaw_from_quaternion
from ...settings import unknown_name
from .signals import MAX_SAMPLES, QUATERNION, RIVALS, UNITS, Recording, Source

_MAX_BYTES = 500 * MEGABYTE
_MOCAP = r"((vicon|mocap|qualisys|optitrack|car|pos|position)_)?"
# Patterns for a column's plain name without its unit, the likeliest first.
_HEADINGS = {
    "time": (
        r"(.*_)?header_stamp(_secs?)?",
        _MOCAP + r"(t|time|stamp|time_?stamp)",
        r"(elapsed|sim|ros)_time",
    ),
    "x": (_MOCAP + r"(x|px|x_pos|x_position)", r"(.*_)?(position|translation)_x"),
    "y": (_MOCAP + r"(y|py|y_pos|y_position)", r"(.*_)?(position|translation)_y"),
    "yaw": (_MOCAP + r"(yaw|yaw_angle|psi|heading)", "theta"),
    **{
        name: (rf"(q|quat)_?{name[1]}", rf"(.*_)?(orientation|rotation)_{name[1]}")
        for name in QUATERNION
    },
    "vx": ("vx",),
    "vy": ("vy",),
    "yaw_rate": ("yaw_rate",),
    "gyro": ("gyro(_z)?",),
    "torque": ("torque",),
    "throttle": ("throttle",),
    "steer": ("steer|steer(ing)?_angle|delta",),
    "steering": ("steering",),
    "enabled": ("enabled|armed|safety_value",),
}
_NANOSECONDS = r"(.*_)?header_stamp_(nsecs?|nanosec)"
_UNIT = re.compile(r"(.+?)(?:\s*[(\[]\s*([^()\[\]]*?)\s*[)\]]|[ _]([^ _]+))")
_EPOCHS = ((1e17, 1e-9), (1e14, 1e-6), (1e11, 1e-3))  # a date this large is not in seconds
_RESTART, _PAUSE = 0.5, 1.0  # s by which time goes back between two runs, and s put between them
_MAX_RUNS = 100


def read_csv(
    path: Path, named: Mapping[str, Source], progress: Callable[[float], None] | None
) -> Recording:
    """The signals in `named`, and the others whose columns have a usual name."""
    if "pose" in named:
        raise InputError(f"{path}: has columns, not topics; name x, y and yaw in place of pose")
    table = Table(path, _MAX_BYTES)
    columns = _choose_columns(table, named)
    values, lines = table.read(list(columns.values()), progress)
    if len(lines) > MAX_SAMPLES:
        raise InputError(f"{path}: has {len(lines)} rows, and the limit is {MAX_SAMPLES}")
    recording = Recording(acting=table.find("tick_ms") is not None and "torque" in columns)
    series = {}
    for (name, column), numbers in zip(columns.items(), values.T, strict=True):
        heading = table.names[column] if column < len(table.names) else f"column {column + 1}"
        recording.sources[name] = heading
        series[name] = numbers * _factor(table, name, heading, named.get(name), numbers)
    times = series.pop("time") + 1e-9 * series.pop("nanoseconds", 0.0)
    if "yaw" not in series:
        parts = np.column_stack([series.pop(name) for name in QUATERNION])
        series["yaw"] = np.fromiter((yaw_from_quaternion(*row.tolist()) for row in parts), float)
    rows = np.flatnonzero(np.isfinite(times))
    if len(timeless := lines[~np.isfinite(times)]):
        recording.warnings.append(
            f"{path}, line {timeless[0]:.0f}: has no time; {len(timeless)} such rows are skipped"
        )
    if np.sum(np.diff(times[rows]) < 0) > 0.9 * len(rows):
        rows = rows[::-1]  # sorted with the newest first
    times = _one_after_another(times[rows], lines[rows], path, recording.warnings)
    recording.samples = {name: np.column_stack((times, series[name][rows])) for name in series}
    return recording


def _choose_columns(table: Table, named: Mapping[str, Source]) -> dict[str, int]:
    columns = {name: _column(table, source.place) for name, source in named.items() if source.place}

    def guess(*names: str) -> None:
        for name in names:
            if name not in named and RIVALS.get(name) not in columns:
                column = _usual_column(table, name, _HEADINGS[name])
                if column is not None and column not in columns.values():
                    columns[name] = column

    if not columns.keys() & set(QUATERNION):
        guess("yaw")
    if "yaw" in columns:
        columns = {name: column for name, column in columns.items() if name not in QUATERNION}
    else:
        guess(*QUATERNION)
    guess(*(name for name in _HEADINGS if name not in ("yaw", *QUATERNION)))
    heading = QUATERNION if columns.keys() & set(QUATERNION) else ("yaw",)
    for name in ("time", "x", "y", *heading):
        if name not in columns:
            known = ", ".join(repr(heading[:40]) for heading in table.names[:40])
            raise InputError(
                f"{table.path}: found no column for {name}; name it with --signal {name}=COLUMN. "
                + (f"The columns are {known}" if known else "With no header, count them from 1")
            )
    seconds = table.names[columns["time"]] if table.names else ""
    if "nanoseconds" not in named and re.search("stamp_secs?$", plain_name(seconds)):
        column = _usual_column(table, "nanoseconds", (_NANOSECONDS,))
        columns.update({} if column is None else {"nanoseconds": column})
    return columns


def _column(table: Table, place: str) -> int:
    column = table.names.index(place) if table.names.count(place) == 1 else table.find(place)
    if column is not None:
        return column
    if not re.fullmatch("[0-9]{1,6}", place):
        raise InputError(f"{table.path}: {unknown_name('column', place, table.names)}")
    if not 1 <= int(place) <= table.width:
        raise InputError(f"{table.path}: has columns 1 to {table.width}, and no column {place}")
    return int(place) - 1


def _usual_column(table: Table, name: str, patterns: tuple[str, ...]) -> int | None:
    bare = [plain_name(_split_unit(name, heading)[0]) for heading in table.names]
    for pattern in patterns:
        found = [column for column, heading in enumerate(bare) if re.fullmatch(pattern, heading)]
        if len(found) > 1:
            first, second = (table.names[column][:60] for column in found[:2])
            raise InputError(
                f"{table.path}: both {first!r} and {second!r} could be {name}; "
                f"choose with --signal {name}=COLUMN"
            )
        if found:
            return found[0]
    return None


def _split_unit(name: str, heading: str) -> tuple[str, str]:
    """A heading such as `x (mm)` or `yaw_deg` without its unit, and that unit."""
    match = _UNIT.fullmatch(heading[:200].casefold())
    if match and match[2] is not None:
        return match[1], match[2]
    if match and (match[3] in UNITS[name] or (name == "steering" and match[3] in UNITS["steer"])):
        return match[1], match[3]
    return heading[:200], ""


def _factor(table: Table, name: str, heading: str, source: Source | None, numbers: Array) -> float:
    if source and source.factor is not None:
        return source.factor
    unit = _split_unit(name, heading)[1]
    if unit in UNITS[name]:
        return UNITS[name][unit]
    if source is None and unit not in ("", "-", "1"):
        meant = "steer" if name == "steering" and unit in UNITS["steer"] else name
        raise InputError(
            f"{table.path}: cannot tell the unit of column {heading[:60]!r}; "
            f"state it with --signal '{meant}={heading[:60]}@UNIT'"
        )
    finite = numbers[np.isfinite(numbers)]
    typical = np.median(finite) if name == "time" and len(finite) else 0.0
    return next((factor for least, factor in _EPOCHS if typical > least), 1.0)


def _one_after_another(times: Array, lines: Array, path: Path, warnings: list[str]) -> Array:
    """Where time starts again, as in joined files, put the later run after the earlier."""
    steps = np.diff(times)
    restarts = np.flatnonzero(steps < -_RESTART)
    if not len(restarts):
        return times
    place = f"{path}, line {lines[restarts[0] + 1]:.0f}: time goes back"
    if len(restarts) >= _MAX_RUNS:
        raise InputError(f"{place}, as it does in {len(restarts)} rows; sort the rows by time")
    warnings.append(f"{place}; what follows is taken as another run, {_PAUSE:g} s later")
    shifts = np.zeros(len(times))
    shifts[restarts + 1] = _PAUSE - steps[restarts]
    return times + np.cumsum(shifts)
