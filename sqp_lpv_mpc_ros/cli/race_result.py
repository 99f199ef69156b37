"""The result that `race` and `simulate` print."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol

from .adapting import described
from .output import emit

if TYPE_CHECKING:
    from ..racing.calibration import Calibration
    from ..racing.traffic.referee import Score


class Outcome(Protocol):
    """What a race has come to. Times are in seconds."""

    @property
    def lap_times(self) -> Sequence[float]: ...
    @property
    def tick_times(self) -> Sequence[float]: ...
    @property
    def wall_contacts(self) -> int: ...
    @property
    def solver_failures(self) -> int: ...
    @property
    def missed_deadlines(self) -> int: ...


def emit_race(
    outcome: Outcome,
    *,
    as_json: bool,
    failure: str = "",
    stop_reason: str = "",
    calibration: Calibration | None = None,
    corner_clearance: float | None = None,
    speed_limit: str | None = None,
    interventions: int | None = None,
    traffic: Score | None = None,
) -> None:
    """Print `outcome`. With a `failure`, exit with status 1."""
    import numpy as np

    laps, ticks = list(outcome.lap_times), len(outcome.tick_times)
    tick_ms = dict.fromkeys(("median", "p99", "max"))
    lines = [f"laps: {len(laps)}" + (f", the best in {min(laps):.3f} s" if laps else "")]
    lines += [f"wall contacts: {outcome.wall_contacts}"]
    lines += [f"solver failures: {outcome.solver_failures}"]
    lines += [f"missed deadlines: {outcome.missed_deadlines} in {ticks} ticks"]
    if ticks:
        times = 1e3 * np.percentile(outcome.tick_times, (50, 99, 100))
        tick_ms = dict(zip(tick_ms, times, strict=True))
        lines += ["tick: median {:.2f} ms, p99 {:.2f} ms, max {:.2f} ms".format(*times)]
    result: dict[str, Any] = {
        "lap_times": laps,
        "wall_contacts": outcome.wall_contacts,
        "solver_failures": outcome.solver_failures,
        "missed_deadlines": outcome.missed_deadlines,
        "ticks": ticks,
        "tick_ms": tick_ms,
        "stop_reason": stop_reason,
        "collisions": traffic.collisions if traffic else 0,
        "overtakes": traffic.overtakes if traffic else 0,
    }
    if traffic:
        result["standings"] = [{"name": name, "laps": laps} for name, laps in traffic.standings]
        lines[2:2] = [f"collisions: {traffic.collisions}", f"overtakes: {traffic.overtakes}"]
        if len(traffic.standings) > 1:
            places = (f"{name} ({laps:.2f} laps)" for name, laps in traffic.standings)
            lines.insert(4, f"standings: {', '.join(places)}")
    if corner_clearance is not None:
        result["corner_clearance"] = corner_clearance
        lines.insert(2, f"least clearance of the car's corners: {corner_clearance:.3f} m")
    if speed_limit is not None:
        result["speed_limit"] = speed_limit
        lines += filter(None, [speed_limit])
    if interventions is not None:
        result["interventions"] = interventions
        lines += [f"interventions of the safety filter: {interventions} in {ticks} ticks"]
    if calibration:
        result["calibration"], estimates = described(calibration)
        lines += estimates
    emit(result, "\n".join(lines), as_json=as_json, failure=failure)
