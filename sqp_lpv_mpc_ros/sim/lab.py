"""The simulated lab in real time: a car on a track, seen by QTM and driven by its link."""

from __future__ import annotations

import numpy as np

from ..racing.track import Track
from ..racing.track.referee import Referee
from ..racing.vehicle.car import Car
from .ackermann_car import AckermannCar
from .cameras import Cameras
from .car_emulator import CarEmulator
from .plant import Plant
from .sensors import Sensors
from .settings import SimulatorSettings, start_motion
from .speed_loop import SpeedLoopPlant

_LONGEST_SLEEP = 0.0125  # s; telemetry leaves in batches, which saves most wake-ups


class SimulatedLab:
    """Times are on the clock of `time.monotonic`.

    Every command, exposure and reading takes effect at its own time, however late `run_until` is
    called: a process that is held up delays datagrams and frames, but does not change the motion.
    """

    def __init__(self, settings: SimulatorSettings, track: Track, car: Car, now: float) -> None:
        self.time = now  # how far the plant has got
        start = car, start_motion(settings, track), settings.actuator_lag
        self.plant = SpeedLoopPlant(*start, settings) if settings.drive_topic else Plant(*start)
        self.referee = Referee.for_car(track, car)
        self._track = track
        self.started: float | None = None  # when the car first drove
        # Separate streams keep the noise of one seed the same whichever faults are injected.
        noise, optics, air = map(
            np.random.default_rng, np.random.SeedSequence(settings.seed).spawn(3)
        )
        sensors = Sensors(settings, car, noise)
        self.cameras = Cameras(settings, sensors, optics, now)
        self.car = (
            AckermannCar(settings, self.plant, air, now)
            if settings.drive_topic
            else CarEmulator(settings, self.plant, sensors, air, now)
        )
        self.inject(settings, now)

    def inject(self, settings: SimulatorSettings, now: float) -> None:
        """Take up `settings.faults`, and fire those that happen once."""
        self._advance(now)
        self.cameras.inject(settings.faults, now)
        self.car.inject(settings.faults, now)
        self.plant.stuck, self.plant.lifted = settings.faults.stuck, settings.faults.lifted
        if settings.faults.put_down:
            self.plant.motion = start_motion(settings, self._track)

    def run_until(self, now: float) -> float:
        """Catch up with `now`, and return when to call again."""
        self._advance(now)
        self.cameras.deliver(now)
        self.car.transmit(now)
        return min(self.cameras.next_delivery, now + _LONGEST_SLEEP)

    def close(self) -> None:
        """Release the sockets."""
        self.cameras.server.close()
        self.car.close()

    def _advance(self, now: float) -> None:
        self.car.listen()
        while (event := min(self.car.next_event, self.cameras.next_exposure)) <= now:
            self._drive_to(event)
            self.car.step(self.time)
            if self.started is None and self.car.setpoint[0] != 0.0:
                self.started = self.time
                self.referee.start(self.time)
            if self.cameras.next_exposure <= self.time:
                self.cameras.expose(self.plant.motion)
                if self.started is not None:
                    self.referee.update(self.time, *self.plant.motion[:3].tolist())

    def _drive_to(self, time: float) -> None:
        if time > self.time:
            self.plant.advance(time - self.time, self.car.setpoint)
            self.time = time
