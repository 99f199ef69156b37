"""A run from a log of poses and commands, such as another lab's."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...racing.estimate import Quality
from ...racing.estimator import EstimatorSettings
from ...racing.track import Track
from ...racing.track.referee import Referee
from ...racing.vehicle.car import Car
from ..logs import Log, estimate_log
from ..logs.log import setpoints_at
from .drive import MOTION, Drive, Event, Lap, printable, wall_clearance

_MOVING = 0.05  # m/s from which the first lap is timed


def logged_drive(
    name: str,
    log: Log,
    car: Car,
    track: Track | None,
    settings: EstimatorSettings,
    progress: Callable[[float], None] | None = None,
) -> Drive:
    """Velocities are the log's own, or else the estimator's. Laps and contacts need a `track`."""
    notes = [printable(warning) for warning in log.warnings]
    if log.velocities is None:
        times, motion, quality, setpoints, _ = estimate_log(log, car, settings, progress)
        lost = quality == Quality.LOST
        motion[lost] = np.nan
        notes.append("The log states no velocities, so the states are the estimator's.")
    else:
        times, motion = log.poses[:, 0], np.hstack([log.poses[:, 1:], log.velocities])
        setpoints = setpoints_at(log.ramps(car, settings.command_delay), times)
        lost = np.zeros(len(times), dtype=bool)
    columns = [times - times[0], *motion.T, *setpoints.T]
    series = dict(zip(("t", *MOTION, "torque", "steer"), columns, strict=True))
    sources = {f"source of {signal}": printable(place) for signal, place in log.sources.items()}
    drive = Drive(printable(name), series, car, track, parameters=sources, notes=notes)
    losses = series["t"][1:][lost[1:] & ~lost[:-1]]
    drive.events += [Event(time, "fault", "the car was lost") for time in losses.tolist()]
    if track is None:
        drive.judged = False
        notes.append("The log names no track. With --track it gets walls, laps and contacts.")
    else:
        series["clearance"] = wall_clearance(track, car, series)
        _judge(drive, Referee.for_car(track, car))
    return drive


def _judge(drive: Drive, referee: Referee) -> None:
    samples = np.column_stack([drive.series[name] for name in ("t", "x", "y", "yaw")])
    first = max(int(np.argmax(drive.series["vx"] > _MOVING)) - 1, 0)
    referee.start(float(samples[first, 0]))
    for sample in samples[first:]:
        referee.update(*sample.tolist())
        if len(referee.lap_times) > len(drive.laps):
            drive.laps.append(Lap(len(drive.laps) + 1, float(sample[0]), referee.lap_times[-1], ""))
    drive.events += [Event(time, "contact", "touched a wall") for time in referee.contact_times]
    drive.events.sort()
