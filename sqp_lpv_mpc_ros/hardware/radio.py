"""Our end of the radio link. The car speaks first, and we answer where it spoke from."""

from __future__ import annotations

import math
from dataclasses import dataclass

from . import chronos
from .chronos import Ping, Telemetry
from .datagrams import Address, Datagram, DatagramSocket

_RESTART_SILENCE = 1.0  # s after which the car's host may come back on another port


@dataclass
class RadioCounts:
    """Datagrams so far. All but the accepted ones were dropped."""

    accepted: int = 0
    malformed: int = 0  # garbage, truncated, or with a number that is not finite
    oversized: int = 0
    foreign: int = 0  # from another sender than the car


class Radio:
    """The link to one car. The first car to send a valid packet keeps it."""

    def __init__(self, address: Address, car_host: str = "") -> None:
        self._socket = DatagramSocket(address)
        self._car_host = car_host
        self._heard = -math.inf
        self.address = self._socket.address
        self.car: Address | None = None
        self.counts = RadioCounts()

    def receive(self) -> list[tuple[float, Telemetry]]:
        """The telemetry since the last call, with its arrival times. Pings are answered."""
        received = []
        for datagram in self._socket.receive():
            contents = self._admit(datagram)
            if isinstance(contents, Telemetry):
                received.append((datagram.arrival, contents))
            elif contents is not None and contents.should_bounce:
                self._socket.send(chronos.encode_ping(False), datagram.sender)
        return received

    def send(self, throttle: float, steering: float) -> None:
        """Send a set-point, if a car has connected. What is not finite goes out as neutral."""
        if self.car is None:
            return
        if not math.isfinite(throttle + steering):
            throttle = steering = 0.0
        self._socket.send(chronos.encode_drive(min(max(throttle, -1.0), 1.0), steering), self.car)

    def close(self) -> None:
        """Release the port."""
        self._socket.close()

    def _admit(self, datagram: Datagram) -> Ping | Telemetry | None:
        if not self._may_be_the_car(datagram):
            self.counts.foreign += 1
            return None
        if len(datagram.data) > chronos.MAX_DATAGRAM:
            self.counts.oversized += 1
            return None
        contents = chronos.decode(datagram.data)
        if not isinstance(contents, Ping | Telemetry):
            self.counts.malformed += 1
            return None
        self.counts.accepted += 1
        self.car, self._car_host = datagram.sender, datagram.sender[0]
        self._heard = datagram.arrival
        return contents

    def _may_be_the_car(self, datagram: Datagram) -> bool:
        if self._car_host not in ("", datagram.sender[0]):
            return False
        return datagram.sender == self.car or datagram.arrival - self._heard > _RESTART_SILENCE
