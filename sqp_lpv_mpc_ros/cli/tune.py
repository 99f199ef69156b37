"""`tune`: the fastest settings that stay clear of the walls."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from .cluster_options import SchedulerOption, WorkersOption, resumable, started_workers
from .options import AlgorithmOption, CarOption, ConfigOption, PlantOption, SetOption, TrackOption
from .output import JsonFlag, emit

_Out = Annotated[Path, typer.Option(metavar="DIR", help="Where tuned.yaml and the trials go.")]
_Vary = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NODE.NAME=LOW:HIGH",
        help="A setting to tune. Can be repeated. By default, seven weights and delay_error.",
    ),
]
_Trials = Annotated[int, typer.Option(min=1, max=10_000, help="Settings to try.")]
_Cars = Annotated[int, typer.Option(min=1, max=1000, help="Cars, each with its seed, in a trial.")]
_Unseen = Annotated[int, typer.Option(min=1, max=10_000, help="New cars to check the winner on.")]
_Mismatch = Annotated[
    float, typer.Option(min=0, max=0.9, help="Largest relative error of each car's parameters.")
]
_Clearance = Annotated[
    float, typer.Option(min=0, max=10, help="Metres that every car of a trial keeps from a wall.")
]
_Laps = Annotated[int, typer.Option(min=2, max=2000, help="Laps in a run; the first is not timed.")]
_Seed = Annotated[int, typer.Option(min=0, max=2**30, help="Seed of the search and the first car.")]


def run(
    algorithm: AlgorithmOption = None,
    track: TrackOption = None,
    car: CarOption = None,
    plant: PlantOption = None,
    config: ConfigOption = None,
    overrides: SetOption = None,
    vary: _Vary = None,
    trials: _Trials = 240,
    cars: _Cars = 4,
    unseen: _Unseen = 100,
    mismatch: _Mismatch = 0.03,
    clearance: _Clearance = 0.01,
    laps: _Laps = 2,
    seed: _Seed = 0,
    out: _Out = Path("tuning"),
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the fastest settings that keep a spread of cars clear of the walls, in lock step.

    The winner is checked on cars and seeds that the search has not seen, and written as a
    parameter file. The same command resumes, also with more trials.
    """
    from ..config import load_config, split_override
    from ..files.atomic import write_atomically
    from ..studies.runs import as_text, open_journal
    from ..studies.tune import check_finalists, parameter_file, plan_search, write_trials
    from ..studies.tuning import run_search

    out, starting = out.expanduser(), started_workers(workers, scheduler)
    flags = {"algorithm": algorithm, "track": track, "car": car, "plant": plant, "config": config}
    load_config(overrides=overrides, file=config, car=car, track=track)  # refuses a bare name
    base = {
        **flags,
        **dict(map(split_override, overrides or ())),
        "laps": laps,
        "mismatch": mismatch,
    }
    search = plan_search(base, vary or (), cars=cars, trials=trials, clearance=clearance, seed=seed)
    with open_journal(out) as journal, resumable("tune", out) as progress, starting as cluster:
        tried = run_search(search, journal, cluster.reporting(progress))
        write_trials(out / "trials.csv", tried)
        checks, runs = check_finalists(search, tried, unseen, journal, cluster)
    runs += [run for trial in tried for run in trial.results]
    result: dict[str, Any] = {
        "trials": len(tried),
        "runs": len(runs),
        "driven": journal.driven,
        "cpu_s": sum(item["cpu_s"] for item in runs),
        "start_lap_time": tried[0].lap_time,
        "checks": [check.summary() for check in checks],
    }
    if not (checks and checks[-1].passed):
        cause = (
            "touched a wall on unseen seeds" if checks else f"came within {clearance:g} m of a wall"
        )
        advice = "raise --clearance or --cars" if checks else "raise --trials, or lower --mismatch"
        failure = (
            f"{'each finalist' if checks else 'each trial'} crashed or {cause}; {advice}, "
            "or --vary mpcc.limits.track_margin and vx_max too"
        )
        emit(result, f"Wrote {out / 'trials.csv'}.", as_json=as_json, failure=failure)
    winner, check, path = checks[-1].trial, result["checks"][-1], out / "tuned.yaml"
    verdict = (
        f"Trial {winner.number} of {len(tried)} laps in {winner.lap_time:.3f} s on {cars} cars.\n"
        f"On {unseen} unseen cars it laps in {check['lap_time']:.3f} s, and keeps at least "
        f"{1e3 * check['clearance']:.0f} mm from the walls."
    )
    write_atomically(path, parameter_file({**base, **winner.settings}, verdict).encode())
    result |= {"lap_time": winner.lap_time, "settings": winner.settings, "file": path}
    lines = [f"{name}={as_text(value)}" for name, value in winner.settings.items()]
    emit(result, "\n".join([*lines, verdict, f"Wrote {path}."]), as_json=as_json)
