"""A run as a CSV file with a row for each tick."""

from __future__ import annotations

import math
from collections.abc import Iterable
from pathlib import Path

from ..files.tables import write_csv
from ..racing.filter import Intervention
from .lockstep import Run, Tick

_COLUMNS = (
    *("t", "x", "y", "yaw", "vx", "vy", "yaw_rate", "torque", "steer", "tick_ms"),
    *("lap", "progress", "clearance", "stage_cost", "qp_status", "qp_iterations", "guard"),
)


def write_trace(path: str | Path, run: Run) -> None:
    """The plant's true state, in SI units and the track file's coordinates."""
    columns: list[str] = [*_COLUMNS]
    parts: list[Iterable[tuple[object, ...]]] = [map(_row, run.ticks)]
    if run.interventions is not None:
        columns += ["proposed_torque", "proposed_steer", "intervention"]
        parts.append(map(_filtered, run.ticks))
    for name, poses in (run.traffic.poses if run.traffic else {}).items():
        columns += [f"{name}_x", f"{name}_y", f"{name}_yaw"]
        parts.append(poses)
    write_csv(path, columns, (sum(row, ()) for row in zip(*parts, strict=True)))


def _filtered(tick: Tick) -> tuple[object, ...]:
    proposal, _, reason, _ = tick.intervention or Intervention()
    return (*(proposal or (math.nan, math.nan)), reason)


def _row(tick: Tick) -> tuple[object, ...]:
    report = tick.report
    return (
        *(tick.time, *tick.motion.tolist(), *tick.actuators, 1e3 * report.tick_time),
        *(tick.lap + 1, report.progress, tick.clearance, report.stage_cost, report.status),
        *(report.qp_iterations, report.guard),
    )
