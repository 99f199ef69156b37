"""Publishes what a replay of the controller needs, besides each tick's status."""

from __future__ import annotations

import array
import json
import uuid
from typing import TYPE_CHECKING

from sqp_lpv_mpc_ros.msg import ControllerSetup, ControllerSnapshot, SettingsChange

from ... import __version__
from ...racing.controller.tick import TickReport
from ...racing.track import Track
from ...racing.vehicle.car import Car
from ...racing.vehicle.models import car_to_dict
from . import topics
from .convert import header

if TYPE_CHECKING:
    from ...racing.controller import Controller
    from ..base import BaseNode

_SNAPSHOT_PERIOD = 1.0  # s
_BUSY_SHARE = 0.7  # of the period; after a longer tick the snapshot waits for a quieter one
_LONGEST_WAIT = 4.0  # s; a controller that is always this busy must still be recorded


class ControllerLog:
    """The set-up once, every change of settings, and snapshots while someone subscribes."""

    def __init__(self, node: BaseNode, controller: Controller, track: Track, car: Car) -> None:
        self._node, self._controller = node, controller
        self.run = uuid.uuid4().hex
        self._settings = json.dumps(controller.settings.values())
        self._setups = node.publisher(topics.SETUP)
        self._changes = node.publisher(topics.SETTINGS_CHANGES)
        self._snapshots = node.publisher(topics.SNAPSHOTS)
        self._due_tick = self._listeners = 0
        self._setups.publish(
            ControllerSetup(
                header=header(node.now()),
                format=ControllerSetup.FORMAT,
                run=self.run,
                package_version=__version__,
                track=json.dumps(track.to_dict()),
                car=json.dumps(car_to_dict(car)),
                settings=self._settings,
            )
        )
        self._publish_snapshot(0)

    def settings_changed(self, next_tick: int) -> None:
        """Call this once the controller has taken new settings."""
        self._settings = json.dumps(self._controller.settings.values())
        self._changes.publish(
            SettingsChange(
                header=header(self._node.now()),
                run=self.run,
                next_tick=next_tick,
                settings=self._settings,
            )
        )

    def after_tick(self, report: TickReport) -> None:
        """Call this when all of a tick's work is done."""
        before, self._listeners = self._listeners, self._snapshots.get_subscription_count()
        rate, late = self._controller.settings.rate, report.tick - self._due_tick
        has_time = report.tick_time * rate < _BUSY_SHARE or late > _LONGEST_WAIT * rate
        # A new recorder's ticks cannot be replayed until it has a snapshot.
        if self._listeners > before or (self._listeners and late >= 0 and has_time):
            self._publish_snapshot(report.tick + 1)
            self._due_tick = report.tick + round(_SNAPSHOT_PERIOD * rate)

    def _publish_snapshot(self, next_tick: int) -> None:
        self._snapshots.publish(
            ControllerSnapshot(
                header=header(self._node.now()),
                run=self.run,
                next_tick=next_tick,
                settings=self._settings,
                # rclpy checks any other sequence byte by byte.
                state=array.array("B", self._controller.snapshot()),
            )
        )
