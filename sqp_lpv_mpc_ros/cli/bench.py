"""`sqp-lpv-mpc bench`."""

from __future__ import annotations

from typing import Annotated

import typer

from ..errors import InputError
from .options import CarOption, ConfigOption, PlantOption, SetOption, TrackOption
from .output import JsonFlag, emit, progress_bar

_Laps = Annotated[int, typer.Option(min=1, max=200, help="Timed laps, after those that warm up.")]
_Backends = Annotated[
    list[str] | None,
    typer.Option(
        "--backend",
        metavar="NAME",
        help="Only this back end: riccati, hpipm, acados or l4acados. Repeatable.",
    ),
]
_NoPeers = Annotated[
    bool, typer.Option("--no-peers", help="Leave out acados and l4acados driving by themselves.")
]
_Growth = Annotated[
    bool,
    typer.Option("--growth", help="Instead, time horizons up to 400 and GPs up to 500 points."),
]
_Problems = Annotated[
    bool,
    typer.Option("--problems", help="Instead, solve textbook problems beside IPOPT and acados."),
]


def run(
    laps: _Laps = 5,
    backends: _Backends = None,
    no_peers: _NoPeers = False,
    growth: _Growth = False,
    track: TrackOption = None,
    car: CarOption = None,
    plant: PlantOption = None,
    config: ConfigOption = None,
    overrides: SetOption = None,
    as_json: JsonFlag = False,
    problems: _Problems = False,
) -> None:
    """Time every algorithm and back end in closed loop, beside acados and l4acados."""
    from ..config import load_config
    from ..mpc.backends import BACKENDS
    from ..studies import bench

    if problems:
        if growth or backends or track or car or plant or config or overrides:
            raise InputError("--problems has no car or track, and takes only --no-peers and --json")
        _solve_problems(peers=not no_peers, as_json=as_json)
        return
    if growth and backends:
        raise InputError("--growth times one back end; choose it with --set mpcc.backend=NAME")
    settings = load_config(track=track, car=car, plant=plant, file=config, overrides=overrides)
    with progress_bar("benchmarking") as show:
        if growth:
            result = bench.growth(settings, laps=laps, progress=show)
        else:
            result = bench.compare(
                settings,
                laps=laps,
                backends=backends or BACKENDS,
                peers=not no_peers,
                progress=show,
            )
    text = bench.growth_text(result) if growth else bench.comparison_text(result)
    failures = [
        f"{name}: {run['failure']}" for name, run in result["runs"].items() if run["failure"]
    ]
    emit(result, text, as_json=as_json, failure="; ".join(failures))


def _solve_problems(*, peers: bool, as_json: bool) -> None:
    from ..studies.problems import comparison

    with progress_bar("solving") as show:
        result = comparison.compare(peers=peers, progress=show)
    missed = [name for name, row in result["problems"].items() if not row["reaches_ipopt"]]
    failure = f"short of IPOPT's cost: {', '.join(missed)}" if missed else ""
    emit(result, comparison.comparison_text(result), as_json=as_json, failure=failure)
