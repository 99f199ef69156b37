"""Section IV-B: real-time iteration on the race car, with each anchor rule in both frames."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Any

from ...config import load_config
from ...racing.vehicle import State
from ...sim.lockstep import Simulation, Tick, simulate
from ..cluster import Workers
from ..results import Column, Study, Table, mean
from .form import PAPERS_COST_AND_QUADRATURE, TUNED, as_overrides
from .published import TABLE_3

_ANCHORS = {"lpv1": "origin", "lpv2": "constant", "lpv3": "measured", "lpv4": "previous"}
_RUNS = [("sqp", ""), *((name, frame) for frame in ("world", "stage") for name in _ANCHORS)]
_LAPS, _QUICK_LAPS = 5, 2
_EXACT_QP = "mpcc.qp_tolerance=1e-8"  # so that the residuals are the method's, not the QP solver's
PAPERS_SETTINGS = as_overrides(PAPERS_COST_AND_QUADRATURE)
_SETTINGS = (_EXACT_QP, *PAPERS_SETTINGS, *as_overrides(TUNED))


def study(workers: Workers, *, quick: bool) -> Study:
    """Table III, and how each run went on the track."""
    laps = _QUICK_LAPS if quick else _LAPS
    runs = workers.map(_run, [(*run, laps) for run in _RUNS])
    summary = {"_".join(filter(None, key)): run for key, run in zip(_RUNS, runs, strict=True)}
    return Study("racing", {"racing": summary}, [_table_3(runs), _laps_table(runs, laps)], {})


def _run(name: str, frame: str, laps: int) -> dict[str, Any]:
    config = load_config(algorithm="sqp", overrides=_SETTINGS)
    if name != "sqp":
        rule = f"mpcc.lpv.anchor={_ANCHORS[name]}", f"mpcc.lpv.frame={frame}"
        config = load_config(algorithm="lpv", overrides=[*_SETTINGS, *rule])
    before_next_qp, heading_gaps = [], []

    def inspect_the_prepared_qp(simulation: Simulation, tick: Tick) -> None:
        solver = simulation.controller.solver
        before_next_qp.append(max(solver.result().kkt))
        if name != "sqp":
            gaps = solver.points[:-1, State.YAW] - solver.linearisation.anchors[:-1, State.YAW]
            heading_gaps.append(math.degrees(abs(gaps).max()))

    run = simulate(config, laps=laps, ideal=True, on_tick=inspect_the_prepared_qp, until_rest=False)
    stepped = [
        (before, tick.report)
        for before, tick in zip(before_next_qp, run.ticks[1:], strict=False)
        if tick.report.status in ("solved", "max_iterations")
    ]
    reports = [report for _, report in stepped]
    residuals = [max(report.kkt) for report in reports]
    return {
        "preparation_ms": 1e3 * mean([report.preparation_time for report in reports]),
        "feedback_ms": 1e3 * mean([report.feedback_time for report in reports]),
        # The paper's formula compares consecutive ticks; its text, the two sides of one QP.
        "mean_reduction": mean([this / following for this, following in pairwise(residuals)]),
        "mean_reduction_by_qp": mean([before / max(report.kkt) for before, report in stepped]),
        "mean_residual": mean(residuals),
        "mean_dynamics_residual": mean([report.kkt[1] for report in reports]),
        "heading_gap_degrees": mean(heading_gaps),
        "lap_times": run.lap_times,
        "wall_contacts": run.wall_contacts,
        "solver_failures": run.solver_failures,
        "failure": run.failure,
    }


def _label(name: str, frame: str) -> str:
    return f"LPV ({name[-1]}), {frame}" if frame else "SQP"


def _table_3(runs: list[dict[str, Any]]) -> Table:
    rows = []
    for (name, frame), run in zip(_RUNS, runs, strict=True):
        keys = ("preparation_ms", "feedback_ms", "mean_reduction", "mean_residual")
        pairs = zip((run[key] for key in keys), TABLE_3[name], strict=True)
        label = _label(name, frame) + (" †" if run["failure"] else "")
        rows.append([label, *(cell for pair in pairs for cell in pair)])
    return Table(
        "table_3",
        "Table III. Means for each tick. A run marked † did not finish, and counts up to its end.",
        [
            Column("Method, frame"),
            *Column("T_prep (ms)", ".2f").beside_the_papers(),
            *Column("T_fb (ms)", ".2f").beside_the_papers(),
            *Column("alpha_avg", ".2f").beside_the_papers(),
            *Column("r_avg", ".2f").beside_the_papers(),
        ],
        rows,
    )


def _laps_table(runs: list[dict[str, Any]], laps: int) -> Table:
    columns = {
        "wall_contacts": Column("Contacts"),
        "solver_failures": Column("Failed QPs"),
        "mean_reduction_by_qp": Column("Reduction by one QP", ".0f"),
        "mean_dynamics_residual": Column("Dynamics residual", ".3f"),
        "heading_gap_degrees": Column("Heading gap (deg)", ".0f"),
    }
    rows = [
        [
            _label(*key),
            len(run["lap_times"]),
            mean(run["lap_times"][1:]),
            *(run[name] for name in columns),
            run["failure"] or "finished",
        ]
        for key, run in zip(_RUNS, runs, strict=True)
    ]
    return Table(
        "racing_laps",
        f"The same runs, of {laps} laps each. The heading gap is the horizon's largest between a "
        "stage and its anchor, averaged over the ticks.",
        [
            *(Column("Method, frame"), Column("Laps"), Column("Flying lap (s)", ".3f")),
            *columns.values(),
            Column("Outcome"),
        ],
        rows,
    )
