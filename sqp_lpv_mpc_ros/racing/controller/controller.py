"""The contouring controller: one command each tick, whatever happens."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TypeVar

from ...errors import InputError
from ...learning.storage import GpFile
from ...mpc import Result, Status
from ..calibration import Calibration
from ..commands import Command, CommandHistory, Setpoint
from ..estimate import Estimate, Quality
from ..stop_plan import StopPlan
from ..track import Track
from ..traffic import Forecast, Scene
from ..traffic.scene import check_obstacles
from ..vehicle import Input, State
from ..vehicle.actuators import Actuators
from ..vehicle.car import Car
from . import snapshots
from .adaptation import Adaptation, Adapted
from .delay_predictor import DelayPredictor, rejection_reason
from .learner import PredictionError
from .planner import Planner
from .pose_rate import PoseRate
from .ramp import limited_ramp
from .refusals import MAX_FAILURES, SOLVER_FAILED
from .residuals import Sampler
from .settings import MpccSettings
from .stop_planner import StopPlanner
from .terms import RACING_TERMS, Term
from .terms.traffic import Traffic
from .tick import Plan, TickReport

_T = TypeVar("_T", bound=Term)

_LONGEST_DELAY = 0.6  # s of commands that may have to be replayed
_SAMPLE_SPANS = (0.4, 2.5)  # periods between two estimates that make a sample


class Controller:
    """The model predictive controller. Each tick, call `command`, send it, and call `prepare`.

    Its commands depend only on its arguments, so a run can be replayed exactly. Its problem has
    `terms`, and then those that the settings name. With `load_files` false `gp.file` is not read,
    for a replay that takes the GP from a snapshot.
    """

    def __init__(
        self,
        settings: MpccSettings,
        track: Track,
        car: Car,
        load_files: bool = True,
        *,
        terms: Sequence[type[Term]] = RACING_TERMS,
    ) -> None:
        self.settings = settings = settings.with_user_code()
        self.track, self.car, self._first_car = track, car, car
        self._planner = Planner(settings, track, car, load_files=load_files, terms=terms)
        self.solver = self._planner.solver  # to look at; only the planner changes it
        self._traffic: Traffic | None = self.term(Traffic) if Traffic in terms else None
        self._scene, self._pose_rate = Scene(), PoseRate()
        self._predictor, self._sampler = DelayPredictor(track, car), Sampler(car, settings.period)
        self._stop_planner = StopPlanner(settings, track, car)
        self._stop_plan: StopPlan | None = None
        self._adaptation, self._actuators = Adaptation(track, car), Actuators.of(car)
        self.adapted = Adapted(settings, car)  # what it drives with
        # The ramps that are to act. The commands that the car was sent lead them.
        self._sent = CommandHistory(math.ceil(2 * _LONGEST_DELAY * settings.rate))
        self._command = Command(-math.inf)
        self._ticks = self._failures = 0
        self._now = -math.inf  # of the last tick
        self._driving = False
        self._plan: Plan | None = None  # the last good one
        self._last_estimate: Estimate | None = None  # if a sample can start from it

        # What `command` leaves for `prepare`.
        self._within_tick = self._located = False
        self._estimate: Estimate | None = None
        self._override: Setpoint | None = None
        self._status: Status | None = None  # None if no QP was solved
        self._feedback_time = 0.0
        if settings.adapt:
            self._adapt()

    def command(self, now: float, estimate: Estimate | None, may_drive: bool) -> Command:
        """The next ramp of torque and steer. Neutral unless the car may drive, and can."""
        start = time.perf_counter()
        self._catch_up(now, may_drive)
        refusal = self._predict_state(estimate) or self._solve()
        self._command = command = self._choose_command(may_drive, refusal)
        self._feedback_time = time.perf_counter() - start
        return command

    def prepare(self) -> TickReport:
        """The rest of the tick, for which the car does not wait."""
        start, anchor_pull = time.perf_counter(), self._planner.anchor_pull
        result = self._evaluate_plan()
        self._plan_stop(result)
        error = self._learn()
        self._take_news()
        self._advance_plan(solved=result is not None)
        self._prepare_qp()
        return self._report(result, error, anchor_pull, time.perf_counter() - start)

    def see(self, scene: Scene) -> None:
        """Take the obstacles and opponents, from the next `prepare` on. Or raise `InputError`."""
        if scene.obstacles != self._scene.obstacles:
            check_obstacles(scene.obstacles)
        self._scene = scene

    def forecasts(self) -> list[Forecast]:
        """After `prepare`: where the traffic is expected, and how the car will get by."""
        return self._traffic.forecasts() if self._traffic else []

    @property
    def waiting(self) -> bool:
        """Whether the car stands before a blocked track."""
        return bool(self._traffic and self._traffic.waiting and self._driving)

    def hear_override(self, setpoint: Setpoint) -> None:
        """Before `command`: the gate has been sending this instead, so go on from there."""
        if math.isfinite(sum(setpoint)):
            self._override, self._last_estimate = self._actuators.settled(setpoint), None

    def overrule(self, command: Command) -> None:
        """Between `command` and `prepare`: say that the car was sent this instead."""
        command = command._replace(stamp=self._now)
        if not self._actuators.ideal and command != self._command:
            acting = self._sent.commands[-1].setpoint(self._now)
            self._sent.add(self._actuators.response(command, acting)[0])
        elif command != self._command:
            self._sent.add(command)
        self._command = command

    def calibrate(self, calibration: Calibration) -> None:
        """Take the estimator's calibration, which counts from the next `prepare` while adapting.

        Raises `InputError`, and changes nothing, if it fits no car.
        """
        if self.settings.adapt:
            self._adaptation.hear(calibration)

    @property
    def calibration(self) -> Calibration | None:
        """The calibration in use, if any."""
        return self._adaptation.calibration

    def plan(self) -> Plan | None:
        """The newest plan, if there is one."""
        return self._plan

    def stop_plan(self) -> StopPlan | None:
        """After `prepare`: how to stop if this tick's command is the last. None unless driving."""
        return self._stop_plan

    def term(self, kind: type[_T]) -> _T:
        """The working instance of a term. What it is told counts from the next `prepare`."""
        return self._planner.term(kind)

    def configure(self, settings: MpccSettings) -> None:
        """Take new live settings between ticks, keeping the warm start. Or raise `InputError`."""
        settings = self.settings.updated_live(settings.values())
        self._planner.configure(settings)
        switched_off, self.settings = self.settings.adapt and not settings.adapt, settings
        if switched_off:
            self._adaptation.forget()
        if settings.adapt or switched_off:
            self._adapt()
        else:
            self._stop_planner.configure(settings, self.car, self._actuators)
            self.adapted = Adapted(settings, self.car)
        self._rebuild_qp()

    def check(self, settings: MpccSettings) -> None:
        """Raise `InputError` if these settings are not a change of live ones."""
        self.settings.updated_live(settings.values())

    def set_car(self, car: Car) -> None:
        """Take other parameters of the same vehicle model, keeping the warm start.

        Between two ticks this builds the QP again. Between `command` and `prepare` it need not.
        """
        self._use(self.adapted._replace(car=car))
        self._rebuild_qp()

    def save_gp(self, path: str | Path) -> None:
        """Write the GP with its data, for `gp.file`."""
        self._planner.learner.save(path)

    def gp_file(self) -> GpFile:
        """What `save_gp` writes, as a copy that another thread may save."""
        return self._planner.learner.stored()

    def snapshot(self) -> bytes:
        """The whole state between two ticks."""
        return snapshots.pack(
            {
                "ticks": self._ticks,
                "failures": self._failures,
                "now": self._now,
                "driving": self._driving,
                "plan": self._plan,
                "last_estimate": self._last_estimate,
                "sent": list(self._sent.commands),
                "planner": self._planner.snapshot(),
                "car": None if self.car == self._first_car else self.car.values(),
                "calibration": self.calibration,
                "pose_rate": self._pose_rate.snapshot(),
            }
        )

    def restore(self, snapshot: bytes) -> None:
        """Go on from a `snapshot`, under this controller's own settings. Or raise `InputError`."""
        try:
            stored = snapshots.unpack(snapshot)
            self._planner.restore(stored["planner"])
            self._pose_rate = PoseRate(stored["pose_rate"]) if "pose_rate" in stored else PoseRate()
            self._adaptation.restore(stored.get("calibration") if self.settings.adapt else None)
            if self.settings.adapt or stored.get("calibration"):
                self._adapt()
            else:
                self._use(Adapted(self.settings, self._first_car.updated(stored.get("car") or {})))
            self._ticks, self._failures = int(stored["ticks"]), int(stored["failures"])
            self._now, self._driving = float(stored["now"]), bool(stored["driving"])
            self._plan = Plan(*stored["plan"]) if stored["plan"] else None
            last = stored["last_estimate"]
            self._last_estimate = (
                Estimate._make([*map(float, last[:-1]), Quality(last[-1])]) if last else None
            )
            self._sent.commands.clear()
            for *numbers, refusal in stored["sent"]:
                self._sent.add(Command._make([*map(float, numbers), str(refusal)]))
            self._prepare_qp()
        except (
            ValueError,
            TypeError,
            LookupError,
            AttributeError,
            OverflowError,
            RecursionError,
        ) as error:
            raise InputError(f"the controller's snapshot cannot be read: {error}") from None

    @property
    def _delay(self) -> float:
        return self.adapted.settings.delay

    def _catch_up(self, now: float, may_drive: bool) -> None:
        """Bring the plan and the commands in flight up to `now`."""
        elapsed, self._now, self._within_tick = now - self._now, now, True
        if not elapsed >= 0.0:  # the clock jumped back
            self._sent.commands.clear()
            self._planner.drop_plan()
            self._last_estimate = None
        elif self._driving and not may_drive:
            self._sent.add(Command(now))
            self._prepare_qp(ticks_ahead=0)
        elif self._override:
            self._sent.add(Command(now - min(elapsed, self.settings.period), *self._override))
        elif self._driving and elapsed > 1.5 * self.settings.period:
            missed = min(elapsed / self.settings.period - 1, self.settings.horizon)
            for _ in range(round(missed)):
                self._planner.shift()
            self._prepare_qp(ticks_ahead=0)

    def _predict_state(self, estimate: Estimate | None) -> str:
        """Find where the car will be when this tick's command acts. Returns any refusal."""
        now, planner, planned = self._now, self._planner, self._planner.first_state
        refusal = rejection_reason(now, estimate)
        if estimate is not None and not refusal:
            near = planned[State.PROGRESS] if planner.has_plan else None
            in_flight = self._sent.ramps(min(estimate.stamp, now) - self._delay, now)
            setpoint = self._sent.in_force(now).setpoint(now)
            refusal = self._predictor.locate(estimate, in_flight, setpoint, near, planner.drift)
        self._estimate, self._located, self._status = estimate, not refusal, None
        if self._override and not refusal:
            self._rejoin()
        if refusal or not self._predictor.is_near(planner.first_state, self.settings.period):
            planner.drop_plan()
        self._override = None
        return refusal

    def _rejoin(self) -> None:
        """The gate has taken the car too far from its plan for one iteration to mend that."""
        planner, state = self._planner, self._predictor.state
        if planner.has_plan:
            planner.slow_to(state)
        # The gate may have braked harder than we may, and our torque rises only slowly.
        state[State.TORQUE] = planner.first_state[State.TORQUE] if planner.has_plan else 0.0
        if not planner.has_plan:
            planner.start(state.copy(), self._now + self._delay)
        self._sent.add(Command(self._now, *state[State.TORQUE : State.PROGRESS].tolist()))
        self._prepare_qp(ticks_ahead=0)

    def _solve(self) -> str:
        """Solve the prepared QP from the predicted state. Returns any refusal."""
        if self._planner.has_plan:
            self._status = self._planner.feedback(self._predictor.state)
        if self._failures + (self._status is Status.FAILED) >= MAX_FAILURES:
            return f"{SOLVER_FAILED} {self._planner.error}".strip()
        return ""

    def _choose_command(self, may_drive: bool, refusal: str) -> Command:
        """The first input of the new plan, or else that of the last good plan, or neutral."""
        self._driving = may_drive and not refusal and self._status is not None
        if self._driving:
            failed = self._status is Status.FAILED
            rates = self._fallback() if failed else self._planner.first_input
            torque, steer = self._predictor.state[State.TORQUE : State.PROGRESS].tolist()
            settings = self._traffic.in_force(self.settings) if self._traffic else self.settings
            command = limited_ramp(self._now, (torque, steer), rates, settings, self._actuators)
        else:
            command = Command(self._now, refusal=refusal)
        self._sent.add(command)
        leads = self._driving and not self._actuators.ideal
        return self._actuators.command_for(command) if leads else command

    def _fallback(self) -> list[float]:
        if self._plan is not None:
            acts_at = self._now + self._delay
            stage = round((acts_at - self._plan.stamp) / self._plan.period)
            if 0 <= stage < len(self._plan.inputs):
                return self._plan.inputs[stage].tolist()
        return [0.0] * len(Input)

    def _evaluate_plan(self) -> Result | None:
        """Keep the new plan if it holds on the nonlinear model, or else count a failure."""
        if self._status is None:
            self._plan = None
            return None
        result = None if self._status is Status.FAILED else self._planner.evaluate()
        if result is None:
            self._status, self._failures = Status.FAILED, self._failures + 1
            return None
        self._failures = 0
        stamp, backoff = self._now + self._delay, self._planner.backoff.copy()
        self._plan = Plan(stamp, self.settings.period, result.states, result.inputs, backoff)
        return result

    def _plan_stop(self, result: Result | None) -> None:
        """Brake out of the new plan, or without one from where the car is."""
        planner = self._stop_planner
        if not self._driving:
            self._stop_plan = None
        elif result is None:
            self._stop_plan = planner.at_once(self._now, self._predictor.state)
        else:
            self._stop_plan = planner.after(self._now, result.states, self._planner.corridor)

    def _learn(self) -> PredictionError | None:
        """Show the residual model how the car moved since the last estimate."""
        before, after = self._last_estimate, self._estimate
        if not (after and self._driving and after.quality is Quality.TRACKING):
            self._last_estimate = None
            return None
        periods = (after.stamp - before.stamp) * self.settings.rate if before else math.inf
        if periods < _SAMPLE_SPANS[0]:
            return None
        self._last_estimate = after
        if not before or periods > _SAMPLE_SPANS[1] or after.pose_stamp <= before.pose_stamp:
            return None
        ramps = self._sent.ramps(before.stamp - self._delay, after.stamp - self._delay)
        sample = self._sampler.sample(before.motion, after.motion, ramps)
        return sample and self._planner.learn(sample)

    def _take_news(self) -> None:
        """Let the poses' rate, a new calibration and the traffic shape the next QP."""
        self._pose_rate.hear(self._estimate)
        if self._adaptation.take_news():
            with contextlib.suppress(InputError):  # a user's term refuses it, so the last one holds
                self._adapt()
        if self._traffic:
            self._traffic.see(self._now, self._scene)

    def _advance_plan(self, *, solved: bool) -> None:
        """Shift the plan to the next tick. Without a usable one, start from the centre line."""
        if not self._located:
            return
        planner = self._planner
        if not planner.has_plan or self._failures > 1:
            state = self._predictor.state.copy()
            state[State.TORQUE : State.PROGRESS] = self._sent.commands[-1].setpoint(self._now)
            planner.start(state, self._now + self._delay)
        elif not solved:
            planner.forget_multipliers()
        if self._driving:
            planner.shift()

    def _prepare_qp(self, ticks_ahead: int = 1) -> None:
        if self._planner.has_plan:
            acts_at = self._now + ticks_ahead * self.settings.period + self._delay
            self._limit_speed()
            self._planner.prepare(*self._sent.in_force(math.inf).setpoint(math.inf), acts_at)

    def _limit_speed(self) -> None:
        by_poses = self._pose_rate.speed_limit(self.settings.pose_travel * self.car.body_length)
        self._planner.speed_limit = min(self.adapted.speed_limit, by_poses)

    def _rebuild_qp(self) -> None:
        if not self._within_tick:  # or else `prepare` is about to
            self._prepare_qp()

    def _adapt(self) -> None:
        self._use(self._adaptation.applied_to(self.settings))
        self._planner.learner.follow(self.car)

    def _use(self, adapted: Adapted) -> None:
        settings, car = adapted.settings, adapted.car
        self._planner.set_car(car, settings)
        self._planner.speed_limit = adapted.speed_limit
        self._actuators = Actuators.of(car, self._first_car)
        self._predictor.set_car(car)
        self._stop_planner.configure(settings, car, self._actuators)
        self.adapted = adapted
        self.car, self._sampler = car, Sampler(car, self.settings.period)

    def _report(
        self, result: Result | None, error: PredictionError | None, pull: float, duration: float
    ) -> TickReport:
        """Close the tick."""
        self._ticks, self._within_tick = self._ticks + 1, False
        return TickReport(
            self._ticks - 1,
            self.settings.algorithm,
            self._status.value if self._status else "idle",
            result.qp_iterations if result else 0,
            result.cost if result else 0.0,
            result.stage_cost if result else 0.0,
            result.kkt if result else (0.0, 0.0, 0.0, 0.0),
            float(self._predictor.state[State.PROGRESS]) % self.track.length,
            self._feedback_time,
            duration,
            pull,
            self._planner.learner.points,
            error is not None,
            *(error or PredictionError()),
        )
