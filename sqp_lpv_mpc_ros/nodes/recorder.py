"""The `recorder` node: writes the car's topics to a new bag, as they came off the wire."""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

from ..bags.topics import TOPICS, full_name
from ..bags.writer import BagWriter
from ..errors import RunError
from .base import BaseNode, Health
from .launch.bag_settings import RecorderSettings
from .launch.process import run_node
from .messages.recorded import message_class, reliable_qos

_WRITE_PERIOD = 0.4  # s; the most that a sudden end loses
_QUEUE = 2000  # messages of each topic that can wait for a slow disk
_LAST_WORDS = 0.3  # s in which nodes that end with the recorder say why they stopped
_ANY_PUBLISHER = QoSProfile(depth=_QUEUE, reliability=ReliabilityPolicy.BEST_EFFORT)


class _Polled(MutuallyExclusiveCallbackGroup):
    """Hides subscriptions from the executor, whose wake-ups cost far more than the writing."""

    def can_execute(self, entity: Any) -> bool:
        return False


class _Sample(NamedTuple):
    """A serialised message, with its times in nanoseconds."""

    received: int
    sent: int
    data: bytes

    @property
    def identity(self) -> tuple[int, int]:
        return self.sent, hash(self.data)


class _Source:
    """One topic, heard by two subscriptions.

    The reliable one loses nothing, keeps the order and gets latched messages, but DDS connects it
    only to publishers that offer as much. The best-effort one hears all the others.
    """

    def __init__(self, node: Node, name: str, group: _Polled) -> None:
        self._node, self._name, self._topic = node, name, TOPICS[name]
        kind = message_class(self._topic)
        self._reliable, self._best_effort = (
            node.create_subscription(
                kind, name, lambda _: None, qos, callback_group=group, raw=True
            )
            for qos in (reliable_qos(self._topic, _QUEUE), _ANY_PUBLISHER)
        )
        self.ros_name: str = self._reliable.topic_name
        self._taken: dict[tuple[int, int], None] = {}  # the newest identities, oldest first

    def take(self) -> list[_Sample]:
        """The messages that have arrived since the last call, each once."""
        others = list(_waiting(self._best_effort))  # first, so that few are ahead of their twins
        samples = self._new(list(_waiting(self._reliable)))
        others = [sample for sample in others if sample.identity not in self._taken]
        if others and not self._hears_all_reliably():
            samples += self._new(others)
        return samples

    def _new(self, samples: list[_Sample]) -> list[_Sample]:
        samples = [sample for sample in samples if sample.identity not in self._taken]
        self._taken.update(dict.fromkeys(sample.identity for sample in samples))
        if len(self._taken) > 2 * _QUEUE:
            self._taken = dict.fromkeys([*self._taken][-_QUEUE:])
        return samples

    def _hears_all_reliably(self) -> bool:
        offers = [item.qos_profile for item in self._node.get_publishers_info_by_topic(self._name)]
        return bool(offers) and all(
            offer.reliability == ReliabilityPolicy.RELIABLE
            and (offer.durability == DurabilityPolicy.TRANSIENT_LOCAL or not self._topic.latched)
            for offer in offers
        )


def _waiting(subscription: Subscription) -> Iterator[_Sample]:
    for _ in range(_QUEUE):
        with subscription.handle:
            taken = subscription.handle.take_message(subscription.msg_type, True)
        if taken is None:
            return
        data, info = taken
        sent = info["source_timestamp"]
        # Cyclone DDS does not note the time of arrival.
        yield _Sample(info["received_timestamp"] or sent, sent, data)


class Recorder(BaseNode[RecorderSettings]):
    """Writes each topic of `TOPICS` under its usual name, wherever a remapping has put it.

    Messages wait in the queues of DDS, which never hold up a publisher, until the next write.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__("recorder", RecorderSettings(), **options)
        self._folder = self.settings.check_free()
        self._bag = BagWriter(self._folder)
        self._failed = False
        polled = _Polled()
        self._sources: dict[int, _Source] = {}
        self._types: dict[str, str] = {}
        for name, topic in TOPICS.items():
            source, stored = _Source(self, name, polled), full_name(self.get_namespace(), name)
            self._sources[self._bag.add_topic(stored, topic.type, latched=topic.latched)] = source
            self._types[source.ros_name] = topic.type
            if source.ros_name != stored:
                self.get_logger().info(f"{source.ros_name} is stored as {stored}")
        self.every(_WRITE_PERIOD, self._write)
        self.get_logger().info(f"recording to {self._folder}")

    def health(self) -> Health:
        warning = "; ".join(
            f"{name} is recorded only as {self._types[name]}, not as {kind}"
            for name, kinds in self.get_topic_names_and_types()
            for kind in kinds
            if self._types.get(name, kind) != kind
        )
        if warning:
            self.warn("type", warning)
        return Health(warning, values={"path": self._folder, "messages": self._bag.messages})

    def close(self) -> None:
        if not self._failed:
            time.sleep(_LAST_WORDS)
            self._write()
            self._bag.close()

    def _write(self) -> None:
        taken = [(item, key) for key, source in self._sources.items() for item in source.take()]
        try:
            for (received, sent, data), number in sorted(taken):
                self._bag.write(number, data, received, sent)
            self._bag.flush()
        except OSError as error:
            self._failed = True
            self._bag.abandon()
            raise RunError(
                f"{self._folder}: recording has stopped: {error.strerror}. "
                "The bag can be read up to here"
            ) from None


def main() -> int:
    """Run the node."""
    return run_node(Recorder, low_priority=True)
