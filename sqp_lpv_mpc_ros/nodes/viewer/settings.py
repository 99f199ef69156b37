"""The settings of the `viewer` node."""

from __future__ import annotations

from dataclasses import dataclass

from ...errors import InputError
from ...hardware.settings import LOOPBACK
from ...settings import Settings, setting

# The controller's numbers that the page may change, with their labels.
TUNABLE = {
    "weights.progress": "Progress",
    "weights.contouring": "Contouring",
    "weights.lag": "Lag",
    "weights.steer_rate": "Steering rate",
    "weights.torque_rate": "Torque rate",
    "limits.vx_max": "Top speed",
}


@dataclass(frozen=True)
class ViewerSettings(Settings):
    """Where the live view is served."""

    host: str = setting(LOOPBACK, "Address to listen on; any but loopback lets others watch")
    port: int = setting(
        8750, "Port of the page; if it is taken, or 0, a free one is chosen", within=(0, 65535)
    )

    def check(self) -> None:
        # To a socket, no address means every address.
        if not self.host.strip():
            raise InputError("host is empty; write 0.0.0.0 to listen on every address")
