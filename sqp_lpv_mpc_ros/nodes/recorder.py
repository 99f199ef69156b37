"""The `recorder` node: writes the car's topics to a new bag, as they came off the wire."""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import Any

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.qos import DurabilityPolicy, QoSProfile

from ..bags.writer import BagWriter
from ..errors import RunError
from .base import BaseNode, Health
from .launch.bag_settings import RecorderSettings
from .launch.process import run_node
from .messages import topics

_RECORDED = (
    *(topics.SETUP, topics.SETTINGS_CHANGES, topics.SNAPSHOTS, topics.NODE_SETTINGS),
    *(topics.POSE, topics.OCCLUSION, topics.SENSORS, topics.BATTERY, topics.STATE),
    *(topics.COMMAND, topics.APPLIED_COMMAND, topics.STATUS, topics.PREDICTION),
    *(topics.SAFETY, topics.LAPS, topics.SIM_TRUTH, topics.SIM_LAPS, topics.DIAGNOSTICS),
)
_WRITE_PERIOD = 0.4  # s; the most that a sudden end loses
_QUEUE = 2000  # messages of each topic that can wait for a slow disk
_LAST_WORDS = 0.3  # s; `ros2 launch` ends all nodes at once, and the others say why they stopped


class _Polled(MutuallyExclusiveCallbackGroup):
    """Hides subscriptions from the executor, whose wake-ups cost far more than the writing."""

    def can_execute(self, entity: Any) -> bool:
        return False


class Recorder(BaseNode[RecorderSettings]):
    """Messages wait in the queues of DDS, which never hold up a publisher, until the next write."""

    def __init__(self, **options: Any) -> None:
        super().__init__("recorder", RecorderSettings(), **options)
        self._folder = self.settings.check_free()
        self._bag = BagWriter(self._folder)
        self._failed = False
        polled = _Polled()
        self._sources = {}
        for topic in _RECORDED:
            durability = topic.qos.durability
            qos = QoSProfile(depth=_QUEUE, durability=durability)
            source = self.create_subscription(
                topic.type, topic.name, lambda _: None, qos, callback_group=polled, raw=True
            )
            number = self._bag.add_topic(
                source.topic_name,
                f"{topic.type.__module__.partition('.')[0]}/msg/{topic.type.__name__}",
                latched=durability == DurabilityPolicy.TRANSIENT_LOCAL,
            )
            self._sources[number] = source
        self.every(_WRITE_PERIOD, self._write)
        self.get_logger().info(f"recording to {self._folder}")

    def health(self) -> Health:
        return Health(values={"path": self._folder, "messages": self._bag.messages})

    def close(self) -> None:
        if not self._failed:
            time.sleep(_LAST_WORDS)
            self._write()
            self._bag.close()

    def _write(self) -> None:
        try:
            for received, sent, number, data in sorted(self._waiting_messages()):
                self._bag.write(number, data, received, sent)
            self._bag.flush()
        except OSError as error:
            self._failed = True
            self._bag.abandon()
            raise RunError(
                f"{self._folder}: recording has stopped: {error.strerror}. "
                "The bag can be read up to here"
            ) from None

    def _waiting_messages(self) -> Iterator[tuple[int, int, int, bytes]]:
        for number, source in self._sources.items():
            for _ in range(_QUEUE):
                with source.handle:
                    taken = source.handle.take_message(source.msg_type, True)
                if taken is None:
                    break
                data, info = taken
                sent = info["source_timestamp"]
                # Cyclone DDS does not note the time of arrival.
                yield info["received_timestamp"] or sent, sent, number, data


def main() -> int:
    """Run the node."""
    return run_node(Recorder, low_priority=True)
