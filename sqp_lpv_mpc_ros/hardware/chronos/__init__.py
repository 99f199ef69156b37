"""The radio link of the Chronos car."""

from .packets import (
    MAX_DATAGRAM,
    WATCHDOG,
    WHEELS,
    Drive,
    Packet,
    Ping,
    Telemetry,
    decode,
    encode_drive,
    encode_ping,
)

__all__ = [
    "MAX_DATAGRAM",
    "WATCHDOG",
    "WHEELS",
    "Drive",
    "Packet",
    "Ping",
    "Telemetry",
    "decode",
    "encode_drive",
    "encode_ping",
]
