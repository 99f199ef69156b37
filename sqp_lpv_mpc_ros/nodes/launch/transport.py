"""Keeps a node off Fast DDS's shared memory, whose health checks block `publish`.

A check takes 0.33 s when a subscriber joins, and 1 s when one has been killed. Python's other
threads wait too, so nothing could stop the car meanwhile. UDP never waits for a peer.
"""

from __future__ import annotations

import contextlib
import importlib.metadata
import os
import socket
import tempfile
from collections.abc import Iterator, Mapping

from rclpy.utilities import get_rmw_implementation_identifier

from ...errors import InputError
from ...hardware.settings import LOOPBACK

_RANGE, _PEERS = "ROS_AUTOMATIC_DISCOVERY_RANGE", "ROS_STATIC_PEERS"
_FILE, _FILE_BEFORE_KILTED = "FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE"
_HUMBLE, _JAZZY, _KILTED = 3, 7, 9  # their major versions of rclpy
_OWN_SETUP = (_FILE, _FILE_BEFORE_KILTED, "FASTDDS_BUILTIN_TRANSPORTS", "ROS_DISCOVERY_SERVER")
_MULTICAST = "239.255.0.1"  # the standard group for discovery
# A newcomer often finds a node only by its next announcement, which by default may take 3 s.
_PROFILE = """<profiles xmlns="http://www.eprosima.com">
<transport_descriptors><transport_descriptor>
  <transport_id>udp</transport_id><type>UDPv4</type>
  <maxInitialPeersRange>32</maxInitialPeersRange>
</transport_descriptor></transport_descriptors>
<participant profile_name="udp_only" is_default_profile="true"><rtps>
  <userTransports><transport_id>udp</transport_id></userTransports>
  <useBuiltinTransports>false</useBuiltinTransports>
  <builtin>{discovery}<discovery_config>
    <leaseAnnouncement><sec>0</sec><nanosec>500000000</nanosec></leaseAnnouncement>
  </discovery_config></builtin>
</rtps></participant>
</profiles>"""
# A reply to a client that is not fully discovered yet blocks for this long, by default 100 ms.
_BRIEF_REPLIES = """<data_writer profile_name="service"><qos><reliability><kind>RELIABLE</kind>
  <max_blocking_time><sec>0</sec><nanosec>1000000</nanosec></max_blocking_time>
</reliability></qos></data_writer>
</profiles>"""
_NO_MULTICAST = (
    "<metatrafficUnicastLocatorList><locator><udpv4/></locator></metatrafficUnicastLocatorList>"
)


@contextlib.contextmanager
def udp_only(*, brief_replies: bool = False) -> Iterator[None]:
    """Initialise ROS and create the node inside this. The user's own DDS set-up is left alone.

    `brief_replies` is for a node on `EventLoop`, which sends a reply again if it has timed out.
    """
    release = _release()
    text = profile(os.environ, release) if _is_fast_dds() else None
    if text is None:
        yield
        return
    with tempfile.NamedTemporaryFile("w", suffix=".xml") as file:
        file.write(text.replace("</profiles>", _BRIEF_REPLIES) if brief_replies else text)
        file.flush()
        # Under any other range ROS adds shared memory again. The profile has the range instead.
        variable = _FILE if release >= _KILTED else _FILE_BEFORE_KILTED
        changes = {_RANGE: "SYSTEM_DEFAULT", _PEERS: "", variable: file.name}
        before = {name: os.environ[name] for name in changes if name in os.environ}
        os.environ.update(changes)
        try:
            yield
        finally:
            for name in changes:
                del os.environ[name]
            os.environ.update(before)


def may_use_shared_memory() -> bool:
    """Whether `udp_only` would leave Fast DDS as it is."""
    return _is_fast_dds() and profile(os.environ, _release()) is None


def profile(environment: Mapping[str, str], release: int) -> str | None:
    """A profile that seeks the peers that ROS would, or None if that is not ours to decide."""
    if any(map(environment.get, _OWN_SETUP)) or environment.get("ROS_LOCALHOST_ONLY") == "1":
        return None
    if release == _HUMBLE:  # it knows neither variable
        return _PROFILE.format(discovery="")
    reach = environment.get(_RANGE) or "SUBNET"
    if release < _JAZZY or reach not in ("LOCALHOST", "SUBNET"):
        return None
    local = reach == "LOCALHOST"
    named = [name.strip() for name in environment.get(_PEERS, "").split(";") if name.strip()]
    peers = [LOOPBACK if local else _MULTICAST, *map(_resolve, named)]
    locators = "".join(
        f"<locator><udpv4><address>{peer}</address></udpv4></locator>" for peer in peers
    )
    discovery = f"<initialPeersList>{locators}</initialPeersList>" if local or named else ""
    return _PROFILE.format(discovery=discovery + (_NO_MULTICAST if local else ""))


def _is_fast_dds() -> bool:
    return bool(get_rmw_implementation_identifier().startswith("rmw_fastrtps"))


def _release() -> int:
    try:
        return int(importlib.metadata.version("rclpy").partition(".")[0])
    except (importlib.metadata.PackageNotFoundError, ValueError):
        return 0


def _resolve(name: str) -> str:
    try:
        return socket.gethostbyname(name)
    except (OSError, ValueError) as error:
        raise InputError(f"{_PEERS}: cannot resolve {name[:100]!r}: {error}") from None
