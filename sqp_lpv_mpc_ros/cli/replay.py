"""`replay`: run a bag's ticks through the controller again, and compare the commands."""

from __future__ import annotations

import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .options import AlgorithmOption, CarOption, SetOption
from .output import JsonFlag, emit, progress_bar

if TYPE_CHECKING:
    from ..analysis.replay import Replay

RecordedNamespaceOption = Annotated[
    str | None,
    typer.Option("--namespace", metavar="NAME", help="Which car, if a bag holds several."),
]


def run(
    bag: Annotated[Path, typer.Argument(metavar="BAG", help="A bag's folder, or its one file.")],
    algorithm: AlgorithmOption = None,
    car: CarOption = None,
    overrides: SetOption = None,
    namespace: RecordedNamespaceOption = None,
    trace: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write both commands of every tick.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Repeat a recorded run's ticks, or show what another controller would have commanded."""
    from ..analysis.replay import parse_changes, replay
    from ..bags import open_bag
    from ..bags.recording import CarRecording
    from ..files.tables import write_csv

    flags = {"mpcc.algorithm": algorithm, "mpcc.car": car}
    stated = [f"{name}={value}" for name, value in flags.items() if value is not None]
    changes = parse_changes([*stated, *(overrides or ())])
    if trace and trace.suffix.lower() != ".csv":
        raise typer.BadParameter("the name must end in .csv", param_hint="--trace")
    with progress_bar("Replaying") as progress, open_bag(bag) as opened:
        outcome = replay(CarRecording(opened, namespace), changes, progress)
    for warning in outcome.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    if trace:
        write_csv(trace, list(outcome.columns), zip(*outcome.columns.values(), strict=True))
    result = {
        "ticks": outcome.ticks,
        "skipped_ticks": outcome.skipped_ticks,
        "max_command_difference": outcome.max_command_difference,
        "differences": {
            name: {"max": gaps.max(), "rms": math.sqrt((gaps**2).mean())}
            for name, gaps in outcome.differences().items()
        },
        "changes": changes,
        "recorded": _effort(outcome, "recorded_"),
        "replayed": _effort(outcome, ""),
        "warnings": outcome.warnings,
    }
    emit(result, _text(result), as_json=as_json)


def _effort(outcome: Replay, prefix: str) -> dict[str, Any]:
    """Cost and time of the ticks in which the car drove."""
    import numpy as np

    driving = outcome.columns["driving"] > 0
    cost, times, failed = (
        outcome.columns[prefix + name][driving] for name in ("cost", "tick_ms", "failed")
    )
    cost = cost[np.isfinite(cost)]
    spread = np.percentile(times, (50, 99, 100)) if len(times) else [math.nan] * 3
    return {
        "mean_cost": cost.mean() if len(cost) else math.nan,
        "tick_ms": dict(zip(("median", "p99", "max"), spread, strict=True)),
        "solver_failures": int(failed.sum()),
    }


def _text(result: dict[str, Any]) -> str:
    lines = [
        f"Replayed {result['ticks']} ticks. "
        f"The commands differ by at most {result['max_command_difference']:.3g}."
    ]
    if result["max_command_difference"] != 0:
        for name, gap in result["differences"].items():
            if gap["max"] != 0:
                lines.append(f"  {name}: {gap['rms']:.3g} RMS, at most {gap['max']:.3g}")
    if result["skipped_ticks"]:
        lines.append(f"Skipped {result['skipped_ticks']} ticks that follow no snapshot.")
    lines.append(f"{'':8}{'mean cost':>11}{'median ms':>11}{'p99 ms':>11}{'failed QPs':>12}")
    for name in ("recorded", "replayed"):
        cost, times, failures = result[name].values()
        lines.append(f"{name}{cost:11.4g}{times['median']:11.2f}{times['p99']:11.2f}{failures:12}")
    return "\n".join(lines)
