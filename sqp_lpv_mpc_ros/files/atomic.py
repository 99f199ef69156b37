"""Writing a file so that a failure leaves the old one as it was."""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from ..errors import InputError


def write_atomically(path: str | Path, data: bytes) -> None:
    """Replace `path` with `data`, making its folder if need be. Readers see all of it or none."""
    with replacing(path) as file:
        file.write(data)


def check_writable(path: str | Path) -> None:
    """Refuse, before long work, a path that cannot become a file."""
    target = Path(path).expanduser().absolute()
    existing = next(place for place in (target, *target.parents) if os.path.exists(place))
    if existing.is_dir() == (existing == target):
        kind = "a folder" if existing == target else "not a folder"
        raise InputError(f"{path}: cannot write: {existing} is {kind}")
    if not os.access(existing, os.W_OK):
        raise InputError(f"{path}: cannot write: permission denied")


@contextlib.contextmanager
def replacing(path: str | Path) -> Iterator[BinaryIO]:
    """A file to write piece by piece, which becomes `path` if the block ends well."""
    target = Path(path).expanduser()
    try:
        special = target.exists() and not target.is_file()  # a device or a pipe must stay one
        with target.open("wb") if special else _draft_of(Path(os.path.realpath(target))) as file:
            yield file
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror}") from None


@contextlib.contextmanager
def _draft_of(target: Path) -> Iterator[BinaryIO]:
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
