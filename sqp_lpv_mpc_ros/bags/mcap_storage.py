"""Reads MCAP files front to back, so that one with no index or no end can be read too."""

from __future__ import annotations

import io
import os
import struct
import zlib
from collections import Counter
from collections.abc import Collection, Iterator
from typing import BinaryIO

from mcap import records
from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode

from .storage import Channel, Record, Storage, check_size, decompress

MAGIC = b"\x89MCAP0\r\n"
_RECORD = struct.Struct("<BQ")  # opcode, length
_MESSAGE = struct.Struct("<H4xQ8x")  # channel, log time
_FOOTER = struct.Struct("<9xQ8xI8s")  # start and checksum of the summary, magic
_USED = (Opcode.SCHEMA, Opcode.CHANNEL, Opcode.MESSAGE, Opcode.CHUNK, Opcode.STATISTICS)
_MESSAGE_OPCODE = int(Opcode.MESSAGE)
_Content = records.Schema | records.Channel | records.Message


class McapStorage(Storage):
    """An MCAP file."""

    def survey(self) -> None:
        """Take the topics from the summary, or else from a pass over the whole file."""
        with self.path.open("rb") as file:
            summary_start = self._summary_start(file)
            if not (summary_start and self._collect(file, summary_start)):
                self.counts.clear()
                self._collect(file, len(MAGIC))

    def records(self, channels: Collection[int]) -> Iterator[Record]:
        """The messages of `channels`, in the order in which they were written."""
        with self.path.open("rb") as file:
            for opcode, body, done in self._walk(file, len(MAGIC)):
                if opcode == _MESSAGE_OPCODE:
                    channel, time = _MESSAGE.unpack_from(body)
                    if channel in channels:
                        yield Record(channel, time, body[_MESSAGE.size :], done)

    def contents(self) -> Iterator[_Content]:
        """The definitions, channels and messages with all their fields, for making a copy."""
        with self.path.open("rb") as file:
            for opcode, body, _ in self._walk(file, len(MAGIC)):
                stream = ReadDataStream(io.BytesIO(body))
                if opcode == _MESSAGE_OPCODE:
                    yield records.Message.read(stream, len(body))
                elif opcode == Opcode.SCHEMA:
                    yield records.Schema.read(stream)
                elif opcode == Opcode.CHANNEL:
                    yield records.Channel.read(stream)

    def _summary_start(self, file: BinaryIO) -> int:
        """Where an intact summary starts, or 0."""
        file.seek(max(0, self.size - _FOOTER.size))
        footer = file.read()
        self.cut_off = len(footer) < _FOOTER.size or not footer.endswith(MAGIC)
        if self.cut_off:
            return 0
        start, checksum, _ = _FOOTER.unpack(footer)
        if not 0 < start < self.size:
            return 0
        file.seek(start)
        left, found = self.size - start - len(MAGIC) - 4, 0
        while left > 0 and (block := file.read(min(left, 2**20))):
            left, found = left - len(block), zlib.crc32(block, found)
        return start if checksum in (0, found) else 0

    def _collect(self, file: BinaryIO, start: int) -> bool:
        """Note the channels and counts from `start` on. True if statistics covered them all."""
        schemas: dict[int, records.Schema] = {}
        stated: dict[int, int] = {}
        for opcode, body, _ in self._walk(file, start):
            if opcode == _MESSAGE_OPCODE:
                self.counts[_MESSAGE.unpack_from(body)[0]] += 1
                continue
            stream = ReadDataStream(io.BytesIO(body))
            if opcode == Opcode.SCHEMA:
                schema = records.Schema.read(stream)
                schemas[schema.id] = schema
            elif opcode == Opcode.CHANNEL:
                channel = records.Channel.read(stream)
                if channel.schema_id in schemas:
                    self.channels[channel.id] = _channel(channel, schemas[channel.schema_id])
            elif opcode == Opcode.STATISTICS:
                stated = records.Statistics.read(stream).channel_message_counts
        self.counts = self.counts or Counter(stated)
        return bool(stated) and stated.keys() <= self.channels.keys()

    def _walk(self, file: BinaryIO, offset: int) -> Iterator[tuple[int, bytes, float]]:
        """Opcode and body of the records from `offset` on, with chunks opened."""
        file.seek(offset)
        while len(head := file.read(_RECORD.size)) == _RECORD.size:
            self.place = f"byte {offset}"
            opcode, length = _RECORD.unpack(head)
            offset += _RECORD.size + length
            if opcode == Opcode.FOOTER and offset + len(MAGIC) >= self.size:
                return
            # A power cut can leave zeros where the last blocks should be.
            if opcode == 0 or offset > self.size:
                break
            if opcode not in _USED:
                file.seek(length, os.SEEK_CUR)
                continue
            check_size(length)
            body, done = file.read(length), offset / self.size
            if opcode != Opcode.CHUNK:
                yield opcode, body, done
                continue
            try:
                content = _open_chunk(body)
            except Exception:
                if self.cut_off and not file.read(_RECORD.size).strip(b"\0"):
                    return
                raise
            yield from _chunk_records(content, done)
        if not self.cut_off:
            raise ValueError("a record has an impossible type or length")


def _channel(channel: records.Channel, schema: records.Schema) -> Channel:
    definition = schema.data.decode(errors="replace")
    return Channel(
        channel.topic, schema.name, channel.message_encoding, schema.encoding, definition
    )


def _open_chunk(body: bytes) -> bytes:
    chunk = records.Chunk.read(ReadDataStream(io.BytesIO(body)))
    content = decompress(chunk.data, chunk.compression, chunk.uncompressed_size)
    if len(content) != chunk.uncompressed_size:
        raise ValueError("a chunk is shorter than it claims")
    if chunk.uncompressed_crc not in (0, zlib.crc32(content)):
        raise ValueError("a chunk fails its checksum")
    return content


def _chunk_records(content: bytes, done: float) -> Iterator[tuple[int, bytes, float]]:
    end = 0
    while end < len(content):
        opcode, length = _RECORD.unpack_from(content, end)
        start, end = end + _RECORD.size, end + _RECORD.size + length
        if end > len(content):
            raise ValueError("a record is longer than its chunk")
        yield opcode, content[start:end], done
