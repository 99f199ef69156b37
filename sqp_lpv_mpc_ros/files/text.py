"""Text files in whichever encoding an editor or a spreadsheet saved them."""

from __future__ import annotations

import codecs
import io
import stat
from pathlib import Path

from ..errors import InputError

MEGABYTE = 1_000_000
_HEAD_BYTES = 1 << 16
_MARKS = (  # UTF-32 first: its little-endian mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")
_LEGACY = "sqp_lpv_mpc_ros.legacy"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Code pages differ only in names and comments, so the commonest one stands for all."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_LEGACY, _as_windows_1252)


def _encoding(head: bytes, path: Path) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head.startswith(_ARCHIVES):
        raise InputError(f"{path}: is a workbook or an archive, not text; save it as CSV")
    if b"\0" not in head.rstrip(b"\0"):
        return "utf-8-sig"
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.4 * len(head) and min(even, odd) < 0.02 * len(head):
        return "utf-16-le" if odd > even else "utf-16-be"
    raise InputError(f"{path}: is not a text file")


def open_text(path: str | Path, max_bytes: int) -> io.TextIOWrapper:
    """Open a file for reading as text, with every kind of line end turned into a newline."""
    try:
        path = Path(path).expanduser()
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device or a pipe"
            raise InputError(f"{path}: is {kind}, not a file")
        if status.st_size > max_bytes:
            raise InputError(
                f"{path}: has {status.st_size / MEGABYTE:.1f} MB, "
                f"and the limit is {max_bytes / MEGABYTE:g} MB"
            )
        with path.open("rb") as file:
            encoding = _encoding(file.read(_HEAD_BYTES), path)
        return path.open(encoding=encoding, errors=_LEGACY)
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None


def read_text(path: str | Path, max_bytes: int) -> str:
    """The whole of a text file, without byte-order marks or an end-of-file character."""
    with open_text(path, max_bytes) as file:
        return file.read().lstrip("\ufeff").rstrip("\x1a\0")
