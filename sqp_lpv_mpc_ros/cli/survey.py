"""`survey`: make a track file by pushing or driving the car round the track."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

from ..arrays import Array
from ..errors import InputError
from ..files.atomic import check_writable
from ..files.tables import write_csv
from ..namespaces import DEFAULT_NAMESPACE
from . import track as track_command
from .log_options import (
    BodyOption,
    MarkerOffsetOption,
    SignalOption,
    UpAxisOption,
    check_output,
    open_log,
)
from .options import CarOption, ConfigOption, NamespaceOption, SetOption
from .output import JsonFlag, emit
from .ros import connect

if TYPE_CHECKING:
    from ..racing.vehicle.car import Car

_MARGIN_IN_WIDTHS = 0.1  # for a lap along the middle, which nothing guides
_OVERLAP = 1.5  # s for which a live recording goes on after the last lap has closed

_Logs = Annotated[
    list[Path] | None,
    typer.Argument(metavar="[LOG]...", help="One or two logs of the laps; without any, live."),
]
_Output = Annotated[
    Path, typer.Option("--output", "-o", metavar="FILE.csv", help="The track file to write.")
]
_Width = Annotated[
    float | None,
    typer.Option(
        help="The track's width in metres, for one lap along its middle. Without it, go round "
        "once along each border, with the car's side touching it."
    ),
]
_Margin = Annotated[
    float | None,
    typer.Option(
        help="Metres taken off each side for how far the car strayed; by default a tenth of "
        "--width, and none along the borders."
    ),
]
_Plot = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="The picture; by default a PNG file beside the track's."),
]


def run(
    logs: _Logs = None,
    output: _Output = Path("track.csv"),
    width: _Width = None,
    margin: _Margin = None,
    plot: _Plot = None,
    car: CarOption = None,
    signals: SignalOption = None,
    marker_offset: MarkerOffsetOption = None,
    up_axis: UpAxisOption = None,
    body: BodyOption = None,
    config: ConfigOption = None,
    overrides: SetOption = None,
    namespace: NamespaceOption = DEFAULT_NAMESPACE,
    as_json: JsonFlag = False,
) -> None:
    """Make a track file in the mocap's frame from laps of the car, live or from logs."""
    from ..analysis import plotting
    from ..racing.track.loading import track_from_survey
    from ..racing.track.recording import record_track, save_survey

    if width is not None and not 1e-3 <= width <= 100:
        raise InputError(f"--width must be 0.001 to 100 m, not {width:g}")
    margin = _MARGIN_IN_WIDTHS * (width or 0.0) if margin is None else margin
    if not 0 <= margin <= (width or 100) / 2:
        raise InputError(f"--margin must be from 0 to half the track's width, not {margin:g}")
    if len(logs or ()) > (1 if width else 2):
        raise InputError("survey takes one log with --width, or one for each border without it")
    for path in (output, plot := plot or Path(f"{output.parent / output.stem}.png")):
        check_writable(path)
        for log in logs or ():
            check_output(path, log)
    if plotting.picture_format(plot) and plot == output:
        raise InputError(f"{output}: the track and its picture need different names")

    sources: dict[str, Any] = {"car": car, "file": config, "overrides": overrides}
    poses_file = None if logs else output.with_name(f"{output.stem}_poses.csv")
    if logs:
        opened = [open_log(log, signals, marker_offset, up_axis, body, **sources) for log in logs]
        runs, model = [log.poses[:, 1:] for log, *_ in opened], opened[0][2]
    elif signals or marker_offset or up_axis or body:
        raise InputError(
            "--signal, --marker-offset, --up-axis and --body describe a log; "
            "live poses follow the settings of mocap_bridge"
        )
    else:
        poses, model = _record(width, namespace, sources)
        write_csv(str(poses_file), ("t", "x", "y", "yaw"), poses.tolist())
        runs = [poses[:, 1:]]
    try:
        recorded = record_track(runs, model.width, width, margin)
        track = track_from_survey(output.stem, recorded.survey)
    except InputError as error:
        place = poses_file or ", ".join(map(str, logs or ()))
        raise InputError(f"{place}: {error}") from None
    save_survey(output, recorded.survey)
    track_command.draw(track, plot, recorded.laps)

    facts = track_command.facts_of(track)
    text = track_command.description(facts, plot)
    text += f"\n  took {margin:.3g} m off each side" * bool(margin)
    text += f"\nWrote {output}. Race on it with --track {output}"
    files = {"output": output, "plot": plot, "poses": poses_file}
    emit({**facts, "margin": margin, **files}, text, as_json=as_json)


def _record(width: float | None, namespace: str, sources: dict[str, Any]) -> tuple[Array, Car]:
    """The poses of the laps as they are pushed now, and the car."""
    from ..config import load_config
    from ..racing.track.recording import find_laps

    car = load_config(namespace=namespace, **sources).mpcc.load_car()
    prompts = [
        "Push the car once round the middle of the track, and a little past its start."
        if width
        else "Push the car once round along one border, and a little past its start.",
        "That lap is closed. Now move the car across, and go round along the other border.",
    ][: 1 if width else 2]
    told: set[int] = set()

    def say(text: str) -> None:
        print(text, file=sys.stderr, flush=True)

    def is_enough(poses: Array) -> bool:
        earlier = poses[: np.searchsorted(poses[:, 0], poses[-1, 0] - _OVERLAP), 1:]
        try:
            laps = len(find_laps([earlier], car.width, width))
        except InputError:
            return True  # the fault is reported once the poses are saved
        if laps < len(prompts) and laps not in told:
            say(prompts[laps])
            told.add(laps)
        return laps == len(prompts)

    with connect(namespace) as remote:
        from ..nodes.client.poses import collect_poses
        from ..nodes.launch.graph import NodeSpec, plan_race

        def bridge() -> list[NodeSpec]:
            specs = plan_race(hardware=True, nodes="mocap_bridge", namespace=namespace, **sources)
            return [spec for spec in specs if spec.name == "mocap_bridge"]

        say("Waiting for the car's poses. Ctrl-C ends the recording.")
        return collect_poses(remote, bridge, is_enough, say), car
