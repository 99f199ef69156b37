"""`sqp-lpv-mpc race`."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from ..namespaces import DEFAULT_NAMESPACE
from .adapting import check_saving, follow_calibration, save_calibration, with_adapt
from .options import (
    AdaptFlag,
    AlgorithmOption,
    CarOption,
    ConfigOption,
    DriverOption,
    LapsOption,
    NamespaceOption,
    PlantOption,
    SaveCarOption,
    SetOption,
    TrackOption,
    TrafficOption,
    with_traffic,
)
from .output import JsonFlag
from .race_result import emit_race
from .ros import connect

_Hardware = Annotated[
    bool, typer.Option("--hardware", help="Drive a real car, which you then arm yourself.")
]
_Record = Annotated[Path | None, typer.Option(metavar="DIR", help="A new folder for a bag.")]
_Viewer = Annotated[bool, typer.Option(help="Serve the live view.")]
_Nodes = Annotated[
    str, typer.Option(metavar="A,B", help="The nodes to run on this computer; by default all.")
]


def run(
    algorithm: AlgorithmOption = None,
    track: TrackOption = None,
    car: CarOption = None,
    plant: PlantOption = None,
    laps: LapsOption = 5,
    config: ConfigOption = None,
    overrides: SetOption = None,
    hardware: _Hardware = False,
    record: _Record = None,
    viewer: _Viewer = True,
    nodes: _Nodes = "",
    namespace: NamespaceOption = DEFAULT_NAMESPACE,
    as_json: JsonFlag = False,
    adapt: AdaptFlag = False,
    save_car: SaveCarOption = None,
    driver: DriverOption = None,
    traffic: TrafficOption = None,
) -> None:
    """Race in real time with the ROS graph. Ctrl-C stops the car and every node."""
    from ..config import load_config
    from ..nodes.launch.graph import plan_race
    from ..nodes.launch.rivals import with_rivals

    overrides = with_traffic(with_adapt(overrides, adapt), traffic)
    if driver is not None:
        overrides = [f"mpcc.driver={driver}", *(overrides or ())]
    specs = plan_race(
        hardware=hardware,
        nodes=nodes,
        viewer=viewer,
        record=record,
        algorithm=algorithm,
        track=track,
        car=car,
        plant=plant,
        file=config,
        overrides=overrides,
        namespace=namespace,
    )
    specs, rivals = with_rivals(specs, namespace)
    if save_car:
        settings = load_config(
            track=track, car=car, file=config, overrides=overrides, namespace=namespace
        ).mpcc
        check_saving(save_car, settings)
    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    with connect(namespace) as remote, _status_line(console) as show:
        from ..nodes.client.race import Race

        race = Race(remote, laps, hardware=hardware, say=console.print, rivals=rivals)
        newest = follow_calibration(remote)
        failure = race.run(specs, show)
    calibration = newest()
    if save_car:
        unsaved = save_calibration(save_car, settings, calibration)
        failure = failure or unsaved
    emit_race(
        race,
        as_json=as_json,
        failure=failure,
        stop_reason=race.stop_reason,
        calibration=calibration,
        traffic=race.traffic.score,
        interventions=race.interventions,
    )


@contextlib.contextmanager
def _status_line(console: Console) -> Iterator[Callable[[str, float], None]]:
    """A bar with what is going on. Without a terminal, the lines for each lap show progress."""
    activity = TextColumn("{task.description}", markup=False)
    with Progress(
        *(SpinnerColumn(), BarColumn(20), TimeElapsedColumn(), activity),
        console=console,
        refresh_per_second=4,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    ) as progress:
        task = progress.add_task("starting", total=1.0)
        yield lambda text, done: progress.update(task, description=text, completed=done)
