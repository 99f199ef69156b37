"""The estimator, the controller and the gate in a loop with the plant, as fast as they run."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from ..arrays import Array
from ..hardware.settings import CarInterfaceSettings
from ..hardware.speed_reference import SpeedReference
from ..racing.commands import Command, Setpoint
from ..racing.controller import Controller
from ..racing.controller.settings import MpccSettings
from ..racing.controller.tick import TickReport
from ..racing.estimate import Estimate
from ..racing.estimator import Estimator
from ..racing.estimator.settings import EstimatorSettings
from ..racing.filter import Intervention, PythonDriver, SafetyFilter, controller_for
from ..racing.safety import FaultKind, Gate, Mode, SafetySettings
from ..racing.safety import faults as gate_faults
from ..racing.track.referee import Referee
from ..racing.vehicle import State
from ..racing.vehicle.car import Car
from .faults import ScheduledFault, joint_effect, parse_faults
from .lockstep_car import LockStepAckermann, LockStepCarInterface
from .lockstep_links import IdealLinks, Links, check_faults
from .opponents import TrafficRecord
from .plant import Plant
from .settings import SimulatorSettings, start_motion
from .speed_loop import SpeedLoopPlant

_JUDGING_PERIOD = 0.012  # s between the referee's looks, where there are no mocap frames
_SETTLING = 0.3  # s that the car stands, while the estimator settles
_SETTLING_FRAMES = 8
_ARMING_PATIENCE = 3.0  # s
_PATIENCE = 10.0  # s in which the car must gain a track's width
_LONGEST_STOP = 120.0  # s
_AT_REST = 0.02  # of the car's blend speed
_SILENT = "silent"  # the status of a tick in which the controller did not run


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
    intervention: Intervention | None = None  # with a driver


@dataclass
class Run:
    """What happened. `failure` says why the laps were not finished."""

    referee: Referee
    controller: Controller
    ticks: list[Tick] = field(default_factory=list)
    failure: str = ""
    stop_reason: str = ""  # the stable name of the fault that stopped the car
    traffic: TrafficRecord | None = None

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
        return [tick.report.tick_time for tick in self.ticks if tick.report.status != _SILENT]

    @property
    def solver_failures(self) -> int:
        """Ticks whose QP gave no plan."""
        return sum(tick.report.status == "failed" for tick in self.ticks)

    @property
    def interventions(self) -> int | None:
        """Ticks in which the safety filter changed the driver's command. None without a driver."""
        if not isinstance(self.controller, SafetyFilter):
            return None
        return sum(bool(tick.intervention and tick.intervention.reason) for tick in self.ticks)

    @property
    def missed_deadlines(self) -> int:
        """Ticks that took longer than the period. The simulated car waits for them."""
        return sum(time > self.controller.settings.period for time in self.tick_times)


class Simulation:
    """One race in lock step. Call `step` for each tick.

    `plant` takes the place of the car that the settings name. `faults` is the schedule, which may
    be added to. Once the gate has stopped the car, `failure` says why. `controller` makes the
    controller from settings, track and car. The run ends after `patience` seconds without progress.
    """

    traffic: TrafficRecord | None = None  # of a `TrafficSimulation`

    def __init__(
        self,
        config: RunSettings,
        *,
        ideal: bool = False,
        seed: int | None = None,
        plant: Car | None = None,
        faults: Iterable[str | ScheduledFault] = (),
        controller: Callable[..., Controller] = controller_for,
    ) -> None:
        self.faults = parse_faults(faults)
        mpcc, lab, link = config.mpcc, config.simulator, config.car_interface
        if seed is not None:
            mpcc, lab = mpcc.updated({"seed": seed}), lab.updated({"seed": seed})
        check_faults(lab.faults, ideal=ideal)
        if ideal:
            mpcc = mpcc.without_delay()
        self.track, car, plant = mpcc.load_track(), mpcc.load_car(), plant or lab.load_plant()
        self._driver = PythonDriver(mpcc, self.track, car) if mpcc.driver else None
        self.controller, self.patience = controller(mpcc, self.track, car), _PATIENCE
        self._holds_speed = holds_speed = link.link == "ackermann"
        start = plant, start_motion(lab, self.track), 0.0 if ideal else lab.actuator_lag
        self.plant = SpeedLoopPlant(*start, lab) if holds_speed else Plant(*start)
        self.referee = Referee.for_car(self.track, plant)
        own_track = link.track not in (mpcc.track, SafetySettings.track)
        gate_track = link.load_track() if own_track else self.track
        self.gate = Gate(link, gate_track, car, holds_speed=holds_speed)
        self.failure = ""
        self._car, self._lab = car, lab
        self._time, self._steps = 0.0, 0
        self._active: list[ScheduledFault] | None = None
        self._last_gain = (0.0, 0.0)  # time and laps
        self._has_left = False
        settling = max(_SETTLING, _SETTLING_FRAMES / lab.mocap_rate, 3 * lab.mocap_latency)
        self._links: Links | IdealLinks
        if ideal:
            exact = config.estimator.updated({"command_delay": 0.0, "fixed_rate": False})
            self.estimator = Estimator(exact, car)  # only to calibrate
            self._links = IdealLinks(self.plant, self.gate, self.estimator)
        else:
            self.estimator = estimator = Estimator(config.estimator, car)
            sensor_rate = 0.0 if holds_speed else link.sensor_rate
            self._links = Links(lab, plant, estimator, sensor_rate, -settling, self.gate)
        wiring = self.gate, self._links, link.send_rate, -settling
        self._interface = (
            LockStepAckermann(*wiring, SpeedReference(car, link.speed_gains))
            if holds_speed
            else LockStepCarInterface(*wiring)
        )
        self._start(math.ceil(settling / mpcc.period))

    @property
    def stop_reason(self) -> str:
        """The stable name of the fault that stopped the car. Empty while it drives."""
        fault = self.gate.safety.fault
        return fault.kind.value if fault else ""

    @property
    def at_rest(self) -> bool:
        """Whether the car stands, with no torque."""
        speed = math.hypot(*self.plant.motion[State.VX : State.YAW_RATE].tolist())
        return speed < _AT_REST * self._car.blend_speed and abs(self.plant.actuators[0]) < 1e-3

    @property
    def estimate(self) -> Estimate | None:
        """The estimate that the next tick will work with."""
        return self._links.estimate(self._time)

    def arm(self) -> None:
        """Let the car drive, as after a stop, or raise `RunError` with what prevents it."""
        self._links.deliver(self._time)
        self.gate.arm(self._time)
        self.referee.start(self._time)
        self.failure, self._has_left = "", False
        self._last_gain = self._time, self.referee.laps_driven

    def step(self) -> Tick:
        """Run the controller, and drive until the next tick."""
        now, motion, actuators = self._time, self.plant.motion, self.plant.actuators
        if self.gate.safety.mode is Mode.DISARMED:
            self._arm_when_ready(now)
        self._inject(now)
        estimate, command, report = self._run_controller(now)
        laps = len(self.referee.lap_times)
        tick = Tick(now, motion, actuators, estimate, command, report, self.referee.clearance, laps)
        if isinstance(self.controller, SafetyFilter) and report.status != _SILENT:
            tick = tick._replace(intervention=self.controller.intervention)
        self._steps += 1
        self._drive_to(self._steps * self.controller.settings.period, report.algorithm)
        self._watch_progress()
        if (fault := self.gate.safety.fault) and not self.failure:
            self.failure = (
                "the car left the track" if fault is gate_faults.OFF_TRACK else fault.text
            )
            self.referee.start(self._time)  # a lap that ends in a stop is not timed
        return tick

    def _run_controller(self, now: float) -> tuple[Estimate | None, Command, TickReport]:
        estimate = self._links.estimate(now)
        if "mpcc" in self._links.paused:
            idle = {"feedback_time": 0.0, "preparation_time": 0.0, "has_residual": False}
            report = self._report._replace(status=_SILENT, qp_iterations=0, **idle)  # type: ignore[arg-type]
            return estimate, Command(now), report
        may_drive = self.gate.safety.driving and not self.failure
        if self.gate.overriding:
            self.controller.hear_override(self.gate.setpoint(now))
        if self._driver and may_drive and isinstance(self.controller, SafetyFilter):
            self.controller.propose(self._driver.proposal(now, estimate))
        command = self.controller.command(now, estimate, may_drive)
        self._interface.hear_command(now, command)
        self._calibrate(now, command)
        self._report: TickReport = self.controller.prepare()
        self._interface.hear_stop_plan(self.controller.stop_plan())
        return estimate, command, self._report

    def _calibrate(self, now: float, command: Command) -> None:
        """Pass on what the estimator and the controller tell each other about adapting."""
        estimator = self.estimator
        estimator.adapting = self.controller.settings.adapt
        if estimator.adapting and "estimator" not in self._links.paused:
            estimator.calibrator.add_request(command)
            if calibration := estimator.calibration(now):
                self.controller.calibrate(calibration)

    def _start(self, ticks: int) -> None:
        """Let the estimator and the plan settle while the car is held."""
        period, motion, links = self.controller.settings.period, self.plant.motion, self._links
        for step in range(-ticks, 0):
            self._run_controller(step * period)
            while isinstance(links, Links) and links.next_reading <= (step + 1) * period:
                before = motion.copy()  # a rolling start comes from further back
                direction = math.cos(motion[State.YAW]), math.sin(motion[State.YAW])
                before[:2] += links.next_reading * motion[State.VX] * np.array(direction)
                links.read(before, 0.0)
            self._update_until((step + 1) * period)
        self.referee.start(0.0)
        self._evaluate(0.0, self.controller.settings.algorithm)

    def _arm_when_ready(self, now: float) -> None:
        """Arm as soon as the gate allows it, or give up for what prevents it."""
        self._links.deliver(now)
        fault = self.gate.safety.blocking_fault(now)
        if fault is None:
            self.arm()
        elif now >= _ARMING_PATIENCE or fault.kind in (FaultKind.REFUSAL, FaultKind.OFF_TRACK):
            self.gate.stop(fault)

    def _inject(self, now: float) -> None:
        """Take up the scheduled faults that have begun or ended."""
        active = [fault for fault in self.faults if fault.is_active(now)]
        if active != self._active:
            self._active, effect = active, joint_effect(active)
            wires = self._links.faults = self._lab.faults.updated(effect.settings)
            self._links.paused = effect.paused
            self.plant.stuck, self.plant.lifted = wires.stuck, wires.lifted
            if effect.requests_stop:
                self.gate.stop(gate_faults.STOP_REQUEST)
        for name, start, duration in active:
            if name == "stall" and duration == math.inf and now > self.gate.safety.deadline:
                self.gate.stop(gate_faults.stalled(now - start))  # it never runs to say so

    def _update_until(self, end: float) -> None:
        while self._interface.next_update < end:
            self._inject(self._interface.next_update)
            self._interface.update()

    def _drive_to(self, end: float, algorithm: str) -> None:
        links, plant = self._links, self.plant
        while self._time < end:
            sampled = isinstance(links, Links)
            until = min(end, links.next_reading if sampled else self._time + _JUDGING_PERIOD)
            self._update_until(until)
            for duration, first, last in self._interface.acting.ramps(self._time, until):
                plant.advance(duration, self._on_the_car(first), self._on_the_car(last))
            self._time = max(until, self._time)
            self._evaluate(until, algorithm)
            if isinstance(links, Links) and links.next_reading <= until:
                links.read(plant.motion, plant.actuators[1], plant.wheel_spin)
            elif isinstance(links, IdealLinks):
                links.calibrate(until)

    def _evaluate(self, time: float, algorithm: str) -> None:
        """There are no walls to stop a car that has left, and what it crosses is no contact."""
        if not (self._has_left and self.failure):
            x, y, yaw = self.plant.motion[: State.VX].tolist()
            self.referee.update(time, x, y, yaw, algorithm)
            self._has_left = self.referee.clearance < -self.plant.car.width / 2

    def _on_the_car(self, setpoint: Setpoint) -> Setpoint:
        throttle, steering = setpoint if self._holds_speed else self._car.to_radio(*setpoint)
        limit = self._lab.steering_limit
        torque, steer = self.plant.car.from_radio(throttle, min(max(steering, -limit), limit))
        return throttle if self._holds_speed else torque, steer

    def _watch_progress(self) -> None:
        """End a race that is going nowhere, as the person who watches it would."""
        if self.referee.laps_driven > self._last_gain[1] + self.track.max_width / self.track.length:
            self._last_gain = self._time, self.referee.laps_driven
        if self._time > self._last_gain[0] + self.patience:
            self.gate.stop(gate_faults.STUCK)


def simulate(
    config: RunSettings,
    *,
    laps: int = 3,
    ideal: bool = False,
    seed: int | None = None,
    plant: Car | None = None,
    on_tick: Callable[[Simulation, Tick], None] | None = None,
    faults: Iterable[str | ScheduledFault] = (),
    until_rest: bool = True,
) -> Run:
    """Drive until the laps are done, or until the gate has stopped the car and it is at rest.

    `faults` have the form `NAME@SECONDS[:DURATION]`. Without `until_rest`, a stop ends the run.
    """
    from .traffic_race import simulation_for  # it builds on this module

    simulation = simulation_for(config, ideal=ideal, seed=seed, plant=plant, faults=faults)
    run = Run(simulation.referee, simulation.controller, traffic=simulation.traffic)

    def step() -> None:
        run.ticks.append(simulation.step())
        if on_tick:
            on_tick(simulation, run.ticks[-1])

    while len(run.lap_times) < laps and not simulation.failure:
        step()
    if len(run.lap_times) >= laps:
        return run
    stopped = run.ticks[-1].time
    run.failure = f"{simulation.failure} after {stopped:.2f} s"
    run.stop_reason = simulation.stop_reason
    while until_rest and run.ticks[-1].time < stopped + _LONGEST_STOP:
        last = simulation.at_rest  # so that the last tick shows the car at rest
        step()
        if last:
            break
    return run
