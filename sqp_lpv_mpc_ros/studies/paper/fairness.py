"""The same tuning for each of the paper's controllers, and the share of all settings that work."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from scipy.stats import qmc

from ..cluster import Workers
from ..results import Column, Study, Table, mean, share_interval
from ..runs import Choices, JobMaker, Journal, Result, configuration, is_clean, open_journal
from ..tuning import Search, Trial, finalists, run_search, settings_at
from .form import PAPERS_FORM, RANGES, UNIT_DAMPING

_LABELS = {"sqp": "SQP", "lpv": "LPV", "gp_sqp": "GP-SQP", "gp_lpv": "GP-LPV"}
_MOST_FRAGILE = "gp_lpv"
_BASE = {**PAPERS_FORM, **UNIT_DAMPING, "laps": 2}
_WORN = {"plant": "chronos_worn"}
_CLEARANCE = 0.005  # m
# Every search starts from about our defaults, from more damping, and from a short plan with brakes.
_STARTS = [
    dict(zip((item.name for item in RANGES), values, strict=True))
    for values in (
        (40, 1.0, 10.0, 2.5, 0.3, 0.0, 0.7, 0.03),
        (40, 10.0, 10.0, 2.5, 0.3, 0.0, 0.7, 0.03),
        (25, 1.0, 10.0, 2.5, 0.3, -1.0, 4.0, 0.03),
    )
]
_STAGE, _LONG = {"mpcc.lpv.frame": "stage"}, {"mpcc.horizon": 40}
_FORMS: dict[str, Choices] = {
    "SQP": {"algorithm": "sqp"},
    "LPV, world frame": {"algorithm": "lpv"},
    "LPV, stage frame": {"algorithm": "lpv", **_STAGE},
    "LPV (1), world frame": {"algorithm": "lpv", "mpcc.lpv.anchor": "origin"},
    "LPV (2), world frame": {"algorithm": "lpv", "mpcc.lpv.anchor": "constant"},
    "GP-SQP": {"algorithm": "gp_sqp"},
    "GP-LPV, world frame": {"algorithm": "gp_lpv"},
    "SQP, N = 40": {"algorithm": "sqp", **_LONG},
    "LPV, world frame, N = 40": {"algorithm": "lpv", **_LONG},
    "LPV, stage frame, N = 40": {"algorithm": "lpv", **_STAGE, **_LONG},
    "GP-LPV, world frame, N = 40": {"algorithm": "gp_lpv", **_LONG},
}


class _Extent(NamedTuple):
    trials: int
    unseen_seeds: int
    points: int  # a power of two, as Sobol's sequence wants


_FULL, _QUICK = _Extent(48, 3, 64), _Extent(3, 1, 1)


def study(workers: Workers, *, quick: bool, folder: Path | None = None) -> Study:
    """Each controller's best settings, one set for all four, and the size of the working regions.

    With a `folder` for its journal, the study resumes after an interruption.
    """
    extent = _QUICK if quick else _FULL
    with (
        tempfile.TemporaryDirectory() as scratch,
        open_journal(folder or Path(scratch)) as journal,
    ):
        ranked = {
            name: finalists(run_search(search(name, extent.trials), journal, workers))
            for name in _LABELS
        }
        seeds = range(extent.unseen_seeds)
        best = {name: _best(name, own, seeds, journal, workers) for name, own in ranked.items()}
        common = _common_settings(ranked[_MOST_FRAGILE], seeds, journal, workers)
        regions = _regions(extent.points, journal, workers)
    summary = {"tuned": best, "common_settings": common, "working_regions": regions}
    return Study("fairness", summary, [_tuning_table(best, extent), _region_table(regions)], {})


def search(algorithm: str, trials: int) -> Search:
    """Each trial has two runs. As in the paper, only the GP is meant for a mismodelled car."""
    plant = _WORN if algorithm.startswith("gp_") else {}
    runs: list[Choices] = [{"seed": 100}, {"seed": 101, **plant}]
    return Search({**_BASE, "algorithm": algorithm}, RANGES, runs, trials, _CLEARANCE, _STARTS)


def _drive(runs: Sequence[Choices], journal: Journal, workers: Workers) -> list[Result]:
    maker = JobMaker()
    return journal.complete([maker.job({**_BASE, **run}) for run in runs], workers)


def _best(
    name: str, ranked: list[Trial], seeds: range, journal: Journal, workers: Workers
) -> dict[str, Any]:
    found: dict[str, Any] = {"clear_trials": len(ranked), "settings": {}}
    for plant in ("chronos", "chronos_worn") if ranked else ():
        found["settings"] = ranked[0].settings
        runs = [{**ranked[0].settings, "algorithm": name, "plant": plant, "seed": s} for s in seeds]
        results = _drive(runs, journal, workers)
        laps = [result["lap_time"] for result in results if result["finished"]]
        found[plant] = {"lap_time": mean(laps), "clean_runs": sum(map(is_clean, results))}
    return found


def _common_settings(
    ranked: list[Trial], seeds: range, journal: Journal, workers: Workers
) -> dict[str, Any]:
    """GP-LPV's fastest trial with which all four controllers are clean on the model car."""
    for trial in ranked:
        runs = [{**trial.settings, "algorithm": name, "seed": s} for name in _LABELS for s in seeds]
        if all(map(is_clean, _drive(runs, journal, workers))):
            return trial.settings
    return {}


def _regions(count: int, journal: Journal, workers: Workers) -> dict[str, dict[str, Any]]:
    """Drive every form with the same settings, which are spread evenly over the ranges."""
    stated = configuration(_BASE).values()
    points = [
        settings_at({r.name: r.at(share) for r, share in zip(RANGES, row, strict=True)}, stated)
        for row in qmc.Sobol(len(RANGES), seed=0).random(count).tolist()
    ]
    runs = [{**point, **form} for form in _FORMS.values() for point in points]
    results, regions = _drive(runs, journal, workers), {}
    for index, label in enumerate(_FORMS):
        laps = [r["lap_time"] for r in results[index * count : (index + 1) * count] if is_clean(r)]
        regions[label] = {
            "points": count,
            "clean": len(laps),
            "best_lap": min(laps, default=math.nan),
        }
    return regions


def _tuning_table(best: dict[str, dict[str, Any]], extent: _Extent) -> Table:
    rows: list[list[Any]] = []
    for name, found in best.items():
        row = [_LABELS[name], found["clear_trials"], found["settings"].get("mpcc.horizon")]
        for own in (found.get(plant) for plant in ("chronos", "chronos_worn")):
            row += [own["lap_time"], own["clean_runs"]] if own else [None, None]
        rows.append(row)
    return Table(
        "fair_tuning",
        f"Each controller's best of {extent.trials} trials, on {extent.unseen_seeds} unseen seeds "
        "of two laps. A clean run finishes with no wall contact.",
        [
            *(Column("Algorithm"), Column("Trials that kept clear"), Column("N")),
            *(Column("Model car, lap (s)", ".2f"), Column("Model car, clean runs")),
            *(Column("Worn car, lap (s)", ".2f"), Column("Worn car, clean runs")),
        ],
        rows,
    )


def _region_table(regions: dict[str, dict[str, Any]]) -> Table:
    rows: list[list[Any]] = []
    for label, region in regions.items():
        share, low, high = share_interval(region["clean"], region["points"])
        count = f"{region['clean']} of {region['points']}"
        rows.append([label, count, share, f"{low:.0%} to {high:.0%}", region["best_lap"]])
    return Table(
        "working_regions",
        "Settings with which the model car drives two clean laps, out of the same sample.",
        [
            *(Column("Form"), Column("Clean"), Column("Share", ".0%"), Column("95 % interval")),
            Column("Best flying lap (s)", ".2f"),
        ],
        rows,
    )
