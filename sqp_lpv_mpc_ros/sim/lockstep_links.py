"""What lies between the plant and the gate in lock step: sensors, delays, the estimator."""

from __future__ import annotations

import functools
import heapq
import itertools
import math
from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..hardware.chronos.packets import unless_saturated
from ..racing.commands import Command
from ..racing.estimate import Estimate, Quality
from ..racing.estimator import Estimator
from ..racing.safety import Gate
from ..racing.vehicle.car import Car
from .plant import Plant
from .sensors import Sensors, Visibility
from .settings import Faults, SimulatorSettings

_HOST_LATENCY = 0.005  # s from a tick to the radio
_GAP = 0.02  # s without a pose after which the estimator publishes all the same
_FAULTS = (
    *("occlusion_rate", "occlusion_length", "frame_loss", "packet_loss"),
    *("hidden", "stuck", "lifted", "coarse_sensors"),
)


def check_faults(faults: Faults, *, ideal: bool) -> None:
    """Refuse faults that lock step would ignore."""
    for name, declaration in faults.declarations().items():
        if getattr(faults, name) != declaration.default and (ideal or name not in _FAULTS):
            needs = "a run that is not ideal" if name in _FAULTS else "the ROS graph: use `race`"
            raise InputError(f"simulator.faults.{name} needs {needs}")


class _Inbox:
    """Messages on their way to one node. Each is a function of the time at which it is read."""

    def __init__(self) -> None:
        self._waiting: list[tuple[float, int, Callable[[float], object]]] = []
        self._order = itertools.count()
        self._awake_since = -math.inf

    def post(self, arrival: float, read: Callable[[float], object]) -> None:
        heapq.heappush(self._waiting, (arrival, next(self._order), read))

    def deliver(self, now: float, *, paused: bool) -> None:
        if paused:
            self._awake_since = now
        while not paused and self._waiting and self._waiting[0][0] <= now:
            arrival, _, read = heapq.heappop(self._waiting)
            read(max(arrival, self._awake_since))


class Links:
    """The cameras, the radio and the estimator. Call `read` with the truth at each `next_reading`.

    `faults` and the `paused` nodes may be changed at any time.
    """

    def __init__(
        self,
        settings: SimulatorSettings,
        plant: Car,
        estimator: Estimator,
        sensor_rate: float,
        start: float,
        gate: Gate | None = None,
    ) -> None:
        noise, self._fault_generator = map(
            np.random.default_rng, np.random.SeedSequence(settings.seed).spawn(2)
        )
        self.faults, self.paused = settings.faults, frozenset[str]()
        self.latency = _HOST_LATENCY + settings.radio_latency  # from the gate to the car
        self._settings, self._estimator, self._gate = settings, estimator, gate
        self._sensors = Sensors(settings, plant, noise)
        self._visibility = Visibility(settings.mocap_rate)
        self._frame = math.ceil(start * settings.mocap_rate)
        self._frames_per_telemetry = sensor_rate and max(
            1, round(settings.mocap_rate / sensor_rate)
        )
        self._to_estimator, self._to_gate = _Inbox(), _Inbox()
        self._published: Estimate | None = None
        self._publish_at = -math.inf

    @property
    def next_reading(self) -> float:
        """When the cameras expose next."""
        return self._frame / self._settings.mocap_rate

    def read(self, motion: Array, steer: float, wheel_spin: float = 0.0) -> None:
        """Measure the car, and send the readings on their way."""
        time, settings, faults = self.next_reading, self._settings, self.faults
        self._frame += 1
        occlusion, frame_loss, packet_loss = self._fault_generator.random(3).tolist()
        seen, pose = self._visibility.sees_car(time, faults, occlusion), self._sensors.pose(motion)
        if frame_loss >= faults.frame_loss and seen:
            read = functools.partial(self._add_pose, time, pose)
            self._to_estimator.post(time + settings.mocap_latency, read)
        elif frame_loss >= faults.frame_loss and self._gate:
            self._to_gate.post(time + settings.mocap_latency, self._gate.safety.hear_occlusion)
        if self._frames_per_telemetry and self._frame % self._frames_per_telemetry == 0:
            gyro, wheels = self._sensors.telemetry(time, motion, steer, wheel_spin, faults)
            if packet_loss >= faults.packet_loss:
                gyro = unless_saturated(gyro) if faults.coarse_sensors else gyro
                self._post_telemetry(time + settings.radio_latency, gyro, wheels)

    def send(self, command: Command) -> Command | None:
        """The gate's ramp as it reaches the car, unless it is lost."""
        applied = command._replace(stamp=command.stamp + _HOST_LATENCY)
        self._to_estimator.post(applied.stamp, lambda _: self._estimator.add_command(applied))
        if self._fault_generator.random() < self.faults.packet_loss:
            return None
        return applied._replace(stamp=applied.stamp + self._settings.radio_latency)

    def deliver(self, now: float) -> None:
        """Let the estimator and the gate read all that has arrived by `now`."""
        self._to_gate.deliver(now, paused="car_interface" in self.paused)
        self._to_estimator.deliver(now, paused="estimator" in self.paused)
        if now >= self._publish_at and "estimator" not in self.paused:
            self._publish_at, self._published = now + _GAP, self._estimator.estimate(now)
            if self._gate and self._published:
                self._gate.hear_estimate(now, self._published, now - self._published.pose_stamp)

    def estimate(self, now: float) -> Estimate | None:
        """The estimate from all that has arrived by `now`."""
        self._publish_at = now
        self.deliver(now)
        return self._published

    def _add_pose(self, stamp: float, pose: tuple[float, float, float], now: float) -> None:
        self._estimator.add_pose(stamp, *pose, now)
        self._publish_at = now

    def _post_telemetry(self, arrival: float, gyro: float, wheels: tuple[float, ...]) -> None:
        self._to_estimator.post(
            arrival, lambda _: self._estimator.add_sensors(arrival, gyro, wheels)
        )
        if gate := self._gate:
            self._to_gate.post(arrival, lambda _: gate.hear_car(arrival, wheels))


class IdealLinks:
    """Links that give the true state, and pass commands on at once."""

    latency = 0.0
    next_reading = math.inf

    def __init__(self, plant: Plant, gate: Gate, estimator: Estimator) -> None:
        self.faults, self.paused = Faults(), frozenset[str]()
        self._plant, self._gate, self._estimator = plant, gate, estimator
        self._lost_after = estimator.settings.lost_after
        self._published: Estimate | None = None
        self._seen = -math.inf

    def send(self, command: Command) -> Command | None:
        """The gate's ramp as it reaches the car, unless the radio has failed."""
        if self._estimator.adapting:
            self._estimator.add_command(command)
        return None if self.faults.packet_loss else command

    def calibrate(self, now: float) -> None:
        """Show the true pose to an estimator that is adapting."""
        if self._estimator.adapting and not (self.faults.frame_loss or self.faults.hidden):
            x, y, yaw = self._plant.motion[:3].tolist()
            self._estimator.add_pose(now, x, y, yaw, now)

    def deliver(self, now: float) -> None:
        """Tell the gate of the car as it is now."""
        faults, plant, gate = self.faults, self._plant, self._gate
        if "estimator" in self.paused:
            return
        if not faults.packet_loss:
            speed = plant.wheel_spin or float(plant.motion[3])
            gate.hear_car(now, [speed / plant.car.wheel_radius])
        if not (faults.frame_loss or faults.hidden):
            self._seen = now
        elif not faults.frame_loss:
            gate.safety.hear_occlusion(now)
        age = now - self._seen
        unseen = Quality.LOST if age > self._lost_after else Quality.COASTING
        quality = unseen if age else Quality.TRACKING
        self._published = Estimate._make((now, *plant.motion.tolist(), self._seen, quality))
        gate.hear_estimate(now, self._published, age)

    def estimate(self, now: float) -> Estimate | None:
        """The true state, unless the estimator has fallen silent."""
        self.deliver(now)
        return self._published
