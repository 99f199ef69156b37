"""A stream of the car's poses from QTM that outlives whatever QTM and the network do."""

from __future__ import annotations

import asyncio
import contextlib
import math
import struct
import threading
import time
from typing import Any

from qtm_rt import QRTEvent, QRTPacket

from ...errors import RunError
from ..capture_clock import CaptureClock
from ..pose_source import OnFrame, PoseSource
from ..settings import MocapSettings
from .rigid_bodies import BodyList, rigid_body
from .session import QtmSession

_RETRY = 0.25  # s between connections, and between two questions to an idle QTM
_IDLE = 0.5  # s without a frame
_USELESS = 0.5  # s; a frame this old is the backlog of a stalled link
_LATE = 0.15  # s behind the quickest frames
_LATE_FOR_GOOD = 1.0  # s; the backlog of a stalled link is gone long before
_STAMPS_RESTART = (
    QRTEvent.EventConnected,
    QRTEvent.EventCaptureStarted,
    QRTEvent.EventRTfromFileStarted,
)
_BODIES_MAY_HAVE_CHANGED = (*_STAMPS_RESTART, QRTEvent.EventCameraSettingsChanged)


class QualisysClient(PoseSource):
    """The pose source for QTM. It reports from a thread of its own, between `start` and `close`."""

    def __init__(self, settings: MocapSettings, on_frame: OnFrame, node: Any = None) -> None:
        super().__init__(settings, on_frame, node)
        self.problem = f"connecting to QTM at {settings.host}:{settings.port}"
        self.version = ""
        self.bodies: tuple[str, ...] = ()
        self._wanted = [name for name in (settings.body, settings.track_body) if name]
        self._list: BodyList | None = None  # None unless it is current and has what we want
        self._clock = CaptureClock(settings.latency)
        self._last_frame = -math.inf
        self._late_since = math.inf
        self._wake = asyncio.Event()
        self._closing = False
        self._loop = asyncio.new_event_loop()
        # What the SDK cannot parse ends the connection, which we report without a traceback.
        self._loop.set_exception_handler(lambda *_: None)
        self._task = self._loop.create_task(self._keep_connected())
        self._thread = threading.Thread(target=self._run, daemon=True)

    def start(self) -> None:
        """Connect in the background."""
        self._thread.start()

    def details(self) -> dict[str, object]:
        return {"protocol": self.version, "bodies": ", ".join(self.bodies)}

    def close(self) -> None:
        """Hang up and end the thread."""
        self._closing = True
        with contextlib.suppress(RuntimeError):  # the loop has ended already
            self._loop.call_soon_threadsafe(self._task.cancel)
        self._thread.join(timeout=3.0)

    def _run(self) -> None:
        with contextlib.closing(self._loop), contextlib.suppress(asyncio.CancelledError):
            try:
                self._loop.run_until_complete(self._task)
            finally:
                self._loop.run_until_complete(asyncio.sleep(0))  # lets the socket close

    async def _keep_connected(self) -> None:
        while not self._closing:
            session = QtmSession(self.settings.host, self.settings.port, self._on_event)
            try:
                await self._follow(session)
            except RunError as error:
                self.problem = str(error)
            except Exception as error:  # the SDK hands over whatever packet came as the reply
                self.problem = f"{session.name} sent something unexpected: {error!r:.100}"
            finally:
                session.close()
            await asyncio.sleep(_RETRY)

    async def _follow(self, session: QtmSession) -> None:
        self._take_list(await session.open())
        self.counts.connections += 1
        self.version = session.version
        self._clock = CaptureClock(self.settings.latency)
        self._last_frame, self._late_since = time.monotonic(), math.inf
        await session.stream(self.settings.rate, self._on_packet)
        while session.connected and not self._closing:
            self._wake.clear()
            # Taking them as punctual would hide the delay. A new connection has no backlog.
            if self._last_frame - self._late_since > _LATE_FOR_GOOD:
                raise RunError(f"the frames of {session.name} stay late; connecting again")
            idle = time.monotonic() - self._last_frame > _IDLE
            # The SDK has no keep-alive: only a question tells an idle QTM from a dead link.
            if idle or self._list is None:
                self._take_list(await session.bodies())
            if self._list is not None and time.monotonic() - self._last_frame > _IDLE:
                self.problem = "QTM sends no frames; start a measurement or a preview"
            with contextlib.suppress(asyncio.TimeoutError):
                await asyncio.wait_for(self._wake.wait(), _RETRY)
        raise RunError(f"the connection to {session.name} was lost")

    def _take_list(self, bodies: BodyList | None) -> None:
        self.bodies = bodies.names if bodies else ()
        if bodies is None:
            problem = "QTM has no rigid bodies to give; open a project and start a measurement"
        else:
            problem = next(filter(None, map(bodies.missing, self._wanted)), "")
        self._list = None if problem or self._wake.is_set() else bodies  # it may be stale
        self.problem = problem or self.problem

    def _on_event(self, event: QRTEvent | None) -> None:
        if event is None or event in _BODIES_MAY_HAVE_CHANGED:
            self._list = None
            self._wake.set()
        if event in _STAMPS_RESTART:
            self._clock = CaptureClock(self.settings.latency)

    def _on_packet(self, packet: QRTPacket) -> None:
        self._last_frame = arrival = time.monotonic()
        captured = self._clock.capture_time(packet.timestamp * 1e-6, arrival)
        late = arrival - captured - self.settings.latency > _LATE
        self._late_since = min(self._late_since, arrival) if late else math.inf
        bodies = self._named_bodies(packet)
        if bodies is None or arrival - captured > _USELESS:
            self.counts.dropped += 1
            return
        try:
            self.report(captured, *(rigid_body(*bodies[name]) for name in self._wanted))
            self.report_opponents(
                captured, lambda it: rigid_body(*bodies[it]) if it in bodies else None
            )
        except Exception as error:  # the SDK would hang up, or hide a KeyError
            self.problem = f"a pose could not be passed on: {error!r}"

    def _named_bodies(self, packet: QRTPacket) -> dict[str, tuple[tuple, tuple]] | None:
        if self._list is None:
            return None
        try:
            _, bodies = packet.get_6d() or (None, None)
        except struct.error:
            bodies = None
        if bodies is None:
            self.problem = "QTM's frames hold no readable rigid bodies"
            return None
        names = self._list.slots(len(bodies))
        if names is None:
            listed = len(self._list.names)
            self.problem = f"QTM lists {listed} rigid bodies, but its frames hold {len(bodies)}"
            self._list = None
            return None
        return {
            name: (position, rotation.matrix)
            for name, (position, rotation) in zip(names, bodies, strict=True)
        }
