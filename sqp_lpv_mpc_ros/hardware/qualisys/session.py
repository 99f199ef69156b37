"""One connection to QTM through the qtm-rt SDK, with every wait bounded and no socket left open."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

import qtm_rt
from qtm_rt import QRTCommandException, QRTEvent, QRTPacket

from ...errors import RunError
from .rigid_bodies import BodyList, parse_bodies

_T = TypeVar("_T")

# Newest first. The 6d component is the same in all of them, and the SDK reads nothing older.
_VERSIONS = ("1.25", "1.22", "1.19", "1.15", "1.8")
_OLDEST = (1, 8)
_ANSWER_TIMEOUT = 2.0  # s
_READ_SIZE = 16_384  # bytes; asyncio would ask the system for 256 KiB of memory for every frame


class _VersionRefused(RunError):
    """QTM answers in the protocol that it uses until it has accepted another."""


class _RecordingLoop:
    """The running loop, but it keeps the sockets, which the SDK loses when `connect` fails."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self.create_future = self._loop.create_future
        self.transport: asyncio.BaseTransport | None = None
        self.error: OSError | None = None

    async def create_connection(self, *arguments: Any) -> Any:
        try:
            self.transport, protocol = await self._loop.create_connection(*arguments)
        except OSError as error:
            self.error = error
            raise
        self.transport.max_size = _READ_SIZE  # type: ignore[attr-defined]
        return self.transport, protocol


class QtmSession:
    """Every failure is a `RunError`, after which the session is of no more use."""

    def __init__(self, host: str, port: int, on_event: Callable[[QRTEvent | None], None]) -> None:
        """`on_event` gets QTM's events, and None when the connection ends."""
        self.version = ""
        self.name = f"QTM at {host}:{port}"
        self._address = (host, port)
        self._on_event = on_event
        self._loop = _RecordingLoop()
        self._connection: Any = None

    async def open(self) -> BodyList | None:
        """Connect in the newest protocol that QTM knows, and ask for its bodies."""
        for version in _VERSIONS:
            self.close()
            if await self._connect(version):
                # A refusal may come as an ordinary reply, whose text the SDK ignores.
                with contextlib.suppress(_VersionRefused):
                    bodies = await self.bodies()
                    self.version = version
                    return bodies
        raise RunError(
            f"{self.name} accepts no protocol from {_VERSIONS[-1]} to {_VERSIONS[0]}, "
            "or has too many clients"
        )

    @property
    def connected(self) -> bool:
        """Whether the socket is still open."""
        return self._connection is not None and bool(self._connection.has_transport())

    async def bodies(self) -> BodyList | None:
        """The rigid bodies, or None while QTM has no 6DOF parameters to give."""
        try:
            reply = await self._answer(self._connection.get_parameters(["6d"]))
        except QRTCommandException:
            return None
        if reply.lower().startswith(b"parameters not"):
            return None
        bodies = parse_bodies(reply)
        if (bodies.protocol or _OLDEST) < _OLDEST:
            raise _VersionRefused(f"{self.name} has refused protocol {self.version}")
        return bodies

    async def stream(self, rate: int, on_packet: Callable[[QRTPacket], None]) -> None:
        """Subscribe to the bodies. `on_packet` must not raise, or the SDK hangs up."""
        frames = f"frequency:{rate}" if rate else "allframes"
        try:
            # Plain 6d: the components with residuals are reported to come back empty at times.
            await self._answer(self._connection.stream_frames(frames, ["6d"], on_packet))
        except QRTCommandException as error:
            raise RunError(f"{self.name} refuses to stream: {error}") from None

    def close(self) -> None:
        """Hang up. It is safe at any time."""
        if self._loop.transport is not None:
            with contextlib.suppress(OSError):
                self._loop.transport.close()
        self._connection = self._loop.transport = None

    async def _connect(self, version: str) -> bool:
        connecting = qtm_rt.connect(
            *self._address,
            version=version,
            on_event=self._on_event,
            on_disconnect=lambda _: self._on_event(None),
            timeout=_ANSWER_TIMEOUT,
            loop=self._loop,
        )
        try:
            self._connection = await self._answer(connecting)
        except (ValueError, QRTCommandException) as error:  # ValueError: no valid host name
            raise RunError(f"cannot reach {self.name}: {error}") from None
        if self._loop.error is not None:
            refused = isinstance(self._loop.error, ConnectionRefusedError)
            cause = "nothing listens there" if refused else self._loop.error.strerror
            raise RunError(f"cannot reach {self.name}: {cause or self._loop.error}")
        return self._connection is not None

    async def _answer(self, request: Awaitable[_T]) -> _T:
        try:
            return await asyncio.wait_for(request, _ANSWER_TIMEOUT)
        except asyncio.TimeoutError:
            # Replies are matched by order, so after a missing one all later ones would be wrong.
            hint = "" if self._connection else "; is this its little-endian port, usually 22223?"
            raise RunError(f"{self.name} does not answer{hint}") from None
