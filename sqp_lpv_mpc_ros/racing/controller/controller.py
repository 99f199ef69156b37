"""The contouring controller: one command each tick, whatever happens."""

from __future__ import annotations

import math
import time
from pathlib import Path

from ...errors import InputError
from ...mpc import Result, Status
from ..commands import Command, CommandHistory
from ..estimate import Estimate, Quality
from ..track import Track
from ..vehicle import Input, State
from ..vehicle.car import Car
from . import snapshots
from .delay_predictor import Locator, distrust
from .learner import Surprise
from .planner import Planner
from .residuals import Sampler
from .settings import MpccSettings
from .tick import Plan, TickReport

MAX_FAILURES = 5  # ticks in a row without a solution, after which the car is stopped
_LONGEST_DELAY = 0.6  # s of commands that may have to be replayed
_SAMPLE_SPANS = (0.4, 2.5)  # periods between two estimates that make a sample


class Controller:
    """Each tick, call `command`, send what it returns, and then call `prepare`.

    Its commands depend only on its arguments, so a run can be replayed exactly. With `load_files`
    false `gp.file` is not read, for a replay that takes the GP from a snapshot.
    """

    def __init__(
        self, settings: MpccSettings, track: Track, car: Car, load_files: bool = True
    ) -> None:
        self.settings = settings
        self._planner = Planner(settings, track, car, load_files=load_files)
        self.solver = self._planner.solver
        self._track = track
        self._locator, self._sampler = Locator(track, car), Sampler(car, settings.period)
        self._sent = CommandHistory(math.ceil(2 * _LONGEST_DELAY * settings.rate))
        self._ticks = self._failures = 0
        self._now = -math.inf  # of the last tick
        self._driving = False
        self._plan: Plan | None = None  # the last good one
        self._last_estimate: Estimate | None = None  # if a sample can start from it

        # What `command` leaves for `prepare`.
        self._estimate: Estimate | None = None
        self._located = False
        self._status: Status | None = None
        self._feedback_time = 0.0

    def command(self, now: float, estimate: Estimate | None, may_drive: bool) -> Command:
        """The next ramp of torque and steer. Neutral unless the car may drive, and can."""
        start = time.perf_counter()
        self._keep_time(now, may_drive)
        refusal = distrust(now, estimate)
        if estimate is not None and not refusal:
            refusal = self._locate(now, estimate)
        self._estimate, self._located, self._status = estimate, not refusal, None
        if self._located and self._planner.has_plan:
            self._status = self._planner.feedback(self._locator.state)
        failed = self._status is Status.FAILED
        if self._located and self._failures + failed >= MAX_FAILURES:
            refusal = (
                f"the solver failed {MAX_FAILURES} times in a row {self._planner.error}".strip()
            )
        self._driving = may_drive and not refusal and self._status is not None
        command = self._ramp(now) if self._driving else Command(now, refusal=refusal)
        self._sent.add(command)
        self._feedback_time = time.perf_counter() - start
        return command

    def overrule(self, command: Command) -> None:
        """Between `command` and `prepare`: say that the car was sent this instead."""
        self._sent.add(command._replace(stamp=self._now))

    def prepare(self) -> TickReport:
        """Judge the tick, learn from it, and build the next QP."""
        start = time.perf_counter()
        guard = self.solver.anchor_pull
        result = self._judge()
        surprise = self._learn()
        self._advance_plan(solved=result is not None)
        self._ticks += 1
        return TickReport(
            self._ticks - 1,
            self.settings.algorithm,
            self._status.value if self._status else "idle",
            result.qp_iterations if result else 0,
            result.cost if result else 0.0,
            result.stage_cost if result else 0.0,
            result.kkt if result else (0.0, 0.0, 0.0, 0.0),
            float(self._locator.state[State.PROGRESS]) % self._track.length,
            self._feedback_time,
            time.perf_counter() - start,
            guard,
            self._planner.learner.points,
            surprise is not None,
            *(surprise or Surprise()),
        )

    def plan(self) -> Plan | None:
        """The newest plan, if there is one."""
        return self._plan

    def configure(self, settings: MpccSettings) -> None:
        """Take new live settings between ticks, keeping the warm start. Or raise `InputError`."""
        self.check(settings)
        self.settings = settings
        self._planner.configure(settings)
        self._prepare_qp()

    def check(self, settings: MpccSettings) -> None:
        """Raise `InputError` if `configure` would refuse these settings."""
        self.settings.updated_live(settings.values())

    def save_gp(self, path: str | Path) -> None:
        """Write the GP with its data, for `gp.file`."""
        self._planner.learner.save(path)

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
            }
        )

    def restore(self, snapshot: bytes) -> None:
        """Go on from a `snapshot`, under this controller's own settings. Or raise `InputError`."""
        try:
            stored = snapshots.unpack(snapshot)
            self._planner.restore(stored["planner"])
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

    def _keep_time(self, now: float, may_drive: bool) -> None:
        """Bring the plan and the commands in flight up to `now`."""
        elapsed, self._now = now - self._now, now
        if not elapsed >= 0.0:  # the clock jumped back
            self._sent.commands.clear()
            self._planner.has_plan, self._last_estimate = False, None
        elif self._driving and not may_drive:
            self._sent.add(Command(now))
            self._prepare_qp()
        elif self._driving and elapsed > 1.5 * self.settings.period:
            missed = min(elapsed / self.settings.period - 1, self.settings.horizon)
            for _ in range(round(missed)):
                self._planner.shift()
            self._prepare_qp()

    def _locate(self, now: float, estimate: Estimate) -> str:
        planner, planned = self._planner, self.solver.states[0]
        near = planned[State.PROGRESS] if planner.has_plan else None
        in_flight = self._sent.ramps(min(estimate.stamp, now) - self.settings.delay, now)
        setpoint = self._sent.in_force(now).setpoint(now)
        refusal = self._locator.locate(estimate, in_flight, setpoint, near, planner.drift)
        if planner.has_plan and not refusal:
            planner.has_plan = self._locator.is_near(planned, self.settings.period)
        return refusal

    def _ramp(self, now: float) -> Command:
        """The first input of the new plan, or else what the last good plan has for this time."""
        limits, period = self.settings.limits, self.settings.period
        rates = self.solver.inputs[0].tolist()
        if self._status is Status.FAILED:
            rates = self._fallback(now + self.settings.delay)
        torque, steer = self._locator.state[State.TORQUE : State.PROGRESS].tolist()
        # A QP meets its bounds only to a tolerance. The car gets them exactly.
        torque_rate = _clip(
            rates[Input.TORQUE_RATE],
            (limits.torque_min - torque) / period,
            (limits.torque_max - torque) / period,
        )
        steer_rate = _clip(
            rates[Input.STEER_RATE],
            (-limits.steer - steer) / period,
            (limits.steer - steer) / period,
        )
        torque_rate = _clip(torque_rate, -limits.torque_rate, limits.torque_rate)
        steer_rate = _clip(steer_rate, -limits.steer_rate, limits.steer_rate)
        return Command(now, torque, steer, torque_rate, steer_rate, period)

    def _fallback(self, acts_at: float) -> list[float]:
        if self._plan is not None:
            stage = round((acts_at - self._plan.stamp) / self._plan.period)
            if 0 <= stage < len(self._plan.inputs):
                return self._plan.inputs[stage].tolist()
        return [0.0] * len(Input)

    def _judge(self) -> Result | None:
        if self._status is None:
            self._plan = None
            return None
        result = None if self._status is Status.FAILED else self._planner.judge()
        if result is None:
            self._status, self._failures = Status.FAILED, self._failures + 1
            return None
        self._failures = 0
        stamp, backoff = self._now + self.settings.delay, self._planner.backoff.copy()
        self._plan = Plan(stamp, self.settings.period, result.states, result.inputs, backoff)
        return result

    def _learn(self) -> Surprise | None:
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
        ramps = self._sent.ramps(
            before.stamp - self.settings.delay, after.stamp - self.settings.delay
        )
        sample = self._sampler.sample(before.motion, after.motion, ramps)
        return sample and self._planner.learn(sample)

    def _advance_plan(self, *, solved: bool) -> None:
        planner = self._planner
        if not self._located:
            planner.has_plan = False
            return
        if not planner.has_plan or self._failures > 1:
            state = self._locator.state
            state[State.TORQUE : State.PROGRESS] = self._sent.commands[-1].setpoint(self._now)
            planner.start(state)
        elif not solved:
            planner.forget_multipliers()
        if self._driving:
            planner.shift()
        self._prepare_qp()

    def _prepare_qp(self) -> None:
        if self._planner.has_plan:
            self._planner.prepare(*self._sent.in_force(math.inf).setpoint(math.inf))


def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
