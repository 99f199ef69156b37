"""The `estimator` node: poses, applied commands and the car's sensors in, its state out."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

from rclpy.publisher import Publisher

from sqp_lpv_mpc_ros.msg import Adaptation, CarState

from ..errors import SetupError
from ..racing.commands import Command
from ..racing.estimate import Quality
from ..racing.estimator import Estimator, yaw_from_quaternion
from ..racing.estimator.settings import EstimatorSettings
from ..racing.vehicle.car_files import load_car
from .base import BaseNode, Health
from .launch.process import run_node
from .launch.scheduling import Priority
from .messages import odometry, topics, wire
from .messages.adaptation import calibration_message
from .messages.convert import state_message

_GAP = 0.02  # s without a pose after which the timer publishes
_DEMAND_PERIOD = 0.25  # s between two looks at who wants odometry or TF
_MISTIMED = "poses are stamped too far from this computer's time; synchronise the clocks"


class EstimatorNode(BaseNode[EstimatorSettings]):
    """Publishes the state after each pose, and by timer while poses are missing."""

    priority = Priority.ESTIMATOR

    def __init__(self, **options: Any) -> None:
        super().__init__("estimator", EstimatorSettings(), **options)
        self._estimator = Estimator(self.settings, load_car(self.settings.car))
        self._cannot_adapt = ""
        try:
            _ = self._estimator.calibrator  # so that a switch in a race compiles nothing
        except SetupError as error:
            self._cannot_adapt = f"cannot calibrate: {error}"
        self._quality: Quality | None = None
        self._mistimed = 0
        self._state = self.publisher(topics.STATE)
        standard = odometry.ODOMETRY, odometry.TRANSFORMS
        self._standard = {topic: self.publisher(topic) for topic in standard if topic.type}
        self._wanted: dict[topics.Topic, Publisher] = {}
        self.every(_DEMAND_PERIOD, self._follow_demand)
        self._body_frame = self.settings.body_frame or odometry.body_frame(self.get_namespace())
        self._gap_timer = self.every(_GAP, self._bridge_gap)
        self._catching_up = False
        self._poses = self.subscribe(
            topics.POSE, self._on_pose, needed_within=0.5, read=wire.read_pose
        )
        add_command = self._estimator.add_command
        self.subscribe(topics.APPLIED_COMMAND, add_command, wakes=False, read=wire.read_command)
        # These wake the node, so that a pose does not have to wait for their work.
        self._sensors = self.subscribe(topics.SENSORS, self._on_sensors, read=wire.read_sensors)
        self._calibrations = self.publisher(topics.CALIBRATION)
        self.subscribe(topics.ADAPTATION, self._on_adaptation, wakes=False)
        self.subscribe(topics.COMMAND, self._on_request, wakes=False, read=wire.read_command)

    def health(self) -> Health:
        quality = "none" if self._quality is None else self._quality.name.lower()
        error = "the car is lost" if self._quality is Quality.LOST else ""
        counters = dataclasses.asdict(self._estimator.counters)
        mistimed, self._mistimed = self._mistimed, counters["mistimed_poses"]
        warning = _MISTIMED if self._mistimed > mistimed else ""
        if warning and self._quality is not Quality.TRACKING:
            self.warn("mistimed", warning)
        return Health(warning, error, {"quality": quality, **counters})

    def _on_pose(self, pose: tuple[float, Sequence[float]]) -> None:
        """Take in all that waits and publish once, so that a node that is behind catches up."""
        if self._catching_up:
            self._add_pose(*pose)
            return
        self.catch_up(*self.polled, self._sensors)
        self._add_pose(*pose)
        self._catching_up = True
        self.catch_up(self._poses)
        self._catching_up = False
        self._publish(self.now())
        self._gap_timer.reset()

    def _add_pose(self, stamp: float, numbers: Sequence[float]) -> None:
        x, y, _, *quaternion = numbers
        self._estimator.add_pose(stamp, x, y, yaw_from_quaternion(*quaternion), self.now())

    def _bridge_gap(self) -> None:
        self.catch_up()
        self._publish(self.now())

    def _on_sensors(self, sensors: tuple[float, float, Sequence[float] | None]) -> None:
        self.catch_up()
        self._estimator.add_sensors(*sensors)

    def _on_adaptation(self, adaptation: Adaptation) -> None:
        if adaptation.active and self._cannot_adapt:
            self.warn("adapt", self._cannot_adapt)
        else:
            self._estimator.adapting = adaptation.active

    def _on_request(self, command: Command) -> None:
        if self._estimator.adapting:
            self._estimator.calibrator.add_request(command)

    def _publish(self, now: float) -> None:
        estimate = self._estimator.estimate(now)
        if estimate is None:
            return
        self._state.publish(wire.write_state(estimate, self.settings.map_frame))
        if calibration := self._estimator.calibration(now):
            self._calibrations.publish(calibration_message(calibration))
        if self._wanted and estimate.quality is not Quality.LOST:
            self._publish_standard(state_message(estimate, self.settings.map_frame))
        if estimate.quality is Quality.LOST and self._quality is not Quality.LOST:
            self.warn("lost", f"lost the car: no usable pose for {now - estimate.pose_stamp:.2f} s")
        self._quality = estimate.quality

    def _follow_demand(self) -> None:
        outputs = self._standard.items()
        self._wanted = {
            topic: output for topic, output in outputs if output.get_subscription_count()
        }

    def _publish_standard(self, state: CarState) -> None:
        if not math.isfinite(state.x + state.y + state.yaw):
            return
        if output := self._wanted.get(odometry.ODOMETRY):
            output.publish(odometry.odometry(state, self._body_frame))
        if output := self._wanted.get(odometry.TRANSFORMS):
            transform = odometry.transform(state, self._body_frame)
            output.publish(odometry.TFMessage(transforms=[transform]))


def main() -> int:
    """Run the node."""
    return run_node(EstimatorNode)
