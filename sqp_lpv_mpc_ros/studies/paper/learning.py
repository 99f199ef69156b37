"""Section V, in simulation: the four algorithms on a car that differs from their model."""

from __future__ import annotations

import math
import statistics
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...analysis.raceline import raceline
from ...analysis.timing_table import TimingRow, timing_table
from ...config import Config, load_config
from ...racing.vehicle import MODEL_PARAMETERS
from ...racing.vehicle.car import Car
from ...sim.lockstep import simulate
from ..cluster import Workers
from ..results import Column, Study, Table, mean
from . import figures
from .form import PAPERS_FORM, TUNED, as_overrides
from .published import TABLE_4, TIGHTENING

_PLANT = "chronos_worn"
_PAPERS_METHOD = as_overrides(PAPERS_FORM | TUNED)


class _Extent(NamedTuple):
    seeds: int
    laps: int
    milder_wear: tuple[float, ...]  # shares of the way from the model to the plant
    milder_seeds: int


_FULL, _QUICK = _Extent(5, 3, (0.0, 0.5), 2), _Extent(1, 2, (), 1)


class _Variant(NamedTuple):
    label: str
    algorithm: str
    tightening: float = 0.0
    overrides: tuple[str, ...] = _PAPERS_METHOD


_VARIANTS = {
    "lpv": _Variant("LPV", "lpv"),
    "sqp": _Variant("SQP", "sqp"),
    "lpv_tightened": _Variant("LPV, tightened", "lpv", TIGHTENING),
    "sqp_tightened": _Variant("SQP, tightened", "sqp", TIGHTENING),
    "gp_lpv": _Variant("GP-LPV", "gp_lpv"),
    "gp_sqp": _Variant("GP-SQP", "gp_sqp"),
    "gp_lpv_defaults": _Variant("GP-LPV, our defaults", "gp_lpv", overrides=()),
    "gp_sqp_defaults": _Variant("GP-SQP, our defaults", "gp_sqp", overrides=()),
}


@dataclass(frozen=True)
class _Drive:
    """One seed of one variant."""

    means: TimingRow
    lap_times: list[float]
    contact_laps: list[int]
    line: figures.DrivenLine

    @property
    def safe(self) -> bool:
        """The GP starts without data, so contacts in the first lap are counted apart."""
        return self.line.finished and not any(self.contact_laps)


def study(workers: Workers, *, quick: bool) -> Study:
    """Table IV, its spread over the seeds, Figure 3, and safety on cars nearer to the model."""
    extent = _QUICK if quick else _FULL
    seeds = {**dict.fromkeys(extent.milder_wear, extent.milder_seeds), 1.0: extent.seeds}
    jobs = [
        (name, wear, seed, extent.laps)
        for wear, count in seeds.items()
        for name in _VARIANTS
        for seed in range(count)
    ]
    drives: dict[float, dict[str, list[_Drive]]] = {wear: {} for wear in seeds}
    for (name, wear, *_), drive in zip(jobs, workers.map(_drive, jobs), strict=True):
        drives[wear].setdefault(name, []).append(drive)
    by_wear = {wear: {name: _numbers(drives[wear][name]) for name in _VARIANTS} for wear in seeds}
    summary = by_wear[1.0]
    config = load_config(plant=_PLANT)
    track = config.mpcc.load_track()
    optimum = raceline(track, config.simulator.load_plant(), config.mpcc)
    lines = {_VARIANTS[name].label: own[0].line for name, own in drives[1.0].items()}
    return Study(
        "learning",
        {"learning": summary, "learning_by_wear": by_wear, "optimal_lap_time": optimum.lap_time},
        [_table_4(summary, extent), _spread_table(summary, optimum.lap_time), _wear_table(by_wear)],
        {"figure_3": figures.driven_lines(track, optimum, lines)},
    )


def _config(variant: _Variant) -> Config:
    margin = load_config(overrides=variant.overrides).mpcc.limits.track_margin + variant.tightening
    overrides = (*variant.overrides, f"mpcc.limits.track_margin={margin}")
    return load_config(algorithm=variant.algorithm, plant=_PLANT, overrides=overrides)


def _plant(config: Config, wear: float) -> Car:
    model, worn = config.mpcc.load_car(), config.simulator.load_plant()
    changes = {
        name: (1 - wear) * getattr(model, name) + wear * getattr(worn, name)
        for name in MODEL_PARAMETERS
    }
    return model.updated(changes)


def _drive(name: str, wear: float, seed: int, laps: int) -> _Drive:
    config = _config(_VARIANTS[name])
    run = simulate(config, laps=laps, seed=seed, plant=_plant(config, wear), until_rest=False)
    reports = [tick.report for tick in run.ticks]
    (means,) = timing_table(
        [report.algorithm for report in reports],
        [report.preparation_time for report in reports],
        [report.feedback_time for report in reports],
        [math.nan if r.status in ("failed", "idle") else r.stage_cost for r in reports],
        {config.mpcc.algorithm: run.wall_contacts},
    )
    times = [tick.time for tick in run.ticks]
    positions = np.array([tick.motion[:2] for tick in run.ticks])
    contacts = [np.interp(run.referee.contact_times, times, axis) for axis in positions.T]
    first_lap = sum(tick.lap == 0 for tick in run.ticks)
    line = figures.DrivenLine(positions, first_lap, np.column_stack(contacts), not run.failure)
    return _Drive(means, run.lap_times, run.referee.contact_laps, line)


def _numbers(drives: list[_Drive]) -> dict[str, Any]:
    costs = [drive.means.cost for drive in drives]
    flying = [mean(drive.lap_times[1:]) for drive in drives if drive.line.finished]
    contact_laps = [lap for drive in drives for lap in drive.contact_laps]
    return {
        "solve_ms": mean([drive.means.solve_ms for drive in drives]),
        "preparation_ms": mean([drive.means.preparation_ms for drive in drives]),
        "feedback_ms": mean([drive.means.feedback_ms for drive in drives]),
        "cost": mean(costs),
        "cost_deviation": _deviation(costs),
        "flying_lap": mean(flying),
        "flying_lap_deviation": _deviation(flying),
        "runs": len(drives),
        "finished_runs": len(flying),
        "safe_runs": sum(drive.safe for drive in drives),
        "first_lap_contacts": contact_laps.count(0),
        "later_contacts": len(contact_laps) - contact_laps.count(0),
        "lap_times": [drive.lap_times for drive in drives],
    }


def _deviation(values: list[float]) -> float:
    return statistics.stdev(values) if len(values) > 1 else math.nan


def _safe_share(numbers: dict[str, Any]) -> str:
    return f"{numbers['safe_runs']} of {numbers['runs']}"


def _table_4(summary: dict[str, dict[str, Any]], extent: _Extent) -> Table:
    rows = []
    for name, run in summary.items():
        ours = [run[key] for key in ("solve_ms", "preparation_ms", "feedback_ms", "cost")]
        ours.append(_safe_share(run))
        pairs = zip(ours, TABLE_4.get(name, [None] * len(ours)), strict=True)
        rows.append([_VARIANTS[name].label, *(cell for pair in pairs for cell in pair)])
    return Table(
        "table_4",
        f"Table IV. Means over {extent.seeds} seeds of {extent.laps} laps. A safe run finishes, "
        "with no wall contact after the first lap.",
        [
            Column("Algorithm"),
            *Column("T_sol (ms)", ".2f").beside_the_papers(),
            *Column("T_prep (ms)", ".2f").beside_the_papers(),
            *Column("T_fb (ms)", ".2f").beside_the_papers(),
            *Column("Cost", ".2f").beside_the_papers(),
            *Column("Safe").beside_the_papers(),
        ],
        rows,
    )


def _spread_table(summary: dict[str, dict[str, Any]], optimal_lap: float) -> Table:
    columns = {
        "finished_runs": Column("Runs finished"),
        "flying_lap": Column("Flying lap (s)", ".3f"),
        "flying_lap_deviation": Column("Lap SD (s)", ".3f"),
        "cost_deviation": Column("Cost SD", ".3f"),
        "first_lap_contacts": Column("Contacts, lap 1"),
        "later_contacts": Column("Contacts, later"),
    }
    return Table(
        "learning_spread",
        "The same runs. Standard deviations (SD) are between seeds, and contacts are summed over "
        f"them. The simulated car's optimal lap takes {optimal_lap:.3f} s.",
        [Column("Algorithm"), *columns.values()],
        [[_VARIANTS[name].label, *(run[key] for key in columns)] for name, run in summary.items()],
    )


def _wear_table(by_wear: dict[float, dict[str, dict[str, Any]]]) -> Table:
    return Table(
        "learning_wear",
        "Safe runs as the simulated car goes from the controller's model (0%) to the worn car.",
        [Column("Algorithm"), *(Column(f"{wear:.0%} worn") for wear in by_wear)],
        [
            [variant.label, *(_safe_share(runs[name]) for runs in by_wear.values())]
            for name, variant in _VARIANTS.items()
        ],
    )
