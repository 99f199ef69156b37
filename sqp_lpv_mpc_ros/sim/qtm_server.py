"""As much of QTM's real-time server as a client of rigid bodies needs, on loopback."""

from __future__ import annotations

import contextlib
import math
import socket
import struct
from collections.abc import Sequence
from xml.sax.saxutils import escape

from qtm_rt.packet import QRTComponentType, QRTEvent, QRTPacketType

from ..errors import InputError
from ..hardware.qualisys.rigid_bodies import MILLIMETRE, Pose
from ..hardware.settings import LOOPBACK

NEWEST_PROTOCOL = (1, 25)

_HEADER = struct.Struct("<II")  # size, with this header, and type
_MAX_CLIENTS = 10
_MAX_COMMAND = 4096  # bytes
_MAX_BACKLOG = 1 << 20  # bytes that a client may leave unread
_COMPONENTS = {"6d": QRTComponentType.Component6d, "6dres": QRTComponentType.Component6dRes}
_RESIDUAL = 0.5  # mm


def _packet(kind: QRTPacketType, payload: bytes = b"") -> bytes:
    return _HEADER.pack(_HEADER.size + len(payload), kind.value) + payload


def _text(text: str, kind: QRTPacketType = QRTPacketType.PacketCommand) -> bytes:
    return _packet(kind, text.encode() + b"\0")


def _event(event: QRTEvent) -> bytes:
    return _packet(QRTPacketType.PacketEvent, bytes([event.value]))


def _component(name: str, poses: Sequence[Pose | None]) -> bytes:
    numbers: list[float] = []
    for pose in poses:
        body = [math.nan] * 13
        if pose is not None:
            cos, sin = math.cos(pose[2]), math.sin(pose[2])
            position = (pose[0] / MILLIMETRE, pose[1] / MILLIMETRE, 0.0)
            body = [*position, cos, sin, 0.0, -sin, cos, 0.0, 0.0, 0.0, 1.0, _RESIDUAL]
        numbers += body if name == "6dres" else body[:-1]
    payload = struct.pack(f"<ihh{len(numbers)}f", len(poses), 0, 0, *numbers)
    return _HEADER.pack(_HEADER.size + len(payload), _COMPONENTS[name].value) + payload


class _Client:
    def __init__(self, connection: socket.socket) -> None:
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.version = "1.1"
        self.components: list[str] = []
        self.divisor = 1
        self.streaming = False
        self.open = True
        self._socket = connection
        self._unread = self._unsent = b""

    def commands(self) -> list[list[str]]:
        """The words of each whole command that has come."""
        try:
            data = self._socket.recv(_MAX_COMMAND)
        except BlockingIOError:
            return []
        except OSError:
            data = b""
        self._unread += data
        commands = []
        while data and len(self._unread) >= _HEADER.size:
            size, _ = _HEADER.unpack_from(self._unread)
            if not _HEADER.size <= size <= _MAX_COMMAND:
                data = b""
            elif size > len(self._unread):
                break
            else:
                text, self._unread = self._unread[_HEADER.size : size], self._unread[size:]
                commands.append(text.rstrip(b"\0").decode(errors="replace").lower().split())
        if not data:
            self.close()
        return commands

    def send(self, data: bytes) -> None:
        self._unsent += data
        if not self._unsent:
            return
        try:
            with contextlib.suppress(BlockingIOError):
                self._unsent = self._unsent[self._socket.send(self._unsent) :]
        except OSError:
            self.close()
        if len(self._unsent) > _MAX_BACKLOG:
            self.close()

    def close(self) -> None:
        self.open = False
        self._socket.close()


class QtmServer:
    """Never blocks. It answers commands in `poll`, and streams what `send_frame` is given."""

    def __init__(self, port: int, bodies: Sequence[str], rate: float) -> None:
        self.port = port
        self.bodies = bodies
        self.protocol = NEWEST_PROTOCOL  # the newest that it accepts
        self._rate = rate
        self._measuring = True
        self._clients: list[_Client] = []
        self._listener: socket.socket | None = None
        self.open()

    @property
    def client_count(self) -> int:
        """How many clients are connected."""
        return sum(client.open for client in self._clients)

    def open(self) -> None:
        """Listen, unless it does already."""
        if self._listener is not None:
            return
        try:
            self._listener = socket.create_server((LOOPBACK, self.port))
        except OSError as error:
            raise InputError(f"cannot serve QTM: {error.strerror}") from None
        self._listener.setblocking(False)
        self.port = self._listener.getsockname()[1]

    def close(self) -> None:
        """Hang up on every client and stop listening, until `open`."""
        self.announce(QRTEvent.EventQTMShuttingDown)
        for client in self._clients:
            client.close()
        if self._listener is not None:
            self._listener.close()
        self._listener, self._clients = None, []

    def poll(self) -> None:
        """Let new clients in, and answer what has been asked."""
        if self._listener is not None:
            with contextlib.suppress(OSError):
                self._welcome(_Client(self._listener.accept()[0]))
        for client in self._clients:
            # Sent even if empty, to pass on what a slow client has left waiting.
            client.send(b"".join(self._answer(client, words) for words in client.commands()))
        self._clients = [client for client in self._clients if client.open]

    def measure(self, measuring: bool) -> None:
        """Start or end a measurement. Subscriptions outlive it."""
        if measuring == self._measuring:
            return
        self._measuring = measuring
        self.announce(self._state())
        for client in self._clients:
            if client.streaming and not measuring:
                client.send(_packet(QRTPacketType.PacketNoMoreData))

    def announce(self, event: QRTEvent) -> None:
        """Send an event to every client."""
        for client in self._clients:
            client.send(_event(event))

    def send_frame(self, number: int, poses: Sequence[Pose | None]) -> None:
        """Stream a measurement's frame `number`, with None for each body that is lost."""
        stamp = round(number / self._rate * 1e6)
        for client in self._clients:
            if self._measuring and client.components and number % client.divisor == 0:
                frame = struct.pack("<qII", stamp, number % 2**32, len(client.components))
                frame += b"".join(_component(name, poses) for name in client.components)
                client.send(_packet(QRTPacketType.PacketData, frame))
                if not client.streaming:
                    client.components = []

    def _welcome(self, client: _Client) -> None:
        if self.client_count < _MAX_CLIENTS:
            client.send(_text("QTM RT Interface connected"))
            self._clients.append(client)
        else:
            refusal = "Connection refused. Max number of clients reached"
            client.send(_text(refusal, QRTPacketType.PacketError))
            client.close()

    def _state(self) -> QRTEvent:
        return QRTEvent.EventCaptureStarted if self._measuring else QRTEvent.EventCaptureStopped

    def _answer(self, client: _Client, words: list[str]) -> bytes:
        match words:
            case ["version", version]:
                return self._set_version(client, version)
            case ["qtmversion"]:
                return _text("QTM Version is 2.3 (build 464)")
            case ["byteorder"]:
                return _text("Byte order is little endian")
            case ["getstate"]:
                return _event(self._state())
            case ["getparameters", *groups] if {"all", "general", "6d"} & set(groups):
                return _text(self._parameters(client.version), QRTPacketType.PacketXML)
            case ["getparameters", *_]:
                return _text("Parameters not available", QRTPacketType.PacketError)
            case ["streamframes", "stop"]:
                client.components, client.streaming = [], False
                return b""
            case ["streamframes", frames, *names] if divisor := self._divisor(frames):
                return self._subscribe(client, names, divisor, streaming=True)
            case ["getcurrentframe", *names]:
                return self._subscribe(client, names, 1, streaming=client.streaming)
        return _text("Parse Error", QRTPacketType.PacketError)

    def _set_version(self, client: _Client, version: str) -> bytes:
        if version not in (f"1.{minor}" for minor in range(1, self.protocol[1] + 1)):
            return _text("Version NOT supported", QRTPacketType.PacketError)
        client.version = version
        return _text(f"Version set to {version}")

    def _divisor(self, frames: str) -> int:
        """Every how many frames a client wants, or 0 if it did not say."""
        kind, _, text = frames.partition(":")
        number = int(text) if text.isascii() and text.isdigit() and len(text) < 9 else 0
        if kind == "frequency" and number:
            return max(1, round(self._rate / number))
        return number if kind == "frequencydivisor" else int(frames == "allframes")

    def _subscribe(
        self, client: _Client, names: list[str], divisor: int, *, streaming: bool
    ) -> bytes:
        if not names or not set(names) <= set(_COMPONENTS):
            return _text("Parse Error", QRTPacketType.PacketError)
        client.components = names if streaming or self._measuring else []
        client.divisor, client.streaming = divisor, streaming
        return b"" if self._measuring else _packet(QRTPacketType.PacketNoMoreData)

    def _parameters(self, version: str) -> str:
        bodies = "".join(
            f"<Body><Name>{escape(name)}</Name><Enabled>true</Enabled></Body>"
            for name in self.bodies
        )
        root = f"QTM_Parameters_Ver_{version}"
        general = f"<General><Frequency>{self._rate:g}</Frequency></General>"
        return f"<{root}>{general}<The_6D>{bodies}</The_6D></{root}>"
