"""Our end of the radio link. The car speaks first, and we answer where it spoke from."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from ..capture_clock import CaptureClock
from . import packets as chronos
from .datagrams import Address, Datagram, DatagramSocket
from .packets import Ping, Telemetry

_SILENCE = 0.3  # s; less than a car takes to restart
# After a failed send the firmware waits 0.1 s, and goes on from a new port.
_PORT_CHANGE = (0.05, 0.3)  # s from the old port's last packet to the new one's first
_ECHO_TOLERANCE = 1e-6  # the wire has single precision
_THROTTLES_KEPT = 500
_STRANGERS_KEPT = 64


@dataclass
class RadioCounts:
    """Datagrams so far. All but the accepted ones were dropped."""

    accepted: int = 0
    malformed: int = 0  # garbage, truncated, or with an impossible number
    oversized: int = 0
    foreign: int = 0  # from another sender than the car


class Reading(NamedTuple):
    """Telemetry, with times on the clock of `time.monotonic`."""

    telemetry: Telemetry
    arrival: float
    earliest_arrival: float  # had it not waited on the way; the car's stamps tell


class Radio:
    """The link to one car. The first to send a valid packet keeps it.

    The link follows that car to a new port, if the port is on the same host, first speaks just
    after the old one has fallen silent, and echoes a throttle that we sent.
    """

    def __init__(self, address: Address, car_host: str = "") -> None:
        self._socket = DatagramSocket(address)
        self._car_host = car_host
        self._clock = CaptureClock(latency=0.0)
        self._heard = -math.inf
        self._successor: Datagram | None = None
        self._throttles: deque[float] = deque(maxlen=_THROTTLES_KEPT)
        self._strangers: deque[Address] = deque(maxlen=_STRANGERS_KEPT)
        self.address = self._socket.address
        self.car: Address | None = None
        self.counts = RadioCounts()

    def receive(self) -> list[Reading]:
        """The telemetry since the last call. Pings are answered."""
        readings = []
        for datagram in self._socket.receive():
            contents = self._admit(datagram)
            if isinstance(contents, Telemetry):
                earliest = datagram.arrival
                if contents.stamp is not None:
                    earliest = self._clock.capture_time(contents.stamp, datagram.arrival)
                readings.append(Reading(contents, datagram.arrival, earliest))
            elif contents is not None and contents.should_bounce:
                self._socket.send(chronos.encode_ping(False), datagram.sender)
        return readings

    def send(self, throttle: float, steering: float) -> None:
        """Send a set-point, if a car has connected. What is not finite goes out as neutral."""
        if self.car is None:
            return
        if not math.isfinite(throttle + steering):
            throttle = steering = 0.0
        self._throttles.append(min(max(throttle, -1.0), 1.0))
        self._socket.send(chronos.encode_drive(self._throttles[-1], steering), self.car)

    def has_restarted(self, now: float) -> bool:
        """Whether the car is silent, while its host sends telemetry from another port."""
        successor = self._successor
        return successor is not None and self._heard < now - _SILENCE < successor.arrival

    def follow_restart(self, now: float) -> float | None:
        """Move the link to a car that `has_restarted`, and return when that was last heard."""
        if self._successor is None or not self.has_restarted(now):
            return None
        _, self.car, self._heard = self._successor
        self._successor, self._clock = None, CaptureClock(latency=0.0)
        return self._heard

    def close(self) -> None:
        """Release the port."""
        self._socket.close()

    def _has_changed_port(self, datagram: Datagram) -> bool:
        """Whether a datagram from another port of the car's host is the car's."""
        if datagram.sender in self._strangers:
            return False
        contents = chronos.decode(datagram.data)
        if _PORT_CHANGE[0] < datagram.arrival - self._heard < _PORT_CHANGE[1]:
            if not isinstance(contents, Telemetry):
                return False  # a ping proves nothing either way
            echo = chronos.echoed_throttle(datagram.data)
            if any(abs(echo - sent) < _ECHO_TOLERANCE for sent in self._throttles):
                return True
        self._strangers.append(datagram.sender)
        return False

    def _admit(self, datagram: Datagram) -> Ping | Telemetry | None:
        if self._car_host not in ("", datagram.sender[0]):
            self.counts.foreign += 1
            return None
        if self.car not in (None, datagram.sender) and not self._has_changed_port(datagram):
            self.counts.foreign += 1
            if isinstance(chronos.decode(datagram.data), Telemetry):
                self._successor = datagram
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
