"""What lies between the plant and the controller in lock step: sensors, delays, the estimator."""

from __future__ import annotations

import functools
import heapq
import itertools
import math
from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..racing.commands import Command
from ..racing.estimate import Estimate
from ..racing.estimator import Estimator
from ..racing.vehicle.car import Car
from .sensors import Sensors
from .settings import Faults, SimulatorSettings

_HOST_LATENCY = 0.005  # s from a tick to the radio
_FAULTS = ("occlusion_rate", "occlusion_length", "frame_loss", "packet_loss")


def check_faults(faults: Faults, *, ideal: bool) -> None:
    """Refuse faults that lock step would ignore."""
    for name, declaration in faults.declarations().items():
        if getattr(faults, name) != declaration.default and (ideal or name not in _FAULTS):
            needs = "a run that is not ideal" if name in _FAULTS else "the ROS graph: use `race`"
            raise InputError(f"simulator.faults.{name} needs {needs}")


class Links:
    """Call `read` with the true motion at each `next_reading`."""

    def __init__(
        self,
        settings: SimulatorSettings,
        plant: Car,
        estimator: Estimator,
        sensor_rate: float,
        start: float,
    ) -> None:
        noise, self._luck = map(
            np.random.default_rng, np.random.SeedSequence(settings.seed).spawn(2)
        )
        self._settings, self._estimator = settings, estimator
        self._sensors = Sensors(settings, plant, noise)
        self._frame = math.ceil(start * settings.mocap_rate)
        self._frames_per_telemetry = sensor_rate and max(
            1, round(settings.mocap_rate / sensor_rate)
        )
        self._hidden_until = -math.inf
        self._in_flight: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()

    @property
    def next_reading(self) -> float:
        """When the cameras expose next."""
        return self._frame / self._settings.mocap_rate

    def read(self, motion: Array, steer: float) -> None:
        """Measure the car, and send the readings on their way to the estimator."""
        time, settings, faults = self.next_reading, self._settings, self._settings.faults
        self._frame += 1
        occlusion, frame_loss, packet_loss = self._luck.random(3).tolist()
        if time >= self._hidden_until and occlusion < faults.occlusion_rate / settings.mocap_rate:
            self._hidden_until = time + faults.occlusion_length
        pose = self._sensors.pose(motion)
        if time >= self._hidden_until and frame_loss >= faults.frame_loss:
            arrival = time + settings.mocap_latency
            self._post(arrival, functools.partial(self._estimator.add_pose, time, *pose, arrival))
        if self._frames_per_telemetry and self._frame % self._frames_per_telemetry == 0:
            readings = self._sensors.gyro(motion), self._sensors.wheel_speeds(motion, steer)
            if packet_loss >= faults.packet_loss:
                arrival = time + settings.radio_latency
                self._post(
                    arrival, functools.partial(self._estimator.add_sensors, arrival, *readings)
                )

    def send(self, command: Command) -> Command | None:
        """The command as it reaches the car, unless it is lost."""
        applied = command._replace(stamp=command.stamp + _HOST_LATENCY)
        self._post(applied.stamp, functools.partial(self._estimator.add_command, applied))
        if self._luck.random() < self._settings.faults.packet_loss:
            return None
        return applied._replace(stamp=applied.stamp + self._settings.radio_latency)

    def estimate(self, now: float) -> Estimate | None:
        """The estimate from all that has arrived by `now`."""
        while self._in_flight and self._in_flight[0][0] <= now:
            heapq.heappop(self._in_flight)[2]()
        return self._estimator.estimate(now)

    def _post(self, arrival: float, deliver: Callable[[], None]) -> None:
        heapq.heappush(self._in_flight, (arrival, next(self._order), deliver))
