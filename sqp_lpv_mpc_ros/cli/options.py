"""Options that several commands share. Each defaults to None, which leaves the setting alone."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

_NAME_OR_FILE = "NAME|FILE"

AlgorithmOption = Annotated[
    str | None, typer.Option("--algorithm", metavar="NAME", help="sqp, lpv, gp_sqp or gp_lpv.")
]
TrackOption = Annotated[
    str | None,
    typer.Option("--track", metavar=_NAME_OR_FILE, help="A shipped track's name, or a file."),
]
CarOption = Annotated[
    str | None,
    typer.Option("--car", metavar=_NAME_OR_FILE, help="The car that the controller assumes."),
]
PlantOption = Annotated[
    str | None,
    typer.Option("--plant", metavar=_NAME_OR_FILE, help="The simulated car; by default --car."),
]
ConfigOption = Annotated[
    Path | None, typer.Option("--config", metavar="FILE", help="A YAML file of settings.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NODE.NAME=VALUE", help="Change one setting. Can be repeated."),
]
AdaptFlag = Annotated[
    bool, typer.Option("--adapt", help="Calibrate the car while it drives; sets mpcc.adapt.")
]
SaveCarOption = Annotated[
    Path | None, typer.Option("--save-car", metavar="FILE", help="Write the calibrated car here.")
]
DriverOption = Annotated[
    str | None,
    typer.Option(
        "--driver",
        metavar="NAME|FILE.py:NAME",
        help="Drive behind the safety filter: random, full_throttle, wall, careful or your own "
        "function; in a race also topic or joystick.",
    ),
]
TrafficOption = Annotated[
    Path | None,
    typer.Option(
        "--traffic", metavar="FILE", help="Obstacles and opponents; sets mpcc.traffic.file."
    ),
]
LapsOption = Annotated[int, typer.Option("--laps", min=1, max=100_000, help="Laps to drive.")]
NamespaceOption = Annotated[
    str, typer.Option("--namespace", metavar="NAME", help="The car's ROS namespace.")
]


def with_traffic(overrides: list[str] | None, traffic: Path | None) -> list[str]:
    """The `--set` options, with what `--traffic` stands for."""
    return [*([f"mpcc.traffic.file={traffic.absolute()}"] if traffic else []), *(overrides or ())]
