"""`identify`: fit a car to a log."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .log_options import (
    BodyOption,
    LogArgument,
    MarkerOffsetOption,
    SignalOption,
    UpAxisOption,
    check_output,
    open_log,
)
from .options import CarOption, ConfigOption, SetOption
from .output import JsonFlag, emit, progress_bar

if TYPE_CHECKING:
    from ..analysis.identify import Identification
    from ..config import Config

_UNITS = ("m", "rad", "m/s", "m/s", "rad/s")


def run(
    log: LogArgument,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The car file to write.")
    ] = Path("identified_car.yaml"),
    car: CarOption = None,
    keep: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A parameter, or delay, not to fit. Can be repeated."),
    ] = None,
    signals: SignalOption = None,
    marker_offset: MarkerOffsetOption = None,
    config: ConfigOption = None,
    overrides: SetOption = None,
    as_json: JsonFlag = False,
    up_axis: UpAxisOption = None,
    body: BodyOption = None,
) -> None:
    """Fit the car's parameters and input delay to a log, and write them as a car file."""
    from ..analysis.identify import HORIZON, identify
    from ..racing.vehicle.car_files import car_tuning, save_car

    check_output(output, log)
    drive, settings, start = open_log(
        log, signals, marker_offset, up_axis, body, car=car, file=config, overrides=overrides
    )
    with progress_bar("Fitting the car") as progress:
        found = identify(drive, start, settings.estimator.command_delay, keep or (), progress)
    tuning = car_tuning(settings.mpcc.car)
    if found.delay is not None:
        tuning |= _delay_settings(found.delay, settings)
    save_car(output, found.car, tuning)
    warnings = list(drive.warnings)
    if found.after.position > found.before.position:
        warnings.append(
            "the fitted car predicts the held-out part worse than the one it began with"
        )
        print(f"warning: {warnings[-1]}", file=sys.stderr)
    result = {
        "output": output,
        "delay": found.delay,
        "parameters": {each.name: each._asdict() for each in found.parameters},
        "undetermined": ["m", *(each.name for each in found.parameters if not each.determined)],
        "horizon": HORIZON,
        "error_before": found.before._asdict(),
        "error_after": found.after._asdict(),
        "fitted_windows": found.fitted_windows,
        "held_out_windows": found.held_out_windows,
        "signals": drive.sources,
        "warnings": warnings,
    }
    emit(result, _describe(found, HORIZON, output), as_json=as_json)


def _delay_settings(delay: float, settings: Config) -> dict[str, object]:
    """The delay for each node. The controller's also covers its own work."""
    usual = type(settings)()
    own_work = usual.mpcc.delay - usual.estimator.command_delay
    longest = settings.mpcc.declarations()["delay"].high or 0.0
    return {
        "estimator.command_delay": round(delay, 4),
        "mpcc.delay": round(min(delay + own_work, longest), 4),
        "simulator.actuator_lag": round(max(delay - settings.simulator.radio_latency, 0.0), 4),
    }


def _describe(found: Identification, horizon: float, output: Path) -> str:
    lines = [f"{'parameter':<18}{'before':>11}{'after':>11}{'+-':>10}"]
    lines += [
        f"{each.name:<18}{each.before:>11.4g}{each.after:>11.4g}{each.spread:>10.2g}"
        + ("" if each.determined else "  not determined by this log")
        for each in found.parameters
    ]
    lines += [
        "m, lf and lr are kept: measure them. No log determines m, and I and all forces scale "
        "with it.",
        "",
        f"Error over {horizon:g} s, in {found.held_out_windows} held-out windows "
        f"({found.fitted_windows} were fitted):",
    ]
    lines += [
        f"{f'{name} ({unit})':<18}{before:>11.4f}{after:>11.4f}"
        for name, unit, before, after in zip(
            found.before._fields, _UNITS, found.before, found.after, strict=True
        )
    ]
    return "\n".join([*lines, "", f"Wrote {output}. Drive with --car {output}."])
