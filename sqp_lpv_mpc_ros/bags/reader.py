"""Streams the messages of any ROS 1 or ROS 2 bag."""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import Error, InputError
from ..settings import unknown_name
from . import parts
from .definitions import decoder, full_type
from .storage import ZSTD_MAGIC, Channel, Record, Storage, decompress

_PROGRESS_STEP = 0.005


class Topic(NamedTuple):
    """A topic of a bag. Its type is spelt `package/msg/Name`, in ROS 1 bags too."""

    name: str
    type: str
    messages: int


class Message(NamedTuple):
    """One message. `data` has the fields of its type, with NumPy arrays for arrays of numbers."""

    topic: str
    time: float  # s, when it was recorded
    data: Any


def stamp_seconds(stamp: Any) -> float:
    """A `builtin_interfaces/Time` in seconds."""
    return float(stamp.sec + stamp.nanosec * 1e-9)


def is_bag(path: Path) -> bool:
    """Whether `path` is meant as a bag, going by its name and first bytes."""
    if path.is_dir() or path.name == parts.METADATA or parts.PART_NAME.fullmatch(path.name):
        return True
    return path.is_file() and parts.has_bag_magic(parts.first_bytes(path))


@contextlib.contextmanager
def open_bag(path: Path | str) -> Iterator[Bag]:
    """Open a bag's folder, or one file of it. Raises `InputError` if it cannot be read."""
    with contextlib.ExitStack() as cleanup:
        yield Bag(
            Path(path).expanduser(),
            lambda: Path(cleanup.enter_context(tempfile.TemporaryDirectory())),
        )


class Bag:
    """An open bag. `warnings` says what is missing from it, such as the end of a cut-off file."""

    def __init__(self, path: Path, scratch: Callable[[], Path]) -> None:
        self.path = path
        self.topics: dict[str, Topic] = {}
        self._parts: dict[Path, Storage] = {}
        files, self.warnings = parts.find_parts(path)
        for file in files:
            if file.stat().st_size:
                self._add(file, scratch)
            else:
                self.warnings.append(f"{file}: the file is empty")
        if not self._parts:
            raise InputError(self.warnings[-1])

    def _add(self, file: Path, scratch: Callable[[], Path]) -> None:
        with _naming_damage(lambda: f"{file}: cannot be read"):
            storage = self._parts[file] = parts.open_part(file, scratch)
        with _naming_damage(lambda: f"{file}: damaged at {storage.place}"):
            storage.survey()
        if storage.cut_off:
            self.warnings.append(f"{file}: the file was not closed; it is read up to the cut")
        for number, channel in storage.channels.items():
            known = self.topics.get(channel.topic, Topic(channel.topic, full_type(channel.type), 0))
            if known.type != full_type(channel.type):
                self.warnings.append(
                    f"{file}: {channel.topic!r} has several types; only {known.type!r} is read"
                )
                continue
            self.topics[known.name] = known._replace(
                messages=known.messages + storage.counts[number]
            )

    def messages(
        self,
        topics: Collection[str],
        progress: Callable[[float], None] | None = None,
        *,
        raw: bool = False,
    ) -> Iterator[Message]:
        """The messages of `topics` in the order of recording: decoded, or with `raw` as bytes."""
        for name in topics:
            if name not in self.topics:
                raise InputError(f"{self.path}: {unknown_name('topic', name, self.topics)}")
        shown = 0.0
        for index, (file, storage) in enumerate(self._parts.items()):
            channels = {
                number: channel
                for number, channel in storage.channels.items()
                if channel.topic in topics
                and storage.counts[number]
                and full_type(channel.type) == self.topics[channel.topic].type
            }
            for record in _records(file, storage, channels) if channels else ():
                yield _decoded(file, channels[record.channel], record, raw)
                done = (index + record.done) / len(self._parts)
                if progress and done >= shown + _PROGRESS_STEP:
                    progress(shown := done)


def _records(file: Path, storage: Storage, channels: Collection[int]) -> Iterator[Record]:
    with _naming_damage(lambda: f"{file}: damaged at {storage.place}"):
        yield from storage.records(channels)


def _decoded(file: Path, channel: Channel, record: Record, raw: bool) -> Message:
    time, data = record.time / 1e9, record.data
    try:
        if channel.encoding == "cdr" and data.startswith(ZSTD_MAGIC):
            data = decompress(data, "zstd")
        return Message(channel.topic, time, data if raw else decoder(channel)(data))
    except Error:
        raise
    except Exception as error:
        place = f"topic {channel.topic[:100]!r} at {time:.3f} s"
        raise InputError(f"{file}: {place} cannot be decoded: {_cause(error)}") from error


@contextlib.contextmanager
def _naming_damage(place: Callable[[], str]) -> Iterator[None]:
    """Turn an error of any of the parsers and decompressors, which share no base, into ours."""
    try:
        yield
    except Exception as error:
        raise InputError(f"{place()}: {_cause(error)}") from error


def _cause(error: Exception) -> str:
    first_line = str(error).partition("\n")[0][:400]
    if isinstance(error, KeyError):
        return f"{first_line} is missing"
    return first_line or "a record ends early"
