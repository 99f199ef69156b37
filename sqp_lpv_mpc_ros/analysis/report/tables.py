"""The report's numbers."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ..timing_table import HEADER, TimingRow, timing_table
from .drive import BAND, VELOCITIES, Drive, printable

Row = Sequence[object]  # None stands for what is unknown

_SUMMARY_LABELS = {
    "track": "Track",
    "algorithms": "Algorithms",
    "duration": "Duration (s)",
    "laps": "Laps",
    "best_lap": "Best lap (s)",
    "optimal_lap": "Optimal lap (s)",
    "gap_percent": "Gap to the optimal lap (%)",
    "wall_contacts": "Wall contacts",
    "top_speed": "Top speed (m/s)",
    "ticks": "Ticks driven",
    "solver_failures": "Failed QPs",
    "missed_deadlines": "Missed deadlines",
    "median_tick_ms": "Median tick (ms)",
    "p99_tick_ms": "99th percentile tick (ms)",
}


class Table(NamedTuple):
    """A table of the page, and of a CSV file."""

    header: Sequence[str]
    rows: list[Row]


def summary(drive: Drive) -> dict[str, Any]:
    """A run in a few numbers. What its file does not tell is left out."""
    series = drive.series
    speed = _known(np.hypot(series["vx"], series["vy"]))
    found: dict[str, Any] = {"name": drive.name, "duration": float(series["t"][-1])}
    if len(speed):
        found["top_speed"] = float(speed.max())
    if drive.track:
        found["track"] = printable(drive.track.name)
    if drive.judged:
        found["lap_times"] = [lap.duration for lap in drive.laps]
        found["laps"], found["wall_contacts"] = len(drive.laps), len(drive.contacts)
    if drive.laps:
        found["best_lap"] = min(found["lap_times"])
    if drive.optimal:
        found["optimal_lap"] = drive.optimal.lap_time
        if drive.laps:
            found["gap_percent"] = _gap(drive, found["best_lap"])
    if drive.algorithms:
        found["algorithms"] = [name for name in dict.fromkeys(drive.algorithms) if name]
        found["ticks"] = sum(map(bool, drive.algorithms))
    if (drove := _driven_by(drive) != "").any():
        missed = np.diff(series["missed_deadlines"], prepend=series["missed_deadlines"][0])
        found["solver_failures"] = int(series["failed"][drove].sum())
        found["missed_deadlines"] = int(missed[drove].sum())
        times = (series["feedback_ms"] + series["preparation_ms"])[drove]
        found["median_tick_ms"], found["p99_tick_ms"] = np.percentile(times, (50, 99)).tolist()
    return found


def overview(drives: Sequence[Drive]) -> Table:
    """The summaries side by side."""
    summaries = [summary(drive) for drive in drives]
    for found in summaries:
        if "algorithms" in found:
            found["algorithms"] = ", ".join(found["algorithms"])
    rows: list[Row] = [
        (label, *(found.get(key) for found in summaries))
        for key, label in _SUMMARY_LABELS.items()
        if any(key in found for found in summaries)
    ]
    return Table(("Run", *(drive.name for drive in drives)), rows)


def laps(drives: Sequence[Drive]) -> Table:
    """Every lap."""
    rows: list[Row] = []
    for drive in drives:
        for lap in drive.laps:
            gap, contacts = _gap(drive, lap.duration), drive.contacts_in(lap)
            rows.append((drive.name, lap.number, lap.algorithm, lap.duration, gap, contacts))
    return Table(("Run", "Lap", "Algorithm", "Time (s)", "Gap to optimal (%)", "Contacts"), rows)


def algorithms(drives: Sequence[Drive]) -> Table:
    """The paper's Table IV."""
    rows: list[Row] = [
        (drive.name, *row.cells()[:-1], row.cells()[-1] if drive.judged else None, row.ticks)
        for drive in drives
        for row in _timing(drive)
    ]
    return Table(("Run", *HEADER, "Ticks"), rows)


def prediction(drives: Sequence[Drive]) -> Table:
    """The error of one-step predictions, for each algorithm and velocity."""
    header = "Run", "Algorithm", "Velocity", "Samples", "RMS error, nominal", "RMS error, with GP"
    rows = [row for drive in drives for row in _prediction_rows(drive)]
    return Table((*header, "Inside the 95 % band (%)"), rows)


def events(drives: Sequence[Drive]) -> Table:
    """Switches, changed settings, safety events and contacts."""
    rows: list[Row] = [(drive.name, *event) for drive in drives for event in drive.events]
    return Table(("Run", "Time (s)", "Kind", "Event"), rows)


def settings(drives: Sequence[Drive]) -> Table:
    """Every setting at the start, with those first in which the runs differ."""
    names = dict.fromkeys(name for drive in drives for name in drive.parameters)
    rows: list[Row] = [(name, *(drive.parameters.get(name) for drive in drives)) for name in names]
    rows.sort(key=lambda row: len(set(row[1:])) == 1)
    return Table(("Setting", *(drive.name for drive in drives)), rows)


def _gap(drive: Drive, duration: float) -> float | None:
    return 100 * (duration / drive.optimal.lap_time - 1) if drive.optimal else None


def _known(values: Array) -> Array:
    return values[np.isfinite(values)]


def _driven_by(drive: Drive) -> Any:
    return np.array(drive.algorithms, dtype=object)


def _timing(drive: Drive) -> list[TimingRow]:
    if not drive.algorithms:
        return []
    names, series = _driven_by(drive), drive.series
    drove = names != ""
    return timing_table(
        names[drove],
        series["preparation_ms"][drove] / 1e3,
        series["feedback_ms"][drove] / 1e3,
        series["cost"][drove],
        Counter(map(drive.blamed_for, drive.contacts)),
    )


def _prediction_rows(drive: Drive) -> Iterator[Row]:
    names = _driven_by(drive)
    for algorithm in filter(None, dict.fromkeys(drive.algorithms)):
        for velocity, unit in VELOCITIES.items():
            error, mean, deviation = (
                drive.series[f"residual_{part}{velocity}"] for part in ("", "mean_", "std_")
            )
            chosen = (names == algorithm) & np.isfinite(error)
            if not chosen.any():
                continue
            left, deviation = (error - mean)[chosen], deviation[chosen]
            with_gp: Row = (None, None)
            if (deviation > 0).any():
                with_gp = _rms(left), 100 * float(np.mean(abs(left) <= BAND * deviation))
            label = f"{velocity} ({unit})"
            yield drive.name, algorithm, label, int(chosen.sum()), _rms(error[chosen]), *with_gp


def _rms(values: Array) -> float:
    return math.sqrt(np.mean(values**2))
