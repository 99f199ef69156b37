"""What `--adapt` and `--save-car` do for `race` and `simulate`."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError

if TYPE_CHECKING:
    from ..nodes.client.remote import Remote
    from ..racing.calibration import Calibration
    from ..racing.controller.settings import MpccSettings


def with_adapt(overrides: list[str] | None, adapt: bool) -> list[str]:
    """The `--set` values, after what the flag stands for."""
    return [*(["mpcc.adapt=true"] if adapt else []), *(overrides or ())]


def check_saving(path: Path, settings: MpccSettings) -> None:
    """Refuse `--save-car` before the race, if nothing could be saved after it."""
    from ..files.atomic import check_writable

    if not settings.adapt:
        raise InputError("--save-car writes what --adapt finds; add --adapt")
    check_writable(path)


def follow_calibration(remote: Remote) -> Callable[[], Calibration | None]:
    """A function that gives the last calibration that the running controller has taken."""
    from ..nodes.messages import topics
    from ..racing.calibration import Calibration

    newest: deque[Any] = deque(maxlen=1)

    def keep(adaptation: Any) -> None:
        if adaptation.calibration.names:
            newest.append(adaptation.calibration)

    remote.subscribe(topics.ADAPTATION, keep)
    return lambda: Calibration.from_message(newest[0]) if newest else None


def save_calibration(
    path: Path, settings: MpccSettings, calibration: Calibration | None, *, delays: bool = True
) -> str:
    """Write the calibrated car, with the tuning of the first. Returns why not, or nothing."""
    from ..racing.calibration import DELAY
    from ..racing.vehicle.car_files import car_tuning, save_car

    if calibration is None:
        return f"{path} was not written, since the controller had no calibration"
    tuning = car_tuning(settings.car)
    if delays:
        delay, longest = calibration.values[DELAY], settings.declarations()["delay"].high
        assert longest is not None
        tuning["estimator.command_delay"] = round(delay, 4)
        tuning["mpcc.delay"] = round(min(delay + calibration.handover, longest), 4)
    save_car(path, calibration.applied_to(settings.load_car()), tuning)
    return ""


def described(calibration: Calibration) -> tuple[dict[str, Any], list[str]]:
    """Each estimate with its standard deviation: for JSON, and as lines."""
    rows = [
        (name, value, calibration.deviations[name]) for name, value in calibration.values.items()
    ]
    lines = [f"  {name:<13}{value:>10.4g} +- {deviation:.2g}" for name, value, deviation in rows]
    result = {name: {"value": value, "deviation": deviation} for name, value, deviation in rows}
    return result, ["calibration:", *lines]
