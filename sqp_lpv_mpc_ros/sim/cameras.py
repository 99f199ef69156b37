"""The simulated mocap system: exposures at a fixed rate, their faults, and QTM's delay."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from ..arrays import Array
from ..hardware.qualisys.rigid_bodies import Pose, compose
from .qtm_server import NEWEST_PROTOCOL, QtmServer
from .sensors import Sensors, Visibility
from .settings import Faults, SimulatorSettings

BODIES = ("track", "car", "spare")  # the spare car is never in view
_OLD_PROTOCOL = (1, 19)
_LONGEST_BACKLOG = 2.0  # s of frames that are kept while they cannot be sent


class Cameras:
    """Call `expose` at each `next_exposure`, and `deliver` at each `next_delivery` or later."""

    def __init__(
        self, settings: SimulatorSettings, sensors: Sensors, rng: np.random.Generator, now: float
    ) -> None:
        self.server = QtmServer(settings.qtm_port, BODIES, settings.mocap_rate)
        self.next_exposure = now
        self._settings = settings
        self._sensors = sensors
        self._rng = rng
        self._faults = Faults()
        self._start = now
        self._exposures = self._number = 0
        self._visibility = Visibility(settings.mocap_rate)
        self._glitch: Pose = (0.0, 0.0, 0.0)
        self._track = compose(settings.track_pose, (0.0, 0.0, 0.0))
        x, y, yaw = settings.marker_offset
        self._markers = compose((0.0, 0.0, -yaw), (-x, -y, 0.0))  # seen from the car
        backlog = math.ceil(_LONGEST_BACKLOG * settings.mocap_rate)
        self._frames: deque[tuple[float, int, Pose | None]] = deque(maxlen=backlog)

    @property
    def next_delivery(self) -> float:
        """When the next frame is due at the clients."""
        if self._frames and self._faults.qtm != "silent":
            return self._frames[0][0]
        return self.next_exposure + self._settings.mocap_latency

    def inject(self, faults: Faults, now: float) -> None:
        """Take up the faults, and fire those that happen once."""
        if faults.qtm == "off" or faults.old_qtm != self._faults.old_qtm:
            self.server.close()
        if faults.qtm != "off":
            self.server.open()
        self.server.protocol = _OLD_PROTOCOL if faults.old_qtm else NEWEST_PROTOCOL
        if faults.qtm_restart or faults.qtm in ("idle", "off"):
            self.server.measure(False)
            self._frames.clear()
            self._number = 0
        self.server.measure(faults.qtm in ("streaming", "silent"))
        if faults.occlusion:
            self._visibility.hidden_until = now + faults.occlusion
        if faults.jump or faults.flip:
            self._glitch = (0.0, faults.jump, math.pi * faults.flip)
        self._faults = faults

    def expose(self, motion: Array) -> None:
        """Take the frame of `next_exposure`, at which the car has `motion`."""
        time, faults, period = self.next_exposure, self._faults, 1 / self._settings.mocap_rate
        self._exposures += 1
        self.next_exposure = self._start + self._exposures * period
        if faults.qtm in ("idle", "off"):
            return
        self._number += 1
        occlusion_draw, loss_draw = self._rng.random(2)
        visible = self._visibility.sees_car(time, faults, occlusion_draw)
        if loss_draw < faults.frame_loss:
            return
        pose = None
        if visible:
            seen = compose(self._sensors.pose(motion), self._glitch)
            pose = compose(self._track, compose(seen, self._markers))
            self._glitch = (0.0, 0.0, 0.0)
        self._frames.append((time + self._settings.mocap_latency, self._number, pose))

    def deliver(self, now: float) -> None:
        """Serve the clients. What a silent QTM held back comes in one burst, as it does by TCP."""
        if self._faults.qtm == "silent":
            return
        while self._frames and self._frames[0][0] <= now:
            _, number, pose = self._frames.popleft()
            self.server.send_frame(number, (self._track, pose, None))
        self.server.poll()
