"""Settings of the nodes that write and play bags."""

from __future__ import annotations

from dataclasses import dataclass

from ..settings import Settings, setting


@dataclass(frozen=True)
class RecorderSettings(Settings):
    """The `recorder` node."""

    path: str = setting("", "Folder of the new bag. It must not hold anything yet")


@dataclass(frozen=True)
class PlayerSettings(Settings):
    """The `player` node."""

    path: str = setting("", "The bag to play")
    speed: float = setting(1.0, "Simulated seconds per real second", within=(0.01, 10.0))
