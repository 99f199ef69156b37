"""`sqp-lpv-mpc train`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError
from ..settings import Declaration
from .log_options import (
    BodyOption,
    MarkerOffsetOption,
    SignalOption,
    UpAxisOption,
    check_output,
    open_log,
)
from .options import CarOption, ConfigOption, SetOption
from .output import JsonFlag, emit, progress_bar

_MOST_LOGS = 32
_UNITS = ("m/s", "m/s", "rad/s")
_Logs = Annotated[
    list[Path], typer.Argument(metavar="LOG...", help="Bags, traces, or other labs' CSV files.")
]
_Output = Annotated[
    Path, typer.Option("--output", "-o", metavar="FILE", help="The GP file to write.")
]
_Features = Annotated[
    str | None, typer.Option(metavar="A,B", help="By default vx,vy,yaw_rate,torque,steer.")
]
_Points = Annotated[
    int | None, typer.Option(min=0, max=500, help="Data points to store; by default gp.points.")
]
_LeastNoise = Annotated[
    str | None,
    typer.Option(
        metavar="VX,VY,YAW_RATE",
        help="Floor of the noise in m/s^2 and rad/s^2; by default that of the estimator.",
    ),
]


def run(
    logs: _Logs,
    output: _Output = Path("gp.json"),
    car: CarOption = None,
    features: _Features = None,
    points: _Points = None,
    least_noise: _LeastNoise = None,
    signals: SignalOption = None,
    marker_offset: MarkerOffsetOption = None,
    config: ConfigOption = None,
    overrides: SetOption = None,
    as_json: JsonFlag = False,
    up_axis: UpAxisOption = None,
    body: BodyOption = None,
) -> None:
    """Fit the residual GP to logs with GPyTorch, and write it for `gp.file`."""
    from ..analysis.gp_training import ONLINE_NOISE, residual_data, train
    from ..files.atomic import check_writable
    from ..racing.controller.residuals import DEFAULT_FEATURES, FEATURES, OUTPUTS

    names = _parse("--features", features, Declaration(DEFAULT_FEATURES, "", choices=FEATURES))
    floor = _parse("--least-noise", least_noise, Declaration(ONLINE_NOISE, "", low=0, high=1e4))
    if not names or len(set(names)) < len(names):
        raise InputError("--features needs at least one feature, and each only once")
    if len(logs) > _MOST_LOGS:
        raise InputError(f"train takes at most {_MOST_LOGS} logs, not {len(logs)}")
    check_writable(output)
    data_sets, models = [], set()
    for path in logs:
        check_output(output, path)
        log, settings, model = open_log(
            path, signals, marker_offset, up_axis, body, car=car, file=config, overrides=overrides
        )
        period, delay = settings.mpcc.period, settings.estimator.command_delay
        data_sets.append(residual_data(log, model, names, period, delay))
        models.add(model)
    if len(models) > 1:
        raise InputError("the bags were driven with different car models; choose one with --car")
    points = settings.mpcc.gp.points if points is None else points
    with progress_bar("Fitting the GP") as progress:
        found = train(data_sets, names, period, points=points, least_noise=floor, progress=progress)
    found.gp.save(output)
    result = {
        "output": output,
        "samples": found.samples,
        "held_out_samples": found.held_out_samples,
        "points": len(found.gp.inputs),
        "error_before": dict(zip(OUTPUTS, found.error_before, strict=True)),
        "error_after": dict(zip(OUTPUTS, found.error_after, strict=True)),
    }
    lines = [
        f"RMS error over one period, in {found.held_out_samples} held-out samples "
        f"({found.samples} were fitted):",
        f"{'':<18}{'nominal':>11}{'with GP':>11}",
    ]
    for name, unit, *errors in zip(
        OUTPUTS, _UNITS, found.error_before, found.error_after, strict=True
    ):
        lines.append(f"{f'{name} ({unit})':<18}{errors[0]:>11.4f}{errors[1]:>11.4f}")
    lines += ["", f"Wrote {output}. Drive with --set mpcc.gp.file={output} and the same car."]
    emit(result, "\n".join(lines), as_json=as_json)


def _parse(option: str, text: str | None, declaration: Declaration) -> tuple:
    return declaration.parse(option, declaration.default if text is None else text)  # type: ignore[return-value]
