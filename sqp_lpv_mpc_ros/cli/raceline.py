"""`raceline`: the time-optimal lap of a car on a track."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Annotated

import typer

from ..analysis.raceline import raceline
from ..config import load_config
from ..errors import InputError
from ..files.shipped import locate
from ..files.tables import write_csv
from ..racing.controller.speed_limits import binding_limit
from .options import CarOption, ConfigOption, SetOption, TrackOption
from .output import JsonFlag, emit, progress_bar


def run(
    track: TrackOption = None,
    car: CarOption = None,
    config: ConfigOption = None,
    overrides: SetOption = None,
    trace: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write the states along the lap.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the line, as PNG, PDF or SVG.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Compute the time-optimal flying lap under the controller's limits."""
    settings = load_config(track=track, car=car, file=config, overrides=overrides).mpcc
    course = settings.load_track()
    if trace and trace.exists() and trace.samefile(locate("track", settings.track)):
        raise InputError(f"{trace}: is the track; choose another name for the trace")
    if plot:
        from ..analysis import plotting

        plotting.picture_format(plot)  # refuse a wrong name before the long work
    with progress_bar("Optimising the lap") as progress:
        line = raceline(course, settings.load_car(), settings, progress)
    if trace:
        columns = dataclasses.asdict(line)
        columns = {"t": columns.pop("time"), **columns}
        write_csv(trace, list(columns), zip(*columns.values(), strict=True))
    if plot:
        figure, axes = plotting.track_figure(f"{course.name}: {line.lap_time:.3f} s")
        plotting.draw_track(axes, course)
        plotting.draw_speed_line(axes, line.x, line.y, line.speed)
        plotting.save_figure(figure, plot)
    slowest, fastest = line.speed.min(), line.speed.max()
    limit = binding_limit(settings, settings.load_car(), course, line.vx.max(), optimal=True)
    emit(
        {
            "lap_time": line.lap_time,
            "min_speed": slowest,
            "max_speed": fastest,
            "speed_limit": limit,
        },
        f"The optimal lap of {course.name} takes {line.lap_time:.3f} s, "
        f"at {slowest:.2f} to {fastest:.2f} m/s.\n{limit}".strip(),
        as_json=as_json,
    )
