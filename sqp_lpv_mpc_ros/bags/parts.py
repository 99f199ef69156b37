"""Finds the files of a bag, and opens each with the reader of its format."""

from __future__ import annotations

import contextlib
import re
import shutil
import sqlite3
from collections.abc import Callable
from pathlib import Path

import zstandard

from ..errors import InputError
from . import mcap_storage, ros1_storage, sqlite_storage
from .storage import ZSTD_MAGIC, Storage

METADATA = "metadata.yaml"
PART_NAME = re.compile(r"(.*?)(?:_(\d+))?\.(?:mcap|db3|bag)(?:\.zstd?|\.active)?", re.IGNORECASE)
_FORMATS: dict[bytes, Callable[[Path], Storage]] = {
    mcap_storage.MAGIC: mcap_storage.McapStorage,
    sqlite_storage.MAGIC: sqlite_storage.SqliteStorage,
    ros1_storage.MAGIC: ros1_storage.Ros1Storage,
}
_MAX_EXPANSION = 1000  # of a compressed file; bags reach about 10
_LISTED_PART = re.compile(r"^\s*- ['\"]?(?:.*/)?([^/:]+\.(?:mcap|db3)(?:\.zstd)?)['\"]?\s*$", re.M)


def find_parts(path: Path) -> tuple[list[Path], list[str]]:
    """The bag's files in order, and warnings. The folder's listing decides, not the metadata."""
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    if path.name == METADATA:
        path = path.parent
    if not path.is_dir():
        if not path.is_file():
            raise InputError(f"{path}: a bag is a regular file or a folder")
        return [path], []
    found: dict[tuple[str, int], Path] = {}
    # A recorder killed while compressing leaves both forms, and the plain one is whole.
    for file in sorted(path.iterdir(), reverse=True):
        match = PART_NAME.fullmatch(file.name)
        if match and file.is_file() and not file.name.startswith("."):
            found[match[1], int(match[2] or -1)] = file
    if not found:
        raise InputError(f"{path}: the folder holds no .mcap, .db3 or .bag file")
    parts = [found[key] for key in sorted(found)]
    if len({stem for stem, _ in found}) > 1:
        names = ", ".join(part.name for part in parts[:4])
        raise InputError(f"{path}: the folder holds several bags ({names}); name one file")
    return parts, _missing_parts(path, parts, sorted(number for _, number in found))


def _missing_parts(folder: Path, parts: list[Path], numbers: list[int]) -> list[str]:
    expected = numbers[-1] + 1 if len(parts) > 1 else 1
    if (folder / METADATA).is_file():
        with (folder / METADATA).open(encoding="utf-8", errors="replace") as file:
            expected = len(set(_LISTED_PART.findall(file.read(2**22))))
    if expected <= len(parts):
        return []
    return [f"{folder}: only {len(parts)} of the bag's {expected} files are here"]


def first_bytes(path: Path) -> bytes:
    """Enough of a file to tell its format."""
    with path.open("rb") as file:
        return file.read(32)


def has_bag_magic(head: bytes) -> bool:
    """Whether a file that starts with `head` is of a format that bags use."""
    return head.startswith((*_FORMATS, ZSTD_MAGIC))


def open_part(path: Path, scratch: Callable[[], Path]) -> Storage:
    """The reader for one file. `scratch` gives a new folder, should the file need a copy."""
    if first_bytes(path).startswith(ZSTD_MAGIC):
        path = _unpacked(path, scratch() / "part")
    head = first_bytes(path)
    if head.startswith(sqlite_storage.MAGIC):
        path = _with_journal_applied(path, scratch)
    for magic, storage in _FORMATS.items():
        if head.startswith(magic):
            return storage(path)
    raise ValueError("it is not an MCAP file, an sqlite3 bag or a ROS 1 bag")


def _unpacked(path: Path, target: Path) -> Path:
    limit = _MAX_EXPANSION * path.stat().st_size + 2**20
    with path.open("rb") as packed, target.open("wb") as plain:
        stream = zstandard.ZstdDecompressor().stream_reader(packed, read_across_frames=True)
        while block := stream.read(2**20):
            if plain.tell() > limit:
                raise ValueError(f"it unpacks to over {_MAX_EXPANSION} times its size")
            plain.write(block)
    return target


def _with_journal_applied(path: Path, scratch: Callable[[], Path]) -> Path:
    """A killed recorder leaves its newest messages in a write-ahead log. Merge them in a copy."""
    log = Path(f"{path}-wal")
    if not log.is_file() or not log.stat().st_size:
        return path
    copy = scratch() / "part"
    shutil.copyfile(path, copy)
    shutil.copyfile(log, f"{copy}-wal")
    with contextlib.closing(sqlite3.connect(copy)) as database:
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    return copy
