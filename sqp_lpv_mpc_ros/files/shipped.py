"""Finding the tracks and cars that come with the package."""

from __future__ import annotations

import os
from pathlib import Path

from ..errors import InputError
from ..settings import unknown_name

_DATA = Path(__file__).resolve().parents[1] / "data"


def shipped_files(kind: str) -> dict[str, Path]:
    """The shipped files of a `kind`, "track" or "car", by name."""
    return {path.stem: path for path in sorted((_DATA / f"{kind}s").glob("*.yaml"))}


def locate(kind: str, name_or_path: str | Path) -> Path:
    """The file that a user means. A shipped name wins over a file of that name."""
    text, shipped = str(name_or_path), shipped_files(kind)
    name = text.strip().lower().replace("-", "_")
    if name in shipped:
        return shipped[name]
    path = os.path.expanduser(text)
    if os.path.exists(path) or os.sep in text or "." in text:
        return Path(path)
    raise InputError(
        f"{unknown_name(kind, text, shipped)}. Give a file or one of {', '.join(shipped)}"
    )
