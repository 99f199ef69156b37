"""The names of topics that users choose."""

from __future__ import annotations

from rclpy.exceptions import InvalidTopicNameException
from rclpy.expand_topic_name import expand_topic_name
from rclpy.node import Node
from rclpy.validate_full_topic_name import validate_full_topic_name

from ...errors import InputError


def resolve_topic(node: Node, name: str) -> str:
    """The full name of a topic, after remapping, or raise `InputError`."""
    try:
        validate_full_topic_name(expand_topic_name(name, node.get_name(), node.get_namespace()))
    except (InvalidTopicNameException, ValueError):
        raise InputError(f"{name[:100]!r} is not the name of a ROS topic") from None
    return str(node.resolve_topic_name(name))
