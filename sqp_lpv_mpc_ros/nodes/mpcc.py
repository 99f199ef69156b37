"""The `mpcc` node: the controller, which turns the state into torque and steering rates."""

from __future__ import annotations

import gc
import math
import time
from collections.abc import Callable
from typing import Any

from sqp_lpv_mpc_ros.msg import SafetyState

from ..errors import InputError
from ..racing.commands import Command
from ..racing.controller.deadlines import Deadlines
from ..racing.controller.settings import MpccSettings
from ..racing.controller.tick import TickReport
from ..racing.estimate import Estimate, Quality
from ..racing.filter import SafetyFilter, controller_for
from ..racing.track.referee import Referee
from .base import BaseNode, Health
from .launch.process import run_node
from .launch.scheduling import Priority
from .messages import topics, wire
from .messages.adaptation import AdaptationLink
from .messages.controller_log import ControllerLog
from .messages.convert import laps_message
from .messages.driver import DriverLink
from .messages.mpcc import prediction_message
from .messages.traffic import TrafficLink

_SAFETY_SILENCE = 1.0  # s after which the car is taken not to be driving
_CROSSING = 0.003  # s
_WINDOW = 0.35  # of the period: longer than a frame at 100 Hz, and far short of a missed tick
_SERVICE_TIME = 0.008  # s that one step of a service call may take
_LEAST_IDLE = 0.001  # s after each tick, so that a controller that is always busy still answers


class MpccNode(BaseNode[MpccSettings]):
    """Keeps time for the controller. Parameters change between ticks: there is one thread.

    A tick starts with the first new pose in a window at the end of each period, or else when the
    period ends. So it keeps its rate, and no pose grows old waiting for it.
    """

    priority = Priority.CONTROLLER

    def __init__(self, **options: Any) -> None:
        super().__init__("mpcc", MpccSettings(), **options)
        track, car = self.settings.load_track(), self.settings.load_car()
        self._controller = controller_for(self.settings, track, car)
        self._log = ControllerLog(self, self._controller, track, car)
        self._adaptation = AdaptationLink(self, self._controller, self._log.run)
        self._driver: DriverLink | None = None
        if isinstance(self._controller, SafetyFilter):
            self._driver = DriverLink(self, self._controller, self._log.run)
        self._traffic = TrafficLink(self, self._controller, self._log.run)
        self._referee = Referee.for_car(track, car)
        self._deadlines = Deadlines(self.settings.period)
        self._missed_when_diagnosed = 0
        self._state: tuple[Estimate, bytes] | None = None  # the newest, and its message
        self._driving_until = -math.inf
        self._idle_until = math.inf
        self._timing_laps = False
        self._report: TickReport | None = None
        self._refusal = ""
        self._commands = self.publisher(topics.COMMAND)
        self._stop_plans = self.publisher(topics.STOP_PLAN)
        self._overrides_taken = self.publisher(topics.OVERRIDE_TAKEN)
        self._override: Command | None = None
        self._answered = -math.inf
        self._statuses = self.publisher(topics.STATUS)
        self._predictions = self.publisher(topics.PREDICTION)
        self._laps = self.publisher(topics.LAPS)
        self._laps.publish(laps_message(self.now(), self._referee))
        self.subscribe(topics.STATE, self._on_state, needed_within=0.5, read=_read_state)
        self.subscribe(topics.SAFETY, self._on_safety, needed_within=_SAFETY_SILENCE, wakes=False)
        self.subscribe(topics.OVERRIDE, self._on_override, read=wire.read_command)
        self.serve(topics.SAVE_GP, self._save_gp)
        self._timer = self.every(self.settings.period, self._tick)

    def reconfigure(self, settings: MpccSettings) -> None:
        self._controller.configure(settings)
        next_tick = self._report.tick + 1 if self._report else 0
        self._log.settings_changed(next_tick)
        self._adaptation.announce(next_tick)

    def is_idle(self) -> bool:
        return self._simulated or time.monotonic() < self._idle_until

    def clock_jumped_back(self) -> None:
        self._state, self._driving_until, self._timing_laps = None, -math.inf, False

    def health(self) -> Health:
        missed = self._deadlines.missed - self._missed_when_diagnosed
        self._missed_when_diagnosed = self._deadlines.missed
        values = {"algorithm": self.settings.algorithm, "missed_deadlines": self._deadlines.missed}
        late = f"missed {missed} deadlines" if missed else ""
        return Health(warning=self._refusal or late, values=values)

    def _on_state(self, state: tuple[Estimate, bytes]) -> None:
        before, self._state = self._state, state
        due = self._until_period_ends() <= _WINDOW * self.settings.period
        if due and (before is None or state[0].pose_stamp != before[0].pose_stamp):
            self._timer.handle.call_timer()  # moves the timer on by a period, and keeps its phase
            self._tick()

    def _on_override(self, override: Command) -> None:
        # One that crossed our answer to the last is over. If not, the gate will repeat it.
        if override.stamp > self._answered + _CROSSING:
            self._override = override

    def _on_safety(self, message: SafetyState) -> None:
        driving = message.state == SafetyState.DRIVING
        self._driving_until = self.now() + _SAFETY_SILENCE if driving else -math.inf

    def _tick(self) -> None:
        """Solve the prepared QP, publish, and only then learn and prepare the next."""
        gc.disable()
        period, started, left = self.settings.period, time.monotonic(), self._until_period_ends()
        deadline = self._timer_time() + min(left, period)
        self.catch_up()
        now = self.now()
        estimate, data = self._state or (None, b"")
        may_drive = now < self._driving_until
        override, self._override = self._override, None
        if override:
            self._controller.hear_override((override.torque, override.steer))
        if self._driver:
            self._driver.propose(now, estimate, may_drive)
        command = self._controller.command(now, estimate, may_drive)
        self._commands.publish(wire.write_command(command))
        gc.enable()
        if override:
            self._answered = self.now()

        self._adaptation.hand_on()
        self._traffic.hand_on()
        self._report = report = self._controller.prepare()
        self._refusal = command.refusal
        frame = wire.read_frame(data) if data else topics.MAP_FRAME
        if stop_plan := self._controller.stop_plan():
            self._stop_plans.publish(wire.write_stop_plan(stop_plan, frame))
        if override:
            self._overrides_taken.publish(wire.write_command(override._replace(stamp=now)))
        if self._driver:
            self._driver.announce(now, report.tick)
        self._judge(estimate, may_drive, report.algorithm)
        if self._predictions.get_subscription_count() and (plan := self._controller.plan()):
            self._predictions.publish(prediction_message(plan, frame))
        self._deadlines.record(deadline, self._timer_time())
        status = wire.write_status(
            report,
            command,
            estimate,
            now=now,
            run=self._log.run,
            frame=frame,
            may_drive=may_drive,
            period=period,
            missed_deadlines=self._deadlines.missed,
        )
        self._statuses.publish(status)
        if report.status == "failed":
            self.warn("solver", f"the QP failed in tick {report.tick}")
        self._adaptation.announce(report.tick)
        self._traffic.announce(now, report.tick, estimate if may_drive else None)
        self._log.after_tick(report)
        window_opens = started + left - _WINDOW * period
        self._idle_until = max(window_opens - _SERVICE_TIME, time.monotonic() + _LEAST_IDLE)

    def _until_period_ends(self) -> float:
        return (self._timer.time_until_next_call() or 0) * 1e-9

    def _timer_time(self) -> float:
        return self._timer.clock.now().nanoseconds * 1e-9 if self._simulated else time.monotonic()

    def _judge(self, estimate: Estimate | None, driving: bool, algorithm: str) -> None:
        if not driving:
            self._timing_laps = False
        elif estimate is not None and estimate.quality is not Quality.LOST:
            if not self._timing_laps:
                self._referee.start(estimate.stamp)
                self._timing_laps = True
            pose = estimate.x, estimate.y, estimate.yaw
            if self._referee.update(estimate.stamp, *pose, algorithm):
                self._laps.publish(laps_message(estimate.stamp, self._referee))

    def _save_gp(self) -> Callable[[], str]:
        path = self.settings.gp.save_path
        if not path:
            raise InputError("set gp.save_path first")
        copy = self._controller.gp_file()

        def write() -> str:
            copy.save(path)
            return f"saved {path}"

        return write


def _read_state(data: bytes) -> tuple[Estimate, bytes]:
    return wire.read_state(data), data


def main() -> int:
    """Run the node."""
    return run_node(MpccNode)
