"""The driver of a simulated car that takes a speed and a steering angle."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from ..hardware.chronos import Drive
from ..racing.commands import Setpoint
from .plant import Plant
from .settings import Faults, SimulatorSettings
from .speed_loop import WATCHDOG


class AckermannCar:
    """Stands where `CarEmulator` does in the simulated lab. It sends nothing back."""

    def __init__(
        self, settings: SimulatorSettings, plant: Plant, rng: np.random.Generator, now: float
    ) -> None:
        self.setpoint: Setpoint = (0.0, 0.0)  # speed and steer
        self.command = Drive(0.0, 0.0)  # the last one received; its throttle is a speed
        self.commands = self.watchdog_cuts = 0
        self.neutral_since: float | None = now
        self.braking_since: float | None = None  # a speed does not tell
        self._settings, self._plant, self._rng = settings, plant, rng
        self._faults = Faults()
        self._inbox: deque[tuple[float, float, float]] = deque()
        self._watchdog = math.inf

    @property
    def next_event(self) -> float:
        """When the car next does something."""
        return min(self._inbox[0][0] if self._inbox else math.inf, self._watchdog)

    def hear(self, sent: float, speed: float, steering: float) -> None:
        """Queue a set-point for when it reaches the car."""
        if math.isfinite(speed + steering) and self._rng.random() >= self._faults.packet_loss:
            self._inbox.append((sent + self._settings.radio_latency, speed, steering))

    def inject(self, faults: Faults, now: float) -> None:
        """Take up the faults."""
        self._faults = faults

    def listen(self) -> None:
        """Set-points come through `hear`."""

    def transmit(self, now: float) -> None:
        """The car has no telemetry."""

    def close(self) -> None:
        """The car holds no socket."""

    def step(self, now: float) -> None:
        """Do what is due at `now`, to which the plant has been advanced."""
        while self._inbox and self._inbox[0][0] <= now:
            _, speed, steering = self._inbox.popleft()
            self.command, limit = Drive(speed, steering), self._settings.steering_limit
            steer = self._plant.car.from_radio(0.0, min(max(steering, -limit), limit))[1]
            self.setpoint = speed, 0.0 if self._faults.stuck_steering else steer
            self.commands, self._watchdog = self.commands + 1, now + WATCHDOG
        if self._watchdog <= now:
            self.setpoint, self._watchdog = (0.0, self.setpoint[1]), math.inf
            self.watchdog_cuts += 1
        if self.setpoint[0]:
            self.neutral_since = None
        elif self.neutral_since is None:
            self.neutral_since = now
