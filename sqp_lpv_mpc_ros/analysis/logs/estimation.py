"""Runs the estimator on a log, as it would have run while the car drove."""

from __future__ import annotations

import array
import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...racing.commands import Command
from ...racing.estimator import Counters, Estimator, EstimatorSettings
from ...racing.vehicle.car import Car
from .log import Log, setpoints_at, typical_period

_PROGRESS_POSES = 500


class Estimates(NamedTuple):
    """A row for each pose. In a hole, rows go on at the poses' rate until the car is lost."""

    time: Array
    motion: Array  # x, y, yaw, vx, vy, yaw rate
    quality: Array  # values of `Quality`
    setpoints: Array  # the torque and steer that act; NaN in a log without commands
    counters: Counters


def estimate_log(
    log: Log,
    car: Car,
    settings: EstimatorSettings,
    progress: Callable[[float], None] | None = None,
) -> Estimates:
    """Give the filter each input at the time of its stamp. It never sees the future."""
    estimator = Estimator(dataclasses.replace(settings, command_delay=0.0), car)
    ramps, period = log.ramps(car, settings.command_delay), typical_period(log.poses[:, 0])
    rows = array.array("d")
    commands_given = sensors_given = 0

    def give_inputs(now: float) -> None:
        nonlocal commands_given, sensors_given
        while commands_given < len(ramps) and ramps[commands_given, 0] <= now:
            estimator.add_command(Command(*ramps[commands_given].tolist()))
            commands_given += 1
        while sensors_given < len(log.sensors) and log.sensors[sensors_given, 0] <= now:
            stamp, gyro, *wheels = log.sensors[sensors_given].tolist()
            estimator.add_sensors(stamp, gyro, wheels)
            sensors_given += 1

    def ask(now: float) -> None:
        if estimate := estimator.estimate(now):
            rows.extend((*estimate[:7], estimate.quality))

    last = log.poses[0, 0]
    for index, pose in enumerate(log.poses):
        stamp, x, y, yaw = pose.tolist()
        end = min(stamp - period, last + settings.lost_after + 2 * period)
        for now in np.arange(last + period, end, period).tolist() if end > last + period else ():
            give_inputs(now)
            ask(now)
        give_inputs(last := stamp)
        estimator.add_pose(stamp, x, y, yaw, stamp)
        ask(stamp)
        if progress and index % _PROGRESS_POSES == 0:
            progress(index / len(log.poses))
    table = np.array(rows).reshape(-1, 8)
    time = table[:, 0]
    return Estimates(
        time, table[:, 1:7], table[:, 7], setpoints_at(ramps, time), estimator.counters
    )
