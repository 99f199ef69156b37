"""Racing from Python, without ROS: what the top package exports."""

from __future__ import annotations

import json
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .bags import open_bag
from .bags.reader import stamp_seconds
from .bags.recording import CarRecording
from .config import Config, load_config
from .errors import InputError
from .racing.controller import Controller
from .racing.controller.terms import Term
from .racing.estimate import Estimate
from .racing.filter import controller_for
from .racing.track import Track, load_track
from .racing.vehicle.car import Car
from .racing.vehicle.car_files import load_car, save_car
from .settings import flatten, setting
from .sim import lockstep
from .user_code import name_of

__all__ = [
    "Car",
    "Controller",
    "Estimate",
    "InputError",
    "Term",
    "Track",
    "load_car",
    "load_track",
    "make_controller",
    "run_arrays",
    "setting",
    "simulate",
]

_Name = str | Path | None
_MOTION = ("x", "y", "yaw", "vx", "vy", "yaw_rate")
_COLUMNS = (
    *("t", *_MOTION, "torque", "steer"),
    *("tick_ms", "progress", "stage_cost", "qp_status", "qp_iterations", "guard"),
)


def make_controller(
    algorithm: str | None = None,
    *,
    track: Track | _Name = None,
    car: Car | _Name = None,
    terms: Iterable[type[Term] | str] = (),
    settings: Mapping[str, object] | None = None,
    config: _Name = None,
) -> Controller:
    """A controller for a loop of your own. The arguments are those of `simulate`."""
    with tempfile.TemporaryDirectory() as folder:
        mpcc = _config(Path(folder), algorithm, track, car, None, terms, settings, config).mpcc
        return controller_for(mpcc, mpcc.load_track(), mpcc.load_car())


def simulate(
    algorithm: str | None = None,
    *,
    track: Track | _Name = None,
    car: Car | _Name = None,
    plant: Car | _Name = None,
    terms: Iterable[type[Term] | str] = (),
    settings: Mapping[str, object] | None = None,
    config: _Name = None,
    laps: int = 3,
    ideal: bool = False,
    seed: int | None = None,
    faults: Iterable[str] = (),
) -> lockstep.Run:
    """Race in lock step, as `sqp-lpv-mpc simulate` does. Bad input raises `InputError`.

    `car` is what the controller assumes, and `plant` the simulated car. `terms` are your own.
    `settings` are by `NODE.NAME`, as for `--set`, and `config` is a file of settings. `faults`
    are as for `--fault`.
    """
    if not (isinstance(laps, int | np.integer) and laps >= 1):
        raise InputError(f"laps must be a whole number of at least 1, not {laps!r}")
    with tempfile.TemporaryDirectory() as folder:
        chosen = _config(Path(folder), algorithm, track, car, plant, terms, settings, config)
        return lockstep.simulate(chosen, laps=laps, ideal=ideal, seed=seed, faults=faults)


def run_arrays(run: lockstep.Run | str | Path, namespace: str | None = None) -> dict[str, Any]:
    """An array for each quantity, with an entry for each tick of a simulated run or of a bag.

    A simulated run gives the true motion, and also `lap` and `clearance`. A bag gives the estimated
    motion and the commanded torque and steer. `namespace` picks a car, if the bag has several.
    """
    if not isinstance(run, lockstep.Run):
        with open_bag(run) as bag:
            messages = CarRecording(bag, namespace).messages("status")
            arrays = _arrays(_COLUMNS, [_recorded(message.data) for message in messages])
        return arrays | {"t": arrays["t"] - arrays["t"][:1]}
    rows = [
        (
            tick.time,
            *tick.motion,
            *tick.actuators,
            *_outcome(tick.report),
            tick.lap + 1,
            tick.clearance,
        )
        for tick in run.ticks
    ]
    return _arrays((*_COLUMNS, "lap", "clearance"), rows)


def _arrays(names: tuple[str, ...], rows: list[tuple[Any, ...]]) -> dict[str, Any]:
    return {name: np.array([row[column] for row in rows]) for column, name in enumerate(names)}


def _recorded(status: Any) -> tuple[Any, ...]:
    motion = (getattr(status.state, name) if status.has_state else np.nan for name in _MOTION)
    setpoint = status.command.torque, status.command.steer
    return stamp_seconds(status.header.stamp), *motion, *setpoint, *_outcome(status)


def _outcome(tick: Any) -> tuple[Any, ...]:
    """From a tick's report, or its recorded status."""
    milliseconds = 1e3 * (tick.feedback_time + tick.preparation_time)
    return milliseconds, tick.progress, tick.stage_cost, tick.status, tick.qp_iterations, tick.guard


def _config(
    folder: Path,
    algorithm: str | None,
    track: Track | _Name,
    car: Car | _Name,
    plant: Car | _Name,
    terms: Iterable[type[Term] | str],
    settings: Mapping[str, object] | None,
    config: _Name,
) -> Config:
    """Objects go through files in `folder`, so that every part of the loop gets the same ones."""
    values = flatten(settings or {})
    if isinstance(terms, str | type):
        raise InputError("terms must be a list")
    if names := [term if isinstance(term, str) else name_of(term) for term in terms]:
        values["mpcc.terms"] = names
    if isinstance(track, Track):
        (folder / "track.json").write_text(json.dumps(track.to_dict()))
        track = folder / "track.json"
        values = {"mpcc.track_width": 0.0, "mpcc.track_scale": 1.0} | values
    return load_config(
        algorithm=algorithm,
        track=track,
        car=_named(car, folder / "car.yaml"),
        plant=_named(plant, folder / "plant.yaml"),
        file=config,
        overrides=[f"{name}={_text(value)}" for name, value in values.items()],
    )


def _named(car: Car | _Name, path: Path) -> _Name:
    if not isinstance(car, Car):
        return car
    save_car(path, car)
    return path


def _text(value: object) -> str:
    return ",".join(map(str, value)) if isinstance(value, list | tuple | np.ndarray) else str(value)
