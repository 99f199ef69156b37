"""A short look at the links that go through ROS. Nothing is sent to the car."""

from __future__ import annotations

import contextlib

from ...hardware.bodies import Pose
from ...hardware.pose_source import open_source
from ...hardware.probes import ENOUGH, MocapProbe, summarise_frames
from ...hardware.settings import MocapSettings
from ..links.names import resolve_topic
from .remote import Remote

_UNNAMED = "_NODE_NAME_UNKNOWN_"  # DDS finds a subscription before its node


def probe_source(remote: Remote, settings: MocapSettings, timeout: float) -> MocapProbe:
    """Listen to any pose source for at most `timeout` seconds. `protocol` is a topic's type."""
    frames: list[tuple[float, Pose | None]] = []
    source = open_source(settings, lambda *frame: frames.append(frame), remote.node)
    with contextlib.closing(source):
        remote.wait(timeout, lambda: len(frames) >= ENOUGH)
    return summarise_frames(str(source.details().get("type", "")), (), frames, source.problem)


def listeners(remote: Remote, topic: str, timeout: float) -> list[str]:
    """The nodes that subscribe to a topic, after waiting at most `timeout` seconds for one."""
    name = resolve_topic(remote.node, topic)

    def nodes() -> list[str]:
        return sorted(item.node_name for item in remote.node.get_subscriptions_info_by_topic(name))

    remote.wait(timeout, lambda: nodes() and _UNNAMED not in nodes())
    return nodes()
