"""`identify`: fit a car to a log."""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InputError
from .log_options import (
    BodyOption,
    LogArgument,
    MarkerOffsetOption,
    SignalOption,
    UpAxisOption,
    check_output,
    open_log,
)
from .options import CarOption, ConfigOption, SetOption, TrackOption
from .output import JsonFlag, emit, progress_bar

if TYPE_CHECKING:
    from ..analysis.identify import Fitted, Identification
    from ..analysis.identify.prediction import Offset
    from ..analysis.identify.trial import Envelope, Trial
    from ..config import Config
    from ..racing.vehicle.car import Car

_UNITS = ("m", "rad", "m/s", "m/s", "rad/s")
_BEYOND = 1.3  # times the log's hardest cornering, above which a fitted tyre is a guess
_TOO_LARGE = 1.2  # times the size of the default car, for the default track


def run(
    log: LogArgument,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The car file to write.")
    ] = Path("identified_car.yaml"),
    car: CarOption = None,
    keep: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="A parameter, delay or marker_offset, not to fit. Can be repeated."
        ),
    ] = None,
    signals: SignalOption = None,
    marker_offset: MarkerOffsetOption = None,
    config: ConfigOption = None,
    overrides: SetOption = None,
    as_json: JsonFlag = False,
    up_axis: UpAxisOption = None,
    body: BodyOption = None,
    track: TrackOption = None,
    laps: Annotated[
        int, typer.Option(min=0, max=2000, help="Laps of the simulated trial; 0 skips it.")
    ] = 2,
) -> None:
    """Fit the car's parameters and delay to a log, try the car in lock step, and write its file."""
    from ..analysis.identify import HORIZON, identify
    from ..analysis.identify.trial import log_envelope
    from ..racing.vehicle.car_files import car_tuning, save_car

    check_output(output, log)
    sources = {"file": config, "overrides": overrides, "track": track}
    drive, settings, start = open_log(
        log, signals, marker_offset, up_axis, body, car=car, **sources
    )
    if laps:
        settings.mpcc.load_track()  # refuse a wrong track before the long work
    with progress_bar("Fitting the car") as progress:
        found = identify(drive, start, settings.estimator.command_delay, keep or (), progress)
    tuning = car_tuning(settings.mpcc.car)
    if found.delay is not None:
        tuning |= _delay_settings(found.delay, settings)
    trial, place = _try_out(found.car, tuning, laps, settings, sources) if laps else (None, "")
    save_car(output, found.car, tuning)

    offset = _total_offset(found, marker_offset)
    warnings = list(_fit_warnings(found, offset, settings))
    if trial:
        warnings += _trial_warnings(found, trial, log_envelope(drive, start))
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    result = {
        "output": output,
        "delay": found.delay,
        "marker_offset": offset,
        "parameters": {each.name: each._asdict() for each in found.parameters},
        "undetermined": ["m", *(each.name for each in found.parameters if not each.determined)],
        "horizon": HORIZON,
        "error_before": found.before._asdict(),
        "error_after": found.after._asdict(),
        "fitted_windows": found.fitted_windows,
        "held_out_windows": found.held_out_windows,
        "trial": trial
        and {"track": place, **trial._asdict(), "envelope": trial.envelope._asdict()},
        "signals": drive.sources,
        "warnings": [*drive.warnings, *warnings],
    }
    text = [_describe(found, HORIZON), *([_describe_trial(trial, place)] if trial else [])]
    clean = not trial or not (trial.failure or trial.wall_contacts)
    advice = f"Drive with --car {output}." if clean else "Do not race it before a trial is clean."
    emit(result, "\n\n".join([*text, f"Wrote {output}. {advice}"]), as_json=as_json)


def _delay_settings(delay: float, settings: Config) -> dict[str, object]:
    """The delay for each node. The controller's also covers its own work."""
    usual = type(settings)()
    own_work = usual.mpcc.delay - usual.estimator.command_delay
    lag = min(usual.simulator.actuator_lag, delay)
    return {
        "estimator.command_delay": round(delay, 4),
        "mpcc.delay": round(min(delay + own_work, _longest_delay(settings)), 4),
        "simulator.actuator_lag": round(lag, 4),
        "simulator.radio_latency": round(delay - lag, 4),
    }


def _longest_delay(settings: Config) -> float:
    return settings.mpcc.declarations()["delay"].high or 0.0


def _try_out(
    car: Car, tuning: Mapping[str, object], laps: int, settings: Config, sources: dict[str, Any]
) -> tuple[Trial, str]:
    """The trial of the file that is about to be written, and the name of its track."""
    from ..analysis.identify.trial import Envelope, Trial, drive_trial
    from ..config import load_config
    from ..racing.vehicle.car import Car
    from ..racing.vehicle.car_files import save_car

    mpcc, overrides, place = settings.mpcc, [*(sources["overrides"] or ())], settings.mpcc.track
    size = round(max((car.lf + car.lr) / (Car.lf + Car.lr), car.width / Car.width), 1)
    if size > _TOO_LARGE and (mpcc.track, mpcc.track_scale) == (type(mpcc).track, 1.0):
        overrides.append(f"mpcc.track_scale={size}")
        place += f" at {size:g} times its size"
    with tempfile.TemporaryDirectory() as folder, progress_bar("Trying the car") as progress:
        save_car(path := Path(folder) / "car.yaml", car, tuning)
        try:
            config = load_config(**{**sources, "overrides": [*overrides, f"mpcc.car={path}"]})
            return drive_trial(config, laps, progress), place
        except InputError as error:  # the fit is still worth having
            return Trial([], 0, str(error).replace(f"{path}: ", ""), Envelope(0.0, 0.0)), place


def _total_offset(found: Identification, stated: str | None) -> Offset | None:
    """The centre of mass in the frame of the logged pose, if the fit has moved it."""
    from ..analysis.identify.fit import marker_offset
    from ..analysis.identify.prediction import NO_OFFSET, joined
    from ..hardware.settings import MocapSettings

    if (fitted := marker_offset(found)) == NO_OFFSET:
        return None
    given: Any = stated and MocapSettings.declarations()["marker_offset"].parse("offset", stated)
    return joined(given or NO_OFFSET, fitted)


def _fit_warnings(found: Identification, offset: Offset | None, settings: Config) -> Iterator[str]:
    from ..analysis.identify.windows import LONGEST_DELAY

    if found.after.position > 1.05 * found.before.position:
        yield "the fitted car predicts the held-out part worse than the one it began with"
    if offset:
        yield (
            "the logged pose is not that of the centre of mass, and the car file is right only for "
            "poses that are: add {:.4f},{:.4f},{:.4f} (m, m, rad) to the "
            "mocap_bridge.marker_offset with which the log was recorded".format(*offset)
        )
    if (found.delay or 0.0) > 0.99 * LONGEST_DELAY:
        yield f"the delay is at its limit of {LONGEST_DELAY:g} s; check the commands' time stamps"
    elif (found.delay or 0.0) > _longest_delay(settings):
        yield (
            f"the delay of {found.delay:.3f} s is more than the {_longest_delay(settings):g} s "
            "that mpcc.delay can make up for; check the commands' time stamps, and the radio"
        )


def _trial_warnings(found: Identification, trial: Trial, logged: Envelope) -> Iterator[str]:
    if trial.failure or trial.wall_contacts:
        yield f"the car fails its trial in lock step: {trial.failure or 'it touches a wall'}"
    unknown = any(each.name in ("Df", "Dr") and not each.determined for each in found.parameters)
    if unknown and trial.envelope.cornering > _BEYOND * logged.cornering:
        yield (
            f"the log does not show the limit of grip: it reaches {logged.speed:.1f} m/s and "
            f"corners at {logged.cornering:.1f} m/s^2, and the trial reaches "
            f"{trial.envelope.speed:.1f} m/s and {trial.envelope.cornering:.1f} m/s^2. "
            "Raise mpcc.limits.vx_max in steps, and identify again"
        )


def _remark(each: Fitted) -> str:
    if each.determined:
        return ""
    if each.after == each.before:
        return "  not determined by this log, and kept"
    return "  not determined by this log alone; it fits together with the others"


def _describe_trial(trial: Trial, place: str) -> str:
    laps = ", ".join(f"{time:.2f}" for time in trial.lap_times)
    return (
        f"Trial in lock step on {place}, with the fitted car as the plant: "
        + (f"laps of {laps} s" if laps else "no lap")
        + f", wall contacts: {trial.wall_contacts}"
        + (f"; {trial.failure}." if trial.failure else ".")
    )


def _describe(found: Identification, horizon: float) -> str:
    lines = [f"{'parameter':<18}{'before':>11}{'after':>11}{'+-':>10}"]
    lines += [
        f"{each.name:<18}{each.before:>11.4g}{each.after:>11.4g}{each.spread:>10.2g}"
        + _remark(each)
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
    return "\n".join(lines)
