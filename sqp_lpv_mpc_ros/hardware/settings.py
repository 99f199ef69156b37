"""The settings of the two nodes that talk to the lab's equipment."""

from __future__ import annotations

import ipaddress
from dataclasses import dataclass

from ..errors import InputError
from ..racing.safety import SafetySettings
from ..settings import Settings, setting

LOOPBACK = "127.0.0.1"
QTM_PORT = 22223
RADIO_PORT = 20211
PORTS = (1, 65535)


@dataclass(frozen=True)
class MocapSettings(Settings):
    """Where QTM is, and which of its rigid bodies is the car."""

    host: str = setting(LOOPBACK, "Name or address of the computer that runs QTM")
    port: int = setting(QTM_PORT, "QTM's little-endian port: its base port plus one", within=PORTS)
    body: str = setting("car", "The car's rigid body in QTM")
    track_body: str = setting("", "The rigid body that is the track's frame; empty for QTM's own")
    marker_offset: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0),
        "x, y and yaw of the car's centre of mass in its rigid body's frame",
        "m, m, rad",
        within=(-10.0, 10.0),
    )
    latency: float = setting(
        0.005, "Shortest time from a camera's exposure to the frame's arrival", "s", within=(0, 0.2)
    )
    rate: int = setting(0, "Frames to ask QTM for; 0 takes all", "Hz", within=(0, 1000))

    def check(self) -> None:
        for name in ("host", "body"):
            if not getattr(self, name).strip():
                raise InputError(f"{name} must not be empty")
        if self.body == self.track_body:
            raise InputError(f"body and track_body are both {self.body!r}")


@dataclass(frozen=True)
class CarInterfaceSettings(SafetySettings):
    """The radio link, and the limits at which the car is stopped."""

    address: str = setting(LOOPBACK, "This computer's IPv4 address, which the car sends to")
    port: int = setting(RADIO_PORT, "The UDP port that the car sends to", within=PORTS)
    car_address: str = setting("", "The car's IPv4 address; empty takes the first car that sends")
    send_rate: float = setting(100.0, "Set-points sent to the car", "Hz", within=(50.0, 500.0))
    sensor_rate: float = setting(
        50.0, "Gyro and wheel speeds published; 0 for none", "Hz", within=(0.0, 250.0)
    )
    low_battery: float = setting(4.4, "Warn below this battery voltage", "V", within=(0.0, 100.0))

    def check(self) -> None:
        address = _parse_address("address", self.address)
        if self.car_address:
            _parse_address("car_address", self.car_address)
        if self.auto_arm and not address.is_loopback:
            raise InputError(f"auto_arm is for simulation, but address {address} is not loopback")


def _parse_address(name: str, text: str) -> ipaddress.IPv4Address:
    try:
        return ipaddress.IPv4Address(text)
    except ValueError:
        raise InputError(f"{name} must be an IPv4 address, not {text[:100]!r}") from None
