"""`sqp-lpv-mpc simulate`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from .adapting import check_saving, save_calibration, with_adapt
from .options import (
    AdaptFlag,
    AlgorithmOption,
    CarOption,
    ConfigOption,
    DriverOption,
    PlantOption,
    SaveCarOption,
    SetOption,
    TrackOption,
    TrafficOption,
    with_traffic,
)
from .output import JsonFlag, progress_bar
from .race_result import emit_race

_Laps = Annotated[int, typer.Option(min=1, max=2000, help="Laps to drive.")]
_Ideal = Annotated[
    bool, typer.Option("--ideal", help="Give the controller the true state, with no delay.")
]
_Seed = Annotated[
    int | None, typer.Option(min=0, max=2**31 - 1, help="Seed of the noise and of the GP.")
]
_Trace = Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Write every tick here.")]
_Faults = Annotated[
    list[str] | None,
    typer.Option(
        "--fault",
        metavar="NAME@SECONDS[:DURATION]",
        help="stop, mpcc, estimator, mocap, radio, occlusion, stall, stuck or lifted. Without a "
        "duration it lasts. Can be repeated.",
    ),
]
_SaveGp = Annotated[Path | None, typer.Option(metavar="FILE", help="Write the learned GP here.")]


def run(
    algorithm: AlgorithmOption = None,
    track: TrackOption = None,
    car: CarOption = None,
    plant: PlantOption = None,
    laps: _Laps = 5,
    config: ConfigOption = None,
    overrides: SetOption = None,
    ideal: _Ideal = False,
    seed: _Seed = None,
    trace: _Trace = None,
    save_gp: _SaveGp = None,
    as_json: JsonFlag = False,
    faults: _Faults = None,
    adapt: AdaptFlag = False,
    save_car: SaveCarOption = None,
    driver: DriverOption = None,
    traffic: TrafficOption = None,
) -> None:
    """Run estimator, controller and gate in lock step, without ROS, as fast as they go."""
    from ..config import load_config
    from ..files.atomic import check_writable
    from ..racing.controller.speed_limits import binding_limit
    from ..racing.vehicle import State
    from ..sim.lockstep import simulate
    from ..sim.trace import write_trace

    overrides = with_traffic(with_adapt(overrides, adapt), traffic)
    if driver is not None:
        overrides = [f"mpcc.driver={driver}", *(overrides or ())]
    settings = load_config(
        algorithm=algorithm, track=track, car=car, plant=plant, file=config, overrides=overrides
    )
    for path in filter(None, (trace, save_gp)):
        check_writable(path)
    if save_car:
        check_saving(save_car, settings.mpcc)
    with progress_bar("simulating") as show:
        result = simulate(
            settings,
            laps=laps,
            ideal=ideal,
            seed=seed,
            faults=faults or (),
            on_tick=lambda simulation, _: show(simulation.referee.laps_driven / laps),
        )
    if trace:
        write_trace(trace, result)
    if save_gp:
        result.controller.save_gp(save_gp)
    failure, calibration = result.failure, result.controller.calibration
    if save_car:
        unsaved = save_calibration(save_car, settings.mpcc, calibration, delays=not ideal)
        failure = failure or unsaved
    controller, fastest = result.controller, max(tick.motion[State.VX] for tick in result.ticks)
    limit = binding_limit(controller.settings, controller.car, controller.track, fastest)
    emit_race(
        result,
        as_json=as_json,
        failure=failure,
        stop_reason=result.stop_reason,
        calibration=calibration,
        speed_limit="" if result.failure or settings.mpcc.driver else limit,
        interventions=result.interventions,
        traffic=result.traffic and result.traffic.score,
        corner_clearance=result.referee.least_corner_clearance,
    )
