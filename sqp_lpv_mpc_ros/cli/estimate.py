"""`estimate`: run the state estimator on a log."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Annotated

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

_COLUMNS = ("t", "x", "y", "yaw", "vx", "vy", "yaw_rate", "quality")


def run(
    log: LogArgument,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE.csv", help="Write the estimated states."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the velocities, as PNG, PDF or SVG.")
    ] = None,
    car: CarOption = None,
    signals: SignalOption = None,
    marker_offset: MarkerOffsetOption = None,
    config: ConfigOption = None,
    overrides: SetOption = None,
    as_json: JsonFlag = False,
    up_axis: UpAxisOption = None,
    body: BodyOption = None,
) -> None:
    """Run the state estimator on a log, and compare it with a smoothed derivative of the poses."""
    import numpy as np

    from ..analysis.logs import estimate_log, smoothed_velocities
    from ..files.tables import write_csv
    from ..racing.estimate import Quality

    if output:
        check_output(output, log)
    if plot:
        from ..analysis import plotting, velocity_plot

        check_output(plot, log)
        plotting.picture_format(plot)  # refuse a wrong name before the long work
    drive, settings, model = open_log(
        log, signals, marker_offset, up_axis, body, car=car, file=config, overrides=overrides
    )
    with progress_bar("Estimating") as progress:
        estimates = estimate_log(drive, model, settings.estimator, progress)
    reference = smoothed_velocities(drive, estimates.time)
    if output:
        table = np.column_stack((estimates.time, estimates.motion, estimates.quality))
        write_csv(output, _COLUMNS, (row.tolist() for row in table))
    if plot:
        plotting.save_figure(velocity_plot.figure(log.name, estimates, reference), plot)

    tracking = estimates.quality == Quality.TRACKING
    differences = (estimates.motion[:, 3:] - reference)[tracking & np.isfinite(reference[:, 0])]
    vx, vy, yaw_rate = np.sqrt((differences**2).mean(axis=0)) if len(differences) else [np.nan] * 3
    counters, duration = estimates.counters, np.ptp(drive.poses[:, 0])
    top_speed = np.hypot(*estimates.motion[tracking, 3:5].T).max(initial=0.0)
    result = {
        "duration": duration,
        **dataclasses.asdict(counters),
        "with_commands": drive.has_commands,
        "tracking_share": tracking.mean(),
        "max_speed": top_speed,
        "rms_difference": {"vx": vx, "vy": vy, "yaw_rate": yaw_rate},
        "signals": drive.sources,
        "warnings": drive.warnings,
    }
    lines = [
        "Read "
        + ", ".join(f"{name} from {place!r}" for name, place in drive.sources.items())
        + ".",
        f"{duration:.1f} s {'with' if drive.has_commands else 'without'} commands, "
        f"at up to {top_speed:.2f} m/s; tracking in {tracking.mean():.1%} of the estimates.",
        f"Poses: {counters.poses} used, {counters.rejected_poses} rejected, "
        f"{counters.mistimed_poses} mistimed. Fresh starts: {counters.resets}.",
    ]
    if len(differences):
        lines.append(
            f"From the offline velocities (rms): vx {vx:.4f} m/s, vy {vy:.4f} m/s, "
            f"yaw rate {yaw_rate:.3f} rad/s."
        )
    lines += [f"Wrote {path}." for path in (output, plot) if path]
    failure = "" if tracking.any() else f"{log}: the estimator never tracked the car"
    emit(result, "\n".join(lines), as_json=as_json, failure=failure)
