"""The car_interface node: turns commands into the car's set-points, unless that is unsafe."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from typing import Any

from sensor_msgs.msg import BatteryState, Joy

from sqp_lpv_mpc_ros.msg import SafetyState, StopReport

from ..errors import InputError, RunError
from ..hardware.car_link import Demand, Reading, open_link
from ..hardware.chronos.battery import Battery
from ..hardware.clocks import system_time
from ..hardware.joystick import Joystick, ManualDriver
from ..hardware.settings import CarInterfaceSettings
from ..racing.commands import Command
from ..racing.estimate import Estimate
from ..racing.safety import Fault, FaultKind, Gate, Mode, faults
from .base import BaseNode, Health
from .launch.process import run_node
from .launch.scheduling import Priority
from .links.names import resolve_topic
from .messages import topics, wire
from .messages.convert import header
from .messages.senders import OneSender

_SAFETY_PERIOD = 0.2  # s
_SLOW_PERIOD = 1.0  # s, for the battery and the look for other controllers
_SOONEST = 0.001  # s from one tick to the next
_LAST_WORDS = 5  # neutral set-points on the way out, as the air may lose some
_UNMEASURED = ("temperature", "charge", "capacity", "design_capacity", "percentage")


class CarInterface(BaseNode[CarInterfaceSettings]):
    """Feeds the gate, on the steady clock, which no time service can move."""

    priority = Priority.LINK

    def __init__(self, **options: Any) -> None:
        super().__init__("car_interface", CarInterfaceSettings(), **options)
        if self.get_parameter("use_sim_time").value:
            raise InputError("car_interface cannot use_sim_time: the car moves in real time")
        settings = self.settings
        settings.check_auto_arm()
        car, track = settings.load_car(), settings.load_track()
        self._link = open_link(settings, car, self)
        self._gate = Gate(settings, track, car, holds_speed=self._link.holds_speed)
        self._joystick = Joystick(settings.joystick)
        self._driver = ManualDriver(self._joystick, settings, car)
        self._battery = Battery(settings.low_battery)
        self._sender = OneSender(self, topics.COMMAND.name, max(settings.timeout, 0.5))
        self._rivalry: Fault | None = None
        self._ending = False
        self._announced: tuple[Mode, bool] | None = None  # and whether the car was braking
        self._next_sensors = -math.inf
        self._applied = self.publisher(topics.APPLIED_COMMAND)
        self._overrides = self.publisher(topics.OVERRIDE)
        self._sensors = self.publisher(topics.SENSORS)
        self._battery_state = self.publisher(topics.BATTERY)
        self._safety_state = self.publisher(topics.SAFETY)
        self._stop_reports = self.publisher(topics.STOP_REPORT)
        self.subscribe(
            topics.COMMAND,
            self._on_command,
            needed_within=0.5,
            read=wire.read_command,
            with_info=True,
        )
        self.subscribe(
            topics.STATE, self._on_state, needed_within=0.5, wakes=False, read=wire.read_state
        )
        self.subscribe(
            topics.STOP_PLAN, self._gate.hear_stop_plan, wakes=False, read=wire.read_stop_plan
        )
        self.subscribe(topics.OCCLUSION, self._on_occlusion, wakes=False)
        if settings.joystick.topic:
            self._proposals = self.publisher(topics.JOYSTICK_PROPOSAL)
            name = resolve_topic(self, settings.joystick.topic)
            self.create_subscription(Joy, name, self._on_joy, topics.STREAM)
        self.serve(topics.ARM, self._arm)
        self.serve(topics.STOP, lambda: self._stop(faults.STOP_REQUEST))
        self.serve(topics.STOP_NOW, lambda: self._stop(faults.STOP_NOW_REQUEST))
        self._send_period = 1 / settings.send_rate
        self._send_timer = self.every(self._send_period, self._tick)
        self.every(_SAFETY_PERIOD, self._announce)
        self.every(_SLOW_PERIOD, self._publish_battery)
        self.every(_SLOW_PERIOD, self._look_for_rivals)

    def health(self) -> Health:
        safety = self._gate.safety
        warnings = [self._battery.warning, self._rivalry.text if self._rivalry else ""]
        if problem := self._link.problem():
            warnings.append(problem)
        elif not safety.driving:
            warnings.append(self._blocker())
        values = {"mode": safety.mode.name.lower(), **self._link.details()}
        error = safety.fault.text if safety.fault and safety.fault.kind != FaultKind.STOP else ""
        unsaid = dict.fromkeys(text for text in warnings if text not in error)
        return Health("; ".join(unsaid), error, values)

    def begin_shutdown(self) -> None:
        self._ending = True
        self._stop(faults.SHUTDOWN)

    def ready_to_end(self) -> bool:
        return not self._gate.braking

    def close(self) -> None:
        self._gate.stop(faults.SHUTDOWN._replace(at_once=True))
        self._gate.update(time.monotonic())
        for _ in range(_LAST_WORDS):
            self._link.send(Demand(time.monotonic()))
            time.sleep(0.004)
        self._announce()
        self._link.close()

    def _arm(self) -> str:
        self._tick()
        gate = self._gate
        if not gate.safety.driving and (fault := self._own_blocker()):
            raise RunError(f"cannot arm: {fault.text}")
        if not gate.safety.driving and (heard := self._link.reconnect(time.monotonic())):
            gate.hear_car(heard)
        gate.arm(time.monotonic())
        self._announce()
        return "armed"

    def _stop(self, fault: Fault) -> str:
        self.catch_up()
        self._gate.stop(fault)
        self._tick()
        return "stopped"

    def _on_state(self, estimate: Estimate) -> None:
        self._gate.hear_estimate(time.monotonic(), estimate, self.now() - estimate.pose_stamp)

    def _on_occlusion(self, _: object) -> None:
        self._gate.safety.hear_occlusion(time.monotonic())

    def _on_command(self, command: Command, info: Mapping[str, Any] | None = None) -> None:
        if not self._sender.admits(
            time.monotonic(), info, may_change=not self._gate.safety.driving
        ):
            return
        if self._joystick.manual:
            return
        self.catch_up()
        now = time.monotonic()
        self._gate.hear_command(now, command, system_time(now) - command.stamp)
        self._send_timer.reset()
        self._update(always_publish=True)

    def _on_joy(self, message: Joy) -> None:
        now, joystick = time.monotonic(), self._joystick
        asks_to_arm = joystick.hear(now, message.axes, message.buttons)
        if not joystick.fault(now):
            estimate = self._gate.safety.fresh_estimate(now)
            proposal = self._driver.command(system_time(now), estimate)
            self._proposals.publish(wire.write_command(proposal))
        if (fault := joystick.fault(now)) and self._gate.safety.driving:
            self._stop(fault)
        elif asks_to_arm:
            try:
                self._arm()
            except RunError as error:
                self.get_logger().warning(str(error))

    def _tick(self) -> None:
        self.catch_up()
        self._update(always_publish=False)

    def _update(self, *, always_publish: bool) -> None:
        gate, received = self._gate, self._link.receive()
        if received:
            gate.hear_car(received[-1].arrival, received[-1].telemetry.wheel_speeds)
        now = time.monotonic()
        gate.safety.interlock = self._interlock(now)
        if not self._link.has_telemetry:
            gate.hear_car(now)
        if self._joystick.manual:
            gate.hear_command(now, self._driver.command(now, gate.safety.fresh_estimate(now)), 0.0)
        changed = gate.update(now)
        self._link.send(Demand.of(gate, now, 1 / self.settings.send_rate))
        self._wake_for_deadline(now)
        if changed or always_publish or gate.overriding:
            self._publish_applied(now)
        if (gate.safety.mode, gate.braking) != self._announced:
            self._announce()
        for reading in received:
            self._battery.add(reading.telemetry)
        if received and self.settings.sensor_rate and now >= self._next_sensors:
            self._publish_sensors(now, received[-1])

    def _interlock(self, now: float) -> Fault | None:
        if not self._link.has_telemetry and (problem := self._link.problem()):
            return Fault(FaultKind.RADIO, problem)
        return self._joystick.fault(now) if self.settings.joystick.topic else None

    def _wake_for_deadline(self, now: float) -> None:
        """Tick early if a silence runs out first, so that `send_rate` adds nothing to it."""
        period = min(1 / self.settings.send_rate, max(self._gate.safety.deadline - now, _SOONEST))
        if period != self._send_period:
            self._send_period = period
            self._send_timer.timer_period_ns = round(period * 1e9)
            self._send_timer.reset()

    def _look_for_rivals(self) -> None:
        rivals = self._sender.rivals(time.monotonic())
        self._rivalry = faults.second_controller(rivals) if rivals else None
        if self._rivalry:
            self.warn("rivals", self._rivalry.text)
            if self._sender.indistinguishable:
                self._stop(self._rivalry)

    def _own_blocker(self) -> Fault | None:
        if self._ending:
            return faults.SHUTDOWN
        return self._rivalry if self._sender.indistinguishable else None

    def _blocker(self) -> str:
        now = time.monotonic()
        if fault := self._own_blocker():
            return fault.text
        return self._link.arming_hint(now) or self._gate.blocker(now)

    def _announce(self) -> None:
        safety, stamp = self._gate.safety, header(self.now(), "")
        before, self._announced = self._announced, (safety.mode, self._gate.braking)
        if before != self._announced:
            reason = safety.fault.kind.value if safety.fault else ""
            text = safety.reason if reason else ""
            self._stop_reports.publish(
                StopReport(header=stamp, reason=reason, text=text, braking=self._gate.braking)
            )
        blocker = "" if safety.driving else self._blocker()
        self._safety_state.publish(
            SafetyState(header=stamp, state=int(safety.mode), reason=safety.reason, blocker=blocker)
        )
        if not safety.driving:
            self._publish_applied(time.monotonic())
        if before and before[0] is not safety.mode:
            self.get_logger().info("armed" if safety.driving else f"stopped: {safety.reason}")

    def _publish_applied(self, now: float) -> None:
        ramp = self._gate.ramp.continued(now)
        data = wire.write_command(ramp._replace(stamp=system_time(now)))
        self._applied.publish(data)
        if self._gate.overriding or (self._joystick.manual and self._gate.safety.driving):
            self._overrides.publish(data)

    def _publish_sensors(self, now: float, reading: Reading) -> None:
        period = 1 / self.settings.sensor_rate
        self._next_sensors = max(self._next_sensors + period, now)
        telemetry, stamp = reading.telemetry, system_time(reading.earliest_arrival)
        self._sensors.publish(wire.write_sensors(stamp, telemetry.yaw_rate, telemetry.wheel_speeds))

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
