"""The `player` node: stands in for mocap_bridge and car_interface, and keeps the clock."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator
from typing import Any

from rcl_interfaces.srv import SetParametersAtomically
from rclpy.client import Client
from rosgraph_msgs.msg import Clock

from ..bags import open_bag
from ..bags.recording import CarRecording
from ..bags.topics import TOPICS
from ..errors import InputError
from ..settings import Value
from .base import BaseNode, Health
from .launch.bag_settings import PlayerSettings, check_replay_namespace
from .launch.process import run_node
from .messages import topics
from .messages.convert import to_stamp
from .messages.parameters import to_parameter
from .messages.recorded import message_class, reliable_qos

_PLAYED = {name: topic for name, topic in TOPICS.items() if topic.played}
_QUEUE = 100  # messages
_STEP = 0.005  # s of simulated time between two messages on /clock
_DISCOVERY = 1.0  # s in which a car's nodes, or another player, would show themselves
_LONGEST_PAUSE = 2.0  # s; a longer hole in the bag is cut short


class Player(BaseNode[PlayerSettings]):
    """Starts once the estimator and the controller listen, and ends with the bag."""

    def __init__(self, **options: Any) -> None:
        super().__init__("player", PlayerSettings(), **options)
        check_replay_namespace(self.get_namespace())
        if not self.settings.path:
            raise InputError("player.path is not set: name the bag to play")
        self._cleanup = contextlib.ExitStack()
        bag = self._cleanup.enter_context(open_bag(self.settings.path))
        recording = CarRecording(bag, self.settings.namespace or None)
        if not recording.has(topics.POSE.name):
            raise InputError(f"{bag.path}: has no poses to play")
        for warning in bag.warnings:
            self.get_logger().warning(warning)
        self._messages = recording.messages(*_PLAYED, raw=True)
        self._next = next(self._messages)
        self._time = self._next.time
        self._changes = [
            (stamp, values)
            for stamp, values in _recorded_changes(recording, self.settings.fixed)
            if stamp > self._time
        ]
        self._outputs = {
            name: self.create_publisher(
                message_class(topic), name, reliable_qos(topic, 1 if topic.latched else _QUEUE)
            )
            for name, topic in _PLAYED.items()
        }
        self._clock_output = self.create_publisher(Clock, "/clock", 10)
        self._mpcc: Client = self.create_client(
            SetParametersAtomically, "mpcc/set_parameters_atomically"
        )
        self._earliest_start, self._playing = time.monotonic() + _DISCOVERY, False
        self.every(_STEP / self.settings.speed, self._step)

    def health(self) -> Health:
        return Health("" if self._playing else "waiting for estimator and mpcc")

    def close(self) -> None:
        self._cleanup.close()

    def _step(self) -> None:
        """Time moves by a fixed step, so that a busy computer slows the replay down."""
        self._refuse_company()
        self._playing = self._playing or self._is_heard()
        if not self._playing:
            return
        self._time = max(self._time + _STEP, self._next.time - _LONGEST_PAUSE)
        self._clock_output.publish(Clock(clock=to_stamp(self._time)))
        while self._changes and self._changes[0][0] <= self._time:
            values = self._changes.pop(0)[1].items()
            parameters = [to_parameter(name, value).to_parameter_msg() for name, value in values]
            self._mpcc.call_async(SetParametersAtomically.Request(parameters=parameters))
        while self._next.time <= self._time and not self.finished:
            self._outputs[self._next.topic].publish(self._next.data)
            following = next(self._messages, None)
            self._next, self.finished = following or self._next, following is None
        if self.finished:
            self.get_logger().info("the bag has ended")

    def _is_heard(self) -> bool:
        return (
            time.monotonic() > self._earliest_start
            and self._has_subscriber(topics.POSE.name, "estimator")
            and self.count_publishers(self.resolve_topic_name(topics.STATUS.name)) > 0
            and self._mpcc.service_is_ready()
        )

    def _has_subscriber(self, topic: str, node: str) -> bool:
        return any(item.node_name == node for item in self.get_subscriptions_info_by_topic(topic))

    def _refuse_company(self) -> None:
        """A car_interface publishes these topics too, and would hear the controller's commands."""
        for name, output in self._outputs.items():
            shared = name == topics.OBSTACLES.name  # with the viewer
            if not shared and self.count_publishers(output.topic_name) > 1:
                raise InputError(
                    f"another node publishes {output.topic_name}, and may be a car's; "
                    "choose another namespace"
                )
        commands = self.resolve_topic_name(topics.COMMAND.name)
        if self._has_subscriber(topics.COMMAND.name, "car_interface"):
            raise InputError(f"a car_interface obeys {commands}; do not remap a replay to a car")


def _recorded_changes(
    recording: CarRecording, fixed: tuple[str, ...]
) -> Iterator[tuple[float, dict[str, Value]]]:
    """When the controller's settings changed, and to what."""
    left_out = {*fixed, "gp.save_path"}  # a bag does not say where files are written
    for run in recording.runs.values():
        before = run.settings
        for change in run.changes:
            changed = change.settings.values().items() - before.values().items()
            if values := {name: value for name, value in changed if name not in left_out}:
                yield change.stamp, values
            before = change.settings


def main() -> int:
    """Run the node."""
    return run_node(Player)
