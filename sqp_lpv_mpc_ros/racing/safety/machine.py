"""Whether the car may drive, and why not.

Times are seconds on any steady clock. Silence is judged by when messages arrive, not by their
stamps, so it does not depend on the clocks of other computers.
"""

from __future__ import annotations

import math
from enum import IntEnum

from ...errors import RunError
from ..commands import Command
from ..estimate import Estimate, Quality
from ..track import Track, TrackFollower
from . import faults
from .faults import Fault, FaultKind
from .heartbeat import Heartbeat
from .settings import SafetySettings

_LIMIT_TOLERANCE = 0.01  # a QP meets its bounds only to a tolerance
_STAMP_SLACK = 0.12  # s that a message's stamp may be off, beyond the timeout
_LONGEST_RAMP = 1.0  # s
_SETTLING = 0.5  # s without a fault before the car arms itself
_LATE_UPDATE = 0.025  # s
_TIME_TO_READ = 0.005  # s to take in what arrived while an update was late


class Mode(IntEnum):
    """Only `arm` leads to DRIVING. Every fault leads from there to STOPPED."""

    DISARMED = 0
    DRIVING = 1
    STOPPED = 2


class Safety:
    """The state machine of the gate. Tell it of every input, and call `update` often.

    `grace` is how long beyond its timeout an input may be silent. The gate grants it while it has
    a stop plan to follow in the meantime.
    """

    def __init__(self, settings: SafetySettings, track: Track) -> None:
        self.mode = Mode.DISARMED
        self.fault: Fault | None = None  # why the car is stopped
        self.grace = 0.0
        self.off_track = False  # by the newest estimate
        self.interlock: Fault | None = None  # from outside; it stops the car, and blocks arming
        self._settings = settings
        self._follower = TrackFollower(track, may_jump=False)
        self._car = Heartbeat(settings.radio_timeout)
        self._inputs = tuple(Heartbeat(settings.timeout) for _ in range(3))
        self._estimator, self._mocap, self._controller = self._inputs
        self._estimate: Estimate | None = None
        self._estimate_fault: Fault | None = None
        self._pose_fault: Fault | None = None
        self._command_fault: Fault | None = None
        self._updated = self._healthy_since = math.inf
        self._was_late = False
        self._reading_until = -math.inf

    @property
    def driving(self) -> bool:
        """Whether commands may reach the car."""
        return self.mode is Mode.DRIVING

    @property
    def reason(self) -> str:
        """Why the car is not driving. Empty if it is."""
        return self.fault.text if self.fault else "" if self.driving else "not armed yet"

    @property
    def deadline(self) -> float:
        """When `update` will stop the car, unless more is heard."""
        if not self.driving:
            return math.inf
        return max(min(beat.deadline(self.grace) for beat in self._inputs), self._reading_until)

    def sees_the_car(self, now: float, share: float = 1.0) -> bool:
        """Whether estimator and mocap have been heard within this share of their timeouts."""
        estimator, mocap = self._estimator, self._mocap
        return (
            now - estimator.heard <= share * estimator.timeout
            and now - mocap.heard <= share * mocap.timeout
        )

    def fresh_estimate(self, now: float) -> Estimate | None:
        """The newest estimate, if it follows fresh poses."""
        estimate = self._estimate
        usable = estimate is not None and estimate.quality is Quality.TRACKING
        sound = self._estimate_fault is None or self._estimate_fault is faults.OFF_TRACK
        return estimate if usable and sound and self.sees_the_car(now) else None

    def hear_car(self, arrival: float) -> None:
        """Telemetry has arrived."""
        self._car.hear(arrival)

    def hear_occlusion(self, now: float) -> None:
        """The mocap works, but does not see the car. The estimator decides how long that may be."""
        self._mocap.hear(now)

    def hear_estimate(self, now: float, estimate: Estimate, pose_age: float) -> None:
        """An estimate has arrived, whose newest pose was captured `pose_age` ago."""
        new_pose = self._estimate is None or estimate.pose_stamp != self._estimate.pose_stamp
        self._estimate = estimate
        self._estimator.hear(now, learn=not self.driving)
        if new_pose:
            self._mocap.hear(now, learn=not self.driving)
            self._pose_fault = self._check_age("poses", pose_age)
        self._estimate_fault = self._check_estimate(estimate) or self._pose_fault
        self._stop_for_input(now, self._estimate_fault)

    def hear_command(self, now: float, command: Command, age: float) -> None:
        """A command has arrived, which was stamped `age` ago."""
        self._controller.hear(now, learn=not self.driving)
        self._command_fault = self._check_command(command) or self._check_age("commands", age)
        self._stop_for_input(now, self._command_fault)

    def update(self, now: float) -> None:
        """Stop if an input has gone silent. In simulation, arm for the first time."""
        self._stop_for(self._own_pause(now))
        gap, self._updated = now - self._updated, now
        # After one late update, what seems silent may only be unread, or have paused with us.
        if gap > _LATE_UPDATE and not self._was_late:
            self._reading_until = now + _TIME_TO_READ
            for beat in (self._car, *self._inputs) if self.grace else ():
                beat.excused = max(beat.excused, min(gap, now - beat.heard))
        self._was_late = gap > _LATE_UPDATE
        if self.driving and now >= self._reading_until:
            self._stop_for(self._present_fault(now))
        elif self.mode is Mode.DISARMED and self._settings.auto_arm:
            healthy = self._present_fault(now) is None
            self._healthy_since = min(self._healthy_since, now) if healthy else math.inf
            if now - self._healthy_since >= _SETTLING and not self.blocker(now):
                self.arm(now)

    def blocking_fault(self, now: float) -> Fault | None:
        """What would make arming fail now."""
        unsettled = self._estimate is None or self._estimate.quality is not Quality.TRACKING
        return self._present_fault(now) or (faults.UNSETTLED if unsettled else None)

    def blocker(self, now: float) -> str:
        """The sentence of `blocking_fault`. Empty if there is none."""
        fault = self.blocking_fault(now)
        return fault.text if fault else ""

    def arm(self, now: float) -> None:
        """Let the car drive, or raise `RunError` with what prevents it."""
        if self.driving:
            return
        if blocker := self.blocker(now):
            raise RunError(f"cannot arm: {blocker}")
        self.mode, self.fault = Mode.DRIVING, None

    def stop(self, reason: Fault | str) -> None:
        """Stay stopped until the next `arm`. The first reason is kept."""
        if self.mode is not Mode.STOPPED:
            self.mode = Mode.STOPPED
            self.fault = reason if isinstance(reason, Fault) else Fault(FaultKind.STOP, reason)

    def _stop_for(self, fault: Fault | None) -> None:
        if fault and self.driving:
            self.stop(fault)

    def _stop_for_input(self, now: float, fault: Fault | None) -> None:
        """Name the cause: a pause of ours, or a silence upstream, makes later inputs go bad."""
        if fault and self.driving:
            follows_silence = fault is faults.LOST or fault.kind is FaultKind.REFUSAL
            silence = self._silence_upstream(now, 0.0) if follows_silence else None
            self.stop(self._own_pause(now) or silence or fault)

    def _own_pause(self, now: float) -> Fault | None:
        gap = now - self._updated
        return faults.stalled(gap) if gap > self._controller.timeout + self.grace else None

    def _present_fault(self, now: float) -> Fault | None:
        """The fault that is furthest upstream, as it may be the cause of the others."""
        if now > self._car.deadline(0.0):
            return faults.SILENT_RADIO
        if self.interlock:
            return self.interlock
        if self._estimate is None:
            return faults.NO_ESTIMATE
        grace = self.grace if self.driving else 0.0
        silent = now > self._controller.deadline(grace)
        return (
            self._silence_upstream(now, grace)
            or self._estimate_fault
            or (faults.SILENT_CONTROLLER if silent else self._command_fault)
        )

    def _silence_upstream(self, now: float, grace: float) -> Fault | None:
        estimator = self._estimator
        if now > self._mocap.deadline(grace):
            # We hear of poses through the estimator, so they end a moment before it does.
            gone = now - estimator.heard > estimator.timeout / 2
            return faults.SILENT_ESTIMATOR if gone else faults.SILENT_MOCAP
        return faults.SILENT_ESTIMATOR if now > estimator.deadline(grace) else None

    def _check_estimate(self, estimate: Estimate) -> Fault | None:
        if not all(map(math.isfinite, estimate)):
            return faults.ESTIMATE_NOT_FINITE
        if estimate.quality is Quality.LOST:
            return faults.LOST
        # A driving car stays on its own leg of the track. A parked one may be carried anywhere.
        if not self.driving:
            self._follower.progress = None
        place = self._follower.follow(estimate.x, estimate.y, estimate.yaw)
        self.off_track = not place.clearance >= -self._settings.off_track_margin
        return faults.OFF_TRACK if self.off_track else None

    def _check_command(self, command: Command) -> Fault | None:
        if command.refusal:
            return faults.refused(command.refusal)
        problem = self._command_problem(command)
        return Fault(FaultKind.BAD_COMMAND, problem) if problem else None

    def _command_problem(self, command: Command) -> str:
        if not all(map(math.isfinite, command[:-1])):
            return "a command is not finite"
        if not 0.0 <= command.duration <= _LONGEST_RAMP:
            return f"a command's duration is {command.duration:g} s"
        limits = {"torque": self._settings.max_torque, "steer": self._settings.max_steer}
        for time in (command.stamp, math.inf):
            for (name, limit), value in zip(limits.items(), command.setpoint(time), strict=True):
                if abs(value) > limit + _LIMIT_TOLERANCE:
                    return f"a command's {name} is {value:.3g}, beyond max_{name} {limit:g}"
        return ""

    def _check_age(self, what: str, age: float) -> Fault | None:
        # What waited out a pause that we ride through is as old as that pause.
        allowed = self._settings.timeout + _STAMP_SLACK
        return None if -allowed <= age <= allowed + self.grace else faults.mistimed(what, age)
