"""A stream of the car's poses from QTM that outlives whatever QTM and the network do."""

from __future__ import annotations

import asyncio
import contextlib
import math
import struct
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from qtm_rt import QRTEvent, QRTPacket

from ...errors import RunError
from ..capture_clock import CaptureClock
from ..settings import MocapSettings
from .rigid_bodies import BodyList, Pose, TrackFrame, compose, floor_pose, placement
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


@dataclass
class MocapCounts:
    """What has happened so far."""

    connections: int = 0
    poses: int = 0
    occluded: int = 0  # frames without the car
    dropped: int = 0  # frames that were malformed, too old, or for an unknown list of bodies


class QualisysClient:
    """Calls `on_frame(capture_time, pose)` from a thread of its own, between `start` and `close`.

    The time is on the clock of `time.monotonic`. The pose is None when QTM has lost the car.
    """

    def __init__(
        self, settings: MocapSettings, on_frame: Callable[[float, Pose | None], None]
    ) -> None:
        self.problem = f"connecting to QTM at {settings.host}:{settings.port}"  # empty when well
        self.counts = MocapCounts()
        self.version = ""
        self.bodies: tuple[str, ...] = ()
        self._settings = settings
        self._on_frame = on_frame
        self._wanted = [name for name in (settings.body, settings.track_body) if name]
        self._list: BodyList | None = None  # None unless it is current and has what we want
        self._clock = CaptureClock(settings.latency)
        self._track = TrackFrame()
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
            session = QtmSession(self._settings.host, self._settings.port, self._on_event)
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
        self._clock = CaptureClock(self._settings.latency)
        self._last_frame, self._late_since = time.monotonic(), math.inf
        await session.stream(self._settings.rate, self._on_packet)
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
            self._clock = CaptureClock(self._settings.latency)

    def _on_packet(self, packet: QRTPacket) -> None:
        self._last_frame = arrival = time.monotonic()
        captured = self._clock.capture_time(packet.timestamp * 1e-6, arrival)
        late = arrival - captured - self._settings.latency > _LATE
        self._late_since = min(self._late_since, arrival) if late else math.inf
        bodies = self._named_bodies(packet)
        if bodies is None or arrival - captured > _USELESS:
            self.counts.dropped += 1
            return
        pose, self.problem = self._locate(bodies)
        if pose is None:
            self.counts.occluded += 1
        else:
            self.counts.poses += 1
        try:
            self._on_frame(captured, pose)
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

    def _locate(self, bodies: dict[str, tuple[tuple, tuple]]) -> tuple[Pose | None, str]:
        """The car's pose, or why there is none."""
        settings = self._settings
        if settings.track_body:
            if (track := placement(*bodies[settings.track_body])) is not None:
                self._track.see(track)
            if not self._track.seen:
                return None, f"the cameras do not see the rigid body {settings.track_body!r}"
        elif pose := floor_pose(*bodies[settings.body]):  # the usual case, kept cheap
            return compose(pose, settings.marker_offset), ""
        if (body := placement(*bodies[settings.body])) is None:
            return None, f"the cameras do not see the rigid body {settings.body!r}"
        if (pose := self._track.pose_of(body)) is None:
            return None, f"the z axis of the rigid body {settings.body!r} does not point up"
        return compose(pose, settings.marker_offset), ""
