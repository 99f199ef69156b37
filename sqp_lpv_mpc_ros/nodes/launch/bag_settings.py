"""Settings of the nodes that write and play bags."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError
from ...settings import Settings, setting

REPLAY_NAMESPACE = "/replay"


def check_replay_namespace(namespace: str) -> None:
    """Keep played messages away from the topics of any car."""
    if not f"{namespace}/".startswith(f"{REPLAY_NAMESPACE}/"):
        raise InputError(f"bags are played only in or below {REPLAY_NAMESPACE}, not in {namespace}")


@dataclass(frozen=True)
class RecorderSettings(Settings):
    """The `recorder` node."""

    path: str = setting("", "Folder of the new bag. It must not hold anything yet")

    def check_free(self) -> Path:
        """The bag's folder, or `InputError` if recording there could overwrite something."""
        if not self.path:
            raise InputError("recorder.path is not set: name a folder for the new bag")
        folder = Path(self.path).expanduser()
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(f"{folder}: exists already, and a bag is never overwritten")
        return folder


@dataclass(frozen=True)
class PlayerSettings(Settings):
    """The `player` node."""

    path: str = setting("", "The bag to play")
    namespace: str = setting("", "The recorded car's namespace, if the bag holds several")
    fixed: tuple[str, ...] = setting((), "Settings of mpcc whose recorded changes are left out")
    speed: float = setting(1.0, "Simulated seconds per real second", within=(0.01, 10.0))
