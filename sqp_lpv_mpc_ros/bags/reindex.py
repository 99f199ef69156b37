"""Completes the bag of a killed recorder, so that `ros2 bag` and other MCAP readers open it."""

from __future__ import annotations

import fcntl
import shutil
import tempfile
from pathlib import Path
from typing import BinaryIO, NamedTuple

from mcap import records
from mcap.exceptions import McapError
from mcap.stream_reader import StreamReader

from ..errors import InputError
from .definitions import PACKAGE
from .mcap_storage import McapStorage
from .parts import METADATA, find_parts
from .reader import open_bag
from .writer import BagWriter


class Reindexed(NamedTuple):
    """A bag that now has its index and metadata."""

    folder: Path
    messages: int
    changed: bool


def reindex(path: Path) -> Reindexed:
    """Write the bag again with an index, and `metadata.yaml`. A failure leaves it as it was."""
    path = path.expanduser()
    with open_bag(path) as bag:
        messages = sum(topic.messages for topic in bag.topics.values())
    folder = path if path.is_dir() else path.parent
    file, *others = find_parts(folder)[0]
    if others or not (path.is_dir() or path.name in (file.name, METADATA)):
        raise InputError(f"{folder}: holds several files of bags, and our recorder writes one")
    with file.open("rb") as original:
        version = _recording_version(file, original)
        storage = McapStorage(file)
        storage.survey()
        if not storage.cut_off and (folder / METADATA).is_file():
            return Reindexed(folder, messages, changed=False)
        with tempfile.TemporaryDirectory(prefix=".", dir=folder) as draft:
            _copy(storage, BagWriter(Path(draft), name=file.name, version=version))
            shutil.copymode(file, Path(draft, file.name))
            for name in (file.name, METADATA):
                Path(draft, name).replace(folder / name)
    return Reindexed(folder, messages, changed=True)


def _recording_version(file: Path, original: BinaryIO) -> str:
    """The release that recorded the file, which must have let go of it."""
    try:
        fcntl.flock(original, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(f"{file}: is still being recorded") from None
    except OSError:
        pass  # some network drives have no locks
    try:
        library = getattr(next(StreamReader(original).records), "library", "")
    except (McapError, ValueError):
        library = ""
    package, _, version = library.partition(" ")
    if package != PACKAGE:
        raise InputError(f"{file}: another program wrote it; use `ros2 bag reindex`")
    return version


def _copy(storage: McapStorage, writer: BagWriter) -> None:
    schemas: dict[int, records.Schema] = {}
    numbers: dict[int, int] = {}
    try:
        for item in storage.contents():
            if isinstance(item, records.Message):
                writer.write(numbers[item.channel_id], item.data, item.log_time, item.publish_time)
            elif isinstance(item, records.Schema):
                schemas[item.id] = item
            elif item.id not in numbers:  # the summary repeats the channels
                kind = schemas[item.schema_id]
                numbers[item.id] = writer.add_channel(
                    item.topic, kind.name, kind.data, item.metadata
                )
        writer.close()
    except (KeyError, ValueError, McapError) as error:
        raise InputError(f"{storage.path}: damaged at {storage.place}: {error}") from None
    finally:
        writer.abandon()
