"""The settings of the `viewer` node."""

from __future__ import annotations

from dataclasses import dataclass

from ...hardware.settings import LOOPBACK
from ...settings import Settings, setting


@dataclass(frozen=True)
class ViewerSettings(Settings):
    """Where the live view is served."""

    host: str = setting(LOOPBACK, "Address to listen on; any but loopback lets others watch")
    port: int = setting(
        8750, "Port of the page; if it is taken, or 0, a free one is chosen", within=(0, 65535)
    )
