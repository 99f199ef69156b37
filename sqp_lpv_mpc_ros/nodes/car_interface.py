"""The car_interface node: turns commands into radio set-points, unless that is unsafe."""

from __future__ import annotations

import dataclasses
import math
import time
from typing import Any

from sensor_msgs.msg import BatteryState

from sqp_lpv_mpc_ros.msg import CarCommand, CarSensors, CarState, SafetyState

from ..errors import InputError
from ..hardware.chronos.battery import Battery
from ..hardware.chronos.radio import Radio, Reading
from ..hardware.clocks import system_time
from ..hardware.settings import CarInterfaceSettings
from ..racing.commands import Command
from ..racing.safety import Mode, Safety
from .base import BaseNode, Health
from .launch.process import run_node
from .launch.scheduling import Priority
from .messages import topics
from .messages.convert import command_message, header, to_command, to_estimate

_SAFETY_PERIOD = 0.2  # s
_BATTERY_PERIOD = 1.0  # s
_SOONEST = 0.001  # s from one tick to the next
_LAST_WORDS = 5  # neutral set-points on the way out, as the air may lose some
_RESTARTED = "the car has restarted on another port; arm connects to it"
_UNMEASURED = ("temperature", "charge", "capacity", "design_capacity", "percentage")


class CarInterface(BaseNode[CarInterfaceSettings]):
    """Safety and ramps run on the steady clock, which no time service can move."""

    priority = Priority.LINK

    def __init__(self, **options: Any) -> None:
        super().__init__("car_interface", CarInterfaceSettings(), **options)
        if self.get_parameter("use_sim_time").value:
            raise InputError("car_interface cannot use_sim_time: the car moves in real time")
        settings = self.settings
        self._car = settings.load_car()
        self._safety = Safety(settings, settings.load_track())
        self._radio = Radio((settings.address, settings.port), settings.car_address)
        self._battery = Battery(settings.low_battery)
        self._ramp = Command(0.0)
        self._announced: Mode | None = None
        self._next_sensors = -math.inf
        self._applied = self.publisher(topics.APPLIED_COMMAND)
        self._sensors = self.publisher(topics.SENSORS)
        self._battery_state = self.publisher(topics.BATTERY)
        self._safety_state = self.publisher(topics.SAFETY)
        self.subscribe(topics.COMMAND, self._on_command, needed_within=0.5)
        self.subscribe(topics.STATE, self._on_state, needed_within=0.5)
        self.subscribe(topics.OCCLUSION, lambda _: self._safety.hear_occlusion(time.monotonic()))
        self.serve(topics.ARM, self._arm)
        self.serve(topics.STOP, self._stop)
        self._send_period = 1 / settings.send_rate
        self._send_timer = self.every(self._send_period, self._tick)
        self.every(_SAFETY_PERIOD, self._announce)
        self.every(_BATTERY_PERIOD, self._publish_battery)

    def health(self) -> Health:
        safety, radio = self._safety, self._radio
        warnings = [self._battery.warning]
        if radio.car is None:
            warnings.append("waiting for the car to send to UDP {}:{}".format(*radio.address))
        elif not safety.driving:
            warnings.append(self._blocker())
        stopped = safety.mode is Mode.STOPPED and safety.reason != topics.STOPPED_ON_REQUEST
        values = {
            "mode": safety.mode.name.lower(),
            "car": "{}:{}".format(*radio.car) if radio.car else "",
            **dataclasses.asdict(radio.counts),
        }
        error = safety.reason if stopped else ""
        return Health("; ".join(text for text in warnings if text not in error), error, values)

    def close(self) -> None:
        self._safety.stop("car_interface has shut down")
        for _ in range(_LAST_WORDS):
            self._radio.send(*self._car.to_radio(0.0, 0.0))
            time.sleep(0.004)
        self._announce()
        self._radio.close()

    def _arm(self) -> str:
        self._tick()
        if not self._safety.driving and (heard := self._radio.follow_restart(time.monotonic())):
            self._safety.hear_car(heard)
        self._safety.arm(time.monotonic())
        self._announce()
        return "armed"

    def _stop(self) -> str:
        self._safety.stop(topics.STOPPED_ON_REQUEST)
        self._tick()
        return "stopped"

    def _on_state(self, message: CarState) -> None:
        estimate = to_estimate(message)
        self._safety.hear_estimate(time.monotonic(), estimate, self.now() - estimate.pose_stamp)

    def _on_command(self, message: CarCommand) -> None:
        command, now = to_command(message), time.monotonic()
        stamp = system_time(now)
        self._safety.hear_command(now, command, stamp - command.stamp)
        self._ramp = command._replace(stamp=now)
        self._send_timer.reset()
        self._tick()
        self._applied.publish(command_message(self._ramp._replace(stamp=stamp)))

    def _tick(self) -> None:
        received = self._radio.receive()
        if received:
            self._safety.hear_car(received[-1].arrival)
        now = time.monotonic()
        self._safety.update(now)
        if not self._safety.driving:
            self._ramp = Command(now)
        self._send(now)
        self._wake_for_deadline(now)
        if self._safety.mode is not self._announced:
            self._announce()
        for reading in received:
            self._battery.add(reading.telemetry)
        if received and self.settings.sensor_rate and now >= self._next_sensors:
            self._publish_sensors(now, received[-1])

    def _send(self, now: float) -> None:
        # The car holds each set-point until the next, so take the ramp at the middle of that time.
        torque, steer = self._ramp.setpoint(now + 0.5 / self.settings.send_rate)
        most_torque, most_steer = self.settings.max_torque, self.settings.max_steer
        torque = min(max(torque, -most_torque), most_torque)
        steer = min(max(steer, -most_steer), most_steer)
        self._radio.send(*self._car.to_radio(torque, steer))

    def _wake_for_deadline(self, now: float) -> None:
        """Tick early if a silence runs out first, so that `send_rate` adds nothing to it."""
        period = min(1 / self.settings.send_rate, max(self._safety.deadline - now, _SOONEST))
        if period != self._send_period:
            self._send_period = period
            self._send_timer.timer_period_ns = round(period * 1e9)
            self._send_timer.reset()

    def _blocker(self) -> str:
        now = time.monotonic()
        return _RESTARTED if self._radio.has_restarted(now) else self._safety.blocker(now)

    def _announce(self) -> None:
        safety, stamp = self._safety, self.now()
        self._safety_state.publish(
            SafetyState(
                header=header(stamp, ""),
                state=int(safety.mode),
                reason=safety.reason,
                blocker="" if safety.driving else self._blocker(),
            )
        )
        if not safety.driving:
            self._applied.publish(command_message(Command(stamp)))
        if safety.mode is not self._announced and safety.mode is not Mode.DISARMED:
            self.get_logger().info("armed" if safety.driving else f"stopped: {safety.reason}")
        self._announced = safety.mode

    def _publish_sensors(self, now: float, reading: Reading) -> None:
        period = 1 / self.settings.sensor_rate
        self._next_sensors = max(self._next_sensors + period, now)
        telemetry, stamp = reading.telemetry, system_time(reading.earliest_arrival)
        message = CarSensors(header=header(stamp, topics.BODY_FRAME), yaw_rate=telemetry.yaw_rate)
        if telemetry.wheel_speeds is not None:
            message.has_wheel_speeds = True
            message.wheel_speeds[:] = telemetry.wheel_speeds
        self._sensors.publish(message)

    def _publish_battery(self) -> None:
        if (reading := self._battery.read()) is None:
            return
        self._battery_state.publish(
            BatteryState(
                header=header(self.now(), topics.BODY_FRAME),
                voltage=reading.voltage,
                current=reading.current,
                present=True,
                **dict.fromkeys(_UNMEASURED, math.nan),
            )
        )
        if self._battery.warning:
            self.warn("battery", self._battery.warning)


def main() -> int:
    """Run the node."""
    return run_node(CarInterface)
