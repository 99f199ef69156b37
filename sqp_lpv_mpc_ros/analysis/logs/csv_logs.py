"""Reads a log from a CSV file or another table, and puts its rows in the order of time."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...files.tables import Table
from ...files.text import MEGABYTE
from .csv_columns import ARRIVAL, choose_columns, heading_of, named_columns, unit_factor
from .log import OTHER_CLOCK
from .mocap_exports import Export, find_export
from .signals import MAX_SAMPLES, QUATERNION, Recording, Source
from .up_axis import choose_up_axis, on_floor

_MAX_BYTES = 500 * MEGABYTE
_RESTART, _PAUSE = 0.5, 1.0  # s by which time goes back between two runs, and s put between them
_MAX_RUNS = 100
_MOST_STRAYS = 9  # rows in a row that are out of place; more are a run of their own
_POSE_SIGNALS = {"time", "x", "y", "z", "yaw", *QUATERNION}

_Progress = Callable[[float], None] | None
_Series = dict[str, Array]


def read_csv(
    path: Path,
    named: Mapping[str, Source],
    progress: _Progress,
    *,
    up_axis: str | None = None,
    body: str | None = None,
) -> Recording:
    """The signals in `named`, and the others whose columns have a usual name."""
    if "pose" in named:
        raise InputError(f"{path}: has columns, not topics; name x, y and yaw in place of pose")
    table, recording = Table(path, _MAX_BYTES), Recording()
    export = None if named.keys() & _POSE_SIGNALS else find_export(table, body)
    if export:
        series, lines = _read_export(table, export, named, progress, recording)
    else:
        columns = choose_columns(table, named, body, recording.warnings)
        values, lines = _read(table, list(columns.values()), progress)
        series = _in_si_units(table, columns, values, named, recording)
        recording.acting = table.find("tick_ms") is not None and "torque" in columns
    positions = np.column_stack([series.pop(axis, np.full(len(lines), np.nan)) for axis in "xyz"])
    parts = [series.pop(name) for name in QUATERNION if name in series]
    usual = export.up_axis if export else "z"
    up_axis = choose_up_axis(path, positions, up_axis, recording.warnings, usual)
    poses = on_floor(
        positions, np.column_stack(parts) if parts else None, series.get("yaw"), up_axis
    )
    series |= dict(zip(("x", "y", "yaw"), poses.T, strict=True))

    times = _times(series)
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


def _read(table: Table, columns: list[int], progress: _Progress) -> tuple[Array, Array]:
    values, lines = table.read(columns, progress)
    if len(lines) > MAX_SAMPLES:
        raise InputError(f"{table.path}: has {len(lines)} rows, and the limit is {MAX_SAMPLES}")
    return values, lines


def _in_si_units(
    table: Table,
    columns: Mapping[str, int],
    values: Array,
    named: Mapping[str, Source],
    recording: Recording,
) -> _Series:
    series, factors = dict(zip(columns, values.T, strict=False)), {}
    for name, column in columns.items():
        factors[name] = unit_factor(table, name, column, named.get(name), series[name])
        if name != ARRIVAL:
            recording.sources[name] = heading_of(table, column)
    if "z" in factors:
        factors["z"] = factors["z"] or abs(factors["x"] or 1.0)
    return {name: numbers * (factors[name] or 1.0) for name, numbers in series.items()}


def _read_export(
    table: Table,
    export: Export,
    named: Mapping[str, Source],
    progress: _Progress,
    recording: Recording,
) -> tuple[_Series, Array]:
    columns = named_columns(table, named)
    wanted = [*columns.values(), *export.position, *export.rotation]
    values, lines = _read(
        table, wanted + ([] if export.clock is None else [export.clock]), progress
    )
    recording.sources["pose"] = export.body
    series = _in_si_units(table, columns, values, named, recording)
    position, rotation = np.hsplit(values[:, len(columns) : len(wanted)], [3])
    series |= dict(zip("xyz", export.metres * position.T, strict=True))
    series |= dict(zip(QUATERNION, export.to_quaternions(rotation).T, strict=True))
    ticks: Array = np.arange(len(lines), dtype=float) if export.clock is None else values[:, -1]
    if export.frames is not None and export.frames != len(lines):
        if len(lines) and lines[-1] - lines[0] + 1 == export.frames:
            ticks = lines - lines[0]  # the frames without a body are blank rows
        else:
            recording.warnings.append(
                f"{table.path}: has {len(lines)} of its {export.frames:g} frames and no times; "
                "the rows are taken to follow each other without a gap"
            )
    return {**series, "time": export.seconds * ticks}, lines


def _times(series: _Series) -> Array:
    """Take each row's time out of `series`: its stamp, or without one when it was logged."""
    stamps = series.pop("time") + 1e-9 * series.pop("nanoseconds", 0.0)
    if ARRIVAL not in series:
        return stamps
    arrivals = series.pop(ARRIVAL)
    both = np.isfinite(stamps + arrivals)
    if not both.any() or np.ptp(stamps[both]) == 0:
        return arrivals if np.isfinite(arrivals).any() else stamps
    lag = float(np.median((arrivals - stamps)[both]))
    return np.where(np.isfinite(stamps), stamps, arrivals - (lag if abs(lag) > OTHER_CLOCK else 0))


def _one_after_another(times: Array, lines: Array, path: Path, warnings: list[str]) -> Array:
    """Where time starts again, as in joined files, put the later run after the earlier."""
    steps = np.diff(times)
    drops = np.flatnonzero(steps < -_RESTART).tolist()
    if len(drops) >= _MAX_RUNS:
        raise InputError(
            f"{path}, line {lines[drops[0] + 1]:.0f}: time goes back, as it does in "
            f"{len(drops)} rows; sort the rows by time"
        )
    strays = [row for row in drops if _is_stray(times, row)]
    restarts = np.array([row for row in drops if row not in strays], dtype=int)
    outcomes = (
        (strays, "such rows are put in their place"),
        (restarts.tolist(), f"what follows is taken as another run, {_PAUSE:g} s later"),
    )
    for rows, outcome in outcomes:
        if rows:
            warnings.append(f"{path}, line {lines[rows[0] + 1]:.0f}: time goes back; {outcome}")
    shifts = np.zeros(len(times))
    shifts[restarts + 1] = _PAUSE - steps[restarts]
    return times + np.cumsum(shifts)


def _is_stray(times: Array, row: int) -> bool:
    """Whether the drop in time after `row` comes from a few rows that are too late or too early."""
    before = times[max(row - _MOST_STRAYS, 0) : row + 1]
    after = times[row + 1 : row + 2 + _MOST_STRAYS]
    if min(len(before), len(after)) <= _MOST_STRAYS:
        return True
    return bool(after[-1] >= before[-1] or before[0] <= after[0])
