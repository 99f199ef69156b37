"""What the readers of the three storage formats have in common."""

from __future__ import annotations

import bz2
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

import lz4.frame
import zstandard

MAX_RECORD_BYTES = 256 * 2**20
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_BLOCK_BYTES = 2**20


class Channel(NamedTuple):
    """One source of messages. A topic may have several."""

    topic: str
    type: str
    encoding: str  # of the messages: cdr or ros1
    definition_format: str  # ros2msg, ros2idl or ros1msg; anything else means no definition
    definition: str


class Record(NamedTuple):
    """One serialised message."""

    channel: int
    time: int  # ns, when it was recorded
    data: bytes
    done: float  # share of the file that has been read


class Storage(ABC):
    """One file of a bag. Damage raises whatever the parser raises, and `Bag` names the file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.size = path.stat().st_size
        self.channels: dict[int, Channel] = {}
        self.counts: Counter[int] = Counter()
        self.cut_off = False
        self.place = "the start"  # how far reading has come, for messages about damage

    @abstractmethod
    def survey(self) -> None:
        """Fill in `channels`, `counts` and `cut_off`."""

    @abstractmethod
    def records(self, channels: Collection[int]) -> Iterator[Record]:
        """The messages of `channels`, in the order in which they were written."""


def check_size(size: int) -> None:
    """Refuse a record that is too large to hold in memory."""
    if size > MAX_RECORD_BYTES:
        raise ValueError(f"a record of {size} bytes is over the limit of {MAX_RECORD_BYTES}")


def decompress(data: bytes, method: str, limit: int = MAX_RECORD_BYTES) -> bytes:
    """Unpack `data`, which must not grow beyond `limit` bytes."""
    check_size(limit)
    if method in ("", "none"):
        plain = data
    elif method == "zstd":
        plain = _unpack_zstd(data, limit + 1)
    elif method == "lz4":
        plain = lz4.frame.LZ4FrameDecompressor().decompress(data, max_length=limit + 1)
    elif method == "bz2":
        plain = bz2.BZ2Decompressor().decompress(data, max_length=limit + 1)
    else:
        raise ValueError(f"unknown compression {method[:20]!r}")
    if len(plain) > limit:
        raise ValueError(f"a record unpacks to more than {limit} bytes")
    return plain


def _unpack_zstd(data: bytes, enough: int) -> bytes:
    plain = bytearray()
    with zstandard.ZstdDecompressor().stream_reader(data, read_across_frames=True) as stream:
        while len(plain) < enough and (block := stream.read(_BLOCK_BYTES)):
            plain += block
    return bytes(plain)
