"""A campaign of drivers behind the safety filter, in lock step: does any of them reach a wall?"""

from __future__ import annotations

import math
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from ..config import load_config
from ..racing.vehicle import State
from ..sim.lockstep import Simulation


def drive(
    seed: int, driver: str = "random", seconds: float = 60.0, overrides: Iterable[str] = ()
) -> dict[str, Any]:
    """One run, as plain data. `unchanged` counts the commands that end exactly at the proposal."""
    config = load_config(overrides=[*overrides, f"mpcc.driver={driver}"])
    simulation = Simulation(config, seed=seed)
    simulation.patience, referee = math.inf, simulation.referee
    reasons: Counter[str] = Counter()
    times: list[float] = []
    unchanged, failures, clearance, speed = 0, 0, math.inf, 0.0
    while len(times) < seconds * config.mpcc.rate and not simulation.failure:
        tick = simulation.step()
        assert tick.intervention is not None
        times.append(tick.report.tick_time)
        reasons[tick.intervention.reason] += 1
        unchanged += tick.intervention.setpoint == tick.intervention.proposal
        failures += tick.report.status == "failed"
        clearance, speed = min(clearance, tick.clearance), max(speed, float(tick.motion[State.VX]))
    del reasons[""]
    return {
        "driver": driver,
        "seed": seed,
        "seconds": len(times) / config.mpcc.rate,
        "ticks": len(times),
        "laps": referee.laps_driven,
        "wall_contacts": referee.wall_contacts,
        "clearance": clearance,
        "corner_clearance": referee.least_corner_clearance,
        "top_speed": speed,
        "unchanged": unchanged,
        "interventions": dict(reasons),
        "solver_failures": failures,
        "tick_ms": 1e3 * statistics.median(times),
        "failure": simulation.failure,
    }


def table(runs: Iterable[Mapping[str, Any]]) -> Iterator[str]:
    """The lines of a Markdown table, with a row for each driver."""
    groups = defaultdict(list)
    for run in runs:
        groups[run["driver"]].append(run)
    yield (
        "| Driver | Minutes | Wall contacts | Stops | Least clearance, mm | Least laps a minute "
        "| Interventions | Unchanged |"
    )
    yield "|---|--:|--:|--:|--:|--:|--:|--:|"
    for driver, group in groups.items():
        ticks = sum(run["ticks"] for run in group)
        cells = (
            f"`{driver}`",
            f"{sum(run['seconds'] for run in group) / 60:.3g}",
            sum(run["wall_contacts"] for run in group),
            sum(bool(run["failure"]) for run in group),
            f"{1e3 * min(run['clearance'] for run in group):.0f}",
            f"{min(60 * run['laps'] / run['seconds'] for run in group):.1f}",
            f"{100 * sum(sum(run['interventions'].values()) for run in group) / ticks:.1f} %",
            f"{100 * sum(run['unchanged'] for run in group) / ticks:.1f} %",
        )
        yield f"| {' | '.join(map(str, cells))} |"
