"""The car interface and the car's firmware in lock step."""

from __future__ import annotations

import math

from ..hardware.car_link import Demand
from ..hardware.chronos import WATCHDOG
from ..hardware.speed_reference import SpeedReference
from ..racing.commands import Command, CommandHistory
from ..racing.safety import Gate
from ..racing.stop_plan import StopPlan
from . import speed_loop
from .lockstep_links import IdealLinks, Links

_RAMPS_IN_FLIGHT = 1024


class LockStepCarInterface:
    """Feeds the gate as the `car_interface` node does. `acting` is what the car's motors are told.

    A car that hears nothing holds its last set-point until its watchdog cuts the motors.
    """

    _watchdog = WATCHDOG

    def __init__(self, gate: Gate, links: Links | IdealLinks, send_rate: float, now: float) -> None:
        self.acting = CommandHistory(_RAMPS_IN_FLIGHT)
        self._gate, self._links, self._send_period = gate, links, 1 / send_rate
        self.next_update = now
        self._connected, self._resend = True, False

    def hear_command(self, now: float, command: Command) -> None:
        """The controller has sent this."""
        self._gate.hear_command(now, command, 0.0)
        self._update(now, always_send=True)
        self._resend = False  # the next command is soon enough
        self.next_update = now + self._send_period

    def hear_stop_plan(self, plan: StopPlan | None) -> None:
        """The controller has sent this after its command."""
        if plan:
            self._gate.hear_stop_plan(plan)

    def update(self) -> None:
        """Do what is due at `next_update`."""
        now, links = self.next_update, self._links
        self.next_update += self._send_period
        links.deliver(now)
        running = "car_interface" not in links.paused
        if self._connected and not (running and links.faults.packet_loss < 1):
            self._start_watchdog(now + links.latency)
            self._connected = False
        if running:
            self._update(now, always_send=self._resend or not self._connected)

    def _start_watchdog(self, time: float) -> None:
        torque, steer = self.acting.in_force(math.inf).setpoint(time)
        self.acting.add(Command(time, torque, steer))
        self.acting.add(Command(time + self._watchdog, 0.0, steer))

    def _update(self, now: float, *, always_send: bool) -> None:
        if self._links.faults.packet_loss < 1:
            self._gate.hear_car(now)
        if self._gate.update(now) or always_send:
            arrived = self._links.send(self._gate.ramp.continued(now))
            self._resend = arrived is None
            if arrived:
                self.acting.add(arrived)
                self._connected = True


class LockStepAckermann(LockStepCarInterface):
    """The same for the link `ackermann`: `acting` holds speeds, and the car sends nothing back."""

    _watchdog = speed_loop.WATCHDOG

    def __init__(
        self,
        gate: Gate,
        links: Links | IdealLinks,
        send_rate: float,
        now: float,
        reference: SpeedReference,
    ) -> None:
        super().__init__(gate, links, send_rate, now)
        self._reference = reference

    def _update(self, now: float, *, always_send: bool) -> None:
        gate = self._gate
        gate.hear_car(now)
        gate.update(now)
        setpoint = self._reference.setpoint(Demand.of(gate, now, self._send_period))
        if arrived := self._links.send(gate.ramp.continued(now)):
            self.acting.add(Command(arrived.stamp, *setpoint))
            self._connected = True
