"""Tells the publishers of one topic apart, so that the car obeys only one controller."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from rclpy.node import Node

_MEMORY = 2.0  # s for which a second sender is reported after its last message
_FASTEST = 500.0  # Hz


class OneSender:
    """Admits the messages of the first publisher that is heard, until that falls silent.

    Kilted says which publisher sent a message, and Jazzy gives each publisher's count of its
    messages. Humble gives neither, so there any second publisher is `indistinguishable`.
    """

    def __init__(self, node: Node, topic: str, timeout: float) -> None:
        self._node, self._topic, self._timeout = node, node.resolve_topic_name(topic), timeout
        self._publisher: Mapping[str, Any] | None = None
        self._count: int | None = None
        self._heard = self._other_heard = -math.inf

    def admits(self, now: float, info: Mapping[str, Any] | None, *, may_change: bool) -> bool:
        """Whether a message with this `info` is the chosen publisher's."""
        info = info or {}
        publisher, count = info.get("publisher_gid"), info.get("publication_sequence_number")
        silence = now - self._heard
        if publisher is not None or count is None or self._count is None:
            same = publisher == self._publisher
        else:
            same = 0 < count - self._count <= 2 + _FASTEST * silence
        if same or self._heard == -math.inf or (may_change and silence > self._timeout):
            self._publisher, self._count, self._heard = publisher, count, now
            return True
        self._other_heard = now
        return False

    @property
    def indistinguishable(self) -> bool:
        """Whether this ROS gives no way to tell who sent a message."""
        return self._heard > -math.inf and self._publisher is None and self._count is None

    def rivals(self, now: float) -> list[str]:
        """The nodes that may be sending besides the chosen one. Only Kilted can leave that out."""
        if not (self.indistinguishable or now - self._other_heard < _MEMORY):
            return []
        publishers = self._node.get_publishers_info_by_topic(self._topic)
        chosen = self._publisher and self._publisher["data"]
        names = [
            f"{info.node_namespace.rstrip('/')}/{info.node_name}"
            for info in publishers
            if bytes(info.endpoint_gid) != chosen
        ]
        return sorted(set(names)) if chosen or len(names) > 1 else []
