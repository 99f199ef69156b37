"""Reads ROS 1 bags front to back.

The reader of `rosbags` holds an entry for every message in memory and needs the index at the end.
"""

from __future__ import annotations

import io
import os
import struct
from collections.abc import Collection, Iterator
from typing import BinaryIO

from .storage import Channel, Record, Storage, check_size, decompress

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _BAG_HEADER, _CHUNK, _CHUNK_INFO, _CONNECTION = (bytes([op]) for op in (2, 3, 5, 6, 7))

Fields = dict[bytes, bytes]


class Ros1Storage(Storage):
    """A ROS 1 bag of format 2.0."""

    def survey(self) -> None:
        """Take the topics from the index, or else from a pass over the whole file."""
        with self.path.open("rb") as file:
            file.seek(len(MAGIC))
            header, _ = next(_records(file))
            if header[b"op"] != _BAG_HEADER or header.get(b"encryptor"):
                raise ValueError("the bag is encrypted or has no header")
            if not self._read_index(file, header):
                self.cut_off = True
                self.counts.clear()
                for fields, data, _ in self._walk(file):
                    if fields[b"op"] == _MESSAGE:
                        self.counts[_number(fields[b"conn"])] += 1
                    elif fields[b"op"] == _CONNECTION:
                        self._add_channel(fields, data)

    def records(self, channels: Collection[int]) -> Iterator[Record]:
        """The messages of `channels`, in the order in which they were written."""
        with self.path.open("rb") as file:
            for fields, data, done in self._walk(file):
                if fields[b"op"] == _MESSAGE and (channel := _number(fields[b"conn"])) in channels:
                    seconds, nanoseconds = struct.unpack("<II", fields[b"time"])
                    yield Record(channel, seconds * 10**9 + nanoseconds, data, done)

    def _read_index(self, file: BinaryIO, header: Fields) -> bool:
        """Whether the index is whole."""
        start, chunks = _number(header[b"index_pos"]), 0
        if not 0 < start <= self.size:
            return False
        self.place = "the index"
        file.seek(start)
        try:
            for fields, data in _records(file):
                if fields[b"op"] == _CONNECTION:
                    self._add_channel(fields, data)
                elif fields[b"op"] == _CHUNK_INFO:
                    chunks += 1
                    self.counts.update(dict(struct.iter_unpack("<II", data)))
        except EOFError:
            return False
        return chunks == _number(header[b"chunk_count"])

    def _add_channel(self, fields: Fields, data: bytes) -> None:
        details = _fields(data)
        self.channels[_number(fields[b"conn"])] = Channel(
            fields[b"topic"].decode(),
            details[b"type"].decode(),
            "ros1",
            "ros1msg",
            details[b"message_definition"].decode(errors="replace"),
        )

    def _walk(self, file: BinaryIO) -> Iterator[tuple[Fields, bytes, float]]:
        """Every record, with chunks opened."""
        file.seek(len(MAGIC))
        try:
            for fields, data in _records(file):
                self.place, done = f"byte {file.tell() - len(data)}", file.tell() / self.size
                if fields[b"op"] != _CHUNK:
                    yield fields, data, done
                    continue
                method, size = fields[b"compression"].decode(), _number(fields[b"size"])
                # An unfinished chunk has size 0, and its records follow in the open if plain.
                if not data and method != "none":
                    return
                content = decompress(data, method, size)
                if len(content) != size:
                    raise ValueError("a chunk is shorter than it claims")
                for inner in _records(io.BytesIO(content)):
                    yield *inner, done
        except EOFError:
            if not self.cut_off:
                raise


def _number(data: bytes) -> int:
    return int.from_bytes(data, "little")


def _records(stream: BinaryIO) -> Iterator[tuple[Fields, bytes]]:
    while stream.read(1):
        stream.seek(-1, os.SEEK_CUR)
        fields = _fields(_block(stream))
        if b"op" not in fields:
            raise EOFError("a record has no type")
        yield fields, _block(stream)


def _block(stream: BinaryIO) -> bytes:
    """The bytes that follow a length."""
    prefix = stream.read(4)
    check_size(size := _number(prefix))
    if len(prefix) < 4 or len(data := stream.read(size)) < size:
        raise EOFError("a record ends early")
    return data


def _fields(data: bytes) -> Fields:
    fields, end = {}, 0
    while end < len(data):
        start = end + 4
        end = start + _number(data[end:start])
        name, _, value = data[start:end].partition(b"=")
        fields[name] = value
    return fields
