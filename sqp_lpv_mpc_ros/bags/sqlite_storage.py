"""Reads rosbag2's sqlite3 files, of any schema version."""

from __future__ import annotations

import contextlib
import sqlite3
import struct
from collections.abc import Collection, Iterator

from .storage import Channel, Record, Storage

MAGIC = b"SQLite format 3\0"
_HEADER = struct.Struct(">16xH10xI")  # page size, page count


class SqliteStorage(Storage):
    """A `.db3` file."""

    def survey(self) -> None:
        """Read the tables of topics and definitions, and count the messages."""
        with self.path.open("rb") as file:
            page_size, pages = _HEADER.unpack(file.read(_HEADER.size))
        self.cut_off = self.size < (65536 if page_size == 1 else page_size) * pages
        with self._connect() as database:
            self.place = "the table of topics"
            self._read_channels(database)
            for (channel,) in self._rows(database, "SELECT topic_id FROM messages NOT INDEXED"):
                self.counts[channel] += 1

    def records(self, channels: Collection[int]) -> Iterator[Record]:
        """The messages of `channels`, in the order in which they were written."""
        total = max(1, sum(self.counts[channel] for channel in channels))
        query = (
            "SELECT topic_id, timestamp, data FROM messages NOT INDEXED "
            f"WHERE topic_id IN ({','.join(str(int(channel)) for channel in channels)})"
        )
        with self._connect() as database:
            for count, (channel, time, data) in enumerate(self._rows(database, query), 1):
                if not isinstance(data, bytes):
                    if self.cut_off:
                        return
                    raise ValueError("a message is not binary data")
                yield Record(channel, int(time), data, count / total)

    @contextlib.contextmanager
    def _connect(self) -> Iterator[sqlite3.Connection]:
        # Immutable, so that SQLite makes no lock or journal files beside the user's bag.
        address = f"{self.path.resolve().as_uri()}?immutable=1"
        with contextlib.closing(sqlite3.connect(address, uri=True)) as database:
            database.execute("PRAGMA trusted_schema = OFF")
            # Without this SQLite will not open a file that is shorter than its header says.
            database.execute(f"PRAGMA writable_schema = {int(self.cut_off)}")
            yield database

    def _read_channels(self, database: sqlite3.Connection) -> None:
        listing = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
        tables = {name for (name,) in listing}
        if not {"topics", "messages"} <= tables:
            raise ValueError("the tables 'topics' and 'messages' are missing")
        definitions = {}
        if "message_definitions" in tables:
            query = (
                "SELECT topic_type, encoding, encoded_message_definition FROM message_definitions"
            )
            for name, encoding, text in self._rows(database, query):
                definitions[name] = (str(encoding), str(text))
        query = "SELECT id, name, type, serialization_format FROM topics"
        for number, topic, name, encoding in database.execute(query):
            definition = definitions.get(name, ("", ""))
            self.channels[int(number)] = Channel(str(topic), str(name), str(encoding), *definition)

    def _rows(self, database: sqlite3.Connection, query: str) -> Iterator[tuple]:
        """The rows of `query`, up to the cut if the file has one."""
        count = 0
        try:
            for row in database.execute(query):
                count += 1
                yield row
        except sqlite3.DatabaseError:
            self.place = f"row {count + 1}"
            if not self.cut_off:
                raise
