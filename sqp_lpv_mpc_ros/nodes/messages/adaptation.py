"""The messages by which the estimator and the controller adapt together."""

from __future__ import annotations

from typing import TYPE_CHECKING

from rclpy.serialization import deserialize_message

from sqp_lpv_mpc_ros import msg

from ...errors import InputError
from ...racing.calibration import Calibration
from . import topics
from .convert import header

if TYPE_CHECKING:
    from ...racing.controller import Controller
    from ..base import BaseNode


def calibration_message(calibration: Calibration) -> msg.Calibration:
    """The message for a calibration."""
    return msg.Calibration(
        header=header(calibration.stamp, ""),
        names=list(calibration.values),
        values=list(calibration.values.values()),
        deviations=list(calibration.deviations.values()),
        handover=calibration.handover,
        grip_error=calibration.grip_error,
        timing_error=calibration.timing_error,
        model_error=calibration.model_error,
        learning=calibration.learning,
    )


class AdaptationLink:
    """The controller's side: it hands on calibrations, and publishes which tick took each."""

    def __init__(self, node: BaseNode, controller: Controller, run: str) -> None:
        self._node, self._controller, self._run = node, controller, run
        self._arrived = b""
        self._taken: msg.Calibration | None = None
        self._active: bool | None = None
        self._output = node.publisher(topics.ADAPTATION)
        # It is decoded only once the command is out.
        node.subscribe(topics.CALIBRATION, self._keep, wakes=False, read=bytes)
        self.announce(0)

    def hand_on(self) -> None:
        """Call this between the controller's `command` and `prepare`."""
        data, self._arrived = self._arrived, b""
        if not (data and self._active):
            return
        message = deserialize_message(data, msg.Calibration)
        if calibration := Calibration.from_message(message):
            try:
                self._controller.calibrate(calibration)
                self._taken = message
            except InputError as error:
                self._node.warn("calibration", f"a calibration was not used: {error}")

    def announce(self, tick: int) -> None:
        """Call this after each tick, and after a change of settings. It publishes what is new."""
        taken, self._taken = self._taken, None
        before, self._active = self._active, self._controller.settings.adapt
        if taken is None and before == self._active:
            return
        adapted = self._controller.adapted
        message = msg.Adaptation(
            header=header(self._node.now(), ""),
            run=self._run,
            tick=tick,
            active=self._active,
            calibration=taken or msg.Calibration(),
            speed_limit=min(adapted.speed_limit, adapted.settings.limits.vx_max),
            margin=adapted.margin,
        )
        self._output.publish(message)

    def _keep(self, data: bytes) -> None:
        self._arrived = data
