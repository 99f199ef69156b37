"""The table of recorded topics, in ROS's terms."""

from __future__ import annotations

import importlib
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile

from ...bags.topics import RecordedTopic


def message_class(topic: RecordedTopic) -> Any:
    """The generated class of the topic's type."""
    module, _, name = topic.type.replace("/", ".").rpartition(".")
    return getattr(importlib.import_module(module), name)


def reliable_qos(topic: RecordedTopic, depth: int) -> QoSProfile:
    """The quality of service with which our nodes publish the topic."""
    durability = DurabilityPolicy.TRANSIENT_LOCAL if topic.latched else DurabilityPolicy.VOLATILE
    return QoSProfile(depth=depth, durability=durability)
