"""A drive in lock step with an identified car, before anyone puts it on a track."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...config import Config
from ...racing.vehicle import State
from ...racing.vehicle.car import Car
from ...sim.lockstep import simulate
from ..logs import Log, stretches
from .prediction import STEP

_PEAK = 0.98  # the quantile that counts as the most, so that a glitch does not


class Envelope(NamedTuple):
    """How hard a car was driven: its speed in m/s, and its cornering in m/s^2."""

    speed: float
    cornering: float


class Trial(NamedTuple):
    """How the car lapped, as the controller's model and as the plant. `failure` is why it ended."""

    lap_times: list[float]
    wall_contacts: int
    failure: str
    envelope: Envelope


def log_envelope(log: Log, car: Car) -> Envelope:
    """How hard the car in a log was driven."""
    return _envelope(np.vstack([part.motion for part in stretches(log, car, STEP, 0.0)]))


def drive_trial(config: Config, laps: int, progress: Callable[[float], None]) -> Trial:
    """Race the controller's car against itself, with noise, delay and the estimator."""
    run = simulate(
        config,
        laps=laps,
        plant=config.mpcc.load_car(),
        on_tick=lambda simulation, _: progress(simulation.referee.laps_driven / laps),
    )
    envelope = _envelope(np.array([tick.motion for tick in run.ticks]))
    return Trial(list(run.lap_times), run.wall_contacts, run.failure, envelope)


def _envelope(motion: Array) -> Envelope:
    speed, yaw_rate = motion[:, State.VX], motion[:, State.YAW_RATE]
    return Envelope(*np.quantile((speed, np.abs(speed * yaw_rate)), _PEAK, axis=1).tolist())
