"""What the cameras and the car's own sensors measure."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from ..racing.vehicle import State, wrap_angle
from ..racing.vehicle.car import Car
from .settings import SimulatorSettings


class Sensors:
    """Noisy readings of a motion (x, y, yaw, vx, vy, yaw_rate)."""

    def __init__(self, settings: SimulatorSettings, car: Car, rng: np.random.Generator) -> None:
        self._settings = settings
        self._car = car
        self._rng = rng

    def pose(self, motion: Array) -> tuple[float, float, float]:
        """x, y and the wrapped yaw."""
        x, y, yaw = motion[: State.VX].tolist()
        noise = self._rng.standard_normal(3).tolist()
        return (
            x + self._settings.position_noise * noise[0],
            y + self._settings.position_noise * noise[1],
            wrap_angle(yaw + self._settings.yaw_noise * noise[2]),
        )

    def gyro(self, motion: Array) -> float:
        """The yaw rate."""
        noise = self._settings.gyro_noise * self._rng.standard_normal()
        return float(motion[State.YAW_RATE]) + noise

    def wheel_speeds(self, motion: Array, steer: float) -> tuple[float, float, float, float]:
        """Front left, front right, rear left and rear right in rad/s, for wheels that roll."""
        vx, vy, yaw_rate = motion[State.VX :].tolist()
        half_track = self._car.width / 2
        left, right = vx - half_track * yaw_rate, vx + half_track * yaw_rate
        along, across = math.cos(steer), (vy + self._car.lf * yaw_rate) * math.sin(steer)
        radius = self._car.wheel_radius
        noise = (self._settings.wheel_noise * self._rng.standard_normal(4)).tolist()
        return (
            (left * along + across) / radius + noise[0],
            (right * along + across) / radius + noise[1],
            left / radius + noise[2],
            right / radius + noise[3],
        )
