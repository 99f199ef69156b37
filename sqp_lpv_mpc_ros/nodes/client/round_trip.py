"""A check that DDS carries this package's messages."""

from __future__ import annotations

import dataclasses
import os

from rclpy.utilities import get_rmw_implementation_identifier

from ...errors import RunError
from ..messages import topics
from .remote import Remote


def round_trip(remote: Remote) -> str:
    """Send ourselves a message on a hidden topic. Returns the middleware and its domain."""
    topic = dataclasses.replace(topics.LAPS, name=f"_round_trip_{os.getpid()}")
    received: list[object] = []
    remote.subscribe(topic, received.append)
    remote.node.create_publisher(topic.type, topic.name, topic.qos).publish(topic.type())
    middleware = get_rmw_implementation_identifier()
    if not remote.wait(remote.timeout, lambda: received):
        raise RunError(f"{middleware} did not deliver a message within this process")
    return f"{middleware}, domain {remote.node.context.get_domain_id()}"
