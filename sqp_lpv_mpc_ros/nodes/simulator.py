"""The simulator node: stands in for QTM and the car, at the wire."""

from __future__ import annotations

import threading
import time
from typing import Any

from sqp_lpv_mpc_ros.msg import Sighting, Sightings

from ..hardware.clocks import system_time
from ..racing.estimate import Estimate
from ..racing.traffic.files import load_layout
from ..sim.ackermann_car import AckermannCar
from ..sim.lab import SimulatedLab
from ..sim.opponents import line_keepers
from ..sim.settings import ONE_SHOT_FAULTS, Faults, SimulatorSettings
from .base import BaseNode, Health
from .launch.process import run_node
from .launch.scheduling import Priority
from .links.ackermann import drive_message_type
from .links.names import resolve_topic
from .messages import topics
from .messages.convert import laps_message, state_message
from .messages.parameters import to_parameter

_SIGHTING_PERIOD = 0.019  # s
_AT_REST = {f"faults.{name}": getattr(Faults(), name) for name in ONE_SHOT_FAULTS}


class Simulator(BaseNode[SimulatorSettings]):
    """The lab runs in a thread, which wakes at each frame's time and costs less than a timer."""

    priority = Priority.LINK

    def __init__(self, **options: Any) -> None:
        super().__init__("simulator", SimulatorSettings(), **options)
        track, car = self.settings.load_track(), self.settings.load_plant()
        self._truth = self.publisher(topics.SIM_TRUTH)
        self._laps = self.publisher(topics.SIM_LAPS)
        self._keepers = line_keepers(load_layout(self.settings.traffic_file), track)
        self._sightings = self.publisher(topics.OPPONENTS) if self._keepers else None
        self._sighted = 0.0
        self._score: tuple[int, int] | None = None
        self._fired = self.create_guard_condition(self._reset_one_shots)
        self._fired.trigger()
        self._lab = SimulatedLab(self.settings, track, car, time.monotonic())
        self._lock = threading.Lock()
        if self.settings.drive_topic:
            name = resolve_topic(self, self.settings.drive_topic)
            self.create_subscription(drive_message_type(), name, self._on_drive, topics.STREAM)
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def reconfigure(self, settings: SimulatorSettings) -> None:
        # A fault that has fired, and whose parameter is not reset yet, must not fire again.
        before, after = self.settings.values(), settings.values()
        spent = {name: rest for name, rest in _AT_REST.items() if before[name] == after[name]}
        with self._lock:
            self._lab.inject(settings.updated(spent), time.monotonic())
        self._fired.trigger()

    def health(self) -> Health:
        lab = self._lab
        values = {
            "qtm_clients": lab.cameras.server.client_count,
            "commands": lab.car.commands,
            "throttle": lab.car.command.throttle,
            "steering": lab.car.command.steering,
            "watchdog_cuts": lab.car.watchdog_cuts,
        }
        for name in ("neutral_since", "braking_since"):
            if (since := getattr(lab.car, name)) is not None:
                values[name] = system_time(since)
        waiting = [
            what
            for what, there in (("QTM client", "qtm_clients"), ("radio command", "commands"))
            if not values[there]
        ]
        return Health(f"waiting for a {' and a '.join(waiting)}" if waiting else "", values=values)

    def close(self) -> None:
        self.finished = True
        self._thread.join()
        self._lab.close()
        if self._failure is not None:
            raise self._failure

    def _on_drive(self, message: Any) -> None:
        if isinstance(car := self._lab.car, AckermannCar):
            with self._lock:
                car.hear(time.monotonic(), message.drive.speed, message.drive.steering_angle)

    def _run(self) -> None:
        try:
            while not self.finished:
                with self._lock:
                    wake = self._lab.run_until(time.monotonic())
                    self._publish()
                time.sleep(max(0.0, wake - time.monotonic()))
        except Exception as error:  # raised in `close`, so that the process ends in failure
            self._failure, self.finished = error, True

    def _publish(self) -> None:
        lab = self._lab
        if self._truth.get_subscription_count():
            stamp = system_time(lab.time)
            x, y, yaw, vx, vy, yaw_rate = lab.plant.motion.tolist()
            self._truth.publish(state_message(Estimate(stamp, x, y, yaw, vx, vy, yaw_rate, stamp)))
        if self._sightings and lab.time > self._sighted + _SIGHTING_PERIOD:
            self._sighted, stamp = lab.time, system_time(lab.time)
            elapsed = 0.0 if lab.started is None else lab.time - lab.started
            poses = ((name, *keeper.pose(elapsed)) for name, keeper in self._keepers.items())
            seen = [
                Sighting(name=name, stamp=stamp, x=x, y=y, yaw=yaw) for name, x, y, yaw in poses
            ]
            self._sightings.publish(Sightings(sightings=seen))
        score = (len(lab.referee.lap_times), lab.referee.wall_contacts)
        if score != self._score:
            self._score = score
            self._laps.publish(laps_message(system_time(lab.time), lab.referee))

    def _reset_one_shots(self) -> None:
        values = self.settings.values()
        self.set_parameters(
            [to_parameter(name, rest) for name, rest in _AT_REST.items() if values[name] != rest]
        )


def main() -> int:
    """Run the node."""
    return run_node(Simulator)
