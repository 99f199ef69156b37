"""A UDP socket that knows when each datagram arrived, however late it is read."""

from __future__ import annotations

import contextlib
import socket
import struct
import sys
import time
from collections.abc import Iterator
from typing import NamedTuple

from ...errors import InputError
from ..clocks import steady_time
from .packets import MAX_DATAGRAM

Address = tuple[str, int]

_SO_TIMESTAMP = 29  # Linux's value; Python's socket module does not name it
_TIMEVAL = struct.Struct("@ll")
_MOST_AT_ONCE = 300  # so that a flood cannot keep the caller from its other work


class Datagram(NamedTuple):
    """One datagram. `data` is cut to one byte more than `MAX_DATAGRAM`."""

    data: bytes
    sender: Address
    arrival: float  # on the clock of `time.monotonic`


class DatagramSocket:
    """A bound socket that never blocks."""

    def __init__(self, address: Address) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.bind(address)
        except OSError as error:
            self._socket.close()
            raise InputError(
                f"cannot listen on UDP {address[0]}:{address[1]}: {error.strerror}"
            ) from None
        self._socket.setblocking(False)
        if sys.platform == "linux":
            self._socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
        self.address: Address = self._socket.getsockname()

    def receive(self) -> Iterator[Datagram]:
        """The datagrams that are waiting."""
        for _ in range(_MOST_AT_ONCE):
            try:
                data, extras, _, sender = self._socket.recvmsg(
                    MAX_DATAGRAM + 1, socket.CMSG_SPACE(_TIMEVAL.size)
                )
            except OSError:
                return
            arrival = time.monotonic()
            if extras:
                seconds, microseconds = _TIMEVAL.unpack(extras[0][2])
                arrival = min(arrival, steady_time(seconds + microseconds * 1e-6))
            yield Datagram(data, sender, arrival)

    def send(self, data: bytes, receiver: Address) -> None:
        """Send. A network that is down loses the datagram, as the air may."""
        with contextlib.suppress(OSError):
            self._socket.sendto(data, receiver)

    def close(self) -> None:
        """Release the port."""
        self._socket.close()
