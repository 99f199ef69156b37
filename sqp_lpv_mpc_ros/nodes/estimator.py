"""The `estimator` node: poses, applied commands and the car's sensors in, its state out."""

from __future__ import annotations

import dataclasses
from typing import Any

from geometry_msgs.msg import PoseStamped

from sqp_lpv_mpc_ros.msg import CarCommand, CarSensors

from ..racing.estimate import Quality
from ..racing.estimator import Estimator, yaw_from_quaternion
from ..racing.estimator.settings import EstimatorSettings
from ..racing.vehicle.car_files import load_car
from .base import BaseNode, Health
from .launch.process import run_node
from .messages import topics
from .messages.convert import state_message, to_command, to_seconds

_GAP = 0.02  # s without a pose after which the timer publishes
_MISTIMED = "poses are stamped too far from this computer's time; synchronise the clocks"


class EstimatorNode(BaseNode[EstimatorSettings]):
    """Publishes the state after each pose, and by timer while poses are missing."""

    def __init__(self, **options: Any) -> None:
        super().__init__("estimator", EstimatorSettings(), **options)
        self._estimator = Estimator(self.settings, load_car(self.settings.car))
        self._quality: Quality | None = None
        self._mistimed = 0
        self._state = self.publisher(topics.STATE)
        self._gap_timer = self.every(_GAP, lambda: self._publish(self.now()))
        self.subscribe(topics.POSE, self._on_pose, needed_within=0.5)
        self.subscribe(topics.APPLIED_COMMAND, self._on_command)
        self.subscribe(topics.SENSORS, self._on_sensors)

    def health(self) -> Health:
        quality = "none" if self._quality is None else self._quality.name.lower()
        error = "the car is lost" if self._quality is Quality.LOST else ""
        counters = dataclasses.asdict(self._estimator.counters)
        mistimed, self._mistimed = self._mistimed, counters["mistimed_poses"]
        warning = _MISTIMED if self._mistimed > mistimed else ""
        if warning and self._quality is not Quality.TRACKING:
            self.warn("mistimed", warning)
        return Health(warning, error, {"quality": quality, **counters})

    def _on_pose(self, message: PoseStamped) -> None:
        now = self.now()
        position, turn = message.pose.position, message.pose.orientation
        yaw = yaw_from_quaternion(turn.x, turn.y, turn.z, turn.w)
        self._estimator.add_pose(to_seconds(message.header.stamp), position.x, position.y, yaw, now)
        self._publish(now)
        self._gap_timer.reset()

    def _on_command(self, message: CarCommand) -> None:
        self._estimator.add_command(to_command(message))

    def _on_sensors(self, message: CarSensors) -> None:
        wheels = message.wheel_speeds if message.has_wheel_speeds else None
        self._estimator.add_sensors(to_seconds(message.header.stamp), message.yaw_rate, wheels)

    def _publish(self, now: float) -> None:
        estimate = self._estimator.estimate(now)
        if estimate is None:
            return
        self._state.publish(state_message(estimate))
        if estimate.quality is Quality.LOST and self._quality is not Quality.LOST:
            self.warn("lost", f"lost the car: no usable pose for {now - estimate.pose_stamp:.2f} s")
        self._quality = estimate.quality


def main() -> int:
    """Run the node."""
    return run_node(EstimatorNode)
