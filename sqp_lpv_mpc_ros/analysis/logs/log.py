"""What a log holds, whatever file it came from."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...racing.vehicle.car import Car

SAME_TIME = 1e-6  # s; samples closer than this give no rate of change
OTHER_CLOCK = 0.25  # s between stamps and recording times, beyond which their clocks differ


@dataclass(frozen=True)
class Log:
    """Tables in SI units, each sorted by its first column, the time."""

    path: Path
    poses: Array  # time, x, y, yaw
    velocities: Array | None  # vx, vy and yaw rate at each pose, where the log states them
    commands: Array  # time, torque, steer, their rates, duration
    sensors: Array  # time, gyro, four wheel speeds; NaN where there is no reading
    as_sent: tuple[bool, bool]  # whether torque and steer are the radio's throttle and steering
    acting: bool  # whether the commands are what acted on the car, so that they have no delay
    car: Car | None  # the controller's model, in a bag of ours
    sources: dict[str, str]  # the column or topic of each signal
    warnings: list[str]

    @property
    def has_commands(self) -> bool:
        """Whether the log says what the car was told."""
        return len(self.commands) > 0

    def ramps(self, car: Car, delay: float) -> Array:
        """The commands in the units of `car`'s model, stamped with when they begin to act."""
        ramps = self.commands.copy()
        ramps[:, 0] += 0.0 if self.acting else delay
        if any(self.as_sent) and len(ramps):
            converted = np.array([car.from_radio(*sent) for sent in ramps[:, 1:3].tolist()])
            ramps[:, 1:3] = np.where(self.as_sent, converted, ramps[:, 1:3])
        if self.car:  # the same steering was sent, but `car` may take it for another angle
            gain = car.steer_gain / self.car.steer_gain
            ramps[:, 2] = gain * (ramps[:, 2] - self.car.steer_offset) + car.steer_offset
            ramps[:, 4] *= gain
        return ramps


def setpoints_at(ramps: Array, times: Array) -> Array:
    """Torque and steer at `times`, in a last axis. NaN before the first of `ramps`."""
    if not len(ramps):
        return np.full((*times.shape, 2), np.nan)
    rows = np.searchsorted(ramps[:, 0], times, side="right") - 1
    ramp = ramps[rows]
    elapsed = np.clip(times - ramp[..., 0], 0.0, ramp[..., 5])
    return np.where(
        rows[..., None] < 0, np.nan, ramp[..., 1:3] + ramp[..., 3:5] * elapsed[..., None]
    )


def typical_period(times: Array) -> float:
    """The usual time between samples, also when they come in bursts with equal stamps."""
    reach = min(24, len(times) // 2)
    return float(np.median(times[reach:] - times[:-reach])) / reach
