"""Finds the files of a bag, and opens each with the reader of its format."""

from __future__ import annotations

import contextlib
import re
import shutil
import sqlite3
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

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
# rosbag2 may write 3_run_TIME.mcap, and ROS 1 writes run_TIME_3.bag, with each part's time.
_TIME = r"\d{4}(?:[-_]\d\d){5}"
_COUNTER_FIRST = re.compile(rf"(\d+)_(.*?){_TIME}")
_MAX_EXPANSION = 1000  # of a compressed file; bags reach about 10
_LISTED_PART = re.compile(
    r"^[ \t]*- (?!path:)['\"]?(?:.*/)?([^/\n]+\.(?:mcap|db3)(?:\.zstd)?)['\"]?\s*$", re.M
)


class _Part(NamedTuple):
    """A file, and what its name says of the bag that it belongs to."""

    series: str
    number: int  # -1 if it has none
    stem: str  # the same for its plain and its compressed form
    path: Path


def find_parts(path: Path) -> tuple[list[Path], list[str]]:
    """The bag's files in order, and warnings. The metadata decides, or else the files' names."""
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    if path.name == METADATA:
        path = path.parent
    if not path.is_dir():
        if not path.is_file():
            raise InputError(f"{path}: a bag is a regular file or a folder")
        return [path], []
    # A recorder killed while compressing leaves both forms, and the plain one is whole.
    files = (file for file in sorted(path.iterdir(), reverse=True) if file.is_file())
    found = {part.stem: part for part in map(_part, files) if part}
    if not found:
        raise InputError(f"{path}: the folder holds no .mcap, .db3 or .bag file")
    listed = _listed_stems(path)
    parts = _in_listed_order(found, listed) or _in_named_order(path, found)
    warnings = [
        f"{part.path}: is not read, since {METADATA} does not list it"
        for part in sorted(set(found.values()).difference(parts))
    ]
    expected = len(listed) or (parts[-1].number + 1 if len(parts) > 1 else 1)
    if expected > len(parts):
        warnings.append(f"{path}: only {len(parts)} of the bag's {expected} files are here")
    return [part.path for part in parts], warnings


def _part(file: Path) -> _Part | None:
    match = PART_NAME.fullmatch(file.name)
    if not match or file.name.startswith("."):
        return None
    stem = file.name[: max(match.end(1), match.end(2))]
    if counted := _COUNTER_FIRST.fullmatch(stem):
        return _Part(counted[2], int(counted[1]), stem, file)
    series = match[1]
    if match[2] and ".bag" in file.name[len(stem) :].lower():
        series = re.sub(f"{_TIME}$", "", series)
    return _Part(series, int(match[2] or -1), stem, file)


def _listed_stems(folder: Path) -> list[str]:
    """The files in the metadata, which may be broken, or absent."""
    if not (folder / METADATA).is_file():
        return []
    with (folder / METADATA).open(encoding="utf-8", errors="replace") as file:
        names = _LISTED_PART.findall(file.read(2**22))
    return list(dict.fromkeys(part.stem for part in map(_part, map(Path, names)) if part))


def _in_listed_order(found: dict[str, _Part], listed: list[str]) -> list[_Part]:
    """The listed files, then those that a killed recorder began after it had written the list."""
    parts = [found[stem] for stem in listed if stem in found]
    if not parts:
        return []
    series, last = parts[-1].series, max(part.number for part in parts)
    return parts + sorted(
        part for part in found.values() if part.series == series and part.number > last
    )


def _in_named_order(folder: Path, found: dict[str, _Part]) -> list[_Part]:
    parts = sorted(found.values())
    if parts[0].series != parts[-1].series or len({part.number for part in parts}) < len(parts):
        names = ", ".join(part.path.name for part in parts[:4])
        raise InputError(f"{folder}: the folder holds several bags ({names}); name one file")
    return parts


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
