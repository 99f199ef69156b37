"""Keeps CasADi's HPIPM and BLASFEO apart from those of acados.

The two pairs have the same names but other structs, and Linux loads one library for each name.
So we link against renamed copies, which neither `LD_LIBRARY_PATH` nor load order can replace.
"""

from __future__ import annotations

import hashlib
import sys
import uuid
from collections.abc import Sequence
from pathlib import Path

from ...errors import SetupError
from ..compiler import cache_directory


def link_privately(folder: Path, names: Sequence[str]) -> list[str]:
    """Linker flags for the libraries `lib<name>` in `folder`, which may depend on each other."""
    if sys.platform != "linux":
        return [f"-L{folder}", f"-Wl,-rpath,{folder}", *(f"-l{name}" for name in names)]
    # A name is patched in place, so the new one is as long as the old.
    renamed = {f"lib{name}.so": f"own{name}.so" for name in names}
    originals = sorted(path for old in renamed for path in folder.glob(f"{old}*"))
    identity = repr([(path, path.stat().st_size, path.stat().st_mtime_ns) for path in originals])
    copies = cache_directory() / f"libraries-{hashlib.sha256(identity.encode()).hexdigest()[:24]}"
    for original in originals:
        copy = copies / f"own{original.name.removeprefix('lib')}"
        if not copy.exists():
            _write_renamed(original, copy, renamed)
    return [f"-L{copies}", f"-Wl,-rpath,{copies}", *(f"-l:{new}" for new in renamed.values())]


def _write_renamed(original: Path, copy: Path, renamed: dict[str, str]) -> None:
    content = original.read_bytes()
    for old, new in renamed.items():
        content = content.replace(old.encode(), new.encode())
    partial = copy.with_name(f"partial-{uuid.uuid4().hex}")
    try:
        copy.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(content)
        partial.replace(copy)
    except OSError as error:
        raise SetupError(
            f"cannot write to the cache {copy.parent}: {error.strerror}; "
            "name another folder in SQP_LPV_MPC_CACHE"
        ) from error
