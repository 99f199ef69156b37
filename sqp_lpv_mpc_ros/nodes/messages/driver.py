"""The messages between a driver and the safety filter."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from sqp_lpv_mpc_ros.msg import Intervention

from ...errors import InputError
from ...racing.commands import Command, Setpoint
from ...racing.estimate import Estimate
from ...racing.filter import PythonDriver, SafetyFilter
from . import topics, wire
from .convert import header

if TYPE_CHECKING:
    from ..base import BaseNode

_SOURCES = {"topic": topics.PROPOSAL, "joystick": topics.JOYSTICK_PROPOSAL}
_LIFE = 0.25  # s for which a proposal holds after it has arrived


class DriverLink:
    """Hands the filter each tick's proposal, and publishes what became of it."""

    def __init__(self, node: BaseNode, controller: SafetyFilter, run: str) -> None:
        self._node, self._controller, self._run = node, controller, run
        self._output = node.publisher(topics.INTERVENTION)
        self._driver: PythonDriver | None = None
        self._heard: tuple[float, Setpoint | None] = -math.inf, None
        self._count = 0
        if source := _SOURCES.get(controller.settings.driver):
            node.subscribe(source, self._keep, wakes=False, read=wire.read_command)
        else:
            self._driver = PythonDriver(controller.settings, controller.track, controller.car)

    def propose(self, now: float, estimate: Estimate | None, may_drive: bool) -> None:
        """Call this before the controller's `command`."""
        arrival, proposal = self._heard
        if not 0.0 <= now - arrival <= _LIFE:
            proposal = None
        if self._driver and may_drive:
            try:
                proposal = self._driver.proposal(now, estimate)
            except InputError as error:
                self._node.warn("driver", f"braking, because of {error}")
        self._controller.propose(proposal)

    def announce(self, now: float, tick: int) -> None:
        """Call this in each tick, once the command is out."""
        proposal, (torque, steer), reason, margin = self._controller.intervention
        proposed_torque, proposed_steer = proposal or (math.nan, math.nan)
        self._count += bool(reason)
        message = Intervention(
            header=header(now, topics.BODY_FRAME),
            run=self._run,
            tick=tick,
            proposed_torque=proposed_torque,
            proposed_steer=proposed_steer,
            torque=torque,
            steer=steer,
            reason=reason,
            margin=margin,
            count=self._count,
        )
        self._output.publish(message)

    def _keep(self, command: Command) -> None:
        self._heard = self._node.now(), None if command.refusal else command.setpoint(math.inf)
