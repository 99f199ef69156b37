"""Writes a rosbag2 in MCAP that stays readable up to the last `flush`, whatever happens next.

The writer of `rosbags` cannot be flushed, so a killed process would leave an empty file.
"""

from __future__ import annotations

import contextlib
import fcntl
import math
import os
from collections import Counter
from pathlib import Path
from typing import Any

import yaml
from mcap.writer import Writer
from rosbags.interfaces import (
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2.metadata import dump_qos_v8

from .. import __version__
from ..files.atomic import write_atomically
from .definitions import PACKAGE, shipped_types
from .parts import METADATA

_METADATA_VERSION = 8  # the last that states qualities of service as Humble expects them


class BagWriter:
    """A new bag in `folder`. Trouble with the disk raises `OSError`.

    A copy of a bag keeps its file's `name`, and the `version` of the package that recorded it.
    """

    def __init__(self, folder: Path, *, name: str = "", version: str = __version__) -> None:
        self._version = version
        folder.mkdir(parents=True, exist_ok=True)
        self._path = folder / (name or f"{folder.resolve().name.lstrip('.')}_0.mcap")
        self._file = self._path.open("xb")
        with contextlib.suppress(OSError):  # some network drives have no locks
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        self._mcap = Writer(self._file)
        self._topics: dict[int, dict[str, str]] = {}
        self._schemas: dict[str, int] = {}
        self._counts: Counter[int] = Counter()
        self._first, self._last = math.inf, 0
        self._mcap.start("ros2", f"{PACKAGE} {version}")
        self.flush()

    @property
    def messages(self) -> int:
        """How many messages have been written."""
        return self._counts.total()

    def add_topic(self, name: str, type_name: str, *, latched: bool = False) -> int:
        """Declare a topic of a standard type or one of ours, and return its number for `write`."""
        types = shipped_types()
        definition, _ = types.generate_msgdef(type_name, ros_version=2)
        qos, digest = _offered_qos(latched), types.hash_rihs01(type_name)
        details = {"offered_qos_profiles": qos, "topic_type_hash": digest}
        return self.add_channel(name, type_name, definition.encode(), details)

    def add_channel(
        self, name: str, type_name: str, definition: bytes, details: dict[str, str]
    ) -> int:
        """As `add_topic`, with the definition and the channel's metadata given."""
        if type_name not in self._schemas:
            self._schemas[type_name] = self._mcap.register_schema(type_name, "ros2msg", definition)
        number = self._mcap.register_channel(name, "cdr", self._schemas[type_name], details)
        self._topics[number] = {
            "name": name,
            "type": type_name,
            "serialization_format": "cdr",
            "offered_qos_profiles": details.get("offered_qos_profiles", ""),
            "type_description_hash": details.get("topic_type_hash", ""),
        }
        return number

    def write(self, topic: int, data: bytes, received: int, sent: int) -> None:
        """Add a serialised message. Times are in nanoseconds."""
        self._mcap.add_message(topic, received, data, sent)
        self._counts[topic] += 1
        self._first, self._last = min(self._first, received), max(self._last, received)

    def flush(self) -> None:
        """Hand everything so far to the operating system."""
        self._mcap.flush()

    def close(self) -> None:
        """Write the index and the metadata."""
        metadata = self._metadata()
        with self._file:
            self._mcap.add_metadata("rosbag2", {"serialized_metadata": yaml.safe_dump(metadata)})
            self._mcap.finish()
            self._file.flush()
            os.fsync(self._file.fileno())
        document = yaml.safe_dump({"rosbag2_bagfile_information": metadata}, sort_keys=False)
        write_atomically(self._path.with_name(METADATA), document.encode())

    def abandon(self) -> None:
        """Leave the file as it is, after a write has failed."""
        with contextlib.suppress(OSError):
            self._file.close()

    def _metadata(self) -> dict[str, Any]:
        def extent() -> dict[str, Any]:  # afresh each time, or YAML would use aliases
            first = min(self._first, self._last)
            return {
                "starting_time": {"nanoseconds_since_epoch": first},
                "duration": {"nanoseconds": self._last - first},
                "message_count": self.messages,
            }

        return {
            "version": _METADATA_VERSION,
            "storage_identifier": "mcap",
            **extent(),
            "topics_with_message_count": [
                {"topic_metadata": topic, "message_count": self._counts[number]}
                for number, topic in self._topics.items()
            ],
            "compression_format": "",
            "compression_mode": "",
            "relative_file_paths": [self._path.name],
            "files": [{"path": self._path.name, **extent()}],
            "custom_data": {"package_version": self._version},
            "ros_distro": os.environ.get("ROS_DISTRO", ""),
        }


def _offered_qos(latched: bool) -> str:
    """What `ros2 bag play` is to offer."""
    default = QosTime(0, 0)
    qos = Qos(
        history=QosHistory.KEEP_LAST,
        depth=100,
        reliability=QosReliability.RELIABLE,
        durability=QosDurability.TRANSIENT_LOCAL if latched else QosDurability.VOLATILE,
        deadline=default,
        lifespan=default,
        liveliness=QosLiveliness.AUTOMATIC,
        liveliness_lease_duration=default,
        avoid_ros_namespace_conventions=False,
    )
    return dump_qos_v8([qos])
