"""The estimator and the controller in a closed loop with the plant, as fast as they run."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from ..arrays import Array
from ..hardware.settings import CarInterfaceSettings
from ..racing.commands import Command, CommandHistory, Setpoint
from ..racing.controller import Controller
from ..racing.controller.settings import MpccSettings
from ..racing.controller.tick import TickReport
from ..racing.estimate import Estimate, Quality
from ..racing.estimator import Estimator
from ..racing.estimator.settings import EstimatorSettings
from ..racing.track.referee import Referee
from ..racing.vehicle import State
from ..racing.vehicle.car import Car
from .lockstep_links import Links, check_faults
from .plant import Plant
from .settings import SimulatorSettings, start_motion

_JUDGING_PERIOD = 0.012  # s between the referee's looks, where there are no mocap frames
_SETTLING = 0.3  # s that the car stands, while the estimator settles
_PATIENCE = 10.0  # s in which the car must gain a track's width


class RunSettings(Protocol):
    """What a run reads of `config.Config`."""

    @property
    def mpcc(self) -> MpccSettings: ...
    @property
    def estimator(self) -> EstimatorSettings: ...
    @property
    def simulator(self) -> SimulatorSettings: ...
    @property
    def car_interface(self) -> CarInterfaceSettings: ...


class Tick(NamedTuple):
    """One tick. `time` counts from the start of the race."""

    time: float
    motion: Array  # the true x, y, yaw, vx, vy, yaw_rate
    actuators: Setpoint  # the true torque and steer
    estimate: Estimate | None
    command: Command
    report: TickReport
    clearance: float  # m from the car's side to the nearer border
    lap: int  # finished so far


@dataclass
class Run:
    """What happened. `failure` says why the laps were not finished."""

    referee: Referee
    controller: Controller
    ticks: list[Tick] = field(default_factory=list)
    failure: str = ""

    @property
    def lap_times(self) -> list[float]:
        """In seconds, the first from the start."""
        return self.referee.lap_times

    @property
    def wall_contacts(self) -> int:
        """How often the car touched a wall."""
        return self.referee.wall_contacts

    @property
    def tick_times(self) -> list[float]:
        """The controller's whole work in each tick, in seconds."""
        return [tick.report.tick_time for tick in self.ticks]

    @property
    def solver_failures(self) -> int:
        """Ticks whose QP gave no plan."""
        return sum(tick.report.status == "failed" for tick in self.ticks)

    @property
    def missed_deadlines(self) -> int:
        """Ticks that took longer than the period. The simulated car waits for them."""
        return sum(time > self.controller.settings.period for time in self.tick_times)


class Simulation:
    """Call `step` for each tick. `plant` takes the place of the car that the settings name."""

    def __init__(
        self,
        config: RunSettings,
        *,
        ideal: bool = False,
        seed: int | None = None,
        plant: Car | None = None,
    ) -> None:
        mpcc, lab = config.mpcc, config.simulator
        if seed is not None:
            mpcc, lab = mpcc.updated({"seed": seed}), lab.updated({"seed": seed})
        check_faults(lab.faults, ideal=ideal)
        if ideal:
            mpcc = mpcc.without_delay()
        self.track, car, plant = mpcc.load_track(), mpcc.load_car(), plant or lab.load_plant()
        self.controller = Controller(mpcc, self.track, car)
        self.plant = Plant(plant, start_motion(lab, self.track), 0.0 if ideal else lab.actuator_lag)
        self.referee = Referee(self.track, plant.width)
        self.failure = ""
        self._car, self._lab, self._safety = car, lab, config.car_interface
        self._time, self._steps = 0.0, 0
        self._acting = CommandHistory(math.ceil(mpcc.rate) + 2)
        self._links: Links | None = None
        if not ideal:
            estimator, sensor_rate = Estimator(config.estimator, car), self._safety.sensor_rate
            self._links = Links(lab, plant, estimator, sensor_rate, -_SETTLING)
        self._last_gain = (0.0, 0.0)  # time and laps
        self._start()

    def step(self) -> Tick:
        """Run the controller, and drive until the next tick."""
        now, motion, actuators = self._time, self.plant.motion, self.plant.actuators
        estimate = self._estimate(now)
        command = self.controller.command(now, estimate, not self.failure)
        report = self.controller.prepare()
        laps = len(self.referee.lap_times)
        tick = Tick(now, motion, actuators, estimate, command, report, self.referee.clearance, laps)
        self._send(command)
        self._steps += 1
        self._drive_to(self._steps * self.controller.settings.period, report.algorithm)
        self.failure = self.failure or self._fault(command)
        return tick

    def _start(self) -> None:
        """Let the estimator and the plan settle while the car is held."""
        period, motion = self.controller.settings.period, self.plant.motion
        for step in range(-math.ceil(_SETTLING / period), 0):
            command = self.controller.command(step * period, self._estimate(step * period), False)
            self.controller.prepare()
            self._send(command)
            while self._links and self._links.next_reading <= (step + 1) * period:
                before = motion.copy()  # a rolling start comes from further back
                direction = math.cos(motion[State.YAW]), math.sin(motion[State.YAW])
                before[:2] += self._links.next_reading * motion[State.VX] * np.array(direction)
                self._links.read(before, 0.0)
        self.referee.start(0.0)
        self._judge(0.0, self.controller.settings.algorithm)

    def _estimate(self, now: float) -> Estimate | None:
        if self._links:
            return self._links.estimate(now)
        return Estimate._make((now, *self.plant.motion.tolist(), now, Quality.TRACKING))

    def _send(self, command: Command) -> None:
        if self._links is None:
            self._acting.add(command)
        elif arrived := self._links.send(command):
            self._acting.add(arrived)

    def _drive_to(self, end: float, algorithm: str) -> None:
        while self._time < end:
            until = min(
                end, self._links.next_reading if self._links else self._time + _JUDGING_PERIOD
            )
            for duration, first, last in self._acting.ramps(self._time, until):
                self.plant.advance(duration, self._on_the_car(first), self._on_the_car(last))
            self._time = max(until, self._time)
            self._judge(until, algorithm)
            if self._links and self._links.next_reading <= until:
                self._links.read(self.plant.motion, self.plant.actuators[1])

    def _judge(self, time: float, algorithm: str) -> None:
        x, y, yaw = self.plant.motion[: State.VX].tolist()
        self.referee.update(time, x, y, yaw, algorithm)

    def _on_the_car(self, setpoint: Setpoint) -> Setpoint:
        throttle, steering = self._car.to_radio(*setpoint)
        limit = self._lab.steering_limit
        return self.plant.car.from_radio(throttle, min(max(steering, -limit), limit))

    def _fault(self, command: Command) -> str:
        """What would stop the car in the lab."""
        if self.referee.clearance + self.plant.car.width / 2 < -self._safety.off_track_margin:
            return "the car left the track"
        if command.refusal:
            return f"the controller refuses: {command.refusal}"
        if self.referee.laps_driven > self._last_gain[1] + self.track.max_width / self.track.length:
            self._last_gain = self._time, self.referee.laps_driven
        return "the car is stuck" if self._time > self._last_gain[0] + _PATIENCE else ""


def simulate(
    config: RunSettings,
    *,
    laps: int = 3,
    ideal: bool = False,
    seed: int | None = None,
    plant: Car | None = None,
    on_tick: Callable[[Simulation, Tick], None] | None = None,
) -> Run:
    """Drive until the laps are done, or until the car would be stopped in the lab."""
    simulation = Simulation(config, ideal=ideal, seed=seed, plant=plant)
    run = Run(simulation.referee, simulation.controller)
    while len(run.referee.lap_times) < laps and not simulation.failure:
        run.ticks.append(simulation.step())
        if on_tick:
            on_tick(simulation, run.ticks[-1])
    if len(run.referee.lap_times) < laps:
        run.failure = f"{simulation.failure} after {run.ticks[-1].time:.2f} s"
    return run
