"""What the cameras and the car's own sensors measure."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from ..racing.vehicle import State, wrap_angle
from ..racing.vehicle.car import Car
from .settings import Faults, SimulatorSettings

_GYRO_RANGE = math.radians(250)


class Visibility:
    """Whether the cameras see the car, frame by frame."""

    def __init__(self, rate: float) -> None:
        self.hidden_until = -math.inf
        self._rate = rate

    def sees_car(self, time: float, faults: Faults, draw: float) -> bool:
        """`draw` is a random number between 0 and 1, which may start an occlusion."""
        if time >= self.hidden_until and draw < faults.occlusion_rate / self._rate:
            self.hidden_until = time + faults.occlusion_length
        return time >= self.hidden_until and not faults.hidden


class _WheelEncoders:
    """A Chronos' encoders: each reading is the mean speed between the last two magnets."""

    def __init__(self) -> None:
        self._time = math.nan
        self._turned, self._pulsed = np.zeros(4), np.full(4, math.nan)
        self._readings = np.full(4, math.inf)

    def read(self, time: float, speeds: tuple[float, ...]) -> tuple[float, ...]:
        rates = np.abs(speeds)
        self._turned += rates * (time - self._time if time > self._time else 0.0)
        self._time = time
        for wheel in np.flatnonzero(self._turned >= math.pi):
            pulses, self._turned[wheel] = divmod(self._turned[wheel], math.pi)
            pulsed = time - self._turned[wheel] / rates[wheel]
            if pulsed > self._pulsed[wheel]:
                self._readings[wheel] = pulses * math.pi / (pulsed - self._pulsed[wheel])
            self._pulsed[wheel] = pulsed
        return tuple(self._readings.tolist())


class Sensors:
    """Noisy readings of a motion (x, y, yaw, vx, vy, yaw_rate)."""

    def __init__(self, settings: SimulatorSettings, car: Car, rng: np.random.Generator) -> None:
        self._settings = settings
        self._car = car
        self._rng = rng
        self._encoders = _WheelEncoders()

    def telemetry(
        self, time: float, motion: Array, steer: float, wheel_spin: float, faults: Faults
    ) -> tuple[float, tuple[float, ...]]:
        """The gyro and the wheel speeds, as the car reports them."""
        gyro = self.gyro(motion)
        if wheel_spin:
            motion = np.array((0.0, 0.0, 0.0, wheel_spin, 0.0, 0.0))
        wheels = self.wheel_speeds(motion, steer)
        if faults.coarse_sensors:
            return min(max(gyro, -_GYRO_RANGE), _GYRO_RANGE), self._encoders.read(time, wheels)
        return gyro, wheels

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
