"""What the commands that read logs share."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InputError
from ..files.atomic import check_writable
from .output import progress_bar

if TYPE_CHECKING:
    from ..analysis.logs import Log
    from ..config import Config
    from ..racing.vehicle.car import Car

LogArgument = Annotated[
    Path, typer.Argument(metavar="LOG", help="A bag, a trace, or another lab's CSV file.")
]
SignalOption = Annotated[
    list[str] | None,
    typer.Option(
        "--signal",
        metavar="NAME=SOURCE[@UNIT]",
        help="The column or TOPIC[:FIELD] that holds time, pose, x, y, z, yaw, gyro, enabled, "
        "torque or throttle, steer or steering. Can be repeated.",
    ),
]
MarkerOffsetOption = Annotated[
    str | None,
    typer.Option(
        "--marker-offset",
        metavar="X,Y,YAW",
        help="The centre of mass in the frame of the logged pose, in m and rad.",
    ),
]
UpAxisOption = Annotated[
    str | None,
    typer.Option(
        "--up-axis",
        metavar="x|y|z",
        help="The log's axis that points up; by default the one along which the car stays level.",
    ),
]
BodyOption = Annotated[
    str | None,
    typer.Option("--body", metavar="NAME", help="The car's rigid body, in a log of several."),
]


def open_log(
    path: Path,
    signals: list[str] | None,
    marker_offset: str | None,
    up_axis: str | None = None,
    body: str | None = None,
    **sources: Any,
) -> tuple[Log, Config, Car]:
    """A log, the settings from `sources`, and the car: the one named, or else the bag's."""
    from ..analysis.logs import read_log
    from ..config import Config, load_config
    from ..hardware.settings import MocapSettings

    config = load_config(**sources)
    car = config.mpcc.load_car()
    offset: Any = marker_offset
    if offset is not None:
        offset = MocapSettings.declarations()["marker_offset"].parse("--marker-offset", offset)
    with progress_bar(f"Reading {path.name}") as progress:
        log = read_log(path, signals, offset, progress, up_axis=up_axis, body=body)
    for warning in log.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    named = sources.get("car") or config.mpcc.car != Config().mpcc.car
    return log, config, car if named else log.car or car


def check_output(output: Path, log: Path) -> None:
    """Refuse, before the long work, a result that cannot be written or would replace the log."""
    check_writable(output)
    output, log = output.expanduser(), log.expanduser()
    if (
        output.exists()
        and log.exists()
        and log.resolve() in (output.resolve(), output.resolve().parent)
    ):
        raise InputError(f"{output}: is the log itself or part of it; choose another name")
